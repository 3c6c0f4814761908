"""Scripted hits and misses, in physics."""

import math

import pytest
import torch
from pytest import approx

from dsd.characters import load_character
from dsd.envs.arena import Arena
from dsd.sim import MujocoSimulator
from dsd.tasks.hierarchical import BeatSaber, Dodging, ShieldBash
from task_support import placed


@pytest.fixture(scope="module")
def armed():
    return load_character("sword_shield")


def play(character, task, steps, script):
    """Put the standing character where `script(step)` says before each step, if it says. Return rewards and goals."""
    arena = Arena(MujocoSimulator([character, *task.actors], 1), task, torch.Generator())
    plays = []
    for step in range(steps):
        if place := script(step):
            states = placed(character, **place)
            arena.world.place(torch.tensor([True]), arena.world.features.frame(states.pose, states.velocity))
            arena._look()
        plays.append(arena.step(torch.zeros(1, character.num_dofs)))
    return torch.cat([play.reward for play in plays]), [play.goal for play in plays], arena


def test_an_opponent_runs_at_a_character_hits_it_and_goes_down(humanoid):
    rewards, goals, _ = play(humanoid, Dodging(spread=0), 74, lambda step: step == 0 and {"y": 1.0})
    assert (goals[20]["opponent"] - goals[10]["opponent"])[0, :3].norm() == approx(1.0, abs=0.02)
    first = int(rewards.nonzero()[0])
    assert 39 <= first <= 45  # 4.6 m at 3 m/s, less their thickness
    assert rewards[first : first + 5].tolist() == approx([-0.2] * 5)
    assert goals[-1]["down"] and goals[-1]["opponent"][0, 2] < 0.5


def test_stepping_aside_late_avoids_it_and_the_next_one_comes(humanoid):
    rewards, goals, arena = play(humanoid, Dodging(spread=0), 75, lambda step: step == 30 and {"y": 1.0})
    assert rewards.tolist() == [0] * 74 + [1]
    assert goals[-1]["opponent"][0, :3].tolist() == approx([-3, 0, 0.89], abs=0.1)
    assert arena.goal["opponent"][0, :2].tolist() == approx([4.5, 1], abs=0.1)


def test_a_charge_with_the_shield_scores_and_its_impulse_is_the_opponents_loss_of_momentum(armed):
    def charge(step):
        return step <= 30 and {"x": 2 * max(0, step - 25) / 30, "heading": -math.pi / 2, "vx": 2.0 * (step >= 25)}

    rewards, goals, _ = play(armed, ShieldBash(spread=0), 55, charge)
    goal = next(goal for goal in goals if goal["impact_steps"] == 6)
    share = float(goal["shield_force"] / goal["total_force"])
    assert goal["down"] and share > 0.3 and goal["shield_speed"] == approx(2, abs=0.6)
    impulse, change = float(goal["impulse"].norm()), float(goal["speed_change"])
    assert goal["impulse"][0, 0] == approx(45 * change, rel=0.15)
    assert change == approx(2.5, abs=0.3)  # equal masses that close at 5 m/s and end up together
    assert rewards.sum() == approx(0.5 * share + 0.5 * 0.005 * impulse * min(1, 0.2 * change**2), abs=1e-4)


def test_being_run_into_from_the_other_side_earns_nothing_for_the_shield(armed):
    rewards, goals, _ = play(armed, ShieldBash(spread=0), 50, lambda step: step == 0 and {"heading": math.pi / 2})
    assert goals[-1]["total_force"] > 0 and goals[-1]["shield_force"] == 0 and 0 < rewards.sum() < 0.25


def test_a_bash_that_misses_earns_nothing(armed):
    rewards, goals, _ = play(armed, ShieldBash(spread=0), 60, lambda step: step == 30 and {"y": 1.0})
    assert not rewards.any() and not goals[-1]["down"]


def swipe(arrival):
    """Carry the level sword sideways at 3 m/s, through the blocks' lane at the step `arrival`."""
    return lambda step: {"y": 0.183 + 0.1 * (min(step, arrival + 1) - arrival), "vy": 3.0 * (step <= arrival)}


def test_a_swipe_through_the_block_cuts_it(armed):
    task = BeatSaber(reach=0.5, width=0, height=(0.83, 0.83))
    rewards, goals, arena = play(armed, task, 59, swipe(37))
    assert 34 <= goals[-1]["cut_age"] <= 38
    assert rewards[40:].tolist() == approx([0.3 * 3] * 19, abs=0.12)
    lower, upper, _ = task.markers(arena.states, arena.goal)
    assert (upper.points.mean(-2) - lower.points.mean(-2)).norm() > 1


def test_a_swipe_under_the_block_misses_it_and_the_block_keeps_its_line(armed):
    rewards, goals, _ = play(armed, BeatSaber(reach=0.5, width=0, height=(2.2, 2.2)), 59, swipe(30))
    assert not goals[-1]["touched"] and not rewards[42:].any()
    assert rewards[41] == approx(math.exp(-2 * 6 / 30))
    assert goals[35]["block"][0, :3].tolist() == approx([0.5, 0, 2.2], abs=0.01)


def test_a_blade_that_is_held_still_cuts_nothing(armed):
    _, goals, _ = play(armed, BeatSaber(reach=0.9, width=0, height=(0.83, 0.83)), 45, lambda _: {"y": 0.183})
    assert goals[-1]["touched"] and goals[-1]["cut_speed"] == 0
