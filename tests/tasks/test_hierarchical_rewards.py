import math

import pytest
import torch
from pytest import approx

from dsd.characters import load_character
from dsd.tasks import States
from dsd.tasks.hierarchical import Backflip, BeatSaber, Dodging, Location, Outcome, ShieldBash, Steering, Velocity
from dsd.tasks.hierarchical.opponents import bash_quality
from task_support import placed


def goal_of(**entries):
    return {key: torch.as_tensor(value) for key, value in entries.items()}


def test_steering(humanoid):
    states = placed(humanoid, heading=[math.pi / 2, math.pi / 2, -math.pi / 2], vx=[1, 0, 0], vy=[1.5, 0, -0.5])
    goal = goal_of(direction=[[0.0, 1]] * 3)
    wanted = [1, 0.7 * math.exp(-0.5625) + 0.3, 0.7 * math.exp(-1) - 0.3]
    assert Steering().reward(states, goal).tolist() == approx(wanted, abs=1e-6)
    assert Steering().observe(states, goal).flatten().tolist() == approx([1, 0, 1, 0, -1, 0], abs=1e-6)
    figures = Steering().figures(states, goal, torch.tensor([False, True, True]))
    assert figures == approx({"speed_error_m_per_s": 1.75, "heading_error_degrees": 90}, abs=0.05)


def test_location(humanoid):
    states, goal = placed(humanoid, 1.0, [1, 1, 3], heading=[math.pi / 2, -math.pi / 2, 0]), goal_of(place=[1.0, 3])
    assert Location().reward(states, goal).tolist() == approx([0.7 / math.e + 0.3, 0.7 / math.e, 0.7])
    assert Location().observe(states, goal).flatten().tolist() == approx([2, 0, -2, 0, 0, 0], abs=1e-6)


def test_backflip(humanoid):
    goal = goal_of(direction=[1.0, 0], start=[1.0, 0], peaks=[[1.5, 1.6, 2.0], [0.7, 1.5, 0.75], [0.7, 0.0, 2.0]])
    states = placed(humanoid, [3, 4, 0], [0, 4, 0])
    assert Backflip().reward(states, goal).tolist() == approx([1, 0.7 * 0.25 + 0.3 * 0.6, 0])


def test_backflip_remembers_a_peak_for_two_seconds(humanoid):
    task, low, high = Backflip(), placed(humanoid, z=[0.9]), placed(humanoid, z=[1.3])
    goal, peaks = task.draw(low, torch.Generator()), []
    for states in [high] + [low] * 60:
        goal |= task.update(goal, Outcome(low, states, None, None, [], []))
        peaks.append(float(goal["peaks"][0, 0]))
    assert peaks == approx([1.3] * 60 + [0.9])


def test_backflip_success_needs_both_feet_up_for_half_of_the_windows(humanoid):
    z, alive = torch.full((4, 300), 0.9), torch.ones(4, 300, dtype=torch.bool)
    z[:, [0, 100]] = 2.4
    z[[0, 2, 3], 270] = 2.4  # 150 frames in all
    z[1, 271] = 2.4  # 149
    figures = Backflip().figures(placed(humanoid, z=z), {}, alive)
    assert (figures["successful_share"], figures["has_the_skill"]) == (0.75, True)
    alive[2, 280:] = False
    figures = Backflip().figures(placed(humanoid, z=z), {}, alive)
    assert (figures["successful_share"], figures["has_the_skill"]) == (0.5, False)


def test_dodging():
    goal = goal_of(
        age=[10, 75, 40, 75, 66],
        length=75,
        collided=[False, False, True, True, False],
        fallen=[False, False, False, False, True],
    )
    assert Dodging().reward(None, goal).tolist() == approx([0, 1, -0.2, -0.2, -2])


