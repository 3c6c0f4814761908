"""The reference alone, with a character that follows it exactly."""

from dataclasses import replace

import pytest
import torch
from tensordict import TensorDict

from dsd.features import Features, PhysicalState
from dsd.features.columns import Columns
from dsd.motion import MotionLibrary
from dsd.references import ReferenceLayout
from dsd.references.cursor import Cursor
from dsd.references.latents import Request
from dsd.references.repertoire import Kind
from support import rising_clip, swaying_clip, tipped_clip, waving_clip

SPEEDS = {"walk": 1.0, "jog": 2.5, "run": 4.0, "sprint": 5.5}
REFERENCE = "dsd.references.SkillReference"


@pytest.fixture(scope="module")
def layout(humanoid):
    clips = [replace(swaying_clip(humanoid, speed=speed, turning=0), name=name) for name, speed in SPEEDS.items()]
    clips += [waving_clip(humanoid), tipped_clip(humanoid, [1.6] * 40), rising_clip(humanoid)]
    physical = PhysicalState(Features(humanoid), floor=True)
    return ReferenceLayout(MotionLibrary(clips), 64, physical, {"_target_": REFERENCE})


def skill(layout, name):
    return int(layout.reference.map(layout.named_latents()[name][None]).skill)


def play(layout, *script, once=False, state=None):
    """Ask for each `(name, steps)` or `(request, steps)` in turn. Return each step's skill, phase and cue."""
    reference, rows = layout.reference, []
    cursor = Cursor.of(torch.zeros(1, reference.cursor_dim))._replace(once=torch.full((1, 1), float(once))).packed()
    state = reference.states[:1] if state is None else state
    for asked, steps in script:
        asked = (skill(layout, asked), 0, 0, 0, 0) if isinstance(asked, str) else asked
        cursor = reference.ask(cursor, Request(*torch.tensor(asked).float()[:, None]))
        for _ in range(steps):
            cue = reference.cue(cursor := reference.plan(cursor, state))
            cursor = reference.advance(cursor)
            state = reference.cue(cursor).state
            rows.append((cursor[0, 0].long(), cursor[0, 5], cue.motion[0, :3] * 30, cue.goal[0], cue.state[0]))
    return [torch.stack(column) for column in zip(*rows, strict=True)]


def test_a_sprint_is_reached_and_left_through_slower_gaits(layout):
    skills, _, velocity, _, _ = play(layout, ("sprint", 90), ((0, 0, 0, 0, 0), 90))
    gaits = {skill(layout, name): speed for name, speed in SPEEDS.items()} | {0: 0}
    way = [gaits.get(each, 0) for each in skills.unique_consecutive().tolist()]
    top = way.index(5.5)
    assert 2 <= top <= len(way) - 3 and way[: top + 1] == sorted(way[: top + 1]) and way[-1] == 0
    assert velocity[89, 0] == pytest.approx(5.5, abs=1e-3) and velocity[:, 0].diff().abs().max() < 0.45


def test_the_frames_that_are_shown_are_those_that_come_even_across_a_jump(layout):
    skills, _, _, goals, states = play(layout, ("walk", 40), ("jog", 40))
    assert len(skills[40:].unique()) <= 2 and skills[-1] == skill(layout, "jog")
    torch.testing.assert_close(goals[40:-1, :105], states[41:, :105], atol=1e-4, rtol=0)
    torch.testing.assert_close(goals[40:-16, -25:], states[56:, :25], atol=1e-4, rtol=0)


def test_a_one_shot_repeats_whole_or_plays_once_and_goes_back(layout):
    wave, length = skill(layout, "wave"), int(layout.reference.repertoire.lengths[skill(layout, "wave")])
    skills, phases, *_ = play(layout, ("wave", 3 * length))
    assert (skills == wave).all() and phases.tolist() == [step % (length - 1) for step in range(1, 3 * length + 1)]
    skills = play(layout, ("walk", 30), ("wave", 3 * length), once=True)[0]
    assert (skills[30:] == wave).sum() == length - 1 and skills[-1] == skill(layout, "walk")
    last = play(layout, ("wave", 2 * length), once=True)[0][-1]
    assert layout.reference.repertoire.kinds[last] in (Kind.STANCE, Kind.CYCLE) and last != skill(layout, "lie")


def test_a_style_has_its_stated_meaning_and_a_blend_lies_between(layout):
    walk, jog = skill(layout, "walk"), skill(layout, "jog")
    _, phases, velocity, _, states = play(layout, ((walk, 1, -0.5, 0, 0), 60))
    assert velocity[-1].tolist() == pytest.approx([1.15 * 1.1, 0, -0.4], abs=1e-3)
    assert phases.diff().median() == pytest.approx(1.15, abs=1e-3)
    assert states[-1, Columns.of(layout.reference.features).velocity[0]] == pytest.approx(1.15 * 1.1, abs=1e-3)
    assert play(layout, ((walk, 0, 0, jog, 0.4), 60))[2][-1, 0] == pytest.approx(1.6, abs=1e-3)
    assert play(layout, ((walk, 0, 0, skill(layout, "wave"), 0.4), 60))[2][-1, 0] == pytest.approx(1, abs=1e-3)


