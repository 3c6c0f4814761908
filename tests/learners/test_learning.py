"""Each model-based learner goes downhill: on its own cost, and on the critic's value alone."""

import pytest
import torch
from tensordict import TensorDict
from torch import nn

from dsd.features import Features, PhysicalState
from dsd.learners.optimiser import descend
from dsd.learners.soap import SOAP
from dsd.losses import TrackingCost
from dsd.models import Critic, WorldModel
from dsd.models.tracking_policy import TrackingPolicy
from dsd_recipes import Pretrain
from dsd_recipes.commands.track import Track

SMALL = ["num_envs=16", "threads=1"]
SIZES = ["learner.warm_up=40", "learner.imagination.batch=32", "learner.imagination.steps=8"]
SIZES += ["learner.physics.hidden=[32]", "learner.physics.batch=64"]
TRACKER = ["tracker=null", "training.warm_up=40", "training.batch=32", "training.steps=8", "model.batch=64"]
TRACKER += [f"new.{key}=[32]" for key in ("hidden", "physics_hidden", "critic_hidden")]
METHODS = {
    "grounded": (
        Pretrain,
        ["method=dsd_grounded", *SIZES, "learner.hidden=[32]", "learner.imagination.critic_hidden=[32]"],
    ),
    "imagined": (Pretrain, ["learner=imagined", *SIZES, "policy.hidden=[32]", "value.hidden=[32]"]),
    "tracked": (Pretrain, ["method=dsd_tracked", "layout.get_ups=false", *TRACKER]),
    "tracker": (Track, TRACKER),
}


def begun(method, motion_file, *keys):
    kind, own = METHODS[method]
    recipe = kind.from_keys(*SMALL, *own, f"motions={motion_file}", *keys)
    recipe.build(torch.device("cpu"))
    recipe.env.set_seed(0)
    recipe.env.reset()
    recipe.iterate()
    return recipe.learner


def descended(learner, problem, kept, steps):
    """Take the same update again and again, with only the `kept` terms. Return the first figures and the last."""

    def reduced(own):
        def cost(rollout):
            whole = own.cost(rollout)
            return whole._replace(terms={name: whole.terms[name] for name in kept})

        return own._replace(cost=cost)

    taken = []
    for _ in range(steps):
        torch.manual_seed(1)
        taken.append(learner._improve(reduced(problem()), heed=not kept))
    return taken[0], taken[-1]


@pytest.mark.parametrize("method", METHODS)
def test_updates_lower_the_cost_and_the_critic_steers_them(method, motion_file):
    learner, cost = begun(method, motion_file), "imagined/cost" if method == "imagined" else "tracking/cost"
    problem = learner._draw_problem(1)
    first, last = descended(learner, problem, [cost], 20)
    assert last[cost] < first[cost] - 0.01
    assert learner.optimisers["critic"].state
    learner.optimisers["critic"].param_groups[0]["lr"] = 0
    learner.optimisers["policy"].state.clear()  # so that no momentum is left of the cost
    first, last = descended(learner, problem, [], 12)
    assert last["critic/value"] < first["critic/value"] - 0.002


def test_the_critic_learns_the_mean_cost_to_come():
    critic, observations = Critic(2, []), torch.eye(2).expand(3, 2, 2)
    optimiser = SOAP(critic, 0.03)
    for _ in range(400):
        descend(optimiser, {"loss_critic": critic.loss(observations, torch.tensor([2.0, 0.5]).expand(8, 2), 0.8)})
    assert critic.value(torch.eye(2)).tolist() == pytest.approx([2, 0.5], abs=0.05)


def test_the_schedule_counts_iterations_whatever_the_updates(motion_file):
    learner = begun("grounded", motion_file, "learner.decay_iterations=1")
    learner.iterate()
    learner.settings.updates = 1
    learner.iterate()
    assert learner.optimisers["policy"].param_groups[0]["lr"] == pytest.approx(1e-3 / 3**0.5)


