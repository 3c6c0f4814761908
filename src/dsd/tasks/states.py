"""What a task's reward is a function of."""

from functools import cached_property

import torch
from torch import Tensor

from dsd.characters import Character
from dsd.geometry import heading, pack, turn


class States:
    """A character's `pose` `[..., pose_dim]` and `velocity` `[..., 6 + num_dofs]`, and what follows from them.

    The leading shape is `[N]` for a live step and `[E, T]` for trajectories. Everything is in the world's frame. What
    is derived is kept, each component in one block of memory, so a pool pays for it once. Do not write to it.
    On a terrain, heights count from the ground under the root.

    Examples:
        >>> States(character, *skills.simulator(4).read()).position("left_hand").shape
        torch.Size([4, 3])
    """

    def __init__(self, character: Character, pose: Tensor, velocity: Tensor) -> None:
        self.character, self.pose, self.velocity = character, pose, velocity
        self._speeds: dict[str, Tensor] = {}
        self._lowest: dict[str, Tensor] = {}

    @cached_property
    def root(self) -> Tensor:
        """The root's position, `[..., 3]`."""
        return pack(*self.pose[..., :3].unbind(-1))

    @cached_property
    def root_velocity(self) -> Tensor:
        """`[..., 3]`."""
        return pack(*self.velocity[..., :3].unbind(-1))

    @cached_property
    def heading(self) -> Tensor:
        """The angle `[...]` about Z of the way that the root faces."""
        return heading(self.pose[..., 3:7])

    @cached_property
    def facing(self) -> Tensor:
        """The same as a unit vector, `[..., 2]`."""
        return direction(self.heading)

    @cached_property
    def body_pos(self) -> Tensor:
        """Every body's position, `[..., B, 3]`."""
        positions = self.character.kinematics(self.pose).pos
        return positions.movedim((-2, -1), (0, 1)).contiguous().movedim((0, 1), (-2, -1))

    def position(self, body: str) -> Tensor:
        """Return one body's position, `[..., 3]`."""
        return self.body_pos[..., self.character.body_index(body), :]

    def speed(self, body: str) -> Tensor:
        """Return a body's speed `[..., T]` since the frame before, which is 0 at the first. For trajectories only."""
        if body not in self._speeds:
            path = self.position(body)
            steps = path.diff(dim=-2, prepend=path[..., :1, :])
            self._speeds[body] = steps.square().sum(-1).sqrt() * self.character.control_hz
        return self._speeds[body]

    def lowest(self, body: str) -> Tensor:
        """Return the least height `[..., T]` that a body has had so far. For trajectories only."""
        if body not in self._lowest:
            self._lowest[body] = self.position(body)[..., 2].cummin(-1).values
        return self._lowest[body]

    def local(self, points: Tensor) -> Tensor:
        """Return points `[..., 2]` or `[..., 3]` as offsets from the root, in its heading frame."""
        return turn(points - self.root[..., : points.shape[-1]], -self.heading)


def direction(angle: Tensor) -> Tensor:
    """Return the unit vectors `[..., 2]` at angles from +X."""
    return pack(angle.cos(), angle.sin())


def uniform(bounds: tuple[float, float], shape: tuple[int, ...], generator: torch.Generator | None) -> Tensor:
    """Draw evenly between two bounds, on the generator's device."""
    share = torch.rand(shape, generator=generator, device=generator.device if generator else None)
    return bounds[0] + (bounds[1] - bounds[0]) * share
