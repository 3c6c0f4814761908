"""Leading into a clip from the standing pose, and back out of it."""

from dataclasses import replace

import torch
from torch import Tensor

from dsd.geometry import multiply
from dsd.geometry.heading import twist, yaw_quat
from dsd.motion.clip import Clip, interpolate

_STILL_SECONDS = 0.5


def off_stand(clip: Clip) -> list[float]:
    """Return the most radians by which a leg's joint is off the standing pose, in the first frame and in the last."""
    character = clip.character
    legs = character.is_foot.tolist()
    for body in reversed(range(1, len(legs))):
        legs[character.bodies[body].parent] |= legs[body]
    dofs = [legs[joint.body] for joint in character.joints for _ in range(joint.dofs)]
    off = character.angles(clip.pose[[0, -1]]) - character.angles(character.standing_pose)
    return (off.abs() * torch.tensor(dofs)).amax(1).tolist()


def from_and_to_stand(clip: Clip, seconds: float) -> Clip:
    """Return the clip with `seconds` more at each end, which blend with the standing pose, and half a second of that.

    Nothing is planned: this suits a clip that begins and ends slowly, on both feet.
    """
    first, last = (_way_in(clip, pose, seconds) for pose in clip.pose[[0, -1]])
    return replace(clip, pose=torch.cat([first, clip.pose, last.flip(0)]), loop=False)


def _way_in(clip: Clip, pose: Tensor, seconds: float) -> Tensor:
    character, stand = clip.character, clip.character.standing_pose.clone()
    stand[3:7] = multiply(yaw_quat(twist(pose[3:7])), stand[3:7])
    ends = torch.stack([stand, pose])
    feet = character.kinematics(ends).pos[:, character.is_foot, :2].mean(1)
    ends[0, :2] += feet[1] - feet[0]
    share = (torch.arange(-round(_STILL_SECONDS * clip.fps), round(seconds * clip.fps)) / seconds / clip.fps).clamp_min(
        0
    )
    share = share.square() * (3 - 2 * share)
    poses = interpolate(character, ends, torch.arange(2.0).double(), share.double())
    lowest = character.clearance(character.kinematics(torch.cat([poses, pose[None]]))).amin(1)
    poses[:, 2] += share * lowest[-1] - lowest[:-1]
    return poses
