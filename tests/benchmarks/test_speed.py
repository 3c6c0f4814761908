from types import SimpleNamespace

import pytest

from dsd_benchmarks import goals, training
from dsd_benchmarks.timing import interleaved
from support import GROUNDED, TINY, built_recipe


def test_trials_take_turns_and_the_first_round_is_left_out():
    values = iter([100, 100, 1, 10, 3, 30, 2, 90])
    assert interleaved(dict.fromkeys("ab", lambda: {"x": next(values)}), 3) == {"a.x": 2, "b.x": 30}


def test_operations_are_counted_as_by_hand(motion_file):
    keys = "weights.diffusion=0", "weights.amp=0", "policy.hidden=[]", "value.hidden=[]", "rewards.encoder.hidden=[]"
    recipe = built_recipe(f"motions={motion_file}", *keys, "ppo.value_epochs=1", "ppo.optimiser=adam", "env.standing=1")
    recipe.env.reset()
    # 32 samples. A pass forward is one product, and a training step two, as inputs need no gradient.
    policy, value, encoder = 117 * 28 * 2 * 2, 117 * (1 + 2), 315 * 12 * (1 + 4 * 2)
    assert training._count_flops(recipe) == 2 * (32 * (policy + value + encoder) + 8 * 117)


def test_each_figure_has_its_baseline_and_timing_physics_disturbs_nothing(motion_file, monkeypatch):
    monkeypatch.setattr(training, "_MATRIX", 64)
    recipe = built_recipe(f"motions={motion_file}", "num_envs=2", "horizon=16")
    figures = training.training(recipe, 1) | training.scaling(recipe, 1)
    assert len(figures) == 17 and all(value > 0 for value in figures.values())
    assert figures["all_ms"] == pytest.approx(32e3 / figures["dsd_samples_per_second"])
    training._against_bare_physics(recipe)
    assert (recipe.env.world.sim.read().pose == recipe.env.world.state.pose).all()


def test_training_goes_on_until_its_goal_or_its_limit(motion_file, monkeypatch):
    values = iter([0.5, float("nan"), 0.2])
    monkeypatch.setattr(goals, "_BETWEEN", 300)
    monkeypatch.setattr(goals, "_SECONDS", 0.1)
    monkeypatch.setattr(goals, "Yardstick", lambda _: SimpleNamespace(measure=lambda _: {"fid": next(values)}))
    figures = goals.grounded(0.2, 10_000, 1, *TINY, *GROUNDED[1:], f"motions={motion_file}")
    assert (figures["grounded_samples"], figures["grounded_fid"]) == (928, 0.2)  # 288 at first, and then 32 a time

    keys = "num_envs=8", "training.warm_up=1", "training.batch=4", "training.steps=4", f"motions={motion_file}"
    figures = goals.tracker(1, 200, 1, *keys, *(f"new.{key}=[8]" for key in ("hidden", "physics_hidden")))
    assert (figures["tracker_samples"], figures["tracker_share"]) == (288, 0) and figures["tracker_seconds"] > 0
