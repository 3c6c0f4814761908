import math

import numpy as np
import pytest
import torch
from pytest import approx

from dsd import InputError
from dsd.control import CEM, Pool, Replan, rollout, zero_shot
from dsd.metrics.baselines import zero_shot_baselines
from dsd.motion import Clip
from dsd.search import pool as pool_module
from dsd.search.replan import path_length
from dsd.tasks import States
from dsd.tasks.zero_shot import Custom, Imitate, Location, Reach, Run
from task_support import arm_skills, placed

HAND = Reach("right_hand")


@pytest.fixture(scope="module")
def skills(humanoid):
    return arm_skills(humanoid)


@pytest.fixture(scope="module")
def pool(skills):
    return Pool.collect(skills, 12, 0.7)


def made_up(humanoid, x, alive=None):
    states = placed(humanoid, x)
    alive = torch.ones_like(states.heading, dtype=torch.bool) if alive is None else torch.tensor(alive)
    return Pool("", humanoid, torch.eye(len(alive)), states.pose, states.velocity, alive)


def test_scores_are_the_same_in_parts_and_ignore_what_follows_a_fall(humanoid, monkeypatch):
    monkeypatch.setattr(pool_module, "_PART_FRAMES", 4)
    pool = made_up(humanoid, [[0, 1], [0, 0], [0, 2]], [[True, True], [True, True], [True, False]])
    start = math.exp(-2)
    assert pool.score(Location(), [2, 0]).tolist() == approx([(start + math.exp(-0.5)) / 2, start, start / 2])


@pytest.mark.parametrize("task", [Location(), Run()])
def test_when_nothing_scores_the_nearest_wins(humanoid, task):
    pool = made_up(humanoid, [[0, -1], [0, 2], [0, 1], [0, 3]], [[True, True]] * 3 + [[True, False]])
    assert pool.best(task, torch.tensor([50.0, 0]), 2)[1].argmax(-1).tolist() == [1, 2]


def test_a_reward_that_is_nan_never_wins(humanoid):
    pool, task = made_up(humanoid, [[1, -1], [1, 4]]), Custom(lambda states, _: states.root[..., 0].sqrt())
    assert pool.best(task, torch.empty(0))[1].tolist() == [[0, 1]]
    with pytest.raises(InputError, match="NaN"):
        pool.part(slice(1)).best(task, torch.empty(0))


def test_the_replay_is_the_pools_best_trajectory(skills, pool):
    goal = pool._parts[0][0].position("right_hand")[7, -1]
    solution = zero_shot(skills, pool, HAND, goal)
    assert torch.equal(solution.latent[0], pool.latents[7])
    assert solution.trajectories.pose[0] == approx(pool.pose[7], abs=1e-4)
    assert solution.fitness.item() == approx(1)


def test_a_function_is_a_task(skills, pool):
    solution = zero_shot(skills, pool, Custom(lambda states, _: states.position("right_hand")[..., 0], "max"))
    assert solution.latent[0, 1] < -0.7  # which swings the arm forward


def test_cem_finds_a_latent_that_the_pool_lacks(skills, pool):
    wanted = torch.tensor([[-0.6, -0.8, 0]])
    goal = rollout(skills, wanted, 0.7).states.position("right_hand")[0, -1]
    task = Custom(lambda states, goal: -(states.position("right_hand") - goal).norm(dim=-1), "max", ("a", "b", "c"))
    chosen, refined = (zero_shot(skills, pool, task, goal, search=search) for search in ("pool", CEM(4, 16, 3)))
    assert refined.fitness > max(-0.015, chosen.fitness / 3)
    assert refined.latent.norm() == approx(1)


def test_replanning_follows_a_goal_that_moves(skills, pool):
    hands = pool._parts[0][0].position("right_hand")[:, -1]
    back, front = hands[hands[:, 0].argmin()], hands[hands[:, 0].argmax()]
    search = Replan(every=0.5, candidates=3, lookahead=0.5)
    replay = zero_shot(skills, pool, HAND, lambda t: back if t < 0.9 else front, search=search, seconds=2).trajectories
    assert replay.latent[0].diff(dim=0).any(-1).nonzero()[0].item() == 29
    assert replay.latent[0, 29, 1] > 0.5 and replay.latent[0, 30, 1] < -0.5  # the arm goes back, then forward
    with pytest.raises(InputError, match="search=replan"):
        zero_shot(skills, pool, HAND, lambda t: back)


