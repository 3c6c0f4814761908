"""A policy in the joints of the file that its character was read from."""

from typing import Any

import torch
from torch import Tensor, nn

from dsd.characters.mjcf import file_root_quat
from dsd.characters.original import Freedom, Original
from dsd.geometry import conjugate, from_rotvec, multiply, rotate
from dsd.sim import State
from dsd.sim.servos import TargetLimiter
from dsd.skills.model import SkillModel


class OriginalPolicy(nn.Module):
    """Takes the file's `qpos` and `qvel` of the character, and a latent, to limited targets in its order of `ctrl`.

    Where three hinges were trained as one ball, they get the targets that give the ball's torque.
    """

    def __init__(self, skills: SkillModel, original: Original) -> None:
        super().__init__()
        self.features, self.policy, self.character = skills.features, skills.policy, skills.character
        self.original, self.limit = original, TargetLimiter(skills.character)
        self.world, self.root = torch.tensor(original.world_quat), file_root_quat(skills.character)
        self.floor = torch.tensor([0, 0, original.floor])
        freedoms = original.freedoms
        self.order = sorted(range(len(freedoms)), key=lambda at: (freedoms[at].ctrl is None, freedoms[at].ctrl))
        # Both have the same joints in the same order, but a ball takes four numbers of `qpos` and three hinges three.
        self.stacks: list[tuple[int, int]] = []
        """Where each three hinges begin in `qpos`, and among the degrees of freedom."""
        column, dof = 7, 0
        for joint in self.character.joints:
            if not (joint.axis or freedoms[dof].ball):
                self.stacks.append((column, dof))
            column, dof = column + joint.dofs + freedoms[dof].ball, dof + joint.dofs
        self.axes = torch.tensor([freedom.axis for freedom in freedoms])
        self.drawn = torch.tensor([freedom.drawn for freedom in freedoms])
        self.dofs = torch.tensor([freedom.dof for freedom in freedoms])

    def forward(self, qpos: Tensor, qvel: Tensor, latent: Tensor) -> Tensor:
        state, turning = self.state(qpos, qvel)
        targets = self.limit(state, self.policy(self.features(self.features.frame(*state)), latent))
        if self.stacks:
            stiffness, damping = self.character.stiffness, self.character.damping
            torque = stiffness * (targets - self.character.angles(state.pose)) - damping * state.velocity[:, 6:]
            for (column, dof), axes in zip(self.stacks, turning, strict=True):
                own = self.dofs[dof : dof + 3]
                needed = (axes * torque[:, None, dof : dof + 3]).sum(-1) + damping[own] * qvel[:, 6 + dof : 9 + dof]
                targets = _spliced(targets, dof, qpos[:, column : column + 3] + needed / stiffness[own])
        return targets[:, self.order]

    def state(self, qpos: Tensor, qvel: Tensor) -> tuple[State, list[Tensor]]:
        """Return the character's state, and for each three hinges their axes `[n, 3, 3]` in their body's frame."""
        world, root = self.world[None], self.root[None]
        quat = multiply(multiply(world, qpos[:, 3:7]), conjugate(root))
        pose = torch.cat([rotate(world, qpos[:, :3]) - self.floor, quat, qpos[:, 7:]], 1)
        velocity = torch.cat([rotate(world, qvel[:, :3]), rotate(root, qvel[:, 3:6]), qvel[:, 6:]], 1)
        turning = []
        for column, dof in reversed(self.stacks):
            axes = self.axes[dof : dof + 3]
            halves = (qpos[:, column : column + 3, None] - self.drawn[dof : dof + 3, None]) / 2
            first, second, third = torch.cat([halves.cos(), halves.sin() * axes], -1).unbind(1)
            later = multiply(second, third)
            # Each hinge's axis is carried along by the hinges after it, and the last one's by itself.
            moved = rotate(conjugate(torch.stack([later, third, third], 1)), axes[None])
            pose = _spliced(pose, column, multiply(first, later))
            velocity = _spliced(velocity, 6 + dof, (moved * qvel[:, 6 + dof : 9 + dof, None]).sum(1))
            turning.append(moved)
        return State(pose, velocity), turning[::-1]

    def standing(self) -> Tensor:
        """Return the file's `qpos` of the standing character."""
        back, pose = conjugate(self.world), self.character.standing_pose
        parts = [rotate(back, pose[:3] + self.floor), multiply(back, self.root)]
        for number in dict.fromkeys(freedom.number for freedom in self.original.freedoms):
            angles = torch.tensor([each.standing for each in self.original.freedoms if each.number == number])
            parts.append(from_rotvec(angles) if len(angles) > 1 else angles)
        return torch.cat(parts)

    def describe(self) -> dict[str, Any]:
        """Return what a program needs to know to run this in the file."""
        character, original = self.character, self.original
        ahead, _, up = torch.eye(3)
        return {
            "source": original.file,
            "root": original.root,
            "robot": character.is_robot,
            "up": rotate(conjugate(self.world), up).tolist(),
            "ahead": rotate(conjugate(self.root), ahead).tolist(),
            "feet": [name for name, foot in zip(character.body_names, character.is_foot, strict=True) if foot],
            "joints": list({freedom.number: freedom.joint for freedom in original.freedoms}.values()),
            "standing_qpos": self.standing().tolist(),
            "servos": [self._servo(original.freedoms[at]) for at in self.order],
        }

    def _servo(self, freedom: Freedom) -> dict[str, Any]:
        gains = {
            name: float(getattr(self.character, name)[freedom.dof]) for name in ("stiffness", "damping", "torque_limit")
        }
        kept = ("joint", "number", "actuator", "ctrl", "gear", "joint_stiffness", "joint_damping")
        axis = freedom.axis.index(1) if freedom.ball else 0
        return {name: getattr(freedom, name) for name in kept} | {"axis": axis} | gains


def _spliced(values: Tensor, column: int, new: Tensor) -> Tensor:
    """Return `values` `[n, ·]` with `new` in place of three columns."""
    return torch.cat([values[:, :column], new, values[:, column + 3 :]], 1)
