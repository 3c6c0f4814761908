"""dsd's own format: a policy, what makes its observations, its MuJoCo scene, and a description of them all."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from dsd.characters.servos import TargetLimiter
from dsd.envs.task import HOLD_STEPS
from dsd.errors import InputError
from dsd.exporting.describing import joint_table, observation_terms
from dsd.exporting.graphs import convert, require_onnx
from dsd.exporting.original import OriginalPolicy
from dsd.exporting.streaming import FRAMES, StreamedPolicy
from dsd.exporting.writing import FORMAT_VERSION, require_free, write_all
from dsd.models import Senses
from dsd.motion import Clip
from dsd.sim import State
from dsd.sim.scene import Scene
from dsd.skills.controller import Controller
from dsd.skills.model import SkillModel
from dsd.skills.tracker import Tracker

_MOST_BYTES = 2 * 10**9
MEANINGS = {
    "observation": "The character's features, not standardised.",
    "latent": "The skill: a vector of length 1.",
    "action": "PD targets in radians, one for each of `actuators`. Clip them to `lower` and `upper` before use.",
    "qpos": "MuJoCo's: the root's position and wxyz quaternion, then each ball's quaternion and each hinge's angle.",
    "qvel": "MuJoCo's: the root's linear velocity in the world, then angular velocities in each body's own frame.",
    "lower": "The lowest PD targets that the joint and torque limits allow in this state.",
    "upper": "The highest.",
    "target": "PD targets in radians, one for each of `servos`, within the limits.",
    "state": "What the policy remembers: all zeros when an episode begins, and from then on the last `next_state`.",
    "goal": "What the task shows the high-level policy. The task's class describes it.",
    "reference": f"The motion to follow, as {FRAMES} of dsd's `qpos` side by side, at control_hz, from a step ago.",
    "next_state": "The `state` of the next control step.",
}


class _StateGraph(nn.Module):
    """All that lies between a simulator's state and the policy."""

    def __init__(self, skills: SkillModel) -> None:
        super().__init__()
        self.features, self.limit = skills.features, TargetLimiter(skills.character)

    def forward(self, qpos: Tensor, qvel: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        state, far = State(qpos, qvel), torch.full_like(qvel[:, 6:], 1e3)
        return self.features(self.features.frame(qpos, qvel)), self.limit(state, -far), self.limit(state, far)


class _StepGraph(nn.Module):
    """A policy with state. It reads where the character is, which an observation does not say."""

    def __init__(self, skills: SkillModel) -> None:
        super().__init__()
        self.features, self.policy = skills.features, skills.policy

    def forward(self, qpos: Tensor, qvel: Tensor, latent: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        frame = self.features.frame(qpos, qvel)
        return self.policy.step(Senses(self.features(frame), frame), latent, state)


def export(
    skills: SkillModel, path: str | Path, controller: Controller | None = None, task: Mapping[str, Any] | None = None
) -> list[Path]:
    """Write the policy to `path`, an `.onnx` file, and three to five files beside it. Return them all.

    `NAME.state.onnx` makes observations from a state, `NAME.xml` is the MuJoCo scene, and `NAME.json` describes them.
    For a character from a user's file, `NAME.original.onnx` is all of it in that file's own joints and order. Only the
    unchanged files of an earlier export are replaced. If another file has one of the names, nothing is written.

    The description has each graph's inputs and outputs with their shapes and meanings, the actuators and their gains,
    the standing pose, the rates and the named latents. The graphs take float32 batches of any size.

    A policy with state takes `qpos`, `qvel`, `latent` and `state`, and gives `action` and `next_state`.
    A `controller` becomes `NAME.controller.onnx`, and the description then has the settings of its `task`.
    """
    latents = {name: latent.tolist() for name, latent in skills.named_latents.items()}
    return _export(
        skills, Path(path), {"latent": torch.ones(2, skills.latent_dim)}, {"latents": latents}, controller, task
    )


def export_tracker(tracker: Tracker, path: str | Path, clips: Sequence[Clip] = ()) -> list[Path]:
    """Do as `export` does for a tracker, whose graph takes `reference` where a model's takes a latent.

    The description has the frames of any `clips`, at the control rate.
    """
    character = tracker.character
    frames = {
        clip.name: clip.resampled(character.control_hz).pose.double().round(decimals=6).tolist() for clip in clips
    }
    asked = {"reference": character.standing_pose.repeat(2, FRAMES)}
    return _export(
        SkillModel(character, StreamedPolicy(tracker), tracker.physics), Path(path), asked, {"clips": frames}
    )


def _export(
    skills: SkillModel,
    path: Path,
    asked: dict[str, Tensor],
    more: dict[str, Any],
    controller: Controller | None = None,
    task: Mapping[str, Any] | None = None,
) -> list[Path]:
    require_onnx()
    character, original = skills.character, skills.character.original
    suffixes = ".state.onnx", ".xml", *[".original.onnx"] * bool(original), *[".controller.onnx"] * bool(controller)
    paths = [path, *(path.with_suffix(suffix) for suffix in (*suffixes, ".json"))]
    require_free(paths, f"{path.stem}-policy.onnx")
    state = {"qpos": character.standing_pose.repeat(2, 1), "qvel": torch.zeros(2, 6 + character.num_dofs)}
    seen = {"observation": skills.observe(*state.values())}
    memory, outputs = ({"state": skills.initial_state(2)}, ["next_state"]) if skills.state_dim else ({}, [])
    if memory:
        require_room(skills)
        policy, about_policy = convert(_StepGraph(skills), state | asked | memory, ["action", *outputs], MEANINGS)
        with suppress(InputError):  # if its skills have no end
            about_policy["state_to_play_once"] = skills.initial_state(1, once=True)[0].tolist()
    else:
        policy, about_policy = convert(skills.policy, seen | asked, ["action"], MEANINGS)
    state_graph, about_state = convert(_StateGraph(skills), state, ["observation", "lower", "upper"], MEANINGS)
    joints = joint_table(character)
    description = {
        "format_version": FORMAT_VERSION if memory else 1,
        "character": character.name,
        "file": paths[0].name,
        **about_policy,
        "state": {"file": paths[1].name, **about_state},
        "scene": paths[2].name,
        "control_hz": character.control_hz,
        "substeps": skills.physics.substeps,
        "standing_qpos": character.standing_pose.tolist(),
        "actuators": [joint["name"] for joint in joints],
        "stiffness": character.stiffness.tolist(),
        "damping": character.damping.tolist(),
        "joints": joints,
        "observation": observation_terms(skills.features),
        "onboard": skills.onboard,
        **more,
    }
    contents = [policy, state_graph, Scene([character], skills.physics).spec.to_xml().encode()]
    if original:
        whole = OriginalPolicy(skills, original)
        inputs = {"qpos": whole.standing().repeat(2, 1), "qvel": state["qvel"]} | asked | memory
        graph, about_graph = convert(whole, inputs, ["target", *outputs], MEANINGS)
        description["original"] = {"file": paths[3].name, **about_graph, **whole.describe()}
        contents.append(graph)
    if controller:
        goal = {"goal": torch.zeros(2, controller.policy.latent_dim)}
        graph, about_graph = convert(controller, seen | goal, ["action" if controller.direct else "latent"], MEANINGS)
        every = {"every_control_steps": 1 if controller.direct else HOLD_STEPS}
        description["controller"] = {"file": paths[-2].name, **about_graph, **every, "task": task}
        contents.append(graph)
    return write_all(paths, contents, description)


def require_room(skills: SkillModel) -> None:
    if (size := sum(table.nbytes for table in skills.policy.buffers())) > _MOST_BYTES:
        raise InputError(
            f"These skills take {size / 1e9:.1f} GB, and an ONNX file holds 2. Make a model of fewer clips."
        )
