import mujoco
import pytest
import torch

from dsd.envs import SkillEnv
from dsd.features import JIDS, Features
from dsd.features.columns import Columns
from dsd.features.physical import PhysicalState, root_step
from dsd.features.targets import Targets
from dsd.geometry import yaw_quat
from dsd.layouts import LoopLayout
from dsd.learners.grounded.actor import loop_actor
from dsd.learners.grounded.reference import LoopReference
from dsd.learners.grounded.residuals import Residuals
from dsd.learners.replay import ReplayBuffer, Steps
from dsd.learners.rollouts import imagine
from dsd.learners.world_model import WorldModelTrainer
from dsd.losses import TrackingCost
from dsd.models.critic import Critic
from dsd.models.loop_policy import LoopPolicy
from dsd.models.world_model import WorldModel
from dsd.motion import MotionLibrary
from dsd.sim import MujocoSimulator, Physics
from dsd.sim.scene import Scene
from support import rising_clip, swaying_clip, tipped_clip


@pytest.fixture(scope="module")
def physical(humanoid):
    return PhysicalState(Features(humanoid))


def teach(library, physical):
    layout = LoopLayout(library, 5)
    policy = LoopPolicy(105, 5, 28, len(layout.loops), [16], physical.features.vectors, 15, layout.loops.get_ups)
    policy.atlas, reference = layout.atlas, LoopReference(layout.loops, physical)
    reference.teach(policy)
    return policy, reference, layout


@pytest.fixture
def taught(library, physical):
    return teach(library, physical)


@pytest.fixture
def taught_to_rise(humanoid, physical):
    return teach(
        MotionLibrary([swaying_clip(humanoid), tipped_clip(humanoid, [1.6] * 40), rising_clip(humanoid)]), physical
    )


def test_the_soles_move_as_mujoco_says(humanoid, physical, library):
    pose, velocity = library.pose[0], torch.randn(34)
    _, _, moving, heights, _ = physical(physical.features.frame(pose, velocity)).split(physical.sizes)
    model = Scene([humanoid], Physics()).model
    data = mujoco.MjData(model)
    data.qpos, data.qvel = pose, velocity
    mujoco.mj_forward(model, data)
    boxes = [index for index in range(model.ngeom) if model.geom_type[index] == mujoco.mjtGeom.mjGEOM_BOX]
    for box, own, speed in zip(boxes, heights.view(2, 8), moving.view(2, 3), strict=True):
        centre = data.geom_xpos[box] - data.geom_xmat[box][2::3] * model.geom_size[box, 2]
        jacobian = torch.zeros(3, 34, dtype=torch.float64)
        mujoco.mj_jac(model, data, jacobian.numpy(), None, centre, model.geom_bodyid[box])
        assert own[:4].mean() == pytest.approx(centre[2], abs=1e-5)
        torch.testing.assert_close(speed, jacobian.float() @ velocity, atol=0.08, rtol=0)


def test_a_root_step_is_in_the_heading_frame_and_turns_the_short_way():
    before = torch.cat([torch.tensor([1.0, 1, 1]), yaw_quat(torch.tensor(torch.pi - 0.1))])
    after = torch.cat([before[:3] + torch.tensor([-0.995, 0.0998, 5]), yaw_quat(torch.tensor(0.1 - torch.pi))])
    assert root_step(before, after).tolist() == pytest.approx([1, 0, 0.2], abs=1e-3)


def test_memory_draws_unbroken_stretches_of_the_last_steps():
    memory = ReplayBuffer(10)
    for first in range(0, 24, 4):
        memory.add(Steps(*[torch.arange(first, first + 4) + 100 * torch.arange(3)[:, None]] * 6))
    restored = ReplayBuffer(10)
    restored.restore(memory.snapshot(), torch.device("cpu"))
    for each in memory, restored:
        drawn = each.read("state", each.draw(500, 3, None))
        assert (drawn.diff(dim=0) == 1).all() and set((drawn % 100).flatten().tolist()) == set(range(14, 24))
    assert set((memory.read("done", memory.draw(500, 3, None, recent=2))[-1] % 100).tolist()) == {22, 23}


