from dataclasses import replace

import pytest
import torch

from dsd.features.physical import root_step
from dsd.motion import Clip
from dsd.references.cutting import cut_clips
from dsd.references.repertoire import Kind, Repertoire
from support import rising_clip, swaying_clip, waving_clip


def turned(skill):
    return float(root_step(skill.pose[1:-2], skill.pose[2:-1])[:, 2].sum())


def test_a_gait_is_one_cycle_that_goes_straight_unless_it_clearly_turns(humanoid):
    straight, curved = (cut_clips([swaying_clip(humanoid, 5, turning=rate)]) for rate in (0.1, 0.5))
    assert [(skill.kind, len(skill.pose) - 2, skill.names) for skill in straight] == [(Kind.GAIT, 30, ("sway",))]
    assert straight[0].share == pytest.approx(1) and turned(straight[0]) == pytest.approx(0, abs=2e-3)
    assert turned(curved[0]) == pytest.approx(0.5 * 29 / 30, abs=2e-3)


def test_an_action_is_one_shot_and_its_rest_keeps_its_length(humanoid):
    wave, *idles = cut_clips([waving_clip(humanoid, rest=0.4)])
    assert (wave.kind, wave.names) == (Kind.ONE_SHOT, ("wave",)) and {idle.kind for idle in idles} == {Kind.CYCLE}
    raised = humanoid.angles(wave.pose).abs().amax(1)
    assert raised[1] < 0.05 and raised[-2] < 0.05 and (raised > raised.max() - 1e-4).sum() == 13  # 0.4 s, end to end


def test_a_long_take_keeps_its_content_among_any_number_of_others(humanoid):
    speeds = torch.linspace(0.5, 6, 8).tolist()
    parts = [swaying_clip(humanoid, 3, speed=speed, turning=0).pose[:-1] for speed in speeds]
    for number, part in enumerate(parts):
        part[:, 0] += 3 * sum(speeds[:number])
    take = Clip("take", humanoid, torch.cat(parts), 30)
    alone = cut_clips([take])
    found = [float(skill.pose[-1, 0] - skill.pose[0, 0]) * 30 / (len(skill.pose) - 1) for skill in alone]
    assert all(min(abs(speed - own) for own in found) < 0.05 for speed in speeds)
    crowd = cut_clips([take, *(replace(waving_clip(humanoid), name=str(number)) for number in range(5))])
    assert [skill.id for skill in crowd[: len(alone)]] == [skill.id for skill in alone]


@pytest.mark.parametrize("frames", [1, 2, 3, 4, 5, 9, 20, 21])
def test_any_short_clip_gives_a_skill_with_all_of_its_weight(frames, humanoid):
    for clip in swaying_clip(humanoid, weight=2), replace(waving_clip(humanoid, before=0), weight=2):
        skills = cut_clips([replace(clip, pose=clip.pose[:frames])])
        assert sum(skill.share for skill in skills) == pytest.approx(2) and skills[0].names == (clip.name,)
        assert all(len(skill.pose) >= 3 and skill.pose.isfinite().all() for skill in skills)


def test_a_get_up_comes_on_both_sides_and_backwards_as_a_way_down(humanoid):
    helpers = [skill for skill in cut_clips([rising_clip(humanoid)]) if not skill.share]
    assert [skill.kind for skill in helpers] == [Kind.GET_UP] * 2 + [Kind.LIE_DOWN] * 2
    assert helpers[0].pose[0, 2] < 0.2 < 0.8 < helpers[0].pose[-1, 2] and helpers[2].pose[-1, 2] < 0.2


def test_a_repertoire_takes_a_skill_once_and_gives_no_name_twice(humanoid):
    repertoire, (walk, run) = Repertoire(43), (cut_clips([swaying_clip(humanoid, speed=s)]) for s in (1, 3))
    assert repertoire.extend(walk) == repertoire.extend(walk) == {} and len(repertoire) == 1
    assert repertoire.extend(run) == {"sway": "sway-2"}
    assert [skill.id for skill in repertoire.skills(repertoire.usable)] == [walk[0].id, run[0].id]