def test_replanning_sees_the_goal_from_where_the_character_is(skills, pool):
    seen, sim = [], skills.simulator(1)
    task = Custom(lambda states, goal: seen.append(goal) or states.root[..., 0], goal_names=("x", "y"))
    moved, step = placed(skills.character, [3.0], 1.0, None, math.pi / 2), sim.step
    sim.step = lambda targets: sim.write(torch.tensor([True]), moved) or step(targets)
    Replan(0.1, candidates=1).run(skills, pool, task, torch.tensor([3.0, 3]).expand(1, 5, 2), lambda _: sim)
    assert torch.cat([seen[0], seen[-1]]).tolist() == approx([3, 3, 2, 0], abs=0.1)


def test_a_trial_overrules_a_pool_that_is_wrong(skills, pool):
    liar = Pool(pool.model, pool.character, pool.latents.flip(0), pool.pose, pool.velocity, pool.alive)
    task = Custom(lambda states, _: states.position("right_hand")[..., 0])
    chosen = zero_shot(skills, liar, task, search=Replan(candidates=13, lookahead=0.5), seconds=0.1).latent
    assert chosen[0, 1] < -0.7  # which swings the arm forward


def test_the_path_to_a_place_allows_for_turning():
    places = torch.tensor([[3.0, 0], [0, 2], [0, -2], [1, 4], [-3, 2], [0, 1]])
    wanted = [3, math.pi, math.pi, math.pi / 2 + 3, math.pi + 3]
    lengths = path_length(places, 1.0).tolist()
    assert lengths[:5] == approx(wanted, abs=0.01) and lengths[5] > 2 * math.pi - 0.3


def test_a_prompt_gives_back_the_latent_that_made_it(skills, pool):
    clip = Clip("example", skills.character, pool.pose[4], 30)
    assert zero_shot(skills, pool, Imitate(clip)).latent[0] @ pool.latents[4] > 0.99


def test_the_baselines(skills, pool):
    goals = torch.tensor([[0.2, -0.2, 0.9]])
    baselines = zero_shot_baselines(skills, pool, HAND, goals)
    resting = States(skills.character, pool.pose[0, 0], pool.velocity[0, 0]).position("right_hand")
    assert baselines["standing"] == approx(math.exp(-5 * (resting - goals[0]).square().sum()), abs=0.02)
    assert baselines["random"] == approx(float(pool.score(HAND, goals[0]).mean()))


def test_a_pool_is_kept_on_disk_for_its_own_model_only(skills, pool, tmp_path):
    pool.save(tmp_path / "pool")
    assert torch.equal(Pool.load(tmp_path / "pool", skills).score(HAND, [0, 0, 1]), pool.score(HAND, [0, 0, 1]))
    other = arm_skills(skills.character, gain=0.5)
    with pytest.raises(InputError, match="another model"):
        Pool.load(tmp_path / "pool", other)
    with pytest.raises(InputError, match="another model"):
        zero_shot(other, pool, HAND)


def test_other_files_are_not_taken_for_a_pool(skills, pool, tmp_path):
    pool.save(tmp_path / "whole.npz")
    (tmp_path / "cut.npz").write_bytes((tmp_path / "whole.npz").read_bytes()[:5000])
    (tmp_path / "empty.npz").touch()
    np.save(tmp_path / "array.npy", np.zeros(3))
    rollout(skills, pool.latents[:1], 0.1).save(tmp_path / "trajectories.npz")
    with np.load(tmp_path / "whole.npz") as whole:
        np.savez(tmp_path / "mixed.npz", **{**whole, "latents": whole["latents"][1:]})
        np.savez(tmp_path / "newer.npz", **{**whole, "format_version": 2})
    for name in "cut.npz", "empty.npz", "array.npy", "trajectories.npz", "mixed.npz":
        with pytest.raises(InputError, match=f"{name}: is damaged, or is not a pool"):
            Pool.load(tmp_path / name, skills)
    with pytest.raises(InputError, match="Upgrade"):
        Pool.load(tmp_path / "newer.npz", skills)