def test_steps_before_a_cut_teach_physics_but_start_no_rollout():
    memory, never = ReplayBuffer(40), torch.zeros(2, 16, dtype=torch.bool)
    for first in 0, 16:
        memory.cut()
        memory.add(Steps(*[torch.arange(first, first + 16).expand(2, -1)] * 4, never, never))
    assert set(memory.read("state", memory.recent(200)).flatten().tolist()) == set(range(16, 23))
    steps = memory.draw(500, 1, None)
    assert memory.read("state", steps).min() == 0
    assert set(memory.read("state", steps)[memory.read("done", steps)].tolist()) == {15}


def test_the_model_learns_the_simulators_step(humanoid, library, physical):
    env = SkillEnv(MujocoSimulator([humanoid], 32), library, 4, jids=None)
    physics = WorldModelTrainer(physical, WorldModel(physical, [32]), 1e-2, 1, 128, 64, "model")
    physics.replay.add(Steps.of(env.transitions(lambda observation, _: 0.2 * torch.randn(32, 28), 40), physical))
    physics.calibrate(physical(physical.features.frame(library.pose, library.velocity)))
    before = physics.fit(1)  # of a model that predicts no change
    physics.fit(60)
    assert physics.fit(1) < 0.6 * before


def test_the_targets_starts_at_the_nearest_frame_and_wraps_round(taught):
    policy, reference, layout = taught
    route = policy.route(layout.draw(2))
    targets = reference.targets(reference.keys[[3, 25]], route, 8)
    assert reference.lengths.tolist() == [30]
    rows = (torch.arange(9)[:, None] + torch.tensor([3, 25])) % 30
    torch.testing.assert_close(targets.state, reference.state[rows])
    assert targets.root_step[..., 2].mean() * 30 == pytest.approx(0.5, abs=0.01)  # the clip's rate of turning
    nearest = policy.attend(policy.normalizer(reference.observation[[3, 25], None]), route)[0]
    assert nearest.sum(-1).flatten().tolist() == pytest.approx([1, 1], abs=1e-4)


def test_in_haste_the_targets_skips_most_of_a_rest_and_nothing_of_a_movement(taught):
    policy, reference, layout = taught
    reference.keys = torch.arange(30.0).clamp(4, 25)[:, None]  # frames 0 to 4 are alike, and so are 25 to 29
    reference.keys[25:] = 4.01  # which makes them one rest, across the seam
    targets = reference.targets(torch.tensor([[4.011], [10.0]]), policy.route(layout.draw(2)), 1, haste=0.1)
    torch.testing.assert_close(targets.state[0], reference.state[[1, 10]])


