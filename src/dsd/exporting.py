"""A model as ONNX, for use with neither dsd nor torch."""

import hashlib
import importlib
import json
import logging
import os
import warnings
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from dsd.characters.servos import TargetLimiter
from dsd.errors import InputError
from dsd.files import atomic_write, stored_settings, with_checksum
from dsd.models import Senses
from dsd.original_policy import OriginalPolicy
from dsd.sim import State
from dsd.sim.scene import Scene
from dsd.skills.model import SkillModel

FORMAT_VERSION = 2  # which added policies with state. Others are still written as version 1
_MOST_BYTES = 2 * 10**9
_MEANINGS = {
    "observation": "The character's features, not standardised.",
    "latent": "The skill: a vector of length 1.",
    "action": "PD targets in radians, one for each of `actuators`. Clip them to `lower` and `upper` before use.",
    "qpos": "MuJoCo's: the root's position and wxyz quaternion, then each ball's quaternion and each hinge's angle.",
    "qvel": "MuJoCo's: the root's linear velocity in the world, then angular velocities in each body's own frame.",
    "lower": "The lowest PD targets that the joint and torque limits allow in this state.",
    "upper": "The highest.",
    "target": "PD targets in radians, one for each of `servos`, within the limits.",
    "state": "What the policy remembers: all zeros when an episode begins, and from then on the last `next_state`.",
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


def export(skills: SkillModel, path: str | Path) -> list[Path]:
    """Write the policy to `path`, an `.onnx` file, and three or four files beside it. Return them all.

    `NAME.state.onnx` makes observations from a state, `NAME.xml` is the MuJoCo scene, and `NAME.json` describes them.
    For a character from a user's file, `NAME.original.onnx` is all of it in that file's own joints and order. Only the
    unchanged files of an earlier export are replaced. If another file has one of the names, nothing is written.

    The description has each graph's inputs and outputs with their shapes and meanings, the actuators and their gains,
    the standing pose, the rates and the named latents. The graphs take float32 batches of any size.

    A policy with state takes `qpos`, `qvel`, `latent` and `state`, and gives `action` and `next_state`.
    """
    try:
        importlib.import_module("onnxscript")
    except ImportError as error:
        raise InputError(f"Export needs ONNX ({error}). Install it with: pip install onnx onnxscript") from error
    original = skills.character.original
    suffixes = ".state.onnx", ".xml", *[".original.onnx"] * bool(original), ".json"
    paths = [Path(path), *(Path(path).with_suffix(suffix) for suffix in suffixes)]
    own = _exported_earlier(paths)
    if others := [str(each) for each in paths if os.path.lexists(each) and each not in own]:
        raise InputError(
            f"{', '.join(others)}: not written by dsd, or changed since, and this export needs the same name. "
            f"Choose another, such as {paths[0].stem}-policy.onnx."
        )
    character, scene = skills.character, Scene([skills.character], skills.physics)
    state = {"qpos": character.standing_pose.repeat(2, 1), "qvel": torch.zeros(2, 6 + character.num_dofs)}
    given = {"observation": skills.observe(*state.values()), "latent": torch.ones(2, skills.latent_dim)}
    memory, outputs = ({"state": skills.initial_state(2)}, ["next_state"]) if skills.state_dim else ({}, [])
    if memory:
        _require_room(skills)
        policy, about_policy = _graph(
            _StepGraph(skills), state | {"latent": given["latent"]} | memory, ["action", *outputs]
        )
        with suppress(InputError):  # if its skills have no end
            about_policy["state_to_play_once"] = skills.initial_state(1, once=True)[0].tolist()
    else:
        policy, about_policy = _graph(skills.policy, given, ["action"])
    state_graph, about_state = _graph(_StateGraph(skills), state, ["observation", "lower", "upper"])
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
        "actuators": [joint.name + axis for joint in character.joints for axis in _axes(joint.dofs)],
        "stiffness": character.stiffness.tolist(),
        "damping": character.damping.tolist(),
        "latents": {name: latent.tolist() for name, latent in skills.named_latents.items()},
    }
    contents = [policy, state_graph, scene.spec.to_xml().encode()]
    if original:
        whole = OriginalPolicy(skills, original)
        inputs = {"qpos": whole.standing().repeat(2, 1), "qvel": state["qvel"], "latent": given["latent"]}
        graph, about_graph = _graph(whole, inputs | memory, ["target", *outputs])
        description["original"] = {"file": paths[3].name, **about_graph, **whole.describe()}
        contents.append(graph)
    description["sha256"] = {each.name: _digest(content) for each, content in zip(paths[:-1], contents, strict=True)}
    contents.append(json.dumps(with_checksum(description), indent=1).encode())
    with ExitStack() as stack:  # none takes its place until all are written
        for target, content in zip(paths, contents, strict=True):
            file = stack.enter_context(atomic_write(target))
            file.write(content)
            file.flush()
    return paths


def _require_room(skills: SkillModel) -> None:
    if (size := sum(table.nbytes for table in skills.policy.buffers())) > _MOST_BYTES:
        raise InputError(
            f"These skills take {size / 1e9:.1f} GB, and an ONNX file holds 2. Make a model of fewer clips."
        )


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _exported_earlier(paths: list[Path]) -> list[Path]:
    """Return those of an export's `paths` that its description, the last of them, shows to be as dsd left them."""
    *files, description = paths
    with suppress(InputError), stored_settings(description, FORMAT_VERSION) as about:
        named = about["file"], about["state"]["file"], about["scene"], about.get("original", {}).get("file")
        digests = about.get("sha256")
        files = [file for file in files if file.name in named and file.is_file()]
        if digests is None:  # an earlier release's, which wrote the description last
            own = [file for file in files if file.stat().st_mtime <= description.stat().st_mtime]
        else:
            own = [file for file in files if _digest(file.read_bytes()) == digests[file.name]]
        return [*own, description]
    return []


def _axes(dofs: int) -> list[str]:
    return [""] if dofs == 1 else ["_x", "_y", "_z"]


def _graph(module: nn.Module, inputs: dict[str, Tensor], outputs: list[str]) -> tuple[bytes, dict[str, Any]]:
    """Return a module's ONNX file, for any size of batch, and a description of its inputs and outputs."""
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    batch, examples = torch.export.Dim("batch"), tuple(inputs.values())
    with warnings.catch_warnings(action="ignore"), torch.no_grad():
        names = {"input_names": list(inputs), "output_names": outputs, "dynamic_shapes": [{0: batch}] * len(inputs)}
        # The optimiser takes minutes on a graph that plans. A runtime does the same work as it loads the file.
        options = {"verbose": False, "optimize": "state" not in inputs, **names}
        program = torch.onnx.export(module.eval(), examples, **options)  # type: ignore[arg-type]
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
