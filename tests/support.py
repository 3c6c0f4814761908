"""Made-up data that several tests use."""

import json

import pytest
import torch

from dsd.geometry import from_rotvec, yaw_quat
from dsd.motion import Clip

# An iteration of 32 samples.
TINY = ["num_envs=8", "horizon=4", "threads=1"]
# With TINY. Its first iteration takes 256 samples more.
GROUNDED = ["method=dsd_grounded", "learner.warm_up=2", "learner.imagination.batch=8", "learner.imagination.steps=4"]
GROUNDED += [f"learner.{key}=[8]" for key in ("hidden", "imagination.critic_hidden", "physics.hidden")]
IMAGINED = ["learner=imagined", *GROUNDED[1:4], "learner.physics.hidden=[8]"]


def swaying_clip(character, seconds=2.0, fps=30.0, speed=1.0, turning=0.5, **fields):
    """The character glides along a curve with every joint swinging a little, each at its own phase."""
    time = torch.arange(round(seconds * fps) + 1) / fps
    swing = 0.1 * torch.sin(2 * torch.pi * time[:, None] + torch.arange(character.num_dofs))
    angles = swing + (character.lower + 0.1).clamp_min(0) + (character.upper - 0.1).clamp_max(0)
    heading = turning * time
    root = torch.stack([speed * time * (heading / 2).cos(), speed * time * (heading / 2).sin(), 0 * time], -1)
    pose = character.make_pose(root + character.standing_pose[:3], yaw_quat(heading), angles)
    return Clip("sway", character, pose, fps, **fields)


def waving_clip(character, before=1.0, rest=0.0):
    """It stands, lifts its right arm in half a second, holds it for `rest` seconds, lowers it, and stands for one."""
    up = (1 - torch.linspace(0, torch.pi, 16).cos()) / 2
    lift = torch.cat(
        [torch.zeros(round(30 * before)), up, torch.ones(round(30 * rest)), up.flip(0)[1:], torch.zeros(30)]
    )
    angles = torch.zeros(len(lift), character.num_dofs)
    angles[:, 7] = -2.2 * lift
    return Clip("wave", character, character.make_pose(*character.standing_pose[:7].split([3, 4]), angles), 30)


def tipped_clip(character, tilts, name="lie"):
    """The character stands stiff as a plank, tipped forward by each of `tilts` in turn, and touches the floor."""
    pose = character.standing_pose.repeat(len(tilts), 1)
    pose[:, 3:7] = from_rotvec(torch.tensor([[0.0, tilt, 0.0] for tilt in tilts]))
    pose[:, 2] -= character.clearance(character.kinematics(pose)).amin(1)
    return Clip(name, character, pose, 30)


def rising_clip(character):
    """It lies face down for 20 frames, tips up in 40, and stands for 10."""
    return tipped_clip(character, [1.6] * 20 + torch.linspace(1.6, 0, 40).tolist() + [0] * 10, "rise")


def write_deepmimic(clip, path):
    """Write a clip of the humanoid in DeepMimic's format."""
    character, angles = clip.character, clip.character.angles(clip.pose)
    names = [character.body_names[joint.body] for joint in character.joints]
    by_body = dict(zip(names, angles.split([joint.dofs for joint in character.joints], -1), strict=True))

    def y_up(values):
        return torch.cat([values[:, :-2], values[:, -1:], -values[:, -2:-1]], -1)

    columns = [torch.full((len(angles), 1), 1 / clip.fps), y_up(clip.pose[:, :3]), y_up(clip.pose[:, 3:7])]
    limbs = [f"{s}_{b}" for s in ("right", "left") for b in ("thigh", "shin", "foot", "upper_arm", "lower_arm")]
    for body in ["torso", "head", *limbs]:
        values = by_body[body]
        columns.append(y_up(from_rotvec(values)) if values.shape[1] == 3 else -values if "shin" in body else values)
    path.write_text(json.dumps({"Loop": "wrap" if clip.loop else "none", "Frames": torch.cat(columns, -1).tolist()}))
    return path


def refusal(arguments, capsys):
    """Run `dsd-recipe`, check that it refuses in a line or two, and return them."""
    from dsd_recipes.cli import main

    capsys.readouterr()
    with pytest.raises(SystemExit) as stopped:
        main([str(argument) for argument in arguments])
    message = capsys.readouterr().err
    assert stopped.value.code == 2
    assert 1 <= len(message.splitlines()) <= 2, message
    return message


def built_recipe(*keys, device="cpu"):
    """Return a tiny pretraining recipe that is ready to iterate."""
    from dsd_recipes.commands.pretrain import built

    return built(*TINY, *keys, device=device)


def checkpoint(folder, name="last.ckpt"):
    content = torch.load(folder / name, weights_only=True)
    del content["seconds"]
    return content


def assert_same(first, second, where=""):
    """Nested dicts and lists hold the same values, bit for bit."""
    if isinstance(first, dict | list | tuple):
        assert len(first) == len(second), where
        for key in first if isinstance(first, dict) else range(len(first)):
            assert_same(first[key], second[key], f"{where}/{key}")
    else:
        assert torch.equal(first, second) if torch.is_tensor(first) else first == second, where
