"""Steering live skills."""

import math
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dsd.errors import InputError
from dsd.files import atomic_write
from dsd.live import Live, blend
from dsd.skills.finding import Finder
from dsd.skills.tracked import TrackedPolicy
from dsd.tasks import ZeroShotTask
from dsd.tasks.formulas import unit
from dsd.tasks.states import direction, uniform
from dsd.viz.plain import Solid
from dsd.viz.viewer.chart import Chart
from dsd.viz.viewer.saves import Saves
from dsd.viz.viewer.shots import ShotPanel
from dsd.viz.viewer.stage import Stage

_TRAINED = "trained policy"
_LYING_SECONDS = 2  # after a fall, until it stands again
_FITTING, _NEAREST = 12, 3  # skills that a phrase lists, and those if none fits
_FARTHEST = 15.0  # metres to a goal
_FASTER = 2.5  # times, with Shift


class SkillPanel:
    """The controls of a `live` character, whose goals are those of `tasks`."""

    def __init__(self, stage: Stage, live: Live, tasks: Mapping[str, ZeroShotTask], chart: Chart, saves: Saves) -> None:
        self.stage, self.live, self.tasks, self.saves = stage, live, tasks, saves
        self.latents = dict(live.skills.named_latents)
        self.chart, self._charted = chart, torch.empty(0)
        self._random, self._clicked, self._none = (self._spare(name) for name in ("random", "from the map", "none"))
        self._chosen, self._place, self._step = next(iter(self.latents)), torch.empty(0), dict[str, Any]()
        self._finder = Finder(live.skills)
        self._searches, self._searcher = dict[object, str](), ThreadPoolExecutor(1)
        self._keys: dict[object, tuple[int, float, float]] = {}  # of each page: Viser's number, rightward, forward
        self._lying = 0
        gui, later, names = stage.gui, stage.later, list(self.latents)
        with gui.add_folder("Skill", visible=bool(live.skills.latent_dim)):
            gui.add_html("<dsd-skills></dsd-skills>")
            gui.add_button("Random skill").on_click(later(self._draw))
            self.first = gui.add_dropdown("Skill", names)
            self.second = gui.add_dropdown("Blend with", names[:-1], initial_value=names[1])
            self.share = stage.slider("Blend", 0.0, 1.0, 0.01, 0.0)
            gui.add_button("Hold this skill").on_click(later(self._blend))
        self.first.on_update(later(self._pick))
        for control in self.second, self.share.handle:
            control.on_update(later(self._blend))
        goals = [*[_TRAINED] * (live.controller is not None), *(tasks if live.skills.latent_dim else ())]
        with gui.add_folder("Goal: click the floor", visible=bool(goals)):
            self.task = gui.add_dropdown("Task", goals or ["none"])
            gui.add_button("Random goal").on_click(later(lambda: self._aim(None)))
        if goals:
            self.task.on_update(later(lambda: self._aim(self._place if len(self._place) else None)))
            stage.on_floor_click(lambda place: self._aim(torch.from_numpy(place).float()))
        with gui.add_folder("Steer: W A S D, Shift to hurry", visible=bool(live.skills.latent_dim)):
            self.speed = stage.slider("Speed (m/s)", 0.2, 4.0, 0.1, 1.2)
        self.shots = ShotPanel(stage, live.skills, saves, lambda: self._step or None)
        with gui.add_folder("Physics"):
            self.strength = stage.slider("Push (m/s)", 0.1, 5.0 if live.skills.gets_up else 2.0, 0.1, 0.5)
            gui.add_button("Push").on_click(later(self._push))
            self.paused = gui.add_checkbox("Pause", False)
            gui.add_button("Reset").on_click(later(self._reset))
        with gui.add_folder("Save"):
            gui.add_button("Save latent").on_click(later(self._save_latent))
            self.ending = gui.add_dropdown("Take as", list(saves.writers))
            gui.add_button("Save take").on_click(later(self._save_take))
        self._doing = "The trained policy"
        if live.obeying:
            self._now(self._doing)
        else:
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
            case ["search", str(text)]:
                self._searches[page] = text
                self._searcher.submit(self._search, page)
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
                    self._now("standing")

    def _search(self, page: object) -> None:
        """Tell a page what fits its latest phrase. The first takes seconds, so this is on a thread of its own."""
        if (text := self._searches.pop(page, None)) is None:
            return
        try:
            ranked = self._finder.rank(text)[:_FITTING] if text.strip() else []
        except InputError as error:
            ranked = []
            self.stage.tell(str(error))
        rows = [self.chart.names.index(each.name) for each in ranked]
        fitting = [row for row, each in zip(rows, ranked, strict=True) if each.fits]
        self.stage.line.tell("found", {"text": text, "fitting": fitting, "nearest": rows[:_NEAREST]}, page)

    def _now(self, doing: str, step: dict[str, Any] | None = None) -> None:
        """Note that the character holds no skill. The list shows none, so that choosing any is a change."""
        self._doing, self._step, self.first.value, self.shots.made = doing, step or {}, self._none, None

    def _steer(self, client: int, right: float, ahead: float) -> None:
        if (seen := self.stage.right_of(client)) is None:
            return
        live, (x, y) = self.live, seen.tolist()
        velocity = self.speed() * torch.tensor([right * x - ahead * y, right * y + ahead * x])
        if self.task.value == _TRAINED and live.arena and "direction" in live.arena.goal:
            live.obey(live.world.frame[0, :2] + velocity)
        else:
            live.steer(velocity)
        self._now("steering")

    def _draw(self) -> None:
        self.latents[self._random] = self.live.skills.sample_latents(1)[0]
        self._choose(self._random)

    def _choose(self, name: str) -> None:
        self.first.value = name
        self._pick()

    def _pick(self) -> None:
        self.share.handle.value = 0.0
        self._blend()

    def _blend(self) -> None:
        self._chosen = self.first.value = self._chosen if self.first.value == self._none else self.first.value
        first, second, share = self._chosen, self.second.value, self.share()
        self._step = {"do": first} if first in self.chart.names and not share else {}
        self._place, self.shots.made = torch.empty(0), None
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
        self._place, step = place, {"to": [round(part, 2) for part in place.tolist()]}
        self._now(self.task.value, step if isinstance(self.live.skills.policy, TrackedPolicy) else None)

    def _push(self) -> None:
        self.live.push(velocity := self.strength() * _any_way())
        self._step = {"push": [round(part, 2) for part in velocity.tolist()]}
        self.stage.tell(f"Pushed at {self.strength():g} m/s.")

    def _reset(self) -> None:
        self.shots.made = None
        self.live.reset()

    def _save_latent(self) -> None:
        def write(path: Path, latent: np.ndarray = self.live.latent[None].numpy()) -> None:  # noqa: B008
            with atomic_write(path) as file:
                np.save(file, latent)

        self.saves("latent", ".npy", write)

    def _save_take(self) -> None:
        take = self.shots.made.trajectories if self.shots.made else self.live.take()
        write = self.saves.writers[self.ending.value]
        self.saves("take", self.ending.value, lambda path: write(take, path))

    def frame(self) -> None:
        live = self.live
        if self._keys:
            self._steer(*next(reversed(self._keys.values())))
        if self.shots.frame(self.paused.value):
            return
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
        self.stage.say(f"{' · '.join(parts)} · {live.seconds:.0f} s.")


def _any_way() -> Tensor:
    return direction(uniform((-math.pi, math.pi), (), None))
