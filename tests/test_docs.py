import re
from pathlib import Path

import pytest

from dsd_recipes.arguments import compose
from dsd_recipes.cli import main
from support import TINY

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("src/dsd/shipped/*/*.md")]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("page", ["README.md", "docs/modules.md", "docs/viewer.md"])
def test_the_python_examples_run(page, motion_file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("dsd.motion.sources.starter_files", lambda: {motion_file: 1.0})
    monkeypatch.setattr("dsd.control.Pool.collect.__func__.__defaults__", (16, 0.5))
    scope = {}
    exec("\n".join(blocks(page, "python")), scope)
    assert scope["skills"].character.name == "humanoid"


def test_a_reward_from_outside_the_package_trains(motion_file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("dsd_recipes.commands.pretrain.Pretrain.report", lambda *_: "")
    (tmp_path / "conf/method").mkdir(parents=True)
    (tmp_path / "my_rewards.py").write_text(blocks("docs/modules.md", "python")[-1])
    (tmp_path / "conf/method/familiar.yaml").write_text(blocks("docs/modules.md", "yaml")[-1])
    arguments = blocks("docs/modules.md", "sh")[-1].split()[2:]
    main([*arguments, *TINY, f"motions={motion_file}", "samples=32", "out=run"])
    row = dict(zip(*(line.split(",") for line in (tmp_path / "run/metrics.csv").read_text().splitlines()), strict=True))
    terms = [float(row[f"{name}/reward"]) for name in ("diffusion", "encoder", "familiar")]
    assert float(row["reward"]) == pytest.approx(0.1 * terms[0] + 0.3 * terms[1] + 0.6 * terms[2], abs=1e-5)
    assert float(row["familiar/loss_rebuilding"]) > 0 and "amp/reward" not in row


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
