"""`dsd-recipe export format=unitree`: distilling a velocity controller, trying it, and writing it."""

from pathlib import Path

import torch

from dsd import InputError, SkillModel
from dsd.exporting.sensors import require_onboard
from dsd.exporting.unitree import export_unitree, unitree_paths
from dsd.features.physical import root_step
from dsd.learners.joystick import distil, favourite_gaits, joystick_learner
from dsd.settings import in_range
from dsd.skills.tracked import TrackedPolicy
from dsd.skills.trajectories import Trajectories
from dsd.tasks.hierarchical import Velocity
from dsd_recipes.arguments import command_line, compose, printable
from dsd_recipes.motor_reports import motor_summary
from dsd_recipes.task_reports import as_table
from dsd_recipes.tasks import trained_controller

_ENVS, _SECONDS, _SETTLING = 256, 10, 3


def export_joystick(run: str, samples: int, folder: Path) -> None:
    in_range(1, samples=samples)
    skills = SkillModel.load(run)
    controller, task = trained_controller(run, skills) or (None, None)
    if controller is None or not isinstance(task, Velocity) or not isinstance(skills.policy, TrackedPolicy):
        train = command_line("hierarchical", task="velocity", skills="SKILLS", out="runs/joy")
        raise InputError(f"skills={run}: format=unitree needs a run of {train}, on skills of method=dsd_tracked.")
    require_onboard(skills.policy.tracker, "format=unitree")
    unitree_paths(folder)
    gaits, usual = favourite_gaits(skills, controller, task), compose("track").values
    print(printable(f"Distilling into one policy, in {samples:,} samples, the gaits {', '.join(gaits)}."), flush=True)
    distil(learner := joystick_learner(skills, gaits.values(), task, _ENVS, usual), samples)
    written = export_unitree(learner.tracker, learner.policy, task, folder)
    ends = torch.tensor([task.ahead, task.left, task.turning]).T
    commands = torch.cat([torch.zeros(1, 3), *(share * end.diag() for end in ends for share in (0.5, 1))]).unique(dim=0)
    print(_summary(commands, learner.drive(commands, _SECONDS)))
    print(f"Wrote {', '.join(map(str, written))}.")


def _summary(commands: torch.Tensor, driven: Trajectories) -> str:
    def cells(velocity: torch.Tensor) -> str:
        return " ".join(f"{value:5.2f}" for value in velocity.tolist())

    hz, up = driven.character.control_hz, driven.alive[:, -1].tolist()
    pose = driven.pose[:, _SETTLING * hz :]
    got = root_step(pose[:, :-1], pose[:, 1:]).mean(1) * hz
    rows = [
        [cells(asked), cells(own) if stood else "falls"] for asked, own, stood in zip(commands, got, up, strict=True)
    ]
    table = as_table([["asked: ahead, left, turn", "in simulation"], *rows])
    fell = f"\nTHE ROBOT FELL in {up.count(False)} of these. Do not run this on a robot. Give more samples=."
    return f"{motor_summary([driven])}\n{table}{fell * (not all(up))}"