def test_a_character_follows_a_rise_only_while_it_is_too_low_for_its_skill(taught_to_rise):
    policy, reference, layout = taught_to_rise
    route, rows = policy.route(torch.stack(list(layout.named_latents().values()))), reference.rising.chunk(2)[0]
    down = policy.down(policy.normalizer(reference.observation[rows]).expand(2, -1, -1), route)[..., 0]
    assert down[0, 0] == 1 and down[0, -1] == 0 and (down[0].diff() <= 0).all() and not down[1].any()
    halfway = rows[len(rows) // 2]
    targets = reference.targets(reference.keys[halfway].expand(2, -1), route, 8, torch.tensor([True, False]))
    torch.testing.assert_close(targets.state[:, 0], reference.state[halfway : halfway + 9])
    assert targets.state[:, 1, 0].max() < 0.2


def test_imagination_has_the_gradient_of_the_plain_policy(taught_to_rise, physical, monkeypatch):
    monkeypatch.setattr("dsd.learners.rollouts.clip_per_sample", lambda gradient: gradient)
    policy, reference, layout = taught_to_rise
    model, latent = WorldModel(physical, [8]), layout.named_latents()["sway"].expand(4, -1)
    start = reference.state[[0, 1, *reference.rising[[9, 19]].tolist()]]
    torch.nn.init.normal_(model.head.weight, std=0.01)
    model.change[1:25] = 0  # so that the states stay in the frame of their twist
    rollout = imagine(model, start, loop_actor(policy, policy.route(latent), 3), torch.zeros(3, 4, 28))
    state = start
    for _ in range(3):
        state = model.predict(state, policy(state[:, :105], latent))[0]
    fast, plain = (
        torch.autograd.grad(end.square().sum(), list(policy.parameters())) for end in (rollout.states[-1], state)
    )
    assert fast[0].abs().sum() > 0 and fast[1].abs().sum() > 0
    torch.testing.assert_close(fast, plain, atol=1e-4, rtol=1e-3)


def test_the_cost_counts_height_lag_and_jerk(physical, taught):
    tracking, states = TrackingCost(physical), torch.zeros(5, 1, physical.dim)
    targets = Targets(states.clone(), torch.zeros(4, 1, 3), torch.zeros(4, 1, 28))
    states[1, 0, 0], steps = 0.1, torch.zeros(4, 1, 3)
    steps[1, 0, 1] = 0.2
    squares = torch.tensor([80 * 0.1**2, 34 * 0.2**2, 34 * 0.19**2, 34 * 0.1805**2]) / tracking.size**2
    costs = tracking.cost(states, targets.state, taught[1].drift(steps, targets))
    torch.testing.assert_close(costs[1:, 0], (squares + 0.1).sqrt())
    steps[:, 0, 1] = torch.arange(4) ** 2  # so that the third difference of the place is 2
    assert tracking.jerk(0 * states, steps, targets.state) * tracking.size == pytest.approx(2, abs=1e-3)


def test_the_jump_weight_counts_only_a_rise_that_is_too_slow(physical):
    tracking, up = TrackingCost(physical, jump_weight=100), int(Columns.of(physical.features).velocity[2])
    states, wanted = torch.zeros(2, 4, physical.dim)
    wanted[:, up], states[:, up] = tracking.size * torch.tensor([[3, 3, 0.5, 1.15], [2, 4, -0.5, 0.15]])
    with_it, without = (each.cost(states, wanted, torch.zeros(4, 3)) for each in (tracking, TrackingCost(physical)))
    torch.testing.assert_close(with_it**2 - without**2, torch.tensor([100.0, 0, 0, 50]), atol=1e-3, rtol=0)


def test_a_far_speed_is_asked_for_little_by_little(physical, taught):
    tracking, ahead = TrackingCost(physical), int(Columns.of(physical.features).velocity[0])
    targets = Targets(torch.zeros(31, 1, physical.dim), torch.zeros(30, 1, 3), torch.zeros(30, 1, 28))
    targets.state[..., ahead], targets.root_step[..., 0] = 3.0, 0.1
    taught[1].ease(targets, torch.zeros(1, physical.dim))
    wanted = (tracking.size * (0.3 + 0.1 * torch.arange(31))).clamp_max(3)
    torch.testing.assert_close(targets.state[:, 0, ahead], wanted)
    torch.testing.assert_close(targets.root_step[:, 0, 0], wanted[1:] / 30)


def test_the_floor_is_asked_for_little_by_little(physical, taught):
    tracking = TrackingCost(on_floor := PhysicalState(physical.features, floor=True))
    targets = Targets(torch.zeros(31, 2, on_floor.dim), torch.zeros(30, 2, 3), torch.zeros(30, 2, 28))
    targets.state[:, 1, -13:], start = 0.3, torch.zeros(2, on_floor.dim)  # the second crouches, clear of the floor
    start[:, 0] = 0.8
    LoopReference(taught[2].loops, on_floor).ease(targets, start)
    torch.testing.assert_close(targets.state[:, 0, 0], (0.8 - tracking.size * (0.2 + 0.03 * torch.arange(31))).relu())
    assert not targets.state[:, 1, 0].any()


def test_the_critics_targets_are_lambda_returns():
    critic = Critic(1, [])
    critic.net[0].weight.data[:], critic.net[0].bias.data[:] = 1, -1  # its value is its input
    costs = torch.tensor([1.0] * 4 + [2.0] * 4)[:, None]
    last = 0.5 * 2 + 0.5 * 3
    first = 0.5 * 1 + 0.5 * (0.15 * 2 + 0.85 * last)
    loss = critic.loss(torch.tensor([1.0, 2.0, 3.0]).view(3, 1, 1), costs, 0.5**0.25)
    assert loss.item() == pytest.approx(((first - 1) ** 2 + (last - 2) ** 2) / 4)


def test_the_rewards_see_departures_through_jids(physical, monkeypatch):
    monkeypatch.setattr(torch, "randn_like", torch.zeros_like)
    residuals, errors = Residuals(physical.features, 20, 4, JIDS()), torch.randn(21, 2, 105)
    after = residuals(errors, torch.randn(2, 5))["next"]
    plain = (errors[..., residuals.columns] / residuals.units).transpose(0, 1)
    torch.testing.assert_close(after["history"], plain[:, -4:])
    torch.testing.assert_close(after["filtered_history"], JIDS()(plain, torch.zeros(0, 4, dtype=torch.long))[:, -4:])
