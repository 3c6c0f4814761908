"""Looking ahead in physics, for a way through a clip that a tracker fails at."""

import torch
from torch import Tensor

from dsd.characters import Character
from dsd.envs.tracking import Follower
from dsd.envs.world import stepping
from dsd.features.targets import per_step
from dsd.losses import TrackingCost
from dsd.models.critic import Critic
from dsd.models.tracking_policy import TrackingPolicy
from dsd.progress import counted

_ROUND_SECONDS, _KEPT = 0.1, 0.25  # how often the tries are ranked, and the share of them that go on
_MOST_NOISE, _NOISE_KEPT = 0.35, 0.85  # radians, and the share of the noise that lasts a 30th of a second
_FALL_COST, _FORESIGHT_SECONDS, _NOISE_COST = 100.0, 0.4, 3.0


def wandered(noise: Tensor, fresh: Tensor, spread: Tensor, character: Character) -> Tensor:
    """Return smooth noise on actions a control step later, given standard normal `fresh` numbers."""
    kept = per_step(_NOISE_KEPT, character)
    return kept * noise + (1 - kept**2) ** 0.5 * spread * fresh


def search(follower: Follower, policy: TrackingPolicy, critic: Critic, steps: int) -> list[Tensor]:
    """Return the frames of the best take, whether it is still up in each, and the targets that led there.

    This is a beam search, much as in SAMCON (Liu and colleagues, 2010). Every scene of `follower` is one try, at the
    same place in the reference, and adds smooth noise to the policy's actions. Ten times a second they are ranked by
    their cost so far and by the critic's guess of the rest, and the worse ones take up the states of the better.
    """
    reference, world, device = follower.reference, follower.world, follower.device
    count, every = len(follower.cursor), max(1, round(_ROUND_SECONDS * world.hz))
    cost = TrackingCost(reference.physical).to(device)
    generator, everyone = torch.Generator(device).manual_seed(0), torch.arange(count, device=device)
    spread = _MOST_NOISE * everyone[:, None] / count  # the best try goes on with none
    noise, spent = torch.zeros(count, world.character.num_dofs, device=device), torch.zeros(count, device=device)
    frames, alive, targets, parents = [world.frame], [up := everyone >= 0], [world.targets], []
    with stepping(device):
        for number in counted(range(steps), "Searching"):
            fresh = torch.empty_like(noise).normal_(generator=generator)
            noise = wandered(noise, fresh, spread, world.character)
            fell = follower.step(lambda *seen, noise=noise: policy(*seen) + noise).fell
            state, _, _, cue, *_ = follower.guidance()
            spent = spent + cost.cost(state, cue.state, follower.drift) + _NOISE_COST * noise.square().mean(1)
            spent, up, chosen = spent + _FALL_COST * fell, up & ~fell, everyone
            frames.append(world.frame)
            alive.append(up)
            targets.append(world.targets)
            if number % every == every - 1 and number < steps - 1:
                ahead = min(_FORESIGHT_SECONDS * world.hz, steps - number)
                score = spent + ahead * critic.value(policy.see(state, cue.goal, follower.drift))
                chosen = score.argsort(stable=True)[everyone % max(1, round(_KEPT * count))]
                kept = follower.drift[chosen], follower.last[chosen], follower.memory[chosen]
                noise, spent, up = noise[chosen], spent[chosen], up[chosen]
                follower.place(follower.cursor, world.frame[chosen])
                follower.drift, follower.last, follower.memory = kept
            parents.append(chosen)
    line = [spent.argmin()]
    for chosen in reversed(parents[:-1]):
        line.append(chosen[line[-1]])
    best = torch.arange(steps + 1, device=device), torch.stack([line[-1], *reversed(line)])[: steps + 1]
    return [torch.stack(part)[best] for part in (frames, alive, targets)]
