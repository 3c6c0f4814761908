import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from dsd import InputError
from dsd.characters import load_character
from dsd.geometry import turn
from dsd.tasks import States
from dsd.tasks.zero_shot import Attack, ComboAttack, Custom, Dodge, Duck, Imitate, Jump, Location, Reach, Run, Strafe
from support import swaying_clip
from task_support import placed


@pytest.fixture(scope="module")
def armed():
    return load_character("sword_shield")


def rewards(task, states, goal=()):
    return task.reward(states, task.read_goal(goal)).tolist()


def test_strafe(humanoid):
    states = placed(humanoid, heading=[0, math.pi / 2, math.pi], vx=5.0, vy=[1.2, 0, -0.8])
    wanted = [1.0, 0.7 * math.exp(-0.36), 0.7 * math.exp(-1) - 0.3]
    assert rewards(Strafe(), states, [0, 2, 3, 0]) == approx(wanted, abs=1e-6)  # directions may have any length


def test_run_pays_less_for_each_second_after_the_first_half(humanoid):
    x = torch.zeros(3, 90)
    x[0, 10:], x[1, 45:], x[2] = 3.6, 3.6, 3.4
    assert Run().score(placed(humanoid, x), torch.tensor([4.0, 0])).tolist() == approx([1, math.exp(-1), 0])


def test_location_is_the_mean_over_frames(humanoid):
    states = placed(humanoid, [2, 1, 0], [1, 1, 0])
    assert Location().score(states, torch.tensor([2.0, 1])) == approx((1 + math.exp(-0.5) + math.exp(-2.5)) / 3)


def test_reach_follows_the_tip_of_the_sword(armed):
    tip = [0.74 - 0.024, -0.1831, 0.8814 + 0.2362 + 0.2435 - 0.2748 - 0.2589]
    states = placed(armed, [0, 0.2, 0], z=[0.8814, 0.8814, 1.8814])
    assert rewards(Reach(), states, tip) == approx([1, math.exp(-0.2), math.exp(-5)], abs=1e-3)


def test_jump_takes_the_best_frame(humanoid):
    states = placed(humanoid, z=[[0.9, 1.1, 0.9], [0.9, 1.2, 1.5]])
    assert Jump().score(states, Jump().read_goal(1.2)).tolist() == approx([math.exp(-0.1), 1])


def test_duck_pays_most_for_coming_up_again(humanoid):
    states = placed(humanoid, z=[0.9, 0.7, 0.5, 0.7, 0.9])
    assert rewards(Duck(), states) == approx([0, math.exp(-0.4) * 0.125, 0.25, 0.625, 1], abs=1e-5)


def test_dodge(humanoid):
    states = placed(humanoid, [-1.5, -1.5, -1, -1.5, 0.5], [0, 0, 0, 0.5, 0], heading=[0, math.pi, 0, 0, 0])
    wanted = [1, 0.7, math.exp(-0.5), math.exp(-0.5), math.exp(-2 * (4 + 0.25))]
    assert rewards(Dodge(), states, [2, 0]) == approx(wanted)


def sweep(character, body, xs, offset=0.0, z=None):
    """Move a body along x, `offset` to the side of a cylinder at the origin."""
    rest = placed(character).position(body)
    return placed(character, torch.tensor(xs) - rest[0], offset - rest[1], z)


@pytest.mark.parametrize("body", ["sword", "shield", "right_foot"])
def test_an_attack_scores_as_it_enters_and_a_miss_never(armed, body):
    path, hit = [-0.45, -0.25, -0.05, 0.05, 0.25], 1 - math.exp(-0.1 * 6)
    assert rewards(Attack(body), sweep(armed, body, path), [0, 0]) == approx([0, 0, hit, 0, 0], abs=1e-5)
    assert not any(rewards(Attack(body), sweep(armed, body, path, offset=0.11), [0, 0]))
    assert not any(rewards(Attack(body), sweep(armed, body, path, z=3.0), [0, 0]))


def test_a_blow_that_passes_through_between_frames_hits(armed):
    states = sweep(armed, "sword", [-0.2, 0.2, 0.3, 0.0])
    first, second = 1 - math.exp(-1.2), 1 - math.exp(-0.9)
    assert Attack().score(states, torch.zeros(2)) == approx(first)
    assert Attack(fitness="sum").score(states, torch.zeros(2)) == approx((first + second) / 4)


