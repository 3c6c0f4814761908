"""What a motion measurably does, in figures and in words."""

import math
from typing import NamedTuple, Self

import torch
from torch import Tensor

from dsd.characters import Character
from dsd.geometry import turn
from dsd.geometry.heading import twist, wrapped
from dsd.motion.peaks import Peak

# Lengths and speeds are in those of a human's size.
_TRAVEL, _SLOW, _HOPPING, _RUN = 0.18, 0.8, 1.2, 2.1  # m/s
_TURN, _SPIN, _STILL, _LIVELY = 0.35, 2.0, 0.12, 0.6  # rad/s of the root, and of the joints
_FLOOR, _CROUCH, _STOOP, _BEHIND = 0.45, 1.1, 1.19, 0.55  # metres: of the highest joint, and of a foot behind the hips
_STRIKE, _THROW, _ONE_HANDED = 1.25, 4.0, 0.65  # m/s at which a hand leaves the body, and the other's share of that


class Traits(NamedTuple):
    """Measures of one motion, scaled to a character of a human's size."""

    ahead: float
    left: float
    """The mean velocity, in m/s."""
    turn: float
    """In rad/s to the left."""
    pace: float
    """The joints' mean speed, in rad/s."""
    height: float
    """The mean of the highest joint's."""
    action: str
    """`flip`, `jump`, `kick`, `strike`, or empty. A cycle that travels has none."""
    reach: float
    """How high the body gets that makes the peak. In a gait, that is a foot."""
    side: int
    """1 if a left limb kicks or strikes, -1 if a right one does, and otherwise 0."""
    behind: bool
    """Whether that limb goes behind the character, or a flip goes over backwards."""
    cyclic: bool

    @classmethod
    def of(cls, character: Character, pose: Tensor, hz: float, size: float, cyclic: bool) -> Self:
        """Measure at least two poses `[T, pose_dim]`."""
        (places, quats), root, peak = character.kinematics(pose), pose[:, 3:7], Peak.of(character, pose, size)
        places, up = places / size, 1 - 2 * root[:, 1:3].square().sum(1)
        standing = character.kinematics(character.standing_pose).pos
        ahead, left, turning = _travel(places[:, 0], root, quats[:, standing[:, 2].argmax()], up, hz, cyclic)
        own, feet = turn(places - places[:, :1], -twist(root)[:, None]), character.is_foot
        rest = standing[:, 1] - standing[0, 1]
        hands = [body for body in character.key_bodies.tolist() if not feet[body] and rest[body].abs() > 0.05 * size]
        extension = own[:, hands, :2].norm(dim=2)
        thrusts = [0.0, 0.0, *(extension.diff(dim=0).amax(0) * hz).tolist()]
        (other, thrust), action, frame, body = sorted(thrusts)[-2:], "", peak.frame, peak.body
        if cyclic and math.hypot(ahead, left) > (_HOPPING if peak.by_height else _TRAVEL):
            frame, body = divmod(int((places[..., 2] * feet).argmax()), len(feet))
        elif up.min() < -0.5:
            action = "flip"
        elif places[:, :, 2].amax(1).mean() > _CROUCH:
            if peak.by_height and (thrust < _THROW or not peak.body):
                action = "kick" if peak.body else "jump"
            elif thrust > _STRIKE and other < _ONE_HANDED * thrust:
                hand = thrusts.index(thrust) - 2
                action, frame, body = "strike", int(extension[:, hand].argmax()), hands[hand]
        behind = action == "kick" and bool(own[frame, body, 0] < -_BEHIND)
        if action == "flip":  # as it first tips over, the chest faces up
            w, x, y, z = root[int((up < 0.3).int().argmax())].tolist()
            behind = 2 * (x * z - w * y) > 0.5
        return cls(
            ahead,
            left,
            turning,
            float(character.angles(pose).diff(dim=0).abs().mean()) * hz,
            float(places[:, :, 2].amax(1).mean()),
            action,
            float(places[frame, body, 2]),
            _sign(float(rest[body])) * (action in ("kick", "strike")),
            behind,
            cyclic,
        )

    @property
    def speed(self) -> float:
        return math.hypot(self.ahead, self.left)

    @property
    def low(self) -> bool:
        return self.height < _STOOP and self.speed < _HOPPING  # one who runs leans, and does not crouch

    def goes(self, way: str) -> float:
        """Return from -1 to 1 whether it goes `left`, `right`, `back` or `forward`: by travel, a turn or a limb."""
        moving = self.speed > _TRAVEL
        if way in ("left", "right"):
            sideways = self.left / self.speed if moving and abs(self.left) > self.speed / 2 else 0
            return (1 if way == "left" else -1) * (self.side or _sign(sideways) or _sign(self.turn, _TURN))
        along = _sign(self.ahead / self.speed, 0.5) if moving else 0
        return (1 if way == "forward" else -1) * (-1 if self.behind else along or 0.5 * bool(self.side))

    def __str__(self) -> str:
        """Say it in words, such as `walks slowly backwards, turning left`."""
        side, moving = "left" if self.side > 0 else "right", self.speed > _TRAVEL
        way = "forward" if self.ahead > 0 else "backwards"
        way = f"to the {'left' if self.left > 0 else 'right'}" if abs(self.left) > abs(self.ahead) else way
        if self.side:
            text = f"kicks with the {side} leg" if self.action == "kick" else f"strikes with the {side} hand"
        elif self.action:
            text = f"{self.action}s" + (" backwards" if self.behind else f" {way}" * moving)
        elif self.height < _FLOOR:
            text = f"crawls {way}" if moving else "lies on the floor"
        elif moving:
            gait = "runs" if self.speed > _RUN else "walks slowly" if self.speed < _SLOW else "walks"
            text = f"{gait if self.cyclic else 'steps'} {way}" + ", crouching" * (self.low and self.height < _CROUCH)
        elif self.height < _CROUCH:
            text = "crouches"
        else:
            text = "stands still" if self.pace < _STILL else f"moves {'quickly ' * (self.pace > _LIVELY)}on the spot"
        if abs(self.turn) > _TURN:
            text += f", {'spinning' if abs(self.turn) > _SPIN else 'turning'} {'left' if self.turn > 0 else 'right'}"
        return text


def _travel(place: Tensor, root: Tensor, head: Tensor, up: Tensor, hz: float, cyclic: bool) -> list[float]:
    """Return the mean velocity ahead and to the left and the rate of turn, given the root's and the head's rotations.

    Ahead is where the head looks, since a fighter's hips are side-on: all along in a cycle, and otherwise at the start.
    `up` `[T]` is the cosine of the root's tilt. Far from upright, it has no heading to go by.
    """
    turns = wrapped(twist(root).diff()) * (up[:-1] > 0) * (up[1:] > 0) * bool(up.min() > -0.5)
    looks = (twist(head) - twist(root))[: None if cyclic else 1]
    facing = twist(root[:1]) + torch.atan2(looks.sin().mean(), looks.cos().mean()) * bool(up[0] > 0.5)
    moves = turn(place[:, :2].diff(dim=0), -facing - (turns.cumsum(0) - turns) * cyclic)
    return (torch.column_stack([moves, turns]).mean(0) * hz).tolist()


def _sign(value: float, least: float = 0) -> int:
    return (value > least) - (value < -least)
