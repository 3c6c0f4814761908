from dataclasses import replace

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from dsd import InputError
from dsd.features import Features
from dsd.geometry import from_rotvec
from dsd.layouts import LoopLayout
from dsd.layouts.cutting import Cut, close_loop, find_cuts, time_shares
from dsd.layouts.placing import place, secure_cells
from dsd.models import sample_latents
from dsd.models.partition import cell_centres
from dsd.motion import Clip, MotionLibrary
from support import rising_clip, swaying_clip, tipped_clip

RATES = torch.tensor([1])


def named(character, name, **fields):
    return replace(swaying_clip(character, **fields), name=name)


def lying(character):
    pose = character.standing_pose.repeat(40, 1)
    pose[:, 2], pose[:, 3:7] = 0.1, from_rotvec(torch.tensor([0, 1.5, 0]))
    return Clip("lie", character, pose, 30)


def test_a_cycle_is_cut_at_its_period_and_around_the_floor():
    angle = 2 * torch.pi * torch.arange(600) / 37
    fallen = (torch.arange(600) >= 300) & (torch.arange(600) < 320)
    cuts = find_cuts(torch.stack([angle.sin(), angle.cos()], 1), RATES, fallen)
    assert len(cuts) > 10 and {(cut.last - cut.first, cut.returns) for cut in cuts} == {(37, False)}
    assert not any(fallen[cut.first : cut.last + 1].any() for cut in cuts)
    assert time_shares(cuts, 600).sum() == pytest.approx(1, abs=0.02)


def test_a_move_from_one_rest_to_another_plays_there_and_back():
    height = torch.cat([torch.zeros(10), 2 - 2 * torch.linspace(0, torch.pi, 25).cos(), torch.full((10,), 4.0)])
    cuts = find_cuts(torch.stack([height, 5 * torch.gradient(height)[0]], 1), RATES, torch.zeros(45, dtype=bool))
    assert any(cut.returns and cut.first <= 11 and cut.last >= 33 for cut in cuts)


def test_a_loop_closes_and_its_waits_are_shortened(humanoid):
    features, angles = Features(humanoid), torch.zeros(91, humanoid.num_dofs)
    angles[30:61, 6:10] = 0.5 - 0.5 * torch.linspace(0, 2 * torch.pi, 31).cos()[:, None]
    clip = Clip("wave", humanoid, humanoid.make_pose(*humanoid.standing_pose[:7].split([3, 4]), angles), 30)
    pose = close_loop(clip, Cut(0, 90), features, torch.full((features.dim,), 0.15))
    torch.testing.assert_close(pose[-2:], pose[:2])
    assert 36 <= len(pose) - 2 <= 44  # the wave's 30 frames, and 15% of the other 60
    assert humanoid.angles(pose).max() == pytest.approx(1, abs=0.01)


@settings(max_examples=6)
@given(st.integers(1, 40), st.integers(0, 99))
def test_cells_have_their_shares_and_their_cell_centres(count, seed):
    torch.manual_seed(seed)
    shares = (0.5 * torch.randn(count)).softmax(0)
    atlas = place(torch.randn(count, 5), shares, torch.zeros(count, dtype=torch.long))
    loops, blend = atlas(sample_latents(20_000, 6))
    torch.testing.assert_close(loops.flatten().bincount(blend.flatten(), count) / 20_000, shares, atol=0.015, rtol=0)
    assert atlas(cell_centres(atlas))[0][:, 0].tolist() == list(range(count))


def test_like_loops_and_groups_lie_together_and_a_blend_has_no_jump():
    looks, shares, groups = sample_latents(60, 3), torch.full((60,), 1 / 60), torch.arange(60) % 3
    atlas = place(looks, shares, 0 * groups)
    first, second = atlas(sample_latents(4000, 3))[0].T
    assert (looks[first] - looks[second]).norm(dim=1).mean() < 0.5 * torch.pdist(looks).mean()
    first, second = place(looks, shares, groups)(sample_latents(4000, 3))[0].T
    assert (groups[first] == groups[second]).float().mean() > 0.7

    angle = torch.linspace(0, 2 * torch.pi, 50_000)
    loops, blend = atlas(torch.stack([angle.cos(), angle.sin(), 0.3 + 0 * angle], 1))
    assert torch.zeros(50_000, 60).scatter_add_(1, loops, blend).diff(dim=0).abs().max() < 0.1


def test_weights_groups_and_names_are_honoured(humanoid):
    clips = [
        named(humanoid, "slow walk, 1", speed=0.5, weight=3.0, group="gaits"),
        named(humanoid, "run", speed=3.0),
        named(humanoid, "run", speed=2.0, weight=0.0),
        lying(humanoid),
    ]
    layout = LoopLayout(MotionLibrary(clips, mirror=True), 5, floor=False)
    latents = layout.draw(8000)
    clip = layout.loops.sources[layout.atlas(latents)[0][:, 0], 0]
    assert (clip.bincount(minlength=8) / 8000).tolist() == pytest.approx([3 / 8, 1 / 8, 0, 0] * 2, abs=0.02)
    assert torch.equal(layout.motions.clip_index[layout.starts(latents)], clip)
    names = layout.named_latents()
    assert list(names)[:5] == ["slow_walk_1", "run", "slow_walk_1_mirrored", "run_mirrored", "gaits"]
    assert layout.loops.sources[layout.atlas(torch.stack(list(names.values())[:4]))[0][:, 0], 0].tolist() == [
        0,
        1,
        4,
        5,
    ]
    assert layout.set_aside()["lie"] == "more than its feet touch the floor for 100% of it"