def test_a_combo_needs_two_different_parts(armed):
    sword, shield = sweep(armed, "sword", [-0.2, 0, -0.2, 0, -0.2]), sweep(armed, "shield", [-0.15, -0.05])
    task = ComboAttack(bodies=["sword", "shield"])
    assert task.score(sword, torch.zeros(2)) == 0
    around = [sword, placed(armed, [-3.0]), shield]
    both = States(armed, torch.cat([part.pose for part in around]), torch.cat([part.velocity for part in around]))
    assert task.score(both, torch.zeros(2)) == approx(math.sqrt((1 - math.exp(-0.6)) * (1 - math.exp(-0.3))), 1e-4)


def test_nothing_scores_after_a_fall(humanoid):
    states, alive = placed(humanoid, [0, 1, 2, 2]), torch.tensor([True, True, False, False])
    goal = torch.tensor([2.0, 0])
    assert Location().score(states, goal, alive) == approx((math.exp(-2) + math.exp(-0.5)) / 4)
    assert Location(fitness="max").score(states, goal, alive) == approx(math.exp(-0.5))


@pytest.mark.parametrize(("fitness", "wanted"), [("sum", -1.75), ("max", -1)])
def test_a_fall_does_not_escape_a_negative_reward(humanoid, fitness, wanted):
    task = Custom(lambda states, _: states.root[..., 0] - 2, fitness)
    alive = torch.tensor([True, True, False, False])
    assert task.score(placed(humanoid, [0, 1, 2, 2]), torch.empty(0), alive) == approx(wanted)


def test_a_reward_of_the_wrong_shape_is_explained(humanoid):
    with pytest.raises(InputError, match=r"shape \[2, 3\].*here \[2\]"):
        Custom(lambda states, _: states.root).score(placed(humanoid, [0, 1]), torch.empty(0))


@given(st.floats(-5, 5), st.floats(-5, 5), st.floats(-3, 3), st.sampled_from([Strafe, Location, Run, Reach, Attack]))
def test_a_relative_goal_scores_as_the_goal_does_from_there(armed, x, y, heading, kind):
    task, generator = kind(), torch.Generator().manual_seed(0)
    path, speed, turned = (torch.randn(40, size, generator=generator) for size in (2, 2, 1))
    goal, origin, angle = task.draw(generator), torch.tensor([x, y]), torch.tensor(heading)
    here = placed(armed, *path.T, None, turned[:, 0], *speed.T)
    there = placed(armed, *(turn(path, angle) + origin).T, None, turned[:, 0] + angle, *turn(speed, angle).T)
    assert task.reward(here, task.relative(goal, origin, angle)) == approx(task.reward(there, goal), abs=1e-3)


def test_drawn_goals_lie_where_the_paper_says():
    assert all(3 <= Run().draw().norm() <= 5 for _ in range(50))
    points = torch.stack([Reach().draw() for _ in range(50)])
    assert (points - torch.tensor([0, 0, 0.88])).norm(dim=-1).max() <= 1 and points[:, 2].min() > 0


@pytest.mark.parametrize("goal", [[1], [1, 2, 3], "far", [[1, 2]], [1, math.nan], [1, None], {"x": 1}])
def test_a_wrong_goal_is_explained(goal):
    with pytest.raises(InputError, match=r"takes goal=\[x,y\]"):
        Location().read_goal(goal)


@pytest.mark.parametrize("task", [Reach(), Attack(), ComboAttack()])
def test_a_task_says_that_it_needs_a_sword(humanoid, task):
    with pytest.raises(InputError, match=r"needs a sword.*character=sword_shield"):
        task.check(humanoid)


def test_imitation_ignores_place_and_phase_but_not_speed_or_coverage(humanoid):
    def score(clip, frames=slice(None)):
        return float(task.score(States(humanoid, clip.pose[frames], clip.velocity()[frames]), torch.empty(0)))

    clip = swaying_clip(humanoid, turning=0.0)
    task = Imitate(clip)
    assert score(clip, slice(13, None)) == approx(1, abs=0.005)
    assert score(swaying_clip(humanoid, speed=2.5, turning=0.0)) == approx(math.exp(-1), abs=0.005)
    assert score(clip, [5] * 10) < score(clip) - 0.01
