import re
import shutil
from pathlib import Path

import pytest

from dsd import SkillModel
from dsd_recipes.arguments import compose
from dsd_recipes.cli import main
from support import TINY, assert_same, checkpoint

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("src/dsd/shipped/*/*.md")]
LAYOUT = """
import torch
from dsd.layouts import Layout

class Counting(Layout):
    def __init__(self, motions, latent_dim):
        super().__init__(motions, latent_dim)
        self.register_buffer("steps", torch.tensor(0))

    def record(self, latents, fallen):
        self.steps += len(fallen)

    def named_latents(self):
        return {"first": torch.eye(self.latent_dim)[0]}
"""


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def copy_example(name, folder):
    """Copy the examples of extending dsd, and return the arguments of the command that one of them gives."""
    shutil.copytree(ROOT / "examples/extending", folder, dirs_exist_ok=True)
    return re.search(r"dsd-recipe ([^`]*)", (folder / name).read_text())[1].split()


@pytest.mark.parametrize(
    "page", ["README.md", "docs/modules.md", "docs/viewer.md", "docs/tracker.md", "docs/shots.md", "docs/terrain.md"]
)
def test_the_python_examples_run(page, motion_file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("dsd.motion.sources.starter_files", lambda: {motion_file: 1.0})
    monkeypatch.setattr("dsd.control.Pool.collect.__func__.__defaults__", (16, 0.5))
    scope = {}
    exec("\n".join(blocks(page, "python")), scope)
    assert scope.get("skills", scope.get("tracker")).character.name == "humanoid"


def test_a_reward_from_outside_the_package_trains(motion_file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("dsd_recipes.commands.pretrain.Pretrain.report", lambda *_: "")
    arguments = copy_example("my_rewards.py", tmp_path)
    main([*arguments, *TINY, f"motions={motion_file}", "samples=32", "out=run"])
    row = dict(zip(*(line.split(",") for line in (tmp_path / "run/metrics.csv").read_text().splitlines()), strict=True))
    terms = [float(row[f"{name}/reward"]) for name in ("diffusion", "encoder", "familiar")]
    assert float(row["reward"]) == pytest.approx(0.1 * terms[0] + 0.3 * terms[1] + 0.6 * terms[2], abs=1e-5)
    assert float(row["familiar/loss_rebuilding"]) > 0 and "amp/reward" not in row


def test_a_learner_and_a_layout_from_outside_the_package_train_and_resume(motion_file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "my_layouts.py").write_text(LAYOUT)
    keys = [*copy_example("my_learners.py", tmp_path), *TINY, f"motions={motion_file}", "report=false"]
    keys += ["layout._target_=my_layouts.Counting", "logger=none"]
    main([*keys, "samples=64", "out=whole"])
    main([*keys, "samples=32", "out=parts"])
    main(["pretrain", "resume=parts", "samples=64", "report=false"])
    assert_same(whole := checkpoint(tmp_path / "whole"), checkpoint(tmp_path / "parts"))
    assert (whole["iterations"], whole["state_dict"]["layout.steps"]) == (2, 64)  # the typed num_envs, not the method's
    skills = SkillModel.load("parts")
    assert skills.encoder is None and skills.named_latents["first"].tolist() == [1, 0, 0]  # the method's latent_dim


def test_a_task_from_outside_the_package_trains(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    arguments = copy_example("my_tasks.py", tmp_path)
    main([*arguments, *TINY, "samples=1", "out=run", "report=false", "logger=none"])
    row = dict(zip(*(line.split(",") for line in (tmp_path / "run/metrics.csv").read_text().splitlines()), strict=True))
    assert 0 < float(row["task_reward"]) < 1


def test_every_key_and_logged_figure_is_described(trained_run):
    keys = (ROOT / "docs/configuration.md").read_text()
    assert [key for key in compose("pretrain").values if f"`{key}" not in keys] == []
    figures = (ROOT / "docs/logged-figures.md").read_text()
    columns = (trained_run / "metrics.csv").read_text().partition("\n")[0].split(",")
    assert [column for column in columns if f"`{column}`" not in figures] == []


def test_links_lead_somewhere():
    def anchors(page):
        return {
            re.sub(r"[^\w -]", "", title).lower().replace(" ", "-")
            for title in re.findall(r"^#+ (.*)", page.read_text(), re.M)
        }

    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists() and (not anchor or anchor in anchors(target)), f"{page.name}: {name}#{anchor}"
