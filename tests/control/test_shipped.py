"""Each shipped model does what its card says."""

from dataclasses import replace

import pytest
import torch

from dsd import SkillModel
from dsd.control import Tracker, rollout
from dsd.geometry import rotate
from dsd.metrics.summary import stands_again
from dsd.models.codebook import Codebook
from dsd.motion import Clip
from dsd.references.cutting import net_turn
from dsd.skills.storage import SHIPPED
from dsd.skills.survey import starting_traits
from dsd.skills.tracker import shipped_get_ups
from dsd.skills.trajectories import follow
from dsd.tasks.hierarchical import Backflip, Steering
from dsd_recipes import Pretrain
from dsd_recipes.commands.track import Track


@pytest.fixture(scope="module")
def athlete():
    return SkillModel.load("athlete")


def test_over_a_hundred_names_each_have_a_loop_and_stand_on_the_card(athlete):
    loops = athlete.policy.atlas(torch.stack(list(athlete.named_latents.values())))[0][:, 0]
    assert len(loops.unique()) == len(loops) > 100
    card = (SHIPPED / "athlete/README.md").read_text()
    assert [name for name in athlete.named_latents if f"`{name}`" not in card] == []


def test_gaits_go_the_way_that_their_names_say(athlete):
    ways = {"stand": (0, 0), "walk": (1, 0), "run": (3.8, 0), "walk_back": (-1, 0), "sidestep_left": (0, 0.6)}
    made = rollout(athlete, torch.stack([athlete.named_latents[name] for name in ways]), seconds=5)
    start, end = made.pose[:, 90, :2], made.pose[:, -1, :2]
    speeds = torch.tensor(list(ways.values())).norm(dim=1)
    assert made.alive.all() and ((end - start).norm(dim=1) / 2).tolist() == pytest.approx(speeds.tolist(), abs=0.4)
    assert end[1, 0] > 2 and end[3, 0] < -2 and end[4, 1] > 1


def test_it_gets_up_from_a_heap(athlete):
    stand, generator = athlete.named_latents["stand"].expand(16, -1), torch.Generator().manual_seed(0)
    made = rollout(athlete, stand, seconds=6.1, start="fallen", generator=generator)
    assert made.pose[:, 0, 2].max() < 0.5 and stands_again(made).sum() >= 13


def played(skills, *names, seconds=5):
    made = rollout(skills, torch.stack([skills.named_latents[name] for name in names]), seconds)
    assert made.alive.all()
    return made


@pytest.mark.parametrize(
    ("name", "speeds", "kick"), [("humanoid", [0, 1.1, 4], 1.3), ("sword_shield", [0, 1.9, 2.5], 1)]
)
def test_the_conditional_models_stand_walk_run_and_kick(name, speeds, kick):
    made = played(skills := SkillModel.load(name), "stand", "walk", "run", "kick")
    assert (made.pose[:3, 90::10, :2].diff(dim=1).norm(dim=2).mean(1) * 3).tolist() == pytest.approx(speeds, abs=0.45)
    assert made.bodies.pos[3, :, skills.character.body_index("right_foot"), 2].max() > 0.7 * kick


def test_backflip_goes_upside_down_in_the_air_and_lands():
    made = played(skills := SkillModel.load("backflip"), "backflip")
    inverted = rotate(made.pose[0, :, 3:7], torch.eye(3)[2])[:, 2] < -0.9
    assert inverted.any() and skills.character.clearance(made.bodies)[0, inverted].min() > 0.02


def test_the_tracker_plays_the_athletes_takes_and_its_own_get_ups(athlete):
    names, tracker = ("walk", "run", "walk_back", "kick"), Tracker.load()
    clips = [
        Clip(name, tracker.character, pose, 30) for name, pose in zip(names, played(athlete, *names).pose, strict=True)
    ]
    # One take can go either way with the machine's rounding, so each is played from eight heights within a millimetre.
    lifts = torch.arange(8)[:, None] * 1e-4 * torch.eye(tracker.character.pose_dim)[2]
    clips += shipped_get_ups(tracker.character)
    results = tracker.play([replace(clip, pose=clip.pose + lift) for clip in clips for lift in lifts])
    whole, errors = torch.tensor([(each.whole, each.error) for each in results]).T.reshape(2, 6, 8)
    most = torch.tensor([0.06, 0.06, 0.06, 0.06, 0.09, 0.06])  # the fifth is the get-up from the back
    assert whole.all() and (errors.median(1).values < most).all()


