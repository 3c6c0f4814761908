import pytest
import torch

from dsd import InputError, SkillModel
from dsd.envs import SkillEnv
from dsd.features import JIDS
from dsd.learners.imagined.objective import Objective
from dsd.motion.formats.npz import write_npz
from dsd.sim import MujocoSimulator
from dsd_recipes.cli import main
from support import IMAGINED, TINY, assert_same, built_recipe, checkpoint, rising_clip, swaying_clip


@pytest.fixture(scope="module")
def objective(humanoid, library):
    return Objective(SkillEnv(MujocoSimulator([humanoid], 1), library, lowest_root=0.5), steps=12, stride=4)


def test_windows_end_at_every_stride_and_are_filtered_as_real_ones_are(objective):
    tape = torch.randn(2, 22, 3)
    batch = objective.windows(tape[:, :10], tape[:, 10:], torch.randn(2, 5))
    assert batch.shape == (2, 3) and torch.equal(batch["next", "history"][:, 0], tape[:, 4:14])
    smooth = JIDS()(tape, torch.empty(0, 4, dtype=torch.long))
    torch.testing.assert_close(batch["next", "filtered_history"][:, -1], smooth[:, -10:])


def test_nearing_a_fall_costs_more_and_nothing_after_one_counts(objective):
    states = torch.zeros(1, 12, 120)
    states[..., 0], states[..., objective.up], states[..., -1] = 0.9, 1, 0.3
    states[0, 7, 0], states[0, 1, objective.up] = objective.lowest, 0.55
    # Each of the two is two units past its margin.
    wanted = [(4.1 if step in (1, 7) else 0.1) ** 0.5 for step in range(12)]
    assert objective.sinking(states)[0].tolist() == pytest.approx(wanted, abs=1e-4)
    assert objective.standing(states).tolist() == [[True, False, False]]


@pytest.mark.parametrize("method", ["dsd_conditional", "ase"])
def test_every_reward_moves_the_policy(motion_file, method):
    def trained(*keys):
        torch.manual_seed(0)
        recipe = built_recipe(f"motions={motion_file}", f"method={method}", *IMAGINED, *keys)
        recipe.iterate()
        return recipe.learner.actor.net[0].weight, recipe.learner.rewards.weights

    usual, weights = trained()
    for name in weights:
        assert not torch.equal(trained(f"weights.{name}={2 * weights[name]}")[0], usual), name


def test_a_run_resumes_exactly_and_gives_an_ordinary_model(motion_file, tmp_path):
    start = ["pretrain", *TINY, *IMAGINED, "report=false", "logger=none", f"motions={motion_file}"]
    main([*start, "samples=384", f"out={tmp_path / 'whole'}"])
    main([*start, "samples=1", f"out={tmp_path / 'parts'}"])
    main(["pretrain", f"resume={tmp_path / 'parts'}", "samples=384", "report=false"])
    assert checkpoint(tmp_path / "whole")["iterations"] == 2
    assert_same(checkpoint(tmp_path / "whole"), checkpoint(tmp_path / "parts"))
    skills = SkillModel.load(tmp_path / "parts")
    assert skills.encoder and skills.discriminator and skills.jids


def test_skills_on_the_floor_are_refused(humanoid, tmp_path):
    write_npz(rising_clip(humanoid), tmp_path / "rise.npz")
    write_npz(swaying_clip(humanoid), tmp_path / "sway.npz")
    with pytest.raises(InputError, match="Use method=dsd_tracked"):
        built_recipe(f"motions={tmp_path}", *IMAGINED, "layout=loops")
