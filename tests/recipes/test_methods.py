import pytest
import torch

from dsd import SkillModel
from dsd.control import Controller
from dsd.learners.soap import SOAP
from dsd_recipes.arguments import CONF, choices, compose
from dsd_recipes.cli import main
from support import TINY, assert_same, built_recipe, checkpoint, refusal

REWARDS = {
    "dsd": {"diffusion", "encoder", "amp"},
    "dsd_conditional": {"diffusion", "encoder", "conditional_amp"},
    "dsd_no_jids": {"diffusion", "encoder", "amp"},
    "dsd_no_ce": {"diffusion", "amp"},
    "ase": {"encoder", "amp"},
    "ase_aps": {"aps", "amp"},
    "ase_dads": {"dads", "amp"},
    "ase_metra": {"metra", "amp"},
    "exdm": {"exdm"},
}
REWARDS |= {f"{name}_no_amp": REWARDS[name] - {"amp"} for name in ("dsd", "ase", "ase_aps", "ase_dads", "ase_metra")}
SHORT = [*TINY, "report=false", "logger=none"]


@pytest.mark.parametrize("method", sorted({*choices(CONF, "pretrain", "method")} - {"dsd_grounded", "dsd_tracked"}))
def test_a_method_trains_its_own_rewards_and_no_others(method, motion_file):
    recipe = built_recipe(f"method={method}", f"motions={motion_file}")
    rewards = recipe.learner.rewards
    before = {name: [each.clone() for each in rewards[name].parameters()] for name in rewards.weights}
    figures = recipe.iterate()
    assert set(before) == REWARDS[method] and all(value.isfinite() for value in figures.values())
    for name, parameters in before.items():
        assert not all(map(torch.equal, parameters, rewards[name].parameters())), name
    assert (recipe.env.jids is not None) == (method.startswith("dsd") and method != "dsd_no_jids")
    assert ("ppo/loss_diversity" in figures) == (method in ("ase", "ase_no_amp"))
    paper = compose("pretrain", "preset=paper", f"method={method}").values
    assert all(paper["rewards"][name]["train"]["batch"] == 8192 for name in before)


def test_the_repertoire_preset_resumes_exactly_and_keeps_its_groups(motion_file, tmp_path):
    (tmp_path / "list.yaml").write_text(f"- {{file: '{motion_file}', group: a, weight: 3}}\n- '{motion_file}'\n")
    keys = [*SHORT, "preset=repertoire", "method=dsd_conditional", "guide.warm_up=2", f"motions={tmp_path}/list.yaml"]
    main(["pretrain", *keys, "samples=96", f"out={tmp_path / 'whole'}"])
    main(["pretrain", *keys, "samples=32", f"out={tmp_path / 'parts'}"])
    main(["pretrain", f"resume={tmp_path / 'parts'}", "samples=96", "report=false"])
    assert_same(checkpoint(tmp_path / "whole"), checkpoint(tmp_path / "parts"))
    skills = SkillModel.load(tmp_path / "whole")
    assert skills.policy.regions.names == ["a", "cluster_1"]
    assert skills.policy.group(skills.sample_latents(4000)).float().mean() == pytest.approx(0.25, abs=0.03)


def test_the_conditional_prior_needs_groups(motion_file, capsys):
    assert "groups=" in refusal(["pretrain", *TINY, f"motions={motion_file}", "+weights.conditional_amp=1"], capsys)


def test_exdm_is_fine_tuned_from_where_it_was(motion_file, tmp_path, capsys):
    explored, tuned = tmp_path / "explored", tmp_path / "tuned"
    main(["pretrain", *TINY, "method=exdm", f"motions={motion_file}", "samples=32", "num_envs=2", f"out={explored}"])
    skills = SkillModel.load(explored)
    observation, goal = torch.randn(3, skills.observation_dim), torch.randn(3, 2)
    before = skills.act(observation, skills.sample_latents(3))
    torch.testing.assert_close(Controller.fine_tuning(skills.policy, 2)(observation, goal), before)
    main(["hierarchical", *SHORT, f"skills={explored}", "samples=1", f"out={tuned}"])
    after = Controller.load(tuned)(observation, goal)
    assert checkpoint(tuned)["samples"] == 8 * 4 * 5 and 0 < (after - before).abs().max() < 0.5
    main(["rollout", f"skills={tuned}", "episodes=1", "seconds=0.2", f"out={tmp_path / 'a.npz'}"])
    assert "hierarchical" in refusal(["zero-shot", f"skills={explored}", f"out={tmp_path / 'b.npz'}"], capsys)


def test_soap_fits_correlated_inputs_far_sooner_than_adam():
    inputs = torch.randn(256, 12) * torch.logspace(0, -2, 12) @ torch.linalg.qr(torch.randn(12, 12))[0]
    targets = inputs @ torch.randn(12, 3) + 1

    def error(make):
        layer = torch.nn.Linear(12, 3)
        optimiser = make(layer)
        for step in range(150):
            optimiser.param_groups[0]["lr"] = 0.1 * (1 - step / 150)
            optimiser.zero_grad()
            (loss := (layer(inputs) - targets).square().mean()).backward()
            optimiser.step()
        return loss.item()

    assert error(lambda layer: SOAP(layer, 1)) < 0.2 * error(lambda layer: torch.optim.Adam(layer.parameters()))


def test_a_copy_of_a_run_may_be_tuned_and_the_run_itself_may_not(trained_run, tmp_path, capsys):
    keys = ["pretrain", f"resume={trained_run}", "turn_unit=0.4", "weights.amp=0.9", "samples=96", "report=false"]
    assert "another out=" in refusal(keys, capsys)
    main([*keys, f"out={tmp_path}"])
    assert SkillModel.load(tmp_path).discriminator.input.normalizer.max_std.isclose(torch.tensor(0.4)).sum() == 1
    assert "amp: 0.9" in (tmp_path / "config.yaml").read_text()
