"""Figures that show whether a clip is fit to train on."""

from dataclasses import dataclass

import torch

from dsd.motion import contacts
from dsd.motion.clip import Clip

_ON_FLOOR = 0.02  # metres
_PAST_LIMIT = 0.02  # radians


@dataclass(frozen=True)
class Check:
    seconds: float
    speed: float
    """Of the root along the floor, in metres a second."""
    ground_offset: float
    """Metres by which stance soles are above the floor."""
    foot_slide: float
    """The median speed along the floor of the stillest foot that is on it, in metres a second."""
    past_limits: float
    """The share of frames in which a joint is outside its range."""
    worst_joint: str | None
    fallen: float
    """The share of frames in which more than the `foot_bodies` touch the floor. No episode starts from one."""


def check(clip: Clip) -> Check:
    character, bodies = clip.character, clip.bodies()
    soles = contacts.soles(character, bodies, contacts.feet(character), clip.fps)
    floor = contacts.floor_height(character, bodies, soles, character.clearance(bodies).amin(-1), clip.fps)
    speeds = contacts.steady_speed(soles.slip * torch.tensor([1, 1, 0]), clip.fps)
    slides = speeds.masked_fill(soles.height > floor + _ON_FLOOR, torch.inf).amin(0)
    outside = torch.zeros(len(character.joints), len(clip.pose), dtype=torch.bool)
    angles = character.angles(clip.pose).split([joint.dofs for joint in character.joints], -1)
    for row, joint, values in zip(outside, character.joints, angles, strict=False):
        angle = values[:, 0] if joint.axis else values.norm(dim=-1)
        row |= (angle - angle.clamp(*joint.limits)).abs() > _PAST_LIMIT
    return Check(
        seconds=clip.seconds,
        speed=float(clip.pose[:, :2].diff(dim=0).norm(dim=-1).sum()) / max(clip.seconds, 1e-9),
        ground_offset=floor,
        foot_slide=float(slides[slides.isfinite()].median().nan_to_num()),
        past_limits=float(outside.any(0).float().mean()),
        worst_joint=character.joints[int(outside.sum(1).argmax())].name if outside.any() else None,
        fallen=float(clip.fallen().float().mean()),
    )
