"""The written-out gradients against autograd's."""

import pytest
import torch

from dsd.characters import load_character
from dsd.features import Features
from dsd.features.physical import PhysicalState
from dsd.learners.fused.tracking import Course, follow
from dsd.learners.fused.world_model import fusable, replay
from dsd.learners.rollouts import imagine
from dsd.learners.tracker import course_actor
from dsd.models import WorldModel
from dsd.models.tracking_policy import TrackingPolicy

STEPS, COUNT = 4, 9


class Subclass(WorldModel):
    pass


@pytest.fixture(scope="module")
def physical():
    return PhysicalState(Features(load_character("humanoid")), floor=True)


def noise(*shape):
    return torch.randn(*shape, dtype=torch.float64)


def untrained(physical, hidden, kind=WorldModel):
    """A model whose every part matters, and some of whose inputs are clipped."""
    torch.manual_seed(0)
    model = kind(physical, hidden).double()
    with torch.no_grad():
        model.head.weight.normal_(0, 0.05)
        model.mean.normal_(0, 0.1)
        model.spread.uniform_(0.02, 1)
        model.change.uniform_(0.02, 0.2)
    return model


def gradients(results, module):
    torch.manual_seed(1)
    uneven = noise(COUNT, 1).mul(2).exp()  # so that some rollouts' gradients are clipped
    return torch.autograd.grad(sum((own * uneven * noise(*own.shape)).sum() for own in results), module.parameters())


@pytest.mark.parametrize("hidden", [[12], [16, 10, 14]])
def test_the_model_replays_actions_as_its_own_forward_does(physical, hidden):
    fused, plain = untrained(physical, hidden), untrained(physical, hidden, Subclass)
    assert fusable(fused) and not fusable(plain) and not fusable(WorldModel(physical, []))
    start, actions = 0.1 * noise(COUNT, physical.dim), 1.5 * noise(STEPS, COUNT, 28)
    made, wanted = replay(fused, start, actions), replay(plain, start, actions)
    torch.testing.assert_close(made, wanted)
    torch.testing.assert_close(gradients([made], fused), gradients([wanted], plain))


@pytest.mark.parametrize(("hidden", "unobserved"), [([], []), ([16, 12], []), ([16], ["velocity", "drift"])])
def test_a_tracking_rollout_and_its_gradient_are_autograds(physical, hidden, unobserved):
    model, policy = untrained(physical, [16, 12]), TrackingPolicy(physical, hidden, unobserved).double()
    policy.normalizer.update(0.2 * noise(50, physical.dim))
    torch.nn.init.normal_(policy.net[-1].weight, 0, 0.1)
    start, each = 0.1 * noise(COUNT, physical.dim), (STEPS, COUNT)
    sizes = [(len(policy.columns),), (28,), (3,), (3, 6)]
    course = Course(start, noise(COUNT, 3), *(0.6 * noise(*each, *size) for size in sizes))
    shakes = noise(*each, 28), 0.1 * noise(*each, physical.dim) if unobserved else None
    made = follow(model, policy, course, *shakes)
    wanted = imagine(model, start, course_actor(policy, course), *shakes)
    torch.testing.assert_close(made, wanted)
    torch.testing.assert_close(gradients(made, policy), gradients(wanted, policy))
