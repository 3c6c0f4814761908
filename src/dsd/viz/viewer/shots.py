"""Queueing steps in the viewer, to watch as a shot and to save as a script."""

import threading
from collections.abc import Callable
from functools import partial
from html import escape
from typing import Any

from dsd.errors import InputError
from dsd.shots.director import Shot, shot
from dsd.shots.script import as_yaml, write_script
from dsd.skills.model import SkillModel
from dsd.viz.plain import Solid
from dsd.viz.viewer.saves import Saves
from dsd.viz.viewer.stage import Stage

_MOST_STEPS = 100


class ShotPanel:
    """`latest()` gives what the user last asked of the character as a step, or None if a script cannot say that."""

    def __init__(
        self, stage: Stage, skills: SkillModel, saves: Saves, latest: Callable[[], dict[str, Any] | None]
    ) -> None:
        self.stage, self.skills, self.saves, self.latest = stage, skills, saves, latest
        self.steps: list[dict[str, Any]] = []
        self.made: Shot | None = None
        """The shot that is on the stage, in place of the live character."""
        self._frame, self._directing, gui, later = 0, False, stage.gui, stage.later
        with gui.add_folder("Shot: queue what you last did", visible=bool(skills.named_latents)):
            self.seconds = stage.slider("Seconds", 0.0, 10.0, 0.5, 0.0)
            self.seconds.handle.hint = "For how long the step goes on. With 0, it takes its own time."
            gui.add_button("Queue step").on_click(later(self._queue))
            self._list = gui.add_html("")
            gui.add_button("Remove last step").on_click(later(lambda: self._change(self.steps[:-1])))
            gui.add_button("Play shot").on_click(later(self._direct))
            gui.add_button("Save script").on_click(later(self._save))

    def _queue(self) -> None:
        if (step := self.latest()) is None:
            self.stage.tell("A step is a named skill, a push, or with tracked skills a place on the floor.")
        elif len(self.steps) >= _MOST_STEPS:
            self.stage.tell(f"The viewer queues up to {_MOST_STEPS} steps.")
        else:
            self._change([*self.steps, step | ({"seconds": s} if (s := self.seconds()) and "push" not in step else {})])

    def _change(self, steps: list[dict[str, Any]]) -> None:
        rows = "".join(f"<li>{escape(as_yaml(step))}</li>" for step in steps)
        self.steps, self._list.content = steps, f'<ol style="margin:0 .7em .5em;font-size:.8em">{rows}</ol>'

    def _has_steps(self) -> bool:
        if not self.steps:
            self.stage.tell("Queue a step first.")
        return bool(self.steps)

    def _save(self) -> None:
        if self._has_steps():
            steps = self.steps
            self.saves("shot", ".yaml", lambda path: write_script(steps, path))

    def _direct(self) -> None:
        def work(steps: list[dict[str, Any]]) -> None:
            try:
                made = shot(self.skills, steps, simulator=partial(self.skills.simulator, terrain=self.stage.terrain))
                self._frame, self.made = 0, made
                self.stage.tell(
                    f"{made}\nSave take saves this shot. Choose a skill, or Reset, to leave it.", lasting=True
                )
            except InputError as error:
                self.stage.tell(str(error), lasting=True)
            finally:
                self._directing = False

        if self._has_steps() and not self._directing:
            self._directing = True
            self.stage.tell("Trying the steps in physics.", busy=True)
            threading.Thread(target=work, args=[self.steps]).start()

    def frame(self, paused: bool) -> bool:
        """Show the shot's next frame, again and again. Return whether the live character has to wait."""
        if (made := self.made) is not None:
            take = made.trajectories
            self._frame = frame = (self._frame + (not paused)) % take.pose.shape[1]
            markers = [Solid(marker.points[0, frame].numpy(), marker.radius, marker.colour) for marker in take.markers]
            self.stage.show(take.character, take.pose[0, frame], not take.alive[0, frame], markers)
            self.stage.say(f"shot · {frame / take.character.control_hz:.1f} of {made.steps[-1].end:.1f} s")
        return made is not None or self._directing
