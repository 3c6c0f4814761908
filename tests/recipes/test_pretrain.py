import csv
import re
import shlex
import shutil
from pathlib import Path

import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from dsd import InputError, SkillModel
from dsd.learners import PPOLearner
from dsd_recipes.arguments import compose
from dsd_recipes.cli import main
from dsd_recipes.commands.pretrain import Pretrain
from dsd_recipes.training.fit import _settings
from support import TINY, assert_same, built_recipe, checkpoint, refusal


@pytest.fixture
def pretrain(motion_file, monkeypatch, tmp_path):
    """Train in an empty folder, and leave the report to the tests that look at it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Pretrain, "report", lambda *_: "")
    return ["pretrain", *TINY, f"motions={motion_file}"]


def log(folder):
    with (folder / "metrics.csv").open() as file:
        return list(csv.DictReader(file))


def test_the_run_folder(trained_run):
    names = {path.name for path in trained_run.iterdir()}
    assert {"skills", "last.ckpt", "config.yaml", "metrics.csv", "report.html"} <= names
    assert [row["samples"] for row in log(trained_run)] == ["32", "64"]
    assert 0 < float(log(trained_run)[0]["seconds"]) < float(log(trained_run)[1]["seconds"])
    (event,) = EventAccumulator(str(trained_run)).Reload().Scalars("reward")
    assert (event.step, event.value) == (64, pytest.approx(float(log(trained_run)[1]["reward"])))
    page = (trained_run / "report.html").read_text()
    assert re.findall(r'src="([^;]*);', page) == ["data:image/gif"] + ["data:image/png"] * 3
    assert page.index("too short to tell") < page.index("Train for longer") < page.index("<h3>sway</h3>")
    assert "href" not in page and "Foot slide in the motion data" in page


@pytest.mark.parametrize("threads", [1, 2])
def test_four_iterations_equal_two_and_two_bit_for_bit(pretrain, tmp_path, threads):
    keys = [f"threads={threads}", "env.episode_seconds=0.2", "rewards.amp.replay_size=3"]
    main([*pretrain, *keys, "samples=128", "out=whole"])
    main([*pretrain, *keys, "samples=64", "out=halves"])
    with (tmp_path / "halves/metrics.csv").open("a") as file:  # as if killed after the checkpoint
        file.write("96,1.5,20\n128,1.")
    main(["pretrain", "resume=halves", "samples=128"])
    assert_same(checkpoint(tmp_path / "whole"), checkpoint(tmp_path / "halves"))
    assert [row["reward"] for row in log(tmp_path / "halves")] == [row["reward"] for row in log(tmp_path / "whole")]


def test_resuming_into_another_folder_or_with_other_environments(pretrain, trained_run, tmp_path, capsys):
    before = (trained_run / "last.ckpt").read_bytes()
    main(["pretrain", f"resume={trained_run}", "out=more", "num_envs=3", "samples=70"])
    assert [row["samples"] for row in log(tmp_path / "more")] == ["32", "64", "76"]
    assert (trained_run / "last.ckpt").read_bytes() == before
    main(["pretrain", "resume=more"])
    assert len(log(tmp_path / "more")) == 3 and "reached its budget" in capsys.readouterr().out
    main(["pretrain", "resume=more", "minutes=1e-6"])
    assert len(log(tmp_path / "more")) == 4
    assert "latent_dim" in refusal(["pretrain", "resume=more", "latent_dim=5"], capsys)
    assert "other weights" in refusal(["pretrain", "resume=more", "method=ase"], capsys)


def test_a_copy_of_a_grounded_run_may_change_its_steps_and_what_is_set_aside():
    keys = [f"resume={Path(__file__).parents[1] / 'stored/grounded-2'}", "motions=starter"]
    keys += ["+learner.decay_iterations=7", "+learner.average_rate=0.5", "+layout.fall_seconds=3"]
    keys += ["+learner.imagination.switching=0.4"]
    with pytest.raises(InputError, match="It can in a copy"):
        _settings("pretrain", compose("pretrain", *keys))
    values = _settings("pretrain", compose("pretrain", *keys, "out=copy"))
    learner, layout = values["learner"], values["layout"]
    assert (learner["decay_iterations"], learner["average_rate"], layout["fall_seconds"]) == (7, 0.5, 3)
    assert learner["_target_"] == "dsd.learners.GroundedLearner"
    assert (learner["imagination"]["switching"], learner["imagination"]["data_starts"]) == (0.4, 0.25)


@pytest.mark.parametrize("count", [1, 7, 128])
def test_any_number_of_environments_trains(pretrain, tmp_path, count):
    main([*pretrain, f"num_envs={count}", "horizon=1", f"samples={2 * count}", "out=run", "logger=none"])
    assert [row["samples"] for row in log(tmp_path / "run")] == [str(count), str(2 * count)]


def test_at_step_size_zero_the_ratio_is_one(motion_file):
    learner = built_recipe(f"motions={motion_file}", "ppo.policy_lr=0", "ppo.target_kl=null", "ppo.minibatch=8").learner
    ratios, loss = [], learner.ppo._parts[1]
    loss.register_forward_hook(lambda _, __, result: ratios.extend([result["max_ratio"], result["mean_ratio"]]))
    batch = learner.collect()
    learner.rewards.pay(batch), learner.update(batch)
    assert len(ratios) >= 8 and ratios == pytest.approx([1] * len(ratios), abs=1e-4)
    torch.testing.assert_close(learner.ppo.policy(batch["observation"], batch["latent"]), batch["mean"])


def test_the_saved_policy_is_an_average_that_has_no_part_in_training(motion_file):
    def train(rate):
        torch.manual_seed(0)
        recipe, weights = built_recipe(f"motions={motion_file}", f"ppo.average_rate={rate}"), []
        for _ in range(3):
            recipe.iterate()
            weights.append(recipe.learner.ppo.policy.net[0].weight.detach().clone())
        return weights, recipe.skills().policy.net[0].weight

    (first, second, third), saved = train(0.4)
    torch.testing.assert_close(saved, 0.6 * (first + second) / 2 + 0.4 * third, rtol=0, atol=1e-7)
    assert not torch.allclose(saved, third, atol=1e-5) and torch.equal(train("null")[1], third)


def test_a_checkpoint_without_an_average_starts_one_at_its_policy(motion_file):
    old, new = (built_recipe(f"motions={motion_file}", f"ppo.average_rate={rate}") for rate in ("null", 0.05))
    old.iterate()
    new.restore(old.snapshot(), episodes=True)
    assert_same(new.skills().policy.state_dict(), old.skills().policy.state_dict())


@pytest.mark.parametrize(
    ("method", "filtered", "weights"),
    [
        ("dsd", {"diffusion", "encoder"}, {"diffusion": 0.1, "encoder": 0.3, "amp": 0.6}),
        ("ase", set(), {"encoder": 0.5, "amp": 0.5}),
    ],
)
def test_a_method_is_its_weights_and_only_two_rewards_see_the_filter(motion_file, method, filtered, weights):
    learner = built_recipe(f"motions={motion_file}", f"method={method}").learner
    batch = learner.collect()
    learner.rewards.pay(batch)
    torch.testing.assert_close(batch["next", "reward"], sum(w * batch["rewards", name] for name, w in weights.items()))
    seen = {name: batch[learner.rewards[name].in_keys[0]] for name in weights}
    assert {name for name, windows in seen.items() if not torch.equal(windows, batch["next", "history"])} == filtered
    assert torch.equal(batch["next", "history"][..., -1, :], batch["next", "observation"])


def test_the_paper_preset_has_the_papers_constants_and_takes_steps(pretrain, tmp_path):
    paper = compose("pretrain", "preset=paper").values
    ppo, diffusion = paper["ppo"], paper["rewards"]["diffusion"]
    assert [paper[key] for key in ("num_envs", "sim_hz", "latent_dim", "history", "samples")] == [
        4096,
        120,
        64,
        10,
        1e10,
    ]
    assert [ppo[key] for key in ("gamma", "gae_lambda", "clip", "policy_lr", "value_lr")] == [
        0.99,
        0.95,
        0.2,
        5e-5,
        5e-5,
    ]
    keys = ("replay_size", "replay_subsample", "steps", "reward_steps", "layers", "heads", "width", "frames")
    assert [diffusion[key] for key in keys] == [3e6, 32, 50, [8, 15, 22], 2, 4, 256, None]
    assert {paper["rewards"][name]["train"]["lr"] for name in paper["weights"]} == {5e-5}
    main(
        [
            *pretrain,
            "preset=paper",
            "num_envs=2",
            "samples=16",
            "out=run",
            *(f"rewards.{name}.train.updates=1" for name in paper["rewards"]),
        ]
    )
    weights = checkpoint(tmp_path / "run")["state_dict"]

    def widths(prefix):
        return [
            len(value) for key, value in weights.items() if key.startswith(f"learner.{prefix}") and key.endswith("bias")
        ]

    assert widths("ppo.policy") == [1024, 1024, 512, 28] and widths("ppo.value") == [1024, 1024, 512, 1]
    assert widths("rewards.terms.amp") == [1024, 512, 1] and widths("rewards.terms.encoder") == [1024, 512, 64]
    assert round(sum(value.numel() for key, value in weights.items() if ".denoiser." in key) / 1e6) == 3


def test_the_gpu_preset_takes_steps_in_mixed_precision(pretrain, tmp_path):
    small = [f"{name}.hidden=[8]" for name in ("policy", "value", "rewards.amp", "rewards.encoder")]
    small += ["rewards.diffusion.width=8", "trainer.precision=bf16-mixed", "trainer.accelerator=cpu"]
    main(
        [
            *pretrain,
            "preset=gpu",
            "sim=mujoco",
            *small,
            "ppo.policy_lr=0",
            "ppo.target_kl=null",
            "samples=64",
            "out=run",
        ]
    )
    assert [float(row["ppo/kl"]) for row in log(tmp_path / "run")] == pytest.approx([0, 0], abs=1e-8)


def test_the_gpu_preset_gives_the_model_based_learners_large_batches():
    tracked, grounded = (
        Pretrain.from_keys("preset=gpu", f"method=dsd_{own}").settings for own in ("tracked", "grounded")
    )
    assert (
        tracked.num_envs == grounded.num_envs == tracked.model["batch"] == grounded.learner["physics"]["batch"] == 4096
    )
    assert tracked.training["batch"] == grounded.learner["imagination"]["batch"] == 2304
    assert Pretrain.from_keys("method=dsd_tracked").settings.num_envs == 256
    assert Pretrain.from_keys("preset=gpu", "method=dsd_tracked", "num_envs=64").settings.num_envs == 64


def test_a_non_finite_loss_stops_the_run_and_keeps_the_checkpoint(pretrain, tmp_path, monkeypatch, capsys):
    collect, calls = PPOLearner.collect, []

    def spoil(learner):
        calls.append(batch := collect(learner))
        return batch.set("action", batch["action"] * torch.nan) if len(calls) == 3 else batch

    monkeypatch.setattr(PPOLearner, "collect", spoil)
    message = refusal([*pretrain, "checkpoint_minutes=0", "out=run"], capsys)
    assert "non-finite at 96 samples" in message and "resume=run" in message
    assert checkpoint(tmp_path / "run")["samples"] == 64
    assert all(value.isfinite().all() for value in SkillModel.load("run").parameters())


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("sampels=5", "no key 'sampels'. Did you mean samples?"),
        ("ppo.gama=0.9", "Did you mean ppo.gamma?"),
        ("+ppo.gama=0.9", "no key ppo.gama"),
        ("+extra=1", "no key extra"),
        ("method=dds", "method=dds: no such choice"),
        ("samples", "cannot read the argument 'samples'"),
        ("seed=1,2", "--multirun"),
        ("samples=many", "samples=many: must be a whole number"),
        ("~samples", "samples has no value"),
        ("num_envs=0", "num_envs=0"),
        ("minutes=-1", "minutes=-1"),
        ("sim_hz=100", "sim_hz=100"),
        ("ppo.gamma=2", "gamma=2"),
        ("policy.hidden=64", "policy.hidden=64: must be a list"),
        ("rewards.amp.train.lr=-1", "rewards.amp.train.lr=-1"),
        ("+weights.smp=1", "weights.smp: no such reward"),
        ("motions=missing.txt", "missing.txt"),
        ("resume=nowhere", "nowhere: is not a run folder"),
        ("trainer.precision=16-mixed", "trainer.precision"),
        ("+trainer.colour=red", "colour"),
        ("logger._target_=os.system", "logger._target_=os.system: must be a class"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing(pretrain, tmp_path, capsys, key, words):
    assert words in refusal([*pretrain, "out=run", key], capsys)
    assert not list(tmp_path.iterdir())


def test_an_existing_run_is_never_overwritten(pretrain, trained_run, capsys):
    before = {path: path.read_bytes() for path in trained_run.rglob("*") if path.is_file()}
    assert f"resume={trained_run}" in refusal([*pretrain, f"out={trained_run}"], capsys)
    assert before == {path: path.read_bytes() for path in trained_run.rglob("*") if path.is_file()}


def test_a_run_folder_cannot_run_code(pretrain, trained_run, tmp_path, capsys):
    run = shutil.copytree(trained_run, tmp_path / "run")
    config = (run / "config.yaml").read_text()
    (run / "config.yaml").write_text(config.replace("dsd.sim.MujocoSimulator", "subprocess.Popen, args: [touch, ran]"))
    assert "sim._target_=subprocess.Popen" in refusal(["pretrain", "resume=run"], capsys)
    (run / "config.yaml").write_text(config)
    torch.save({"format_version": 1, "state_dict": shutil.Error()}, run / "last.ckpt")
    assert "last.ckpt: is damaged" in refusal(["pretrain", "resume=run"], capsys)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", ["a b,c=d (1)", "it's ${x} [ü]\\", "123"])
def test_the_printed_command_can_be_pasted(motion_file, tmp_path, monkeypatch, capsys, name):
    monkeypatch.chdir(tmp_path)
    main(["pretrain", *TINY, "num_envs=1", f"motions={motion_file}", "samples=1", f"out={name}"])
    program, *arguments = shlex.split(capsys.readouterr().out.splitlines()[-1])
    main([*arguments, "episodes=1", "seconds=0.2"])
    assert program == "dsd-recipe" and (tmp_path / name / "skills.gif").is_file()


def test_a_sweep_gives_each_job_its_folder_and_its_seed(pretrain, tmp_path):
    main([*pretrain, "seed=1,2,1", "samples=32", "out=sweep", "--multirun"])
    rewards = [log(tmp_path / "sweep" / name)[0]["reward"] for name in "012"]
    assert rewards[0] == rewards[2] != rewards[1]
