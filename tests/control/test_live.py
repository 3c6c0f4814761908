import pytest
import torch

from dsd import SkillModel
from dsd.control import Controller, Pool, rollout
from dsd.live import Live, blend
from dsd.models import Policy
from dsd.tasks import States, hierarchical, zero_shot
from dsd.tasks.zero_shot.steered import Go


@pytest.fixture(scope="module")
def skills():
    return SkillModel.load("humanoid")


@pytest.fixture(scope="module")
def pool(skills):
    return Pool.collect(skills, 256, 3)


def test_a_blend_keeps_to_the_sphere_at_an_even_rate():
    x, y = torch.eye(3)[:2]
    assert blend(x, y, 1 / 3).tolist() == pytest.approx([3**0.5 / 2, 0.5, 0])
    assert blend(x, x, 0.5).tolist() == pytest.approx(x.tolist())
    assert (blend(x, -x, 0.5).norm(), blend(x, -x, 0.5) @ x) == pytest.approx((1, 0), abs=1e-6)


def test_a_take_is_what_a_rollout_gives_and_a_push_moves_the_whole_body(skills):
    live = Live(skills, lambda: None)
    live.hold(latent := skills.named_latents["stand"])
    for _ in range(9):
        live.step()
    torch.testing.assert_close(live.take().pose, rollout(skills, latent[None], 10 / 30).pose)
    live.push(torch.tensor([0.0, 8.0]))
    for _ in range(45):
        live.step()
    assert live.world.frame[0, 1] > 1 and live.fallen and not live.take().alive[0, -1]
    live.reset()
    assert not live.fallen and live.take().pose.shape[1] == 1


def test_it_reaches_a_goal_behind_it(skills, pool):
    live, goal = Live(skills, lambda: pool), torch.tensor([-3.0, 1.5])
    live.hold(skills.named_latents["stand"])
    live.pursue(zero_shot.Location(), goal)
    live._planner.result()
    for _ in range(240):
        live.step()
    assert (live.take().pose[0, :, :2] - goal).norm(dim=-1).min() < 0.6 and not live.fallen
    assert live.markers()[0].points[0, 0, :2].tolist() == goal.tolist()


def test_it_goes_as_it_is_steered_and_then_stands(skills, pool):
    live = Live(skills, lambda: pool)
    for velocity, slack in ([0.0, 1.2], 0.5), ([0.0, 0.0], 0.2):
        live.steer(torch.tensor(velocity))
        live._planner.result()
        for _ in range(120):
            live.step()
        assert live.take().velocity[0, -30:, :2].mean(0).tolist() == pytest.approx(velocity, abs=slack)
    assert not live.fallen and not live.markers()


def test_going_pays_for_the_velocity_the_facing_and_staying_upright(humanoid):
    pose, velocity = humanoid.standing_pose.repeat(2, 1), torch.zeros(2, 34)
    pose[1, 2] *= 0.25
    velocity[0, 0] = 1.0
    states = States(humanoid, pose, velocity)
    assert Go().reward(states, torch.tensor([2.0, 0.0])).tolist() == pytest.approx([1 - 0.5, 1 - 1 - 3])
    assert Go().reward(states, torch.zeros(2)).tolist() == pytest.approx([-1, -3])


def test_a_controller_keeps_the_goal_that_it_was_given(skills):
    controller = Controller(Policy(skills.observation_dim, 2, skills.latent_dim))
    live = Live(skills, lambda: None, (controller, hierarchical.Location(round_seconds=(0.1, 0.1))))
    live.obey(torch.tensor([1.0, 2.0]))
    seen = controller(live.world.features(live.world.frame), torch.tensor([[1.0, 2.0]]))[0]
    for _ in range(5):
        live.step()
    assert live.arena.goal["place"].tolist() == [[1, 2]] and torch.allclose(live.latent, seen, atol=1e-4)
