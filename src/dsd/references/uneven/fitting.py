"""Fitting a reference's feet and hips to the ground ahead."""

import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from dsd.characters.character import USUAL_HZ
from dsd.features.columns import Columns
from dsd.features.frames import JOINT_VELOCITY_SCALE, Ground
from dsd.features.physical import Levels, PhysicalState, Points
from dsd.references.base import MotionReference
from dsd.references.uneven.footing import Footing, Guidance
from dsd.references.uneven.legs import Stance
from dsd.references.uneven.planning import Memory, Plan, StepPlanner

_SHOWN = (0, 1, 3, 6, 10), (0, 6), (2, 4, 8, 14)  # the 30ths of a second at which the relief has feet, tilts and hips
_LENGTH_SCALE, _SLOPE_SCALE = 8.0, 4.0  # of the relief
_SHIN_RADIUS, _MOST_EDGE = 0.05, 0.1  # metres, for a character of a human's size


class FittedFooting(Footing):
    """Bends the reference's legs to what a `StepPlanner` plans, anew in every step.

    All that this adds to the reference is taken from the state again. So the policy sees a character that follows its
    motion on a flat floor, with its true errors, and the `relief` tells it the rest. On level ground nothing is added.
    """

    _feet: Tensor
    _shown: Tensor
    _shins: Tensor
    _shares: Tensor
    _lag: Tensor
    _to_state: Tensor
    _to_action: Tensor

    def __init__(self, physical: PhysicalState) -> None:
        super().__init__(physical)
        character, feet = physical.features.character.on_cpu(), physical.bodies[0]
        self.planner, self.hz = StepPlanner(physical), character.control_hz
        self.memory_dim = self.planner.memory_dim
        self.relief_dim = len(feet) * (3 * len(_SHOWN[0]) + 2 * len(_SHOWN[1])) + len(_SHOWN[2]) + 1
        dofs = self.planner.legs.dofs.cpu()
        tables = {
            "_feet": torch.tensor(feet),
            "_shown": torch.tensor([round(time * self.hz / USUAL_HZ) for times in _SHOWN for time in times]),
            "_shins": torch.eye(len(character.bodies))[[character.bodies[foot].parent for foot in feet]],
            "_shares": torch.linspace(0.2, 0.9, 10)[:, None],
            "_lag": (character.damping / character.stiffness)[dofs],
            "_to_state": self._state_table(),
            "_to_action": torch.eye(character.num_dofs)[dofs.flatten()],
        }
        for name, table in tables.items():
            self.register_buffer(name, table, persistent=False)
        self.to(physical.sole_corners.device)

    def _state_table(self) -> Tensor:
        """Return what takes the root's velocity, and each leg's changes as `_added` lists them, to a state's."""
        physical, legs, unit = self.physical, self.planner.legs, torch.eye(self.physical.dim)
        columns = Columns(*(part.cpu() for part in Columns.of(physical.features)))
        keys, rows = physical.features.character.key_bodies.tolist(), [unit[columns.velocity]]
        for leg, (foot, dofs) in enumerate(zip(physical.bodies[0], legs.dofs.cpu(), strict=True)):
            sole, soon = unit[physical.soles][3 * leg : 3 * leg + 3].clone(), physical.soles.stop + 8 * leg + 4
            sole[2, soon : soon + 4] = 1 / self.hz
            rows += [unit[columns.keys[:, keys.index(foot)]] if foot in keys else 0 * sole]
            rows += [unit[legs.columns[leg].cpu()], unit[physical.sizes[0] + dofs], sole]
            rows += [JOINT_VELOCITY_SCALE * unit[columns.joint_velocities[dofs]]]
        return torch.cat(rows)

    def forward(
        self,
        reference: MotionReference,
        cursor: Tensor,
        drift: Tensor,
        frame: Tensor,
        ground: Ground | None,
        memory: Tensor,
        last: Tensor,
        told: Tensor | None = None,
    ) -> Guidance:
        if ground is None:
            return super().forward(reference, cursor, drift, frame, ground, memory, last, told)
        planner, points = self.planner, self.physical.points(frame)
        kept, under = planner.recalled(memory, frame, points, ground)
        state = self._sensed(frame, points, ground, kept)
        cursor, following, longer = reference.hurried(reference.plan(cursor, state), kept.hurry[:, 0])
        plan = planner(reference.at(cursor, planner.times), longer, frame, drift, ground, kept, under)
        added, action, legs = self._added(plan, kept)
        memory = plan.memory._replace(legs=legs).packed()
        extras = self._relief(plan), action, pad(plan.slower, (0, 1))
        return Guidance(state - added, cursor, following, reference.cue(cursor), memory, *extras)

    def level(self, memory: Tensor, ground: Ground | None) -> Ground | None:
        return ground and (lambda _: self.planner.unpacked(memory).hips[:, 1])

    def placed(self, reference: MotionReference, cursor: Tensor, frames: Tensor, ground: Ground) -> Tensor:
        features, zeros = self.physical.features, frames.new_zeros(len(frames), self.memory_dim)
        frames = super().placed(reference, cursor, frames, ground)
        kept = self.planner.unpacked(self(reference, cursor, zeros[:, :3], frames, ground, zeros, zeros).memory)
        pose, velocity = features.state(frames)
        root = pose[:, :3] + pad(kept.hips[:, :1] - ground(pose[:, :2])[:, None], (2, 0))
        angles = features.character.angles(pose) + kept.legs[..., 3:].flatten(1) @ self._to_action
        velocity = velocity + pad(kept.hips.diff() * self.hz, (2, velocity.shape[1] - 3))
        return features.frame(features.character.make_pose(root, pose[:, 3:7], angles), velocity)

    def _sensed(self, frame: Tensor, points: Points, ground: Ground, kept: Memory) -> Tensor:
        """Return the states. While the reference is upright, the legs' heights count from the planes of the plan."""
        found, level, bodies = points.levels(frame, ground), kept.feet[..., 2], points.bodies.pos[0]
        ankles, knees = bodies[:, self._feet, None], (self._shins @ bodies)[:, :, None]
        planes = level[..., None] + ((points.corners - ankles)[..., :2] * kept.feet[:, :, None, 3:]).sum(-1)
        # A shin that leans over the next stair is as near the ground as it is to that edge.
        shins, radius = ankles.lerp(knees, self._shares), _SHIN_RADIUS * self.size
        fronts = shins[..., :2] + radius * normalize((knees - ankles)[..., :2], dim=-1, eps=2 * radius)
        edges = (ground(fronts) - (shins[..., 2] - shins[:, :, :1, 2]).relu()).amax(-1)
        edges = edges.minimum(level + _MOST_EDGE * self.size).maximum(level)
        corners = found.corners.lerp(planes, kept.upright[..., None])
        others = found.bodies.lerp(edges @ self._shins, kept.upright * self._shins.sum(0))
        return self.physical.above(frame, points, Levels(kept.hips[:, 1], corners, others))

    def _added(self, plan: Plan, kept: Memory) -> tuple[Tensor, Tensor, Tensor]:
        """Return what the plan adds to the state and to the PD targets, and the `legs` of the next memory."""
        moved, hips, normals = plan.moved[:, :2], plan.hips, pad(-plan.tilts[:, :2], (0, 1), value=1.0)
        joints, angles = self.planner.legs.change(Stance(*(part[:, :2] for part in plan.stance)), moved, normals)
        now, soon = torch.cat([moved, angles], -1).unbind(1)
        soles, rates = ((soon - kept.legs.where(kept.begun[..., None], now)) * (self.hz / 2)).split([3, 7], -1)
        velocity = torch.cat([plan.slower, (hips[:, 2:3] - hips[:, :1]) / 2], 1) * self.hz
        legs = [moved[:, 0], joints[:, 0], angles[:, 0] + self._lag * rates, soles + velocity[:, None], rates]
        added = torch.cat([velocity, torch.cat(legs, -1).flatten(1)], 1) @ self._to_state
        added = added + pad(hips[:, 1:2] - kept.hips[:, 1:], (0, added.shape[1] - 1))
        return added, (angles[:, 1] + self._lag * rates).flatten(1) @ self._to_action, now

    def _relief(self, plan: Plan) -> Tensor:
        (feet, tilted, ahead), hips = self._shown.split([len(times) for times in _SHOWN]), plan.hips[:, 1:]
        lengths = torch.cat([plan.moved[:, feet].flatten(1), hips[:, ahead] - hips[:, :1]], 1)
        slopes = torch.cat([plan.tilts[:, tilted].flatten(1), plan.memory.grade], 1)
        return torch.cat([lengths * (_LENGTH_SCALE / self.size), slopes * _SLOPE_SCALE], 1)
