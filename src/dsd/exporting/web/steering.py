"""From a wanted velocity to skills, in modules that become a part of the page's graph.

Each takes `steer` `[n, 3]`: 1 if it applies, and then a velocity over the ground. With 0, the latent is followed.
"""

import warnings

import torch
from torch import Tensor, nn

from dsd.features.columns import size_of
from dsd.geometry import turn
from dsd.geometry.heading import twist, wrapped
from dsd.models import Senses
from dsd.references.cursor import Cursor, Segment
from dsd.references.latents import Request
from dsd.references.repertoire import Kind
from dsd.references.skills import STRIDE, TEMPO, TURN
from dsd.skills.model import SkillModel
from dsd.skills.trajectories import rollout

WALK, RUN = 1.4, 3.3  # m/s, for a character of a human's size
_STILL = 0.05  # m/s
_TURNING = 2.0  # rad/s for each radian from the wanted way
_SPIN, _SWERVE = 1.5, 0.9  # the most rad/s at a walk, and at a run
_TRIED, _TRIED_SECONDS, _HOLD_SECONDS = 256, 4, 0.3
_TALL = 0.85  # of the standing height


def _wanted(frame: Tensor, steer: Tensor) -> tuple[Tensor, Tensor]:
    """Return the speed `[n]` that is asked for, and the angle to the left from the character's facing to that way."""
    ahead, left = turn(steer[:, 1:], -twist(frame[:, 3:7])).unbind(1)
    return steer[:, 1:].norm(dim=1), torch.atan2(left, ahead + 1e-9)


class GaitSteering(nn.Module):
    """For tracked skills. It turns the latent's own gait, if that goes ahead, or else a plain walk or run."""

    steerable: Tensor
    gaits: Tensor

    def __init__(self, skills: SkillModel) -> None:
        super().__init__()
        self.policy, self.state_dim, self.size = skills.policy, skills.state_dim + 5, size_of(skills.features)
        reference, repertoire = skills.policy.reference, skills.policy.reference.repertoire
        ahead, left, turning = reference.travel.T
        able = repertoire.of_kind(Kind.GAIT) & repertoire.usable & repertoire.steerable & (ahead > 2 * left.abs())
        able &= (turning.abs() < _SWERVE / 2) & ~skills.character.has_fallen(reference.touches)
        plain = torch.zeros_like(able)
        for name in {"walk", "run"} & skills.named_latents.keys():
            plain[reference.map(skills.named_latents[name][None]).skill.long()] = True
        unlike = turning.abs() + left.abs() + repertoire.discovered() - 0.5 * plain + 1e3 * ~able
        gaits = [((ahead / self.size - speed).abs() + unlike).argmin() for speed in (WALK, RUN)]
        self.register_buffer("steerable", able)
        self.register_buffer("gaits", torch.stack(gaits))
        self.speeds = ahead[self.gaits].tolist() if able.any() else None
        """Those of a walk and of a run, in m/s. None if it cannot be steered."""

    def forward(self, senses: Senses, latent: Tensor, steer: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        reference, (state, earlier) = self.policy.reference, state.split([self.state_dim - 5, 5], 1)
        own, (speed, bearing) = self.policy.request(latent), _wanted(senses.frame, steer)
        travel, chosen = reference.travel, own.skill.long()
        fast = speed > travel[self.gaits, 0].mean()
        keeps = self.steerable[chosen] & (~fast | (travel[chosen, 0] > travel[self.gaits, 0].mean()))
        gait = chosen.where(keeps, self.gaits[fast.long()])
        pace = ((speed / travel[gait, 0].clamp_min(_STILL) - 1) / (TEMPO + STRIDE)).clamp(-1, 1) * ~keeps
        most = _SPIN + (_SWERVE - _SPIN) * ((travel[gait, 0] / self.size - WALK) / (RUN - WALK)).clamp(0, 1)
        turning = (_TURNING * bearing).minimum(most).maximum(-most) - travel[gait, 2]
        going = torch.stack([gait.float(), pace, turning / TURN, 0 * pace, 0 * pace], 1)
        asked = going.where(speed[:, None] > _STILL, reference.home).where(steer[:, :1] > 0, torch.stack(own, 1))
        # On the way to a skill a new style waits, or the plan would begin anew in every step.
        cursor, rest = state.tensor_split([reference.cursor_dim], 1)
        there = Segment.of(Cursor.of(cursor).now).skill[:, None] == asked[:, :1]
        new = (asked[:, :1] != earlier[:, :1]) | (there & ((asked - earlier).abs().amax(1, keepdim=True) > 0))
        cursor = reference.ask(cursor, Request(*asked.unbind(1))).where(new, cursor)
        action, state = self.policy.step(senses, 0 * latent, torch.cat([cursor, rest], 1))
        return action, torch.cat([state, asked.where(new, earlier)], 1)


class LatentSteering(nn.Module):
    """For any other skills. Some latents are tried in physics, and it holds the one that goes most nearly as wanted."""

    latents: Tensor
    travel: Tensor
    unrest: Tensor

    def __init__(self, skills: SkillModel) -> None:
        super().__init__()
        self.policy, self.own_dim, self.state_dim = skills.policy, skills.state_dim, skills.state_dim + 2
        self.hz, size = skills.character.control_hz, size_of(skills.features)
        drawn = skills.sample_latents(_TRIED, torch.Generator().manual_seed(0))
        latents = torch.stack([*skills.named_latents.values(), *drawn])
        with warnings.catch_warnings(action="ignore"):  # of another back end
            tried = rollout(skills, latents, _TRIED_SECONDS)
        pose, velocity = tried.pose[:, self.hz :], tried.velocity[:, self.hz :]
        kept = tried.alive[:, -1] & (pose[..., 2].mean(1) > _TALL * skills.character.standing_pose[2])
        kept |= ~kept.any()
        facing = twist(pose[..., 3:7])
        travel = [turn(velocity[..., :2], -facing).mean(1), wrapped(facing.diff()).mean(1, keepdim=True) * self.hz]
        self.register_buffer("latents", latents[kept])
        self.register_buffer("travel", torch.cat(travel, 1)[kept])
        self.register_buffer("unrest", velocity[kept].abs().mean((1, 2)))
        top = float(self.travel[:, 0].max())
        self.speeds = [min(top, size * speed) for speed in (WALK, RUN)] if top > 4 * _STILL else None

    def forward(self, senses: Senses, latent: Tensor, steer: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        (state, held, wait), (speed, bearing) = state.split([self.own_dim, 1, 1], 1), _wanted(senses.frame, steer)
        going = (speed > _STILL)[:, None]
        wanted = [speed * (0.6 + 0.4 * bearing.cos()), 0 * speed, (_TURNING * bearing).clamp(-_SPIN, _SPIN)]
        costs = (self.travel - (torch.stack(wanted, 1) * going)[:, None]).square().sum(2) + self.unrest * ~going
        held = costs.argmin(1, keepdim=True).float().where(wait <= 0, held)
        wait = (wait - 1).where(wait > 0, _HOLD_SECONDS * self.hz) * steer[:, :1]
        latent = self.latents[held[:, 0].long()].where(steer[:, :1] > 0, latent)
        if not self.own_dim:
            return self.policy(senses.observation, latent), torch.cat([held, wait], 1)
        action, state = self.policy.step(senses, latent, state)
        return action, torch.cat([state, held, wait], 1)
