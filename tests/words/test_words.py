import copy
import math
import shutil

import pytest
import torch
import yaml

from dsd import InputError, SkillModel
from dsd.motion import load_clips
from dsd.motion.captions import words_of
from dsd.motion.traits import Traits
from dsd.skills.finding import measure
from dsd.words import encoder
from dsd_benchmarks.commands.shots import PHRASES, missed
from dsd_recipes.cli import main
from support import refusal

TUNING = yaml.safe_load(PHRASES.read_bytes())["tuning"]


@pytest.fixture(scope="module")
def acrobat():
    return SkillModel.load("acrobat")


def test_stems_and_synonyms_find_most_phrases_and_no_skill_for_others(acrobat):
    assert len(missed(acrobat, TUNING)) <= 6
    assert [acrobat.find(text) for text in ("Walk Back", "kicking", "crouching", "zombies")] == [
        "walk_back",
        "kick",
        "crouch",
        "zombie",
    ]
    for text in "swim", "play the piano", "", "???":
        with pytest.raises(InputError, match=r"no skill fits .*The nearest are: \w+, "):
            acrobat.find(text)
    with pytest.raises(InputError, match="The nearest are: backflip"):
        acrobat.find("bakflip")
    (sneak,) = measure(acrobat, acrobat.named_latents[acrobat.find("sneak backwards")][None])
    assert sneak.ahead < -0.3 and sneak.height < 1.2


def test_ways_and_degrees_go_by_the_motion_and_not_by_the_name(acrobat):
    skills, own = copy.copy(acrobat), acrobat.named_latents
    names = {"walk_left": "walk_right", "walk_right": "walk_left", "walk_fast": "swagger", "walk_slow": "stride"}
    names |= {"walk_back": "walk", "walk": "walk_back", "kick_a": "front_kick", "kick_b": "axe_kick", "07_01": "jump"}
    skills.named_latents, skills.captions = {name: own[true] for name, true in names.items()}, {}
    for phrase, true in {
        "walk to the left": "walk_left",
        "walking backwards": "walk_back",
        "walk quickly": "stride",
        "a slow walk": "swagger",
        "a high kick": "axe_kick",
        "a low kick": "front_kick",
        "jumping": "jump",
    }.items():
        assert names[skills.find(phrase)] == true, phrase
    skills.named_latents["moonwalk"] = own["walk_back"]
    assert skills.find("moonwalking") == "moonwalk"


def test_traits_are_those_of_a_motion_made_by_hand(humanoid):
    times = torch.arange(61) / 30
    pose = humanoid.standing_pose.repeat(61, 1)
    # Backwards at 1 m/s round a circle, turning right at 2 rad/s, through the angle at which a heading wraps.
    pose[:, 0], pose[:, 1] = -(2 * times).sin() / 2, (1 - (2 * times).cos()) / 2
    pose[:, 3], pose[:, 6] = times.cos(), -times.sin()
    traits = Traits.of(humanoid, pose, 30, 1.0, cyclic=True)
    assert traits[:3] == pytest.approx((-1, 0, -2), abs=0.04) and [traits.goes(way) for way in ("back", "left")] == [
        1,
        -1,
    ]
    pose = humanoid.standing_pose.repeat(61, 1)
    assert str(Traits.of(humanoid, pose, 30, 1.0, cyclic=False)) == "stands still"
    pose[:, 2] += 0.4 * (math.pi * times / 2).sin()
    assert str(Traits.of(humanoid, pose, 30, 1.0, cyclic=False)) == "jumps"


def test_the_encoder_goes_by_meaning(acrobat, monkeypatch):
    monkeypatch.delenv("DSD_WORDS")
    if (encode := encoder.find_encoder()) is None:
        pytest.skip("the sentence encoder cannot be had")
    cat, kitten, tax = encode(["a cat", "a kitten", "income tax"])
    assert cat @ cat == pytest.approx(1, abs=1e-5) and cat @ kitten > 0.7 > 0.3 > cat @ tax
    skills = copy.deepcopy(SkillModel.load("acrobat"))
    assert len(missed(skills, TUNING)) <= 5
    skills.captions["stand"] = "plays the violin"
    assert skills.find("a violinist") == "stand"


def test_an_encoder_that_cannot_be_had_is_said_to_be_missing(tmp_path, monkeypatch):
    def unreachable(*_):
        raise OSError("no network")

    monkeypatch.setattr(encoder, "_fetch", unreachable)
    with pytest.warns(UserWarning, match="no network.*only by their words"):
        assert encoder._load.__wrapped__("") is None
    with pytest.raises(InputError, match=r"DSD_WORDS=.*has no tokenizer\.json"):
        encoder._load(str(tmp_path))


def test_names_are_taken_apart_into_words():
    names = (
        "Male2_G2_FrontKick",
        "humanoid3d_spinkick",
        "07_01",
        "dataset-1_walk-left_normal_001",
        "walk1_subject1",
        "चलना",
    )
    assert [" ".join(words_of(name)) for name in names] == [
        "front kick",
        "spinkick",
        "",
        "walk left normal",
        "walk",
        "चलना",
    ]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("index.tsv", "file\tseconds\tdescription\nclips/07_01.txt\t2\twaves, a café's guest\n".encode()),
        ("clips/Captions.csv", 'Name;Caption\r\n07_01;"waves, a café\'s guest"\r\n'.encode("utf-16")),
        ("index.csv", 'My clips\n\nlength,file,text\n2,07_01.txt,"waves,\na café\'s guest"'.encode()),
        ("clips/index.csv", "07_01.txt,waves, a café's guest".encode("utf-8-sig")),
        ("cmu-mocap-index-text.txt", "Subject #7 (walk, \"slow)\n\n07_01\twaves,  a café's guest\n".encode()),
    ],
)
def test_an_index_file_gives_captions(tmp_path, motion_file, humanoid, recwarn, name, content):
    (tmp_path / "clips").mkdir()
    for stem in "07_01", "point_index":
        shutil.copy(motion_file, tmp_path / f"clips/{stem}.txt")
    (tmp_path / name).write_bytes(content)
    assert [clip.caption for clip in load_clips(tmp_path / "clips", humanoid)] == ["waves, a café's guest", ""]
    assert not [each for each in recwarn if "skipped" in str(each.message)]


def test_the_command_says_what_it_chose(tmp_path, capsys):
    main(["rollout", "latents=a quick jog,kick", "seconds=0.1", f"out={tmp_path / 'a.npz'}"])
    assert 'For "a quick jog": ' in (said := capsys.readouterr().out) and '"kick"' not in said
    assert 'no skill fits "swim"' in refusal(["rollout", "latents=walk,swim"], capsys)