def test_a_fall_leads_to_a_get_up_and_back(layout):
    reference, walk = layout.reference, skill(layout, "walk")
    lying = reference.states[reference.planner.firsts[skill(layout, "lie")], None]
    skills, _, _, _, states = play(layout, ("walk", 120), state=lying)
    assert reference.repertoire.kinds[skills[0]] == Kind.GET_UP and skills[-1] == walk
    assert states[0, 0] < 0.2 and states[:, 0].diff().abs().max() < 0.06


def test_the_floor_is_reached_and_left_by_degrees(layout):
    heights = play(layout, ("walk", 20), ("lie", 110), ("walk", 110))[4][:, 0]
    assert heights[129] < 0.2 and heights[-1] > 0.8 and heights.diff().abs().max() < 0.2


def test_a_gpu_plans_as_a_cpu_does_and_a_tensordict_gives_the_same(layout, monkeypatch):
    script = ("run", 25), ((skill(layout, "walk"), 0.5, 0, skill(layout, "jog"), 0.3), 25), ("wave", 25)
    picked = play(layout, *script)
    monkeypatch.setattr("dsd.references.cursor.picks_rows", lambda _: False)
    torch.testing.assert_close(play(layout, *script), picked)
    reference = layout.reference
    cursor = reference.draw(torch.tensor([skill(layout, "run")] * 6))
    batch = TensorDict(cursor=cursor, state=reference.cue(cursor).state, batch_size=6).view(2, 3)
    assert reference(batch)["reference", "root_step"][..., 0].min() > 3 / 30
    assert batch["next", "cursor"].shape == (2, 3, reference.cursor_dim)


def test_an_error_in_heading_never_fades(layout):
    drift, still = torch.tensor([[0.1, 0, 0.2]]), torch.tensor([[0.0, 0, 0, 1]])
    assert layout.reference.drift(drift, still, torch.zeros(1, 3))[0].tolist() == pytest.approx([0.095, 0, 0.2])


def chosen(humanoid, routes=None, **reference):
    clips = [replace(swaying_clip(humanoid, speed=speed, turning=0), name=name) for name, speed in SPEEDS.items()]
    physical, reference = PhysicalState(Features(humanoid), floor=True), {"_target_": REFERENCE} | reference
    return ReferenceLayout(MotionLibrary([*clips, waving_clip(humanoid)]), 64, physical, reference, routes=routes)


def test_a_change_leads_only_through_the_routes_that_are_named(humanoid):
    with pytest.warns(UserWarning, match="there is no skill trot"):
        layout = chosen(humanoid, ["run", "trot"])
    way = play(layout, ("sprint", 120))[0].unique_consecutive().tolist()
    assert way[-2:] == [skill(layout, "run"), skill(layout, "sprint")] and set(way[:-2]) <= {0}


def test_patience_bounds_the_wait_in_a_gait_and_acceleration_the_change_of_speed(humanoid):
    layout = chosen(humanoid, ["wave"], patience=0.1, acceleration=1)
    for steps in range(60, 90, 7):
        skills = play(layout, ("walk", steps), ("wave", 4))[0]
        assert skills[steps - 1] == skill(layout, "walk") != skills[-1]
    velocity = play(layout, ("jog", 60))[2][:, 0]
    assert velocity[20:50].diff().tolist() == pytest.approx([1 / 30] * 29, abs=2e-3)


def test_drift_is_let_go_in_a_get_up_and_only_there(layout):
    reference, drift = layout.reference, torch.full((1, 3), 0.2)
    get_up = int(reference.repertoire.of_kind(Kind.GET_UP).int().argmax())
    for number, heading in (skill(layout, "walk"), 0.25), (get_up, 0.2 * 0.95**3):
        cursor = reference.placed(Request(*torch.tensor([number, 0.0, 0, 0, 0])[:, None]), torch.zeros(1))
        motion = reference.cue(cursor := reference.plan(cursor, reference.states[reference.rows(cursor)])).motion
        moved = motion[:, :3] - torch.tensor([0, 0, 0.05])
        assert float(reference.drift(drift, motion, moved)[0, 2]) == pytest.approx(heading)
        torch.testing.assert_close(reference.window(cursor, 4)[0].motion[0], motion)


def test_a_spin_keeps_its_time_to_find_a_good_moment(humanoid):
    clips = [replace(swaying_clip(humanoid, speed=1, turning=turning), name=f"turn{turning}") for turning in (1, 4)]
    physical, reference = PhysicalState(Features(humanoid), floor=True), {"_target_": REFERENCE, "patience": 0.1}
    layout = ReferenceLayout(MotionLibrary(clips), 64, physical, reference)
    skills, ones = torch.tensor([skill(layout, "turn1"), skill(layout, "turn4")]), torch.ones(2)
    assert layout.reference.planner.exits(skills, ones, ones, ones)[0][:, -1].tolist() == [4, 45]
