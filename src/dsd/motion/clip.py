"""One motion of one character."""

import re
import unicodedata
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from dsd.characters import Character
from dsd.characters.character import Bodies
from dsd.errors import InputError
from dsd.geometry import multiply, rotate, slerp, turn, yaw_quat
from dsd.geometry.heading import heading_change

MIRRORED = " (mirrored)"
"""What a mirror image has after its name."""
_JOINERS = "\u200c\u200d"  # which are part of words in Persian and in the scripts of India
_TOUCHING = 0.02  # metres: mocap is not exact, and a hand that bears weight may hover this far above the floor
_TOUCHING_SHARE = 0.025  # or this share of the standing root's height, for a small character


class _BesidePose:
    """A clip's character. Environments share it and move it to their device, while the clip's poses stay on the CPU."""

    def __get__(self, clip: "Clip | None", _: type) -> Character:
        if clip is None:
            raise AttributeError("character")  # which tells the dataclass that it has no default
        character = vars(clip)["character"]
        return character.on_cpu() if clip.pose.device.type == "cpu" else character

    def __set__(self, clip: "Clip", character: Character) -> None:
        vars(clip)["character"] = character


@dataclass(frozen=True, eq=False)
class Clip:
    """Poses `[T, pose_dim]` at an even rate. The last frame of a clip that loops is the first of its next cycle.

    `pose` is of `character`, at `fps` frames a second, and `loop` marks a cycle. Skills are called after its `name`.

    Examples:
        >>> Clip("stand", character, character.standing_pose.repeat(31, 1), fps=30).seconds
        1.0
    """

    name: str
    character: Character = _BesidePose()  # type: ignore[assignment]
    pose: Tensor  # type: ignore[misc]
    fps: float  # type: ignore[misc]
    loop: bool = False
    weight: float = 1.0
    """How often a library draws it, relative to its other clips."""
    group: str | None = None
    """The kind of motion that it is, if the user said."""
    caption: str = ""
    """What it shows, in words, if its file says."""

    @property
    def seconds(self) -> float:
        return (len(self.pose) - 1) / self.fps

    def bodies(self) -> Bodies:
        """Return each body's position `[T, B, 3]` and rotation `[T, B, 4]`."""
        return self.character.kinematics(self.pose)

    def velocity(self) -> Tensor:
        """Return velocities `[T, 6 + num_dofs]` by central differences, one-sided at the ends."""
        frames = torch.arange(len(self.pose))
        before, after = (frames - 1).clamp_min(0), (frames + 1).clamp_max(len(frames) - 1)
        seconds = (after - before).clamp_min(1)[:, None] / self.fps
        return self.character.velocity(self.pose[before], self.pose[after], seconds)

    def fallen(self, ground: Callable[[Tensor], Tensor] | None = None) -> Tensor:
        """Return the frames `[T]` at which the fall rule would end an episode, on a floor at 0 or on `ground`."""
        character, standing = self.character, self.character.standing_pose
        # A link just above the foot is near the floor in every step, so its margin is half of the room that it has.
        room = character.clearance(character.kinematics(standing))
        margin = (room / 2).clamp_max(min(_TOUCHING, _TOUCHING_SHARE * float(standing[2])))
        return character.has_fallen(character.clearance(self.bodies(), ground) <= margin)

    def resampled(self, fps: float) -> "Clip":
        """Return the same motion at another rate. Less than one new frame is lost from its end."""
        times = torch.arange(len(self.pose), dtype=torch.float64) / self.fps
        wanted = torch.arange(int(self.seconds * fps + 1e-3) + 1, dtype=torch.float64) / fps
        return replace(self, pose=interpolate(self.character, self.pose, times, wanted), fps=fps)

    def repeated(self, cycles: int) -> "Clip":
        """Return several cycles end to end. Each starts where, and facing as, the last ended, at the first's height."""
        first, last = self.pose[0], self.pose[-1]
        angles = torch.arange(cycles)[:, None] * heading_change(first[3:7], last[3:7])
        strides = turn(last[:2] - first[:2], angles)
        pose = self.pose.repeat(cycles, 1, 1)
        pose[..., :2] = first[:2] + strides.cumsum(0) - strides + turn(self.pose[:, :2] - first[:2], angles)
        pose[..., 3:7] = multiply(yaw_quat(angles), self.pose[:, 3:7])
        return replace(self, pose=torch.cat([pose[:, :-1].flatten(0, 1), pose[-1, -1:]]))

    def mirrored(self, strict: bool = True) -> "Clip":
        """Return the motion with left and right exchanged. Unless `strict`, a joint with no twin moves as before."""
        character = self.character
        source, sign = _mirror_map(character, strict)
        root = self.pose[:, :7] * torch.tensor([1, -1, 1, 1, -1, 1, -1])
        pose = character.make_pose(root[:, :3], root[:, 3:], character.angles(self.pose)[:, source] * sign)
        return replace(self, name=self.name + MIRRORED, pose=pose)


