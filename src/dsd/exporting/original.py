"""A policy in the joints of the file that its character was read from."""

from typing import Any

import torch
from torch import Tensor, nn

from dsd.characters import Character
from dsd.characters.mjcf import file_root_quat
from dsd.characters.original import Freedom, Original
from dsd.characters.servos import TargetLimiter
from dsd.geometry import conjugate, from_rotvec, multiply, rotate
from dsd.models import Senses
from dsd.sim import State
from dsd.skills.model import SkillModel


class OriginalPolicy(nn.Module):
    """Takes the file's `qpos` and `qvel` of the character, and a latent, to limited targets in its order of `ctrl`.

    `qpos` and `qvel` are the character's own part of the file's, from its free joint on, in the file's frames. Joints
    that have no actuator come last among the targets. Where three hinges were trained as one ball, they get the targets
    that give the ball's torque at the start of the step.
    """

    def __init__(self, skills: SkillModel, original: Original) -> None:
        super().__init__()
        self.features, self.policy, self.character = skills.features, skills.policy, skills.character
        self.original, self.limit = original, TargetLimiter(skills.character)
        self.world, self.root = torch.tensor(original.world_quat), file_root_quat(skills.character)
        self.floor = torch.tensor([0, 0, original.floor])
        freedoms = original.freedoms
        self.order = sorted(range(len(freedoms)), key=lambda at: (freedoms[at].ctrl is None, freedoms[at].ctrl))
        # Turning the world and the root's frame is linear, and as products it makes a far smaller graph.
        world, root = (rotate(quat[None], torch.eye(3)) for quat in (self.world, self.root))
        quat = multiply(multiply(self.world[None], torch.eye(4)), conjugate(self.root[None]))
        self.to_pose, self.to_velocity = torch.block_diag(world, quat), torch.block_diag(world, root)
        self.stacks = _Stacks(self.character, freedoms)

    def forward(self, qpos: Tensor, qvel: Tensor, latent: Tensor, memory: Tensor | None = None) -> Any:
        """Return the targets. Given the `memory` of a policy with state, also return its next."""
        state, axes = self.state(qpos, qvel)
        observation = self.features(frame := self.features.frame(*state))
        if memory is None:
            action = self.policy(observation, latent)
        else:
            action, memory = self.policy.step(Senses(observation, frame), latent, memory)
        targets = self.limit(state, action)
        if axes is not None:
            targets = self.stacks.targets(qpos, qvel, state, axes, targets)
        return targets[:, self.order] if memory is None else (targets[:, self.order], memory)

    def state(self, qpos: Tensor, qvel: Tensor) -> tuple[State, Tensor | None]:
        """Return the character's state, and the axes of any stacks of three hinges."""
        pose = torch.cat([qpos[:, :7] @ self.to_pose - nn.functional.pad(self.floor, (0, 4)), qpos[:, 7:]], 1)
        velocity = torch.cat([qvel[:, :6] @ self.to_velocity, qvel[:, 6:]], 1)
        return self.stacks.as_balls(pose, velocity) if len(self.stacks.dofs) else (State(pose, velocity), None)

    def standing(self) -> Tensor:
        """Return the file's `qpos` of the standing character."""
        back, pose = conjugate(self.world), self.character.standing_pose
        parts = [rotate(back, pose[:3] + self.floor), multiply(back, self.root)]
        for number in dict.fromkeys(freedom.number for freedom in self.original.freedoms):
            angles = torch.tensor([each.standing for each in self.original.freedoms if each.number == number])
            parts.append(from_rotvec(angles) if len(angles) > 1 else angles)
        return torch.cat(parts)

    def describe(self) -> dict[str, Any]:
        """Return what a program needs to know to run this in the file: the section `original` of an export's JSON.

        source, root, joints, feet: the file's name, its root body, the joints below that in order, and the bodies that
            may touch the floor.
        standing_qpos, up, ahead: the standing pose, the world's up, and the way that the root faces in its own frame.
        robot: whether it was trained with the file's own physics.
        locked: the file's joints that were welded. They are in neither `joints` nor `qpos`.
        servos: one entry for each target, with the keys below.
            joint, number, axis: the joint's name, its place in `joints`, and which axis of a ball is meant.
            actuator, ctrl, gear: the file's actuator, its place in `ctrl`, and its gear. The first two are None if the
                file has no plain motor or servo for the joint.
            stiffness, damping, torque_limit: the torque is stiffness·(target − angle) − damping·velocity, within the
                limit.
            joint_stiffness, joint_damping: the joint's own, as in training. They are the file's, unless the file's
                stood for gains.
        """
        character, original = self.character, self.original
        ahead, _, up = torch.eye(3)
        return {
            "source": original.file,
            "root": original.root,
            "robot": character.is_robot,
            "locked": list(character.locked),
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


class _Stacks:
    """The `S` places at which the file has three hinges and the character a ball. All else is in the same order."""

    def __init__(self, character: Character, freedoms: list[Freedom]) -> None:
        columns, dofs, sources, column, dof = list[range](), list[range](), list[int](), 7, 0
        size = 7 + len(freedoms) + sum(freedom.ball for freedom in freedoms) // 3  # of the file's `qpos`
        for joint in character.joints:
            width = joint.dofs + freedoms[dof].ball
            if width == 3:
                sources += [size + 4 * len(dofs) + index for index in range(4)]
                columns.append(range(column, column + 3))
                dofs.append(range(dof, dof + 3))
            else:
                sources += range(column, column + width)
            column, dof = column + width, dof + joint.dofs
        self.character, self.pose_sources = character, [*range(7), *sources]
        self.columns, self.dofs = (torch.tensor(table, dtype=torch.long).view(-1, 3) for table in (columns, dofs))
        self.dof_sources = torch.arange(dof).index_put((self.dofs.flatten(),), dof + torch.arange(self.dofs.numel()))
        self.axes = torch.tensor([freedom.axis for freedom in freedoms])[self.dofs]
        self.drawn = torch.tensor([freedom.drawn for freedom in freedoms])[self.dofs]
        self.gains = torch.tensor([freedom.dof for freedom in freedoms])[self.dofs]

    def as_balls(self, qpos: Tensor, qvel: Tensor) -> tuple[State, Tensor]:
        """Return the state, and the hinges' axes `[n, S, 3, 3]` in the frame of the body that they turn."""
        halves = (qpos[:, self.columns] - self.drawn)[..., None] / 2
        first, second, third = torch.cat([halves.cos(), halves.sin() * self.axes], -1).unbind(2)
        later = multiply(second, third)
        # Each hinge's axis is carried along by the hinges after it, and the last one's by itself.
        axes = rotate(conjugate(torch.stack([later, third, third], 2)), self.axes)
        pose = torch.cat([qpos, multiply(first, later).flatten(1)], 1)[:, self.pose_sources]
        spin = (axes * qvel[:, 6 + self.dofs, None]).sum(2)
        return State(pose, torch.cat([qvel[:, :6], self._replaced(qvel[:, 6:], spin)], 1)), axes

    def targets(self, qpos: Tensor, qvel: Tensor, state: State, axes: Tensor, targets: Tensor) -> Tensor:
        """Replace each ball's targets by those with which its hinges give its torque."""
        stiffness, damping = self.character.stiffness, self.character.damping
        torque = stiffness * (targets - self.character.angles(state.pose)) - damping * state.velocity[:, 6:]
        needed = (axes * torque[:, self.dofs][:, :, None]).sum(-1) + damping[self.gains] * qvel[:, 6 + self.dofs]
        return self._replaced(targets, qpos[:, self.columns] + needed / stiffness[self.gains])

    def _replaced(self, values: Tensor, new: Tensor) -> Tensor:
        return torch.cat([values, new.flatten(1)], 1)[:, self.dof_sources]
