import shlex
import shutil
from dataclasses import replace
from html import unescape
from pathlib import Path

import pytest
import torch

from dsd import SkillModel
from dsd.metrics.nearest import Match
from dsd.motion import Clip
from dsd_recipes.cli import main
from dsd_recipes.reports import report_skills
from dsd_recipes.verdicts import Verdict
from support import swaying_clip

FIGURES = {"upright": 1.0, "cosine": 0.4, "speed_p90": 1.0}
RISING, LEVEL = [row / 40 for row in range(40)], [0.8] * 40


def verdict(log, shares, set_aside=None):
    clips = [Clip(f"c{index}", None, None, 30) for index in range(len(shares))]
    matches = [
        Match(clip, False, torch.arange(100) < share, 0, True, 0.1, None, None)
        for clip, share in zip(clips, shares, strict=True)
    ]
    return Verdict({"seconds": [720.0]} | log, FIGURES, matches, set_aside or {})


@pytest.mark.parametrize(
    ("log", "shares", "words", "commands"),
    [
        ({"upright": RISING, "seconds": [9.0]}, [100], "too short", ["pretrain resume=run minutes=5"]),
        ({"upright": RISING}, [100], "upright rose from 61% to 86%", ["pretrain resume=run minutes=12"]),
        ({"upright": LEVEL}, [100], "levelled off", []),
        ({"upright": LEVEL}, [0], "little say", ["pretrain method=dsd_tracked 'motions=a b'"]),
        ({"upright": LEVEL, "tracking/cost": RISING}, [0], "getting worse", ["minutes=12 out="]),
        ({"tracking/cost": LEVEL, "encoder/cosine": RISING}, [0], "levelled off", ["resume=", "motions 'motions=a b'"]),
    ],
)
def test_whether_it_learns_and_what_to_try(log, shares, words, commands):
    judged = verdict(log, shares)
    *steps, _ = judged.steps(Path("run"), {"motions": "a b", "mirror": None})
    assert words in judged.learning() and ("little say" in judged.learning()) == (words == "little say")
    assert all(part in command for part, (_, command) in zip(commands, steps, strict=True))


def test_which_clips_it_can_do():
    assert verdict({}, [75, 100, 90, 74, 10, 0], {"c5": "it lies"}).clips(most=2) == [
        "It can do 3 of 6 clips: c0, c1 and 1 more.",
        "It does part of 1: c3 (74%).",
        "It cannot do 1: c4.",
        "Training set aside all or part of 1: c5 (it lies).",
    ]


def test_names_stay_text_and_a_nearest_skill_can_be_played(trained_run, humanoid, tmp_path):
    run, name = shutil.copytree(trained_run, tmp_path / "run"), "<b>$\\x$ \x1b'"
    skills = SkillModel.load(run)
    skills.named_latents = {"_b_x_": skills.sample_latents(1)[0]}
    skills.save(run / "skills")
    clip = replace(swaying_clip(humanoid), name=name)
    sim = {"_target_": "dsd.sim.MujocoSimulator"}
    said = report_skills(run, {}, sim, torch.device("cpu"), 1, [clip, clip.mirrored()], {name: "it <lies>"})
    assert "of 1 clip" in said and "<b>$\\x$ ?' (it <lies>)" in said and "dsd-recipe motions" in said
    page = (run / "report.html").read_text()
    assert "<b>" not in page and "<lies>" not in page and page.count("<h3>") == 1 and "1 of the 1 named" in page
    _, *arguments = shlex.split(unescape(page.rpartition("<pre>")[2].partition("</pre>")[0]))
    main([*arguments, "seconds=0.1"])
    assert (run / "skill.gif").is_file()