def test_the_opponent_is_seen_in_the_characters_frame(humanoid):
    task, states = Dodging(spread=0), placed(humanoid, [3.0], 1.0, 0.89, math.pi / 2)
    seen = task.observe(states, task.draw(states, torch.Generator()))[0]
    assert seen[:9].tolist() == approx([4.5, 0, 0, -1, 0, 0, 0, 0, 1], abs=1e-5)
    assert seen[9:].view(4, 3)[:, 1].tolist() == approx([0.1831, -0.1831, 0.0849, -0.0849], abs=1e-5)


def test_bash_quality():
    share, shield, impulse, change = torch.tensor([[0.5, 1, 100, 2], [1, 2, 300, 3], [0, 9, 0, 9]]).T
    assert bash_quality(share, shield, impulse, change).tolist() == approx([0.5 * 0.35 + 0.5 * 0.5 * 0.8, 1, 0])


@pytest.mark.parametrize(
    ("changes", "successful"),
    [([4, 4, 4, 1, 1, 1, 0], 1), ([4, 4, 4, 1, 1, 1, 3.9], 0), ([4, 4, 4, 4, 1, 1, 1], 1), ([0] * 7, 0)],
)
def test_bash_success_is_the_papers(changes, successful):
    change = torch.tensor([changes], dtype=torch.float32)  # one round in each frame; 0 is an opponent not struck
    goal = goal_of(age=1, length=1, shield_force=change, speed_change=change, down=change > 0)
    assert ShieldBash().figures(None, goal, torch.ones(1, 7, dtype=torch.bool))["successful_share"] == successful


@pytest.mark.parametrize(
    ("age", "approach", "cut_speed", "wanted"),
    [
        (10, -0.04, 0, 0.4),
        (10, 0.04, 0, 0),
        (10, -0.2, 0, 1),
        (25, 0.04, 0, 0.6),
        (25, -0.04, 0, 0),
        (36, 0.04, 2, 0.6),
        (55, 0, 5, 1),
        (42, 0.04, 0, math.exp(-2 * 0.2)),
        (43, 0.04, 0, 0),
    ],
)
def test_beat_saber_phases(age, approach, cut_speed, wanted):
    goal = goal_of(age=age, approach=float(approach), cut_speed=float(cut_speed), nearest_age=30.0)
    assert BeatSaber().reward(None, goal) == approx(wanted)


@pytest.mark.parametrize("kind", [Steering, Velocity, Location, Backflip, Dodging, ShieldBash, BeatSaber])
def test_goals_do_not_depend_on_where_the_character_is_and_take_any_leading_shape(kind):
    task, armed = kind(), load_character("sword_shield")
    seen = []
    for states in placed(armed, [0.0] * 6), placed(armed, [5.0] * 6, -3.0):
        goal = task.draw(states, torch.Generator().manual_seed(0)) | {"age": torch.ones(6), "length": torch.ones(6)}
        seen.append(task.observe(states, goal))
    assert seen[0] == approx(seen[1], abs=1e-5)
    folded = States(armed, states.pose.unflatten(0, (2, 3)), states.velocity.unflatten(0, (2, 3)))
    folded_goal = {key: value.unflatten(0, (2, 3)) for key, value in goal.items()}
    assert task.observe(folded, folded_goal).flatten(0, 1) == approx(seen[1])
    assert task.reward(folded, folded_goal).flatten() == approx(task.reward(states, goal))


def test_velocity_is_judged_in_the_heading_frame_and_smoothed(humanoid):
    pose, velocity = humanoid.standing_pose[None].clone(), torch.zeros(1, 34)
    pose[0, 3:7], velocity[0, :6] = torch.tensor([0.5**0.5, 0, 0, 0.5**0.5]), torch.tensor([0, 10, 0, 0, 0, 5])
    goal, states = (
        {"command": torch.tensor([[1.5, 0, 0]]), "velocity": torch.zeros(1, 3)},
        States(humanoid, pose, velocity),
    )
    goal |= Velocity().update(goal, Outcome(states, states, None, None, [], []))
    assert goal["velocity"][0].tolist() == approx([1, 0, 0.5], abs=1e-6)
    assert float(Velocity().reward(states, goal)) == approx(0.6065, abs=1e-4)
