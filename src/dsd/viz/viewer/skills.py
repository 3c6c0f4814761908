"""Steering live skills."""

import itertools
import math
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dsd.errors import InputError
from dsd.files import atomic_write
from dsd.live import Live, blend
from dsd.skills.trajectories import Trajectories
from dsd.tasks import ZeroShotTask
from dsd.tasks.formulas import unit
from dsd.tasks.states import direction, uniform
from dsd.viz.plain import Solid
from dsd.viz.viewer.chart import Chart
from dsd.viz.viewer.stage import Stage

_TRAINED = "trained policy"
_LYING_SECONDS = 2  # after a fall, until it stands again
_MESSAGE_SECONDS = 4
_FARTHEST = 15.0  # metres to a goal
_FASTER = 2.5  # times, with Shift


class SkillPanel:
    """`writers` saves a take to a path, for each ending of its name. Files go into `folder`, and replace none."""

    def __init__(
        self,
        stage: Stage,
        live: Live,
        tasks: Mapping[str, ZeroShotTask],
        folder: Path,
        writers: Mapping[str, Callable[[Trajectories, Path], object]],
    ) -> None:
        self.stage, self.live, self.tasks, self.folder, self.writers = stage, live, tasks, folder, writers
        self.latents = dict(live.skills.named_latents)
        self.chart, self._charted = Chart(live.skills), torch.empty(0)
        self._random, self._clicked = (self._spare(name) for name in ("random", "from the map"))
        self._keys: dict[object, tuple[int, float, float]] = {}  # of each page: Viser's number, rightward, forward
        self._lying, self._message, self._taken = 0, ("", 0), set[Path]()
        gui, later, names = stage.gui, stage.later, list(self.latents)
        with gui.add_folder("Skill", visible=bool(live.skills.latent_dim)):
            gui.add_html("<dsd-skills></dsd-skills>")
            gui.add_button("Random skill").on_click(later(self._draw))
            self.first = gui.add_dropdown("Skill", names)
            self.second = gui.add_dropdown("Blend with", names, initial_value=names[min(1, len(names) - 1)])
            self.share = gui.add_slider("Blend", 0.0, 1.0, 0.01, 0.0)
            gui.add_button("Hold this skill").on_click(later(self._blend))
        self.first.on_update(later(self._pick))
        for control in self.second, self.share:
            control.on_update(later(self._blend))
        goals = [*[_TRAINED] * (live.controller is not None), *(tasks if live.skills.latent_dim else ())]
        with gui.add_folder("Goal: click the floor", visible=bool(goals)):
            self.task = gui.add_dropdown("Task", goals or ["none"])
            gui.add_button("Random goal").on_click(later(lambda: self._aim(None)))
        if goals:
            stage.on_floor_click(lambda place: self._aim(torch.from_numpy(place).float()))
        with gui.add_folder("Steer: W A S D, Shift to hurry", visible=bool(live.skills.latent_dim)):
            self.speed = gui.add_slider("Speed (m/s)", 0.2, 4.0, 0.1, 1.2)
        with gui.add_folder("Physics"):
            self.strength = gui.add_slider("Push (m/s)", 0.1, 5.0 if live.skills.gets_up else 2.0, 0.1, 0.5)
            gui.add_button("Push").on_click(later(self._push))
            self.paused = gui.add_checkbox("Pause", False)
            gui.add_button("Reset").on_click(later(live.reset))
        with gui.add_folder("Save"):
            gui.add_button("Save latent").on_click(later(self._save_latent))
            self.ending = gui.add_dropdown("Take as", list(writers))
            gui.add_button("Save take").on_click(later(self._save_take))
        self._doing = "The trained policy"
        if not live.obeying:
            self._pick()
        if live.skills.latent_dim:
            stage.line.tell("chart", self.chart.drawing())
            stage.listen(self._hear)

    def _spare(self, name: str) -> str:
        """Add a line to the lists of skills, under a name that the model has not taken."""
        while name in self.latents:
            name += "*"
        self.latents[name] = self.live.latent
        return name

    def _hear(self, page: object, message: Any) -> None:
        """Do what `page.js` asks. A page that has gone holds no key."""
        match message:
            case ["name", int(index)] if 0 <= index < len(self.chart.names):
                self._choose(self.chart.names[index])
            case ["point", int() | float() as x, int() | float() as y, int() | float() as z] if self.chart.shown:
                if all(abs(part) < 2 for part in (x, y, z)) and math.hypot(x, y, z) > 0.5:
                    self.latents[self._clicked] = self.chart.latent(torch.tensor([x, y, z]).float())
                    self._choose(self._clicked)
            case ["keys", int(client), -1 | 0 | 1 as right, -1 | 0 | 1 as ahead, bool(fast)] if right or ahead:
                scale = (_FASTER if fast else 1) / math.hypot(right, ahead)
                self._keys[page] = client, scale * right, scale * ahead
            case ["keys", *_] | None:
                if self._keys.pop(page, None) and not self._keys:
                    self.live.steer(torch.zeros(2))
                    self._doing = "standing"

    def _steer(self, client: int, right: float, ahead: float) -> None:
        if (seen := self.stage.right_of(client)) is None:
            return
        live, (x, y) = self.live, seen.tolist()
        velocity = self.speed.value * torch.tensor([right * x - ahead * y, right * y + ahead * x])
        if self.task.value == _TRAINED and live.arena and "direction" in live.arena.goal:
            live.obey(live.world.frame[0, :2] + velocity)
        else:
            live.steer(velocity)
        self._doing = "steering"

    def _draw(self) -> None:
        self.latents[self._random] = self.live.skills.sample_latents(1)[0]
        self._choose(self._random)

    def _choose(self, name: str) -> None:
        self.first.value = name
        self._pick()

    def _pick(self) -> None:
        self.share.value = 0.0
        self._blend()

    def _blend(self) -> None:
        first, second, share = self.first.value, self.second.value, self.share.value
        self.live.hold(blend(self.latents[first], self.latents[second], share) if share else self.latents[first])
        self._doing = f"{first}, {share:.0%} of the way to {second}" if share else first

    def _aim(self, place: Tensor | None) -> None:
        root = self.live.world.frame[0, :2]
        way = uniform((2, 4), (), None) * _any_way() if place is None else place - root
        place = root + unit(way) * way.norm().clamp_max(_FARTHEST)
        if self.task.value == _TRAINED:
            self.live.obey(place)
        else:
            task = self.tasks[self.task.value]
            goal = task.draw()
            if len(goal) >= 2:  # a place; or a direction, and then the character faces as it does now
                facing = self.live.facing if "facing_x" in task.goal_names else goal[2:]
                goal = torch.cat([place if task.goal_names[0] == "x" else unit(way), facing])
            self.live.pursue(task, goal)
        self._doing = self.task.value

    def _push(self) -> None:
        self.live.push(self.strength.value * _any_way())
        self._tell(f"Pushed at {self.strength.value:g} m/s.")

    def _tell(self, text: str) -> None:
        self._message = text, _MESSAGE_SECONDS * self.live.world.hz

    def _save(self, name: str, ending: str, write: Callable[[Path], object]) -> None:
        """Write on a thread of its own, as a video takes a while."""
        paths = (self.folder / f"{name}-{number}{ending}" for number in itertools.count(1))
        self._taken.add(path := next(path for path in paths if path not in self._taken and not path.exists()))

        def work() -> None:
            try:
                write(path)
                print(said := f"Saved {path}", flush=True)
            except InputError as error:
                said = str(error)
            self._tell(said)

        self._tell(f"Saving {path}")
        threading.Thread(target=work).start()

    def _save_latent(self) -> None:
        def write(path: Path, latent: np.ndarray = self.live.latent[None].numpy()) -> None:  # noqa: B008
            with atomic_write(path) as file:
                np.save(file, latent)

        self._save("latent", ".npy", write)

    def _save_take(self) -> None:
        take, write = self.live.take(), self.writers[self.ending.value]
        self._save("take", self.ending.value, lambda path: write(take, path))

    def frame(self) -> None:
        live = self.live
        if self._keys:
            self._steer(*next(reversed(self._keys.values())))
        if not self.paused.value:
            self._lying = self._lying + 1 if live.fallen else 0
            live.reset() if self._lying > _LYING_SECONDS * live.world.hz else live.step()
        pose, velocity = (part[0] for part in live.world.state)
        markers = [Solid(marker.points[0].numpy(), marker.radius, marker.colour) for marker in live.markers()]
        self.stage.show(live.skills.character, pose, live.fallen, markers)
        if self.chart.shown and not torch.equal(live.latent, self._charted):
            self._charted, (point, label) = live.latent, self.chart.locate(live.latent)
            self.stage.line.tell("here", {"point": point.tolist(), "label": label})
        parts = [self._doing, "fallen" if live.fallen else f"{float(velocity[:2].norm()):.1f} m/s"]
        if live.task and live.task.goal_names[:1] == ("x",):
            parts.append(f"{float((live.goal[:2] - pose[:2]).norm()):.1f} m to go")
        text, frames = self._message
        self._message = text, frames - 1
        note = "Collecting a pool of skills." if live.preparing else text * (frames > 0)
        self.stage.say(f"{' · '.join(parts)} · {live.seconds:.0f} s. {note}")


def _any_way() -> Tensor:
    return direction(uniform((-math.pi, math.pi), (), None))
