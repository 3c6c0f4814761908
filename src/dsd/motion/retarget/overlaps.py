"""Where a character's bodies are inside one another, by MuJoCo's collision detection."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dsd.characters import Character
from dsd.characters.mjcf import silenced
from dsd.motion.take import from_poses

NEAR = 0.015
"""Shapes that are closer than this are reported, in heights of the standing root."""
_ONE_JOINT = 0.1  # in the same unit: hinges this close together are one hip, shoulder or ankle


class Meetings(NamedTuple):
    """`N` places at which two bodies overlap, or nearly do."""

    frames: Tensor
    bodies: Tensor
    """`[N, 2]`."""
    points: Tensor
    normals: Tensor
    """`[N, 3]`: from the first body to the second."""
    gaps: Tensor
    """`[N]`: in metres, and negative for an overlap."""


class Overlaps:
    """Bodies count even if the character's file lets them pass through each other, as many files do for speed.

    Those that overlap as it stands do not, nor those that its file spares on either side of one joint.
    """

    def __init__(self, character: Character) -> None:
        import mujoco  # here, so that clips import without it

        spec, size = mujoco.MjSpec.from_string(character.xml), float(character.standing_pose[2])
        tree, jointed = from_poses(character, character.standing_pose[None], 1), {j.body for j in character.joints}
        places = tree.world.pos[:, 0].numpy()
        for exclude in list(spec.excludes):
            first, second = (tree.line(character.body_index(name)) for name in (exclude.bodyname1, exclude.bodyname2))
            between = itertools.combinations((set(first) ^ set(second)) & jointed, 2)
            if any(np.linalg.norm(places[a] - places[b]) > _ONE_JOINT * size for a, b in between):
                spec.delete(exclude)
        for geom in spec.geoms:
            geom.margin = NEAR * size / 2
        self.model = spec.compile()
        self.model.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_MULTICCD
        self.data, self.counted = mujoco.MjData(self.model), torch.ones(len(places), len(places), dtype=torch.bool)
        standing = self.find(character.standing_pose[None])
        first, second = standing.bodies[standing.gaps < 0].T
        self.counted[first, second] = self.counted[second, first] = False

    def find(self, pose: Tensor) -> Meetings:
        """Return where bodies meet in the poses `[T, pose_dim]`."""
        import mujoco

        model, data = self.model, self.data
        frames, rows = list[int](), [np.zeros((0, 9))]
        with silenced():
            for frame, values in enumerate(pose.numpy()):
                data.qpos = values
                mujoco.mj_kinematics(model, data)
                mujoco.mj_collision(model, data)
                if data.ncon:
                    found = data.contact
                    frames += [frame] * data.ncon
                    rows.append(np.concatenate([found.geom, found.pos, found.frame[:, :3], found.dist[:, None]], 1))
        table = torch.from_numpy(np.concatenate(rows)).float()
        bodies = torch.from_numpy(model.geom_bodyid - 1).long()[table[:, :2].long()]
        every = torch.tensor(frames, dtype=torch.long), bodies, table[:, 2:5], table[:, 5:8], table[:, 8]
        return Meetings(*(part[self.counted[bodies[:, 0], bodies[:, 1]]] for part in every))


overlaps_of = functools.lru_cache(maxsize=4)(Overlaps)
