"""The few figures that tell whether training worked."""

import math

import torch
from torch import Tensor

from dsd.characters.character import USUAL_HZ
from dsd.envs.falls import RISING_SECONDS
from dsd.features.frames import levelled
from dsd.metrics.sliding import foot_slide
from dsd.motion import Clip
from dsd.skills.model import SkillModel
from dsd.skills.trajectories import Trajectories

_SETTLING_SHARE = 0.3  # of an episode, left out as the time that it takes to get going from standing
_TALL = 0.8  # of the standing height


def travel_speed(root: Tensor, hz: int = USUAL_HZ) -> Tensor:
    """Return the mean speed `[...]` over the ground of root positions `[..., T, 3]`."""
    stride = min(hz // 2, root.shape[-2] - 1)  # half a second, so that swaying on the spot is no travel
    return root[..., ::stride, :2].diff(dim=-2).norm(dim=-1).mean(-1) * hz / stride


def slower_foot_speed(feet: Tensor, hz: int = USUAL_HZ) -> Tensor:
    """Return the speed `[..., T - 1]` over the ground of the slowest of `feet` `[..., T, n, 3]`."""
    return feet[..., :2].diff(dim=-3).norm(dim=-1).amin(-1) * hz


def jerk(positions: Tensor, hz: int = USUAL_HZ) -> Tensor:
    """Return the size `[..., T - 3, B]` of the third derivative of positions `[..., T, B, 3]`."""
    return positions.diff(n=3, dim=-3).norm(dim=-1) * hz**3


def stands_again(trajectories: Trajectories, frame: int = 0) -> Tensor:
    """Return which episodes `[E]` are on their feet, at full height, for the last half of a second up to 6 s after
    `frame`, or up to their end if that is sooner."""
    character, hz = trajectories.character, trajectories.character.control_hz
    pose, ground = trajectories.pose[:, : frame + RISING_SECONDS * hz + 1][:, -(hz // 2) :], trajectories.ground
    down = Clip("", character, pose.flatten(0, 1), hz).fallen(ground).view(pose.shape[:2])
    return ((levelled(pose, ground)[..., 2] > _TALL * character.standing_pose[2]) & ~down).all(1)


def summarise(skills: SkillModel, trajectories: Trajectories) -> dict[str, float]:
    """Return the share of episodes that end upright and, over those, figures for speed, latent recovery and quality.

    A figure is NaN if no episode ends upright, or if the model or character lacks what it needs.
    `foot_speed` is the median speed of the slower foot, whether it touches the floor or not, so running raises it.
    """
    upright, hz = trajectories.alive[:, -1], trajectories.character.control_hz
    figures = dict.fromkeys(
        ["speed_p10", "speed_p50", "speed_p90", "cosine", "foot_speed", "foot_slide", "jerk"], math.nan
    )
    start = int(_SETTLING_SHARE * trajectories.alive.shape[1])
    positions = trajectories.bodies.pos[upright, start:]
    if len(positions) and positions.shape[1] > 3:
        speeds = travel_speed(positions[:, :, 0], hz)
        figures |= {f"speed_p{rank}": float(speeds.quantile(rank / 100)) for rank in (10, 50, 90)}
        figures["jerk"] = float(jerk(positions, hz).mean())
        poses = trajectories.pose[upright, start:]
        figures["foot_slide"] = foot_slide(
            [Clip("", trajectories.character, pose, hz) for pose in poses], trajectories.ground
        )
        if trajectories.character.is_foot.any():
            feet = positions[:, :, trajectories.character.is_foot]
            figures["foot_speed"] = float(slower_foot_speed(feet, hz).median())
        if skills.encoder is not None:
            parts = (
                part[upright, start:].to(skills.device) for part in (trajectories.states.pose, trajectories.velocity)
            )
            read = torch.stack([skills.encode(*episode).mean(0) for episode in zip(*parts, strict=True)]).cpu()
            figures["cosine"] = float((read * trajectories.latent[upright, -1]).sum(-1).mean())
    return {"upright": float(upright.float().mean()), **figures}