@pytest.mark.parametrize("method", ["imagined", "tracker"])
def test_the_actor_senses_noise_in_imagination_too(method, motion_file):
    learner = begun(method, motion_file, "randomise=true")
    problem, blurs = learner._draw_problem(0)(), []
    learner._improve(problem._replace(imagine=lambda *given: blurs.append(given[1]) or problem.imagine(*given)), False)
    assert blurs[0][..., 0].std().item() == pytest.approx(0.01, rel=0.4)
    still = torch.zeros(*blurs[0].shape[:2], 28)
    assert not torch.equal(*(problem.imagine(still, blur).actions[0] for blur in (blurs[0], None)))


def test_soap_trains_every_parameter_and_takes_up_a_state_of_the_linear_ones():
    def network():
        return nn.Sequential(nn.Embedding(4, 3), nn.Linear(3, 3, bias=False), nn.LayerNorm(3), nn.Linear(3, 2))

    net, wanted = network(), torch.randn(4, 2)
    before, optimiser = [each.clone() for each in net.parameters()], SOAP(net, 0.03)
    optimiser.load_state_dict(SOAP(nn.ModuleList([net[1], net[3]]), 0.03).state_dict())
    for _ in range(200):
        optimiser.zero_grad()
        (loss := (net(torch.arange(4)) - wanted).square().mean()).backward()
        optimiser.step()
    assert loss < 0.02 and not any(torch.equal(*pair) for pair in zip(before, net.parameters(), strict=True))


def test_the_components_read_and_write_tensordicts(humanoid):
    physical = PhysicalState(Features(humanoid), floor=True)
    state, drift = torch.zeros(2, 3, physical.dim), torch.zeros(2, 3, 3)
    batch = TensorDict(
        state=state, reference={"state": state}, drift=drift + torch.tensor([0, 0, 0.5]), batch_size=[2, 3]
    )
    batch.update({"action": torch.zeros(2, 3, 28), "critic_observation": drift})
    critic = Critic(3, [])
    for part in WorldModel(physical, [4]), critic, TrackingCost(physical):
        part(batch)
    assert torch.equal(batch["next", "state"], state) and torch.equal(batch["root_step"], drift)  # as it is untrained
    torch.testing.assert_close(batch["value"], (1 + critic.net[0].bias).expand(2, 3, 1))
    torch.testing.assert_close(batch["cost"], torch.full((2, 3, 1), (8 * 0.5**2 + 0.1) ** 0.5))


def test_the_actor_can_observe_less_than_the_critic(humanoid):
    physical = PhysicalState(Features(humanoid), floor=True)
    policy = TrackingPolicy(physical, [8], ["height", "drift"])
    state, goal, drift = torch.randn(physical.dim), torch.randn(len(policy.columns)), torch.randn(3)
    higher, tilted = state + torch.eye(physical.dim)[:2]
    assert torch.equal(policy(higher, goal, -drift), policy(state, goal, drift))
    assert not torch.equal(policy(tilted, goal, drift), policy(state, goal, drift))
    assert not torch.equal(policy.see(higher, goal, drift), policy.see(state, goal, drift))


def test_heights_are_taken_from_the_ground_under_each_point(humanoid):
    physical = PhysicalState(features := Features(humanoid), floor=True)
    frame = features.frame(humanoid.standing_pose, torch.zeros(34))
    raised = frame + 2 * torch.eye(len(frame))[2]
    torch.testing.assert_close(physical(raised, lambda places: 0 * places[..., 0] + 2), physical(frame))
    step = physical(frame, lambda places: -0.1 * (places[..., 1] > 0)) - physical(frame)  # lower under the left foot
    heights = step.split(physical.sizes)[3][:16].view(2, 8)
    assert step[0] == 0 and heights.flatten().tolist() == pytest.approx([0] * 8 + [0.1] * 8, abs=1e-6)
