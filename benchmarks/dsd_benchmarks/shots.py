"""Random shots, and how well they were met, as measured from their motion."""

import math
import random
from typing import Any

import torch

from dsd import SkillModel
from dsd.control import Shot
from dsd.geometry import heading
from dsd.references.repertoire import Kind
from dsd.shots.outcomes import MARGINS

_KINDS = {"hold": 2, "action": 2, "timed action": 2, "mark": 3, "timed mark": 1, "path": 1, "push": 0.5, "limp": 0.25}
_SLOWEST, _STRAIGHT = 0.45, 0.3  # m/s and rad/s of a gait that is sent to marks
_STOPPING, _CHANGING, _RISING = 4.5, 1.0, 5.0  # seconds that a script allows for each


class ShotWriter:
    """Draws scripts from all of a tracked model's skills that came from clips. Times leave room for what precedes."""

    def __init__(self, skills: SkillModel) -> None:
        reference, self.hz = skills.policy.reference, skills.character.control_hz
        repertoire, latents = reference.repertoire, torch.stack(list(skills.named_latents.values()))
        rows = dict(zip(skills.named_latents, reference.map(latents).skill.long().tolist(), strict=True))
        discovered = repertoire.discovered()
        rows = {name: row for name, row in rows.items() if not discovered[row]}
        self.speeds = {name: float(reference.travel[row, :2].norm()) for name, row in rows.items()}
        self.seconds = {name: int(repertoire.lengths[row]) / self.hz for name, row in rows.items()}
        self.low = {name for name, row in rows.items() if skills.character.has_fallen(reference.touches[row])}
        self.actions = [name for name, row in rows.items() if repertoire.kinds[row] == Kind.ONE_SHOT]
        self.cycles = [name for name in rows if name not in self.actions]
        straight = (name for name in self.cycles if reference.travel[rows[name], 2].abs() < _STRAIGHT)
        self.gaits = [name for name in straight if self.speeds[name] > _SLOWEST]

    def __call__(self, seed: int) -> list[dict[str, Any]]:
        """Return four to six steps, among which are a mark and a time."""
        draw = random.Random(seed)
        kinds = ["mark", "timed action", *draw.choices(list(_KINDS), list(_KINDS.values()), k=draw.randint(2, 4))]
        draw.shuffle(kinds)
        steps: list[dict[str, Any]] = []
        clock, mark, strayed, lying = 0.0, [0.0, 0.0], 0.0, False
        for kind in kinds:
            name = draw.choice(self.actions if "action" in kind else self.cycles if kind == "hold" else self.gaits)
            step: dict[str, Any] = {"do": name}
            seconds = _RISING * (lying or name in self.low)
            if kind == "hold":
                step["seconds"] = seconds = round(seconds + draw.uniform(2, 4), 1)
                strayed += seconds * self.speeds[name]
            elif "action" in kind:
                seconds += _CHANGING + self.seconds[name]
                if kind == "timed action":
                    step["at"] = round(clock + seconds + draw.random(), 1)
                    seconds = step["at"] + self.seconds[name] - clock
                    strayed += seconds * self.speeds.get(steps[-1].get("do", "") if steps else "", 0)
                strayed += self.seconds[name] * self.speeds[name]
            elif kind in ("push", "limp"):
                way, speed = draw.uniform(0, math.tau), draw.uniform(1, 6)
                step = {"push": _moved([0, 0], speed, way)} if kind == "push" else {"limp": 1.5}
                seconds, strayed = 2, strayed + 3
            else:
                points, metres = [], strayed
                for _ in range(3 if kind == "path" else 1):
                    far = draw.uniform(0.5, 3.5) * self.speeds[name]
                    points.append(mark := _moved(mark, far, draw.uniform(0, math.tau)))
                    metres += far
                step |= {"path": points} if kind == "path" else {"to": mark}
                step["face"] = draw.randrange(-180, 180, 5)
                seconds, strayed = seconds + metres / self.speeds[name] + _STOPPING + 1.5 * (len(points) - 1), 0
                if kind == "timed mark":
                    step["seconds"] = seconds = round(seconds + draw.random(), 1)
            steps.append(step)
            clock, lying = clock + seconds, name in self.low or kind in ("push", "limp")
        return steps


def _moved(place: list[Any], metres: float, way: float) -> list[float]:
    return [round(place[0] + metres * math.cos(way), 2), round(place[1] + metres * math.sin(way), 2)]


def errors(script: list[dict[str, Any]], made: Shot) -> dict[str, Any]:
    """Return a shot's worst errors. A mark is checked in the last frame of its step, and being early counts too."""
    pose, hz = made.trajectories.pose[0], made.trajectories.character.control_hz
    worst = dict.fromkeys(MARGINS, 0.0)
    for step, outcome in zip(script, made.steps, strict=True):
        own, found = pose[round(outcome.start * hz) : round(outcome.end * hz) + 1], {}
        if points := step.get("path", [step["to"]] if "to" in step else []):
            gaps = torch.cdist(own[:, :2], torch.tensor(points))
            turned = math.remainder(float(heading(own[-1, 3:7])) - math.radians(step["face"]), math.tau)
            found = {"distance": float(gaps[-1, -1]), "aside": float(gaps.amin(0).max()), "angle": abs(turned)}
        if "at" in step or (points and "seconds" in step):
            found["time"] = abs((outcome.time or 0) - step.get("at", outcome.start + step.get("seconds", 0)))
        worst |= {key: max(worst[key], value) for key, value in found.items()}
    fell, within = not made.trajectories.alive.all(), all(worst[key] <= MARGINS[key] + 1e-6 for key in worst)
    return worst | {"fell": fell, "met": made.met and within and not fell, "seconds": (len(pose) - 1) / hz}
