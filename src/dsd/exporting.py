"""A model as ONNX, for use with neither dsd nor torch."""

import importlib
import json
import logging
import warnings
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from dsd.errors import InputError
from dsd.files import atomic_write
from dsd.motion.library import CONTROL_HZ
from dsd.sim import State
from dsd.sim.scene import Scene
from dsd.sim.servos import TargetLimiter
from dsd.skills.model import SkillModel

FORMAT_VERSION = 1
_MEANINGS = {
    "observation": "The character's features, not standardised.",
    "latent": "The skill: a vector of length 1.",
    "action": "PD targets in radians, one for each of `actuators`. Clip them to `lower` and `upper` before use.",
    "qpos": "MuJoCo's: the root's position and wxyz quaternion, then each ball's quaternion and each hinge's angle.",
    "qvel": "MuJoCo's: the root's linear velocity in the world, then angular velocities in each body's own frame.",
    "lower": "The lowest PD targets that the joint and torque limits allow in this state.",
    "upper": "The highest.",
}


class _Senses(nn.Module):
    """All that lies between a simulator's state and the policy."""

    def __init__(self, skills: SkillModel) -> None:
        super().__init__()
        self.features, self.limit = skills.features, TargetLimiter(skills.character)

    def forward(self, qpos: Tensor, qvel: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        state, far = State(qpos, qvel), torch.full_like(qvel[:, 6:], 1e3)
        return self.features(self.features.frame(qpos, qvel)), self.limit(state, -far), self.limit(state, far)


def export(skills: SkillModel, path: str | Path) -> list[Path]:
    """Write the policy to `path`, an `.onnx` file, and three files beside it. Return the four.

    `NAME.state.onnx` makes observations from a state, `NAME.xml` is the MuJoCo scene, and `NAME.json` describes them.
    """
    try:
        importlib.import_module("onnxscript")
    except ImportError as error:
        raise InputError(f"Export needs ONNX ({error}). Install it with: pip install onnx onnxscript") from error
    character, scene = skills.character, Scene([skills.character], skills.physics)
    paths = [Path(path), *(Path(path).with_suffix(suffix) for suffix in (".state.onnx", ".xml", ".json"))]
    state = {"qpos": character.standing_pose.repeat(2, 1), "qvel": torch.zeros(2, 6 + character.num_dofs)}
    given = {"observation": skills.observe(*state.values()), "latent": torch.ones(2, skills.latent_dim)}
    policy, about_policy = _graph(skills.policy, given, ["action"])
    senses, about_senses = _graph(_Senses(skills), state, ["observation", "lower", "upper"])
    description = {
        "format_version": FORMAT_VERSION,
        "character": character.name,
        "file": paths[0].name,
        **about_policy,
        "state": {"file": paths[1].name, **about_senses},
        "scene": paths[2].name,
        "control_hz": CONTROL_HZ,
        "substeps": skills.physics.substeps,
        "standing_qpos": character.standing_pose.tolist(),
        "actuators": [joint.name + axis for joint in character.joints for axis in _axes(joint.dofs)],
        "stiffness": character.stiffness.tolist(),
        "damping": character.damping.tolist(),
        "latents": {name: latent.tolist() for name, latent in skills.named_latents.items()},
    }
    texts = scene.spec.to_xml(), json.dumps(description, indent=1)
    for target, content in zip(paths, [policy, senses, *(text.encode() for text in texts)], strict=True):
        with atomic_write(target) as file:
            file.write(content)
    return paths


def _axes(dofs: int) -> list[str]:
    return [""] if dofs == 1 else ["_x", "_y", "_z"]


def _graph(module: nn.Module, inputs: dict[str, Tensor], outputs: list[str]) -> tuple[bytes, dict[str, Any]]:
    """Return a module's ONNX file, for any size of batch, and a description of its inputs and outputs."""
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    batch, examples = torch.export.Dim("batch"), tuple(inputs.values())
    with warnings.catch_warnings(action="ignore"), torch.no_grad():
        names = {"input_names": list(inputs), "output_names": outputs, "dynamic_shapes": [{0: batch}] * len(inputs)}
        program = torch.onnx.export(module.eval(), examples, verbose=False, **names)  # type: ignore[arg-type]
        results = module(*examples)
    assert program is not None
    model = program.model_proto
    for part in model.graph, *model.graph.node, *model.graph.value_info, *model.graph.input, *model.graph.output:
        del part.metadata_props[:]  # stack traces, with this machine's paths

    def describe(values: dict[str, Tensor]) -> list[dict[str, Any]]:
        return [
            {"name": name, "type": "float32", "shape": ["batch", value.shape[1]], "meaning": _MEANINGS[name]}
            for name, value in values.items()
        ]

    made = dict(zip(outputs, results if isinstance(results, tuple) else [results], strict=True))
    return model.SerializeToString(), {"inputs": describe(inputs), "outputs": describe(made)}