def test_a_loop_that_keeps_falling_is_set_aside_until_it_is_learned(humanoid):
    layout = LoopLayout(MotionLibrary([named(humanoid, str(speed), speed=speed) for speed in (0, 1, 2, 3)]), 4)
    latents = layout.draw(8000)
    hard = layout.loops.sources[layout.atlas(latents)[0][:, 0], 0] == 3
    often = torch.rand(8000) < 0.03
    layout.record(latents, often)
    assert layout.set_aside() == {}  # all fall alike, as at the start of training
    for _ in range(12):
        layout.record(latents, often & hard)
    assert list(layout.set_aside()) == ["3"] and "3" not in layout.named_latents()
    loops, blend = layout.usable()(latents)
    assert not blend[layout.loops.sources[loops, 0] == 3].any()
    assert (layout.loops.sources[layout.atlas(layout.draw(4000, focus=0.5))[0][:, 0], 0] == 3).float().mean() > 0.5
    for _ in range(12):
        layout.record(latents, often & False)
    assert layout.set_aside() == {}


def test_parts_that_are_set_aside_and_all_but_touch_are_named_as_one(humanoid, monkeypatch):
    clips = [named(humanoid, str(speed), speed=speed, loop=speed == 2) for speed in range(6)]
    layout = LoopLayout(MotionLibrary(clips), 4)
    layout.loops.sources[:6] = torch.tensor(
        [[0, 0, 30], [0, 6, 15], [0, 33, 45], [0, 90, 120], [1, 0, 60], [2, 70, 99]]
    )
    monkeypatch.setattr(layout, "failing", lambda: torch.arange(len(layout.loops)) < 6)
    assert layout.set_aside() == {
        "0": "it falls in the part from 0.0 to 1.5 s and 3.0 to 4.0 s",
        "1": "it falls in the part from 0.0 to 2.0 s",
        "2": "it falls",  # 3.3 s would be past the end of this looping clip
    }


def test_many_loops_are_merged_down_to_the_limit(humanoid):
    take = swaying_clip(humanoid, seconds=20)
    take.pose[:, 0] += 0.1 * (torch.arange(601) / 30) ** 2
    assert len(LoopLayout(MotionLibrary([take]), 4).loops) > 5
    few = LoopLayout(MotionLibrary([take]), 4, most_loops=3).loops
    assert 1 <= len(few) <= 3 and few.shares.sum() == pytest.approx(1)


def test_motion_with_no_upright_stretch_is_refused(humanoid):
    clip = lying(humanoid)
    clip.pose[15:20] = humanoid.standing_pose
    with pytest.raises(InputError, match="motions: no clip stays on its feet"):
        LoopLayout(MotionLibrary([clip]), 4, floor=False)


def test_motion_on_the_floor_is_a_skill_and_getting_up_is_kept_apart(humanoid):
    clips = [named(humanoid, "walk"), tipped_clip(humanoid, [1.6] * 40), rising_clip(humanoid)]
    layout = LoopLayout(MotionLibrary(clips), 4)
    names = layout.named_latents()
    assert list(names) == ["walk", "lie"] and layout.on_floor and layout.gets_up and layout.set_aside() == {}
    walk, lie = layout.may_touch(torch.stack(list(names.values())))
    assert torch.equal(walk, humanoid.is_foot) and lie.all()
    started = layout.motions.clip_index[layout.starts(layout.draw(4000))]
    assert (started.bincount() / 4000).tolist() == pytest.approx([0.45, 0.45, 0.1], abs=0.03)
    assert not LoopLayout(MotionLibrary(clips[:1]), 4).on_floor
    assert not LoopLayout(MotionLibrary(clips[1:2]), 4).gets_up
    with pytest.raises(InputError, match="no clip does anything but get up"):
        LoopLayout(MotionLibrary(clips[2:]), 4)


def test_a_loop_with_a_tiny_share_has_a_cell_of_its_own():
    shares = (3 * torch.randn(120)).softmax(0)
    atlas = place(torch.randn(120, 5), shares, torch.zeros(120, dtype=torch.long))
    for _ in range(2):
        loops, blend = atlas(cell_centres(atlas))
        assert loops[:, 0].tolist() == list(range(120)) and blend[:, 0].min() > 0.9
        atlas.bias[shares < 1e-3] -= 30  # as in a run of an earlier release
        secure_cells(atlas)


@pytest.mark.parametrize(
    ("change", "words"), [({"weight": 2}, "the weight of a has changed"), ({"turning": 0.4}, "the frames of a are not")]
)
def test_changed_clips_are_noticed_on_resume(change, words, humanoid):
    before, after = (LoopLayout(MotionLibrary([named(humanoid, "a", **own)]), 4) for own in ({}, change))
    after.load_state_dict(before.state_dict())
    with pytest.warns(UserWarning, match=words):
        after.refit()
