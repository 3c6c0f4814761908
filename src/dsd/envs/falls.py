"""What counts as a fall for a character that may be on the floor on purpose, and ways to put one there."""

import torch
from torch import Tensor
from torch.nn.functional import normalize

from dsd.characters import Character
from dsd.envs.world import World

RISING_SECONDS = 6
_CLEAR_SECONDS = 1  # with nothing wrong on the floor, after which a character has left it
_BENT = 0.6  # the share of each joint's range that a tumble's pose is drawn from
_DROP = 0.3  # its most height above the floor, in standing heights of the root
_LIMP_SECONDS = 2


class Falls:
    """A fall is a touch of the floor by a body that the present skill does not put there.

    A character that is let off, or leaves a skill on the floor, has `RISING_SECONDS` to get clear of it.
    """

    def __init__(self, character: Character, count: int, device: torch.device) -> None:
        self.hz, self.allowed = character.control_hz, character.is_foot.to(device).expand(count, -1)
        self.steps_left = self.clear_steps = torch.zeros(count, dtype=torch.long, device=device)

    def restart(self, mask: Tensor, let_off: Tensor | bool) -> None:
        """Begin new episodes where `mask` `[N]` is true."""
        self.allowed = self.allowed & ~mask[:, None]
        self.steps_left = torch.where(mask, (mask & let_off) * RISING_SECONDS * self.hz, self.steps_left)
        self.clear_steps = self.clear_steps * ~mask

    def step(self, touching: Tensor, allowed: Tensor) -> Tensor:
        """Return who fell `[N]` in a step in which bodies `[N, ·]` were `touching`, and some `[N, B]` `allowed` to."""
        wrong = (touching[:, : allowed.shape[1]] & ~allowed).any(1)
        left = (self.allowed & ~allowed).any(1)
        steps_left = self.steps_left.masked_fill(left, RISING_SECONDS * self.hz)
        self.allowed, self.clear_steps = allowed, (self.clear_steps + 1) * ~(wrong | left)
        self.steps_left = (steps_left - 1).clamp_min(0) * (self.clear_steps < _CLEAR_SECONDS * self.hz)
        return wrong & (steps_left == 0)

    def snapshot(self) -> list[Tensor]:
        return [self.allowed, self.steps_left, self.clear_steps]

    def restore(self, snapshot: list[Tensor]) -> None:
        self.allowed, self.steps_left, self.clear_steps = (values.to(self.allowed.device) for values in snapshot)


def tumbles(character: Character, count: int, generator: torch.Generator | None = None) -> Tensor:
    """Draw poses `[count, pose_dim]` on the CPU: any way up, with the joints bent at random, just above the floor."""
    character = character.on_cpu()
    shares = torch.rand(count, character.num_dofs + 1, generator=generator)
    angles = character.lower.clamp_min(-torch.pi).lerp(character.upper.clamp_max(torch.pi), shares[:, 1:])
    angles = character.angles(character.standing_pose).lerp(angles, _BENT)
    pose = character.make_pose(torch.zeros(count, 3), normalize(torch.randn(count, 4, generator=generator)), angles)
    lowest = character.clearance(character.kinematics(pose)).amin(1)
    pose[:, 2] = _DROP * character.standing_pose[2] * shares[:, 0] - lowest
    return pose


def drop(world: World, generator: torch.Generator | None = None) -> None:
    """Leave each of a world's characters in a heap on the floor, at the origin, after a limp fall from a tumble."""
    character, everyone = world.character, torch.ones_like(world.frame[:, 0], dtype=torch.bool)
    pose = tumbles(character, len(everyone), generator).to(world.frame)
    world.place(everyone, world.rested(world.features.frame(pose, 0 * world.state.velocity)))
    for _ in range(_LIMP_SECONDS * world.hz):
        world.step(character.angles(world.state.pose))
    if world.ground is None:  # on a terrain, a heap fits only where it fell
        world.place(everyone, torch.cat([0 * world.frame[:, :2], world.frame[:, 2:]], 1))
