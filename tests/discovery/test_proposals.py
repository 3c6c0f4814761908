"""Sketches, their edits, the sampler and the names, on the shipped acrobat's skills."""

import math
import re
from dataclasses import replace

import pytest
import torch

from dsd import SkillModel
from dsd.characters.reaching import reach
from dsd.discovery import edits, sequences
from dsd.discovery.naming import Namer, nouns_of
from dsd.discovery.parents import Parent, Part, ancestry
from dsd.discovery.proposing import EDITS, Proposer
from dsd.discovery.sampling import SkillSampler
from dsd.discovery.sketch import Sketcher
from dsd.geometry import turn
from dsd.references.repertoire import Kind


@pytest.fixture(scope="module")
def reference():
    return SkillModel.load("acrobat").policy.reference


@pytest.fixture(scope="module")
def maker(reference):
    return Sketcher(reference.physical)


@pytest.fixture(scope="module")
def skills(reference):
    return {skill.names[0]: skill for skill in reference.repertoire.skills(reference.repertoire.shares > 0)}


@pytest.fixture(scope="module")
def sketches(maker, skills):
    return {name: maker.sketch(skills[name]) for name in ("stand", "walk", "jog", "kick", "punch")}


def slip(maker, sketch):
    """The mean speed of the planted feet in the motion that is made of a sketch."""
    feet = maker.character.kinematics(maker.skills([sketch])[0].pose).pos[1:, maker.feet, :2]
    planted = sketch.planted[..., 0]
    return float((feet.diff(dim=0).norm(dim=2) * 30)[(planted > 0.9) & (planted.roll(-1, 0) > 0.9)].mean())


def test_a_limb_of_balls_and_hinges_reaches_a_place(humanoid):
    foot, bent = humanoid.body_index("left_foot"), (humanoid.lower + humanoid.upper) / 2
    wanted = humanoid.kinematics(
        humanoid.make_pose(torch.zeros(8, 3), torch.eye(4)[0], bent + 0.2 * torch.randn(8, 28))
    )
    pose = humanoid.make_pose(torch.zeros(8, 3), torch.eye(4)[0], bent.repeat(8, 1))
    reach(humanoid, pose, foot, wanted.pos[:, foot], wanted.quat[:, foot], 10)
    torch.testing.assert_close(humanoid.kinematics(pose).pos[:, foot], wanted.pos[:, foot], atol=2e-3, rtol=0)


@pytest.mark.parametrize("name", ["walk", "jog", "kick"])
def test_a_sketch_gives_its_skill_back(maker, skills, sketches, name):
    (made,) = maker.skills([sketches[name]])
    again = maker.sketch(made)
    assert made.kind == skills[name].kind and made.pose.shape == skills[name].pose.shape
    torch.testing.assert_close(again.travel, sketches[name].travel, atol=1e-3, rtol=0)
    assert (again.feet - sketches[name].feet).norm(dim=2).mean() < 0.03


def test_planted_feet_stand_still_when_only_the_root_is_changed(maker, sketches):
    walk = sketches["walk"]
    assert slip(maker, replace(walk, travel=walk.travel + torch.tensor([-0.4, 0.3, 0.5]))) < 0.12


@pytest.mark.parametrize("name", EDITS)
def test_each_edit_makes_motion_within_the_joints_ranges(maker, sketches, name):
    pairs = [(own, other) for own in sketches.values() for other in list(sketches.values())[:3]]
    changed = [(own, new) for own, other in pairs if (new := EDITS[name](maker, own, other))]
    assert sum(len(new) != len(own) or not torch.equal(new.table(), own.table()) for own, new in changed) >= 2
    for skill in maker.skills([new for _, new in changed]):
        angles, character = maker.character.angles(skill.pose), maker.character
        assert ((angles >= character.lower - 1e-3) & (angles <= character.upper + 1e-3)).all()
        assert skill.pose[:, :3].diff(dim=0).norm(dim=1).max() < 7 / 30


def test_a_spring_flies_as_a_stone_does(maker, sketches):
    jump = sequences.spring(maker, sketches["stand"], None)
    top = int(jump.height.argmax())
    assert float(jump.height[top - 1 : top + 2, 0].diff(n=2)) * 30**2 == pytest.approx(-9.81, abs=0.3)
    assert jump.planted[top].max() == 0 and jump.height.min() < sketches["stand"].height.min() - 0.1


def test_one_skill_leads_into_another(maker, sketches):
    both = sequences.lead(maker, sketches["walk"], sketches["stand"])
    assert maker.skills([both])[0].kind == Kind.ONE_SHOT
    assert both.travel[0, 0] > 0.6 and both.travel[-1].abs().max() < 0.1