def skill_name(name: str) -> str:
    """Return the name of a clip or a group as one word that a command line takes, in any script."""
    letters = unicodedata.normalize("NFC", name.replace(MIRRORED, "_mirrored"))
    marks = {letter for letter in letters if unicodedata.category(letter)[0] == "M" or letter in _JOINERS}
    return re.sub(rf"[^\w.{''.join(sorted(marks))}-]+", "_", letters)


def find_name(typed: str, names: Collection[str]) -> str | None:
    """Return which of a model's `names` a user means. Earlier releases stored an underscore for combining marks."""
    earlier = (re.sub(r"[^\w.-]+", "_", unicodedata.normalize(form, typed)) for form in ("NFC", "NFD"))
    return next((name for name in (typed, skill_name(typed), *earlier) if name in names), None)


def neighbours(times: Tensor, wanted: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return the frames before and after each of the times `wanted`, and how far it lies from one to the other."""
    after = torch.searchsorted(times, wanted, right=True).clamp_max(len(times) - 1)
    before = (after - 1).clamp_min(0)
    return before, after, ((wanted - times[before]) / (times[after] - times[before]).clamp_min(1e-9)).clamp(0, 1)


def interpolate(character: Character, pose: Tensor, times: Tensor, wanted: Tensor) -> Tensor:
    """Return the poses at the times `wanted`, given poses `[T, pose_dim]` at rising `times` `[T]`."""
    before, after, share = neighbours(times, wanted)
    share = share.to(pose)[:, None]
    a, b, quats = pose[before], pose[after], character.quat_columns
    between = a.lerp(b, share)
    between[:, quats] = slerp(a[:, quats], b[:, quats], share)
    return between


def _mirror_map(character: Character, strict: bool) -> tuple[Tensor, Tensor]:
    """Return, for each degree of freedom, the one that it copies in a mirror image and the sign that it takes."""
    rest = character.kinematics(character.standing_pose)
    anchors = rest.pos[[joint.body for joint in character.joints]]
    distances = torch.cdist(anchors * torch.tensor([1, -1, 1]), anchors)
    first_dofs = torch.tensor([0] + [joint.dofs for joint in character.joints]).cumsum(0)
    axes = [
        rotate(rest.quat[joint.body], torch.tensor([joint.axis]) if joint.axis else torch.eye(3))
        for joint in character.joints
    ]
    source, sign = [], []
    for index, joint in enumerate(character.joints):
        reflected = axes[index] * torch.tensor([-1, 1, -1])
        for other in distances[index].argsort(stable=True).tolist():
            if distances[index, other] < 0.05 and axes[other].shape == reflected.shape:
                agreement, axis = (reflected @ axes[other].T).abs().max(-1)
                if agreement.min() > 0.99:
                    source.append(first_dofs[other] + axis)
                    sign.append((reflected * axes[other][axis]).sum(-1).sign())
                    break
        else:
            if strict:
                raise InputError(f"mirror: the joint {joint.name} of {character.name} has no twin. Set mirror=false.")
            source.append(first_dofs[index] + torch.arange(joint.dofs))
            sign.append(torch.ones(joint.dofs))
    return torch.cat(source), torch.cat(sign)