def test_the_armed_tracker_plays_the_armed_models_takes_and_is_chosen_for_its_character():
    skills, tracker = SkillModel.load("sword_shield"), Tracker.load("sword_shield")
    clips = [Clip("", tracker.character, pose, 30) for pose in played(skills, "stand", "walk").pose]
    assert len(get_ups := shipped_get_ups(tracker.character)) == 2
    assert all(each.whole and each.error < 0.09 for each in tracker.play(clips + get_ups))
    for recipe, keys in (Track, []), (Pretrain, ["method=dsd_tracked"]):
        assert recipe.from_keys(*keys, "character=sword_shield").settings.tracker == "sword_shield"


@pytest.fixture(scope="module")
def acrobat():
    return SkillModel.load("acrobat")


def test_acrobat_is_small_and_has_a_caption_and_a_skill_for_each_name(acrobat, athlete):
    more = {"backflip", "side_flip", "cartwheel", "roll", "jump_kick", "crouch", "crouch_walk", "sit", "fall"}
    assert acrobat.named_latents.keys() == acrobat.captions.keys() >= athlete.named_latents.keys() | more
    reference = acrobat.policy.reference
    skills = reference.map(torch.stack(list(acrobat.named_latents.values()))).skill.long()
    assert len(skills.unique()) == len(skills) and reference.repertoire.usable[skills].all()
    card, found = (SHIPPED / "acrobat/README.md").read_text(), reference.repertoire.labels["origins"]
    assert {name for name in acrobat.named_latents if f"`{name}`" not in card} <= found.keys()
    assert f"{len(skills) - len(found)} named skills and {len(found)} discovered ones" in card
    assert sum(path.stat().st_size for path in (SHIPPED / "acrobat").iterdir()) < 8e6


def test_acrobat_flips_from_a_stand_lands_and_keeps_its_heading(acrobat):
    names = ["backflip", "side_flip", "cartwheel", "roll"]
    stand, asked = acrobat.named_latents["stand"], torch.stack([acrobat.named_latents[name] for name in names])
    asked, when = asked.repeat_interleave(4, 0), torch.tensor([45, 52, 59, 66]).repeat(4)[:, None]
    made = follow(acrobat, lambda frame, _: asked.where(frame >= when, stand), 8, acrobat.simulator(16), once=True)
    lowest = rotate(made.pose[..., 3:7], torch.eye(3)[2].expand(*made.pose.shape[:2], 3))[..., 2].amin(1).view(4, 4)
    assert (lowest[:3] < -0.5).all() and (lowest[3] < 0).all()
    landed = made.alive[:, -1] & (made.pose[:, -1, 2] > 0.75)
    assert landed.sum() >= 14 and sorted(abs(net_turn(pose[40:])) for pose in made.pose)[11] < 0.2


def test_acrobat_walks_straight_kicks_at_once_sits_and_gets_up(acrobat):
    walk, kick, sit = (made := played(acrobat, "walk", "kick", "sit", seconds=8)).pose
    assert walk[-1, 0] > 8 and abs(torch.atan2(*(walk[-1, :2] - walk[-61, :2]).flip(0))) < 0.17
    assert made.bodies.pos[1, :21, acrobat.character.is_foot, 2].max() > 0.3 and kick[:, :2].norm(dim=1).max() < 2
    assert sit[-60:, 2].max() < 0.2 and made.bodies.pos[2, -60:, acrobat.character.body_index("head"), 2].min() > 0.4
    stand, generator = acrobat.named_latents["stand"].expand(16, -1), torch.Generator().manual_seed(0)
    assert stands_again(rollout(acrobat, stand, seconds=6.1, start="fallen", generator=generator)).sum() >= 13


def test_a_policy_for_backflip_begins_at_the_flip_and_one_for_steering_in_the_middle(acrobat, monkeypatch):
    monkeypatch.setattr("dsd.skills.survey._RETRIALS", 3)
    monkeypatch.setattr("dsd.skills.survey._HELD_SECONDS", 4)
    menu = Codebook(
        torch.tensor([[0.1], [-1], [1]]),
        torch.stack([acrobat.named_latents[name] for name in ("walk", "stand", "backflip")]),
    )
    assert [float(starting_traits(acrobat, menu, task)) for task in (Backflip(), Steering())] == [1, 0]