def test_a_few_steps_begin_and_end_in_the_stance(maker, sketches):
    steps = sequences.steps(maker, sketches["walk"], sketches["stand"])
    assert steps.travel[[0, -1]].abs().max() < 0.1 < 0.5 < steps.travel[:, :2].norm(dim=1).max()
    torch.testing.assert_close(steps.angles[0], sketches["stand"].angles[0])
    assert slip(maker, steps) < 0.12 and sequences.steps(maker, sketches["walk"], sketches["jog"]) is None


def test_a_runner_leans_into_a_turn_by_its_acceleration(maker, sketches):
    jog = sketches["jog"]
    for _ in range(8):
        turned = edits.turning(maker, jog, None)
        inwards = (turned.travel[:, 0] * (turned.travel[:, 2] - jog.travel[:, 2].mean())).mean() / 9.81
        assert float(jog.tilt[:, 0].mean() - turned.tilt[:, 0].mean()) == pytest.approx(float(inwards), abs=0.04)


def test_a_blend_of_two_gaits_is_between_them(maker, sketches):
    walk, jog = sketches["walk"], sketches["jog"]
    mixed = edits.blend(maker, walk, jog)
    assert len(jog) <= len(mixed) <= len(walk)
    assert walk.travel[:, 0].mean() < mixed.travel[:, 0].mean() < jog.travel[:, 0].mean()


def test_an_edit_is_made_once_in_a_line_of_descent(maker, sketches):
    origins = {"b": ["edits", ["turn", "speed"], ["a"], []], "c": ["diffusion", [], ["b"], []]}
    assert ancestry("c", origins) == ("turn", "speed", "diffusion")
    parent = Parent("c", sketches["walk"], (Part("a", "a"),), ancestry("c", origins))
    proposer = Proposer(maker, None, {"speed": 1, "turn": 1, "height": 1}, most_edits=3, sampled=0)
    assert {each.origin.edits for each in proposer([parent], torch.ones(1), 12)} == {("height",)}


def test_the_sampler_moves_a_skill_along_what_it_learned(maker, sketches):
    """Where skills differ only in their height, so do its samples."""
    stand = sketches["stand"]
    known = [replace(stand, height=stand.height - lower) for lower in torch.linspace(0, 0.4, 16)]
    sampler = SkillSampler(stand.table().shape[1], frames=4, width=16, layers=1, noise=(0.8, 0.9), updates=150)
    sampler.fit(known)
    varied = sampler.sample([known[8]] * 16)
    heights = torch.stack([each.height.mean() for each in varied])
    assert heights.std() > 0.02 and known[-1].height.mean() - 0.1 < heights.min()
    assert torch.stack([each.feet.mean(0) for each in varied]).std(0).max() < heights.std() / 3


@pytest.mark.parametrize(
    ("name", "noun"),
    [
        ("Male2_G2_FrontKick_mirrored", "front kick"),
        ("walk_back", "walk"),
        ("02_01", ""),
        ("kick.2", ""),
        ("歩く", "歩く"),
    ],
)
def test_a_name_gives_a_noun(name, noun):
    assert nouns_of([name]) == {name: noun}


def test_words_that_all_names_have_say_nothing():
    deeds = ["Parry", "Kick", "Swipe", "Taunt", "Block", "Dodge", "Stab", "Walk"]
    assert list(nouns_of([f"RL_Avatar_{deed}01_{deed}_Motion" for deed in deeds]).values()) == [*map(str.lower, deeds)]


def test_a_caption_says_what_was_measured(maker, skills, sketches):
    walk, stand = sketches["walk"], sketches["stand"]
    namer = Namer(maker, [*skills.values(), skills["walk"]._replace(names=("07_01",))])

    def named(sketch, *parts):
        skill = namer(maker.skills([sketch])[0], [Part(*part) for part in parts])
        return skill.names[0], skill.caption

    travel = 1.3 * turn(walk.travel, torch.tensor(math.pi / 2))
    changed = replace(walk, travel=travel, height=walk.height - 0.1)
    assert named(changed, ("walk", "walk")) == ("walk_low_fast_left", "a low, fast walk to the left")
    assert named(walk, ("07_01", "punch")) == ("walk_punch_arms", "a walk, with the arms of a punch")
    assert named(walk, ("walk", "walk")) == ("walk", "a variation of a walk")
    assert named(sequences.spring(maker, stand, None), ("stand", "stand"))[0].startswith("jump")
    both = replace(walk.of(torch.cat([walk.table(), stand.stretched(len(walk)).table()])), cyclic=False)
    assert named(both, ("walk", "walk", 0.5), ("stand", "stand", 0.5)) == ("walk_to_stand", "a walk, then a stand")
    steps = sequences.steps(maker, walk, stand)
    metres = float(re.search(r"of ([\d.]+) m", named(steps, ("walk", "walk"))[1])[1])
    assert metres == pytest.approx(float(maker.skills([steps])[0].pose[-1, :2].norm()), abs=0.15)
