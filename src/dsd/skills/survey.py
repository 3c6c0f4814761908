"""Finding out what each of a model's skills does, for a high-level policy to choose by."""

import warnings

import torch
from torch import Tensor
from torch.nn.functional import pad

from dsd.features.columns import Columns, importance
from dsd.layouts.placing import principal_axes
from dsd.models.codebook import Codebook
from dsd.skills.model import SkillModel
from dsd.skills.performance import perform
from dsd.skills.trajectories import rollout
from dsd.tasks import HierarchicalTask

_SECONDS, _SETTLING = 5, 1
_MANNERS = 5  # traits beside the ground velocity and the rate of turn
_MANNER_WEIGHT = 0.5
_MOST_SKILLS = 4096  # of more, an even part is tried
_HELD_SECONDS, _MOST_HELD, _FINALISTS, _RETRIALS = 8, 512, 5, 12
_FAR_BETTER = 0.25  # of the return


def survey(skills: SkillModel) -> Codebook:
    """Try each skill of the repertoire from standing, and return a codebook of those that stay on their feet.

    A skill's traits are its mean velocity ahead and to the left, its rate of turn, and the main ways in which the rest
    of its motion differs from what those three predict. Each is scaled to reach 1 at most.
    """
    latents = skills.repertoire()
    assert latents is not None
    latents = latents[:: -(-len(latents) // _MOST_SKILLS)]
    with warnings.catch_warnings():  # of another back end: MuJoCo gives every process the same codebook
        warnings.simplefilter("ignore")
        tried = rollout(skills, latents, _SECONDS)
    feet_only = ~(skills.may_touch(latents).cpu() & ~skills.character.is_foot.cpu()).any(1)
    good = tried.alive[:, -1] & feet_only
    good |= ~good.any()  # a model that has hardly begun
    first = _SETTLING * skills.character.control_hz
    seen = skills.observe(*(part[good, first:].to(skills.device) for part in (tried.pose, tried.velocity)))
    columns = Columns.of(skills.features)
    rates, hz = seen[..., torch.cat([columns.velocity[:2], columns.spin[2:]])].cpu(), skills.character.control_hz
    seen = seen * importance(skills.features).sqrt()
    traits = _traits(rates.mean(1), torch.cat([seen.mean(1), seen.std(1)], 1).cpu())
    return Codebook(traits, latents[good].cpu(), rates.unfold(1, hz, hz).mean(-1))


def starting_traits(skills: SkillModel, menu: Codebook, task: HierarchicalTask) -> Tensor:
    """Return the traits at which a high-level policy begins: the middle of `menu`, unless one skill does far better.

    A policy that explores changes skill all the time, and so would never find what a whole flip earns. So each skill is
    held for one episode, and the best few and the middle one for some more.
    """

    def returns(rows: Tensor) -> Tensor:
        held = menu.latents[rows].to(skills.device)
        with warnings.catch_warnings(action="ignore"):
            return perform(skills, lambda *_: held, task, len(rows), _HELD_SECONDS).returns

    rows = torch.arange(len(menu.latents))[:: -(-len(menu.latents) // _MOST_HELD)]
    rows = torch.cat([menu.traits.norm(dim=1).argmin()[None].cpu(), rows[returns(rows).argsort()[-_FINALISTS:]]])
    means = returns(rows.repeat(_RETRIALS)).view(_RETRIALS, -1).mean(0)
    return menu.traits[rows[means.argmax()]] * bool(means.max() > means[0] + _FAR_BETTER)


def _traits(travel: Tensor, looks: Tensor) -> Tensor:
    known = pad(travel, (0, 1), value=1.0)
    rest = looks - known @ (known.pinverse() @ looks)
    manner = rest @ principal_axes(rest, _MANNERS)[1]
    travel, manner = (part / part.abs().amax(0).clamp_min(0.1) for part in (travel - travel.mean(0), manner))
    return torch.cat([travel, _MANNER_WEIGHT * manner], 1)
