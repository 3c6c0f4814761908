"""A tracker that is handed the frames to follow in each step."""

import torch
from torch import Tensor

from dsd.features.physical import root_step
from dsd.features.targets import targets_at
from dsd.models import Senses, SkillPolicy
from dsd.models.tracking_policy import AHEAD
from dsd.motion import Clip
from dsd.references import ClipReference
from dsd.skills.tracker import Tracker

FRAMES = AHEAD[-1] + 3
"""Of the reference, from that of the step before."""
_ROOT = 7


class StreamedPolicy(SkillPolicy):
    """Takes the reference's poses, side by side, in place of a latent.

    Its state is the root's drift, the reference's last step, where the root was, and the last action.
    """

    def __init__(self, tracker: Tracker) -> None:
        super().__init__()
        character, self.tracker = tracker.character, tracker
        standing = Clip("", character, character.standing_pose.expand(2, -1), character.control_hz)
        self.reference, self._sizes = ClipReference(tracker.physical, [standing]), [3, 4, _ROOT, character.num_dofs]
        self.latent_dim, self.state_dim = FRAMES * character.pose_dim, sum(self._sizes)

    def step(self, senses: Senses, latent: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        reference, root, poses = self.reference, senses.frame[:, :_ROOT], latent.unflatten(1, (FRAMES, -1))
        drift, motion, before, last = state.split(self._sizes, 1)
        around = (poses[:, [time + shift for time in (0, 1, *AHEAD)]] for shift in range(3))
        now, following, *later = torch.cat(targets_at(reference.physical, *around), -1).unbind(1)
        cue, drift = reference.cue_of(now, following, later), reference.drift(drift, motion, root_step(before, root))
        sensed = reference.physical(senses.frame)
        sensed = onboard.after(sensed, last) if (onboard := self.tracker.policy.onboard) else sensed
        action = cue.action + self.tracker.policy(sensed, cue.goal, drift)
        return action, torch.cat([drift, cue.motion, root, action], 1)
