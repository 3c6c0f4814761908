"""Motion on the floor, and the import's measure of its own result."""

import re

import numpy as np
import pytest
import torch

from dsd.characters import load_character
from dsd.motion import Clip, load_clips
from dsd.motion.formats.bvh import write_bvh
from dsd.motion.loading import import_motions
from dsd.motion.overrides import Overrides
from dsd.motion.retarget import nudging
from dsd.motion.retarget.checking import Trace, measure
from dsd.motion.retarget.settling import settled
from motion.rigs import Rig

pytestmark = pytest.mark.filterwarnings("error")

SCALE = 0.8314 / 90  # the humanoid's leg over the figure's, which is in cm
# Angles are in degrees about the axis to the left, so that a positive one tips the trunk forwards.
STAND = {"height": 96}
POSES = {
    "supine": {"height": 11, "Hips": -90},
    "prone": {"height": 11, "Hips": 90, "Foot": 40},
    "side": {"height": 21, "roll": 90, "UpLeg": -40, "Leg": 60, "Arm": -70},
    "sit": {"height": 11, "Hips": -20, "UpLeg": -70, "Arm": 35},
    "crawl": {"height": 50, "Hips": 83, "UpLeg": -83, "Leg": 90, "Foot": 50, "Arm": -83},
}


def figure(frames, fps=30, trunk=(0, 24, 0), arms=(26, 26)):
    """BVH with Y up, of a person with the arms down at rest. Each frame has the hips' place and joints' angles."""
    names = []

    def joint(name, offset, *inside):
        names.append(name)
        own = f"JOINT {name}\n{{\nOFFSET {' '.join(map(str, offset))}\nCHANNELS 3 Zrotation Xrotation Yrotation\n"
        return own + "".join(make() for make in inside) + "}\n"

    def chain(side, *links):
        (name, offset), *rest = links
        if not name:
            return lambda: f"End Site\n{{\nOFFSET {' '.join(map(str, offset))}\n}}\n"
        return lambda: joint(side + name, offset, chain(side, *rest))

    legs, top = [], [chain("", ("Head", (0, 12, 0)), ("", (0, 18, 0)))]
    for side, x in ("Left", 1), ("Right", -1):
        legs += [chain(side, ("UpLeg", (9 * x, 0, 0)), ("Leg", (0, -45, 0)), ("Foot", (0, -45, 0)), ("", (0, -6, 14)))]
        arm = ("Arm", (18 * x, 3, 0)), ("ForeArm", (0, -arms[0], 0)), ("Hand", (0, -arms[1], 0)), ("", (0, -8, 0))
        top += [chain(side, *arm)]
    text = joint("Hips", (0, 0, 0), lambda: joint("Spine", trunk, lambda: joint("Chest", trunk, *top)), *legs)
    text = text.replace("JOINT", "ROOT", 1).replace("CHANNELS 3", "CHANNELS 6 Xposition Yposition Zposition", 1)
    rows = []
    for frame in frames:
        angles = [(0, frame.get(re.sub("Left|Right", "", name), 0), 0) for name in names]
        angles[0] = (frame.get("roll", 0), frame.get("Hips", 0), 0)
        rows.append(" ".join(map(str, [frame.get("x", 0), frame["height"], frame.get("z", 0), *np.ravel(angles)])))
    return f"HIERARCHY\n{text}MOTION\nFrames: {len(rows)}\nFrame Time: {1 / fps}\n" + "\n".join(rows)


def between(start, end, count):
    shares = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    return [{key: (1 - s) * start.get(key, 0) + s * end.get(key, 0) for key in start | end} for s in shares]


def tipping(degrees, count):
    """A stiff body that falls over its ankles."""
    angles = np.radians([frame["a"] for frame in between({}, {"a": degrees}, count)])
    return [{"height": 6 + 90 * np.cos(a), "z": 90 * np.sin(a), "Hips": np.degrees(a)} for a in angles]


@pytest.fixture
def convert(tmp_path, humanoid):
    def convert(text, **overrides):
        (tmp_path / "take.bvh").write_text(text)
        return import_motions(tmp_path / "take.bvh", humanoid, Overrides.parse(overrides))[0]

    return convert


def lowest(clip):
    return clip.character.clearance(clip.bodies()).amin(-1)


def assert_rests(clip, frames):
    assert (clip.pose[:, 2] - SCALE * torch.tensor([frame["height"] for frame in frames])).abs().max() < 0.05
    assert lowest(clip).abs().max() < 0.02


def test_heels_that_slide_do_not_throw_the_hips(convert):
    fall = tipping(-87, 25)
    frames = [STAND] * 20 + fall + between(fall[-1], fall[-1] | {"UpLeg": -25, "Leg": 50}, 20)
    clip = convert(figure(frames)).clip
    assert_rests(clip, frames)
    assert clip.pose[:, 2].diff(n=2).abs().max() < 0.02


@pytest.mark.parametrize("name", POSES)
def test_a_take_that_never_stands_rests_on_the_floor(convert, name):
    frames = between(POSES[name], POSES[name] | {"z": 5}, 12)
    clip = convert(figure(frames), up="y").clip
    assert_rests(clip, frames)
    assert clip.fallen().all()
    assert clip.bodies().pos.diff(dim=0, n=2).abs().max() < 0.005


@pytest.mark.parametrize("arms", [(24, 24), (31, 30)], ids=["short", "long"])
def test_a_crawl_is_on_hands_and_knees_whatever_the_arms_length(convert, humanoid, arms):
    pitch = np.degrees(np.arccos((sum(arms) + 4 - 50) / 51))  # so that the source's wrists are 4 cm up
    frames = [POSES["crawl"] | {"Hips": pitch, "UpLeg": -pitch, "Arm": -pitch}] * 10
    clip = convert(figure(frames, arms=arms), up="y").clip
    clearance = dict(zip(humanoid.body_names, humanoid.clearance(clip.bodies()).T, strict=True))
    for side in "left", "right":
        assert clearance[f"{side}_hand"].abs().max() < 0.01
        assert clearance[f"{side}_thigh"].minimum(clearance[f"{side}_shin"]).abs().max() < 0.01
    assert_rests(clip, frames)


def test_lying_still_is_not_taken_for_standing_without_a_word(convert):
    with pytest.warns(UserWarning, match=r"take\.bvh: Its up axis is in doubt: up=\+y was taken, and up=\+z"):
        clip = convert(figure([POSES["prone"] | {"Foot": 0, "z": 96}] * 5)).clip
    assert clip.fallen().all()


def test_a_figure_on_a_bed_stays_there(convert):
    sit = {"height": -35, "UpLeg": -90, "Leg": 90}
    imported = convert(figure([sit] * 10 + between(sit, sit | {"Hips": -85, "UpLeg": -5}, 15)))
    assert imported.guesses.up == "+y"
    assert imported.clip.pose[:, 2].tolist() == pytest.approx([51 * SCALE] * 25, abs=0.02)


def test_feet_that_jitter_still_show_the_floor(convert):
    fall = tipping(85, 12)
    fall = [frame | {"height": frame["height"] - 9 * index / 11} for index, frame in enumerate(fall)]  # tracked too low
    frames = [STAND | {"x": 2.5 * np.cos(2.4 * i), "z": 2.5 * np.sin(2.4 * i)} for i in range(30)]
    assert lowest(convert(figure(frames + fall + fall[-1:] * 20, fps=15)).clip).abs().max() < 0.02


def test_a_slow_blend_from_a_t_pose_is_dropped_and_a_quick_squat_is_not(convert):
    blend = [{"height": 96 + 25 * (6 - index)} for index in range(6)]
    assert convert(figure(blend + [STAND] * 15)).guesses.skip == 6
    squat = {"height": 6 + 90 * np.cos(np.radians(45)), "UpLeg": -45, "Leg": 90, "Foot": -45}
    assert convert(figure(between(STAND, squat, 10) + [squat] * 15)).guesses.skip == 0


def test_an_animal_is_flagged(convert):
    frames = [STAND | {"z": 2 * index} for index in range(10)]
    with pytest.warns(UserWarning, match=r"take\.bvh: It seems to be no human figure"):
        convert(figure(frames, trunk=(0, 0, 40), arms=(42, 42)))


def test_a_poor_fit_warns_from_the_cache_too(tmp_path, humanoid, monkeypatch):
    monkeypatch.setenv("DSD_CACHE", str(tmp_path / "cache"))
    path = Rig(seconds=0.5).write(tmp_path / "walk.bvh")
    load_clips(path, humanoid)
    for _ in range(2):
        with pytest.warns(UserWarning, match=r"walk\.bvh: It fits the character poorly: the hips are \d+ cm off"):
            load_clips(path, humanoid, ground=0.4)
        monkeypatch.setattr("dsd.motion.cache.retarget", None)


def traced(character, pose, copied=False):
    places = dict(enumerate(character.kinematics(pose).pos.unbind(1)))
    return Trace(places, [0], range(len(character.bodies)), copied)


def test_the_fit_against_a_hand_calculation(humanoid):
    source = humanoid.standing_pose.repeat(11, 1)
    pose = source.clone()
    pose[:, humanoid.hinge_columns[0]] = np.radians(30)
    pose[4:, 0] += 0.4
    pose[4:, 2] -= 0.3
    pose[7, 2] -= 0.01
    fit = measure(Clip("", humanoid, pose, 10), traced(humanoid, source))
    assert (fit.direction, fit.hips, fit.depth, fit.jump) == pytest.approx((30, 0.31, 0.31, 0.5), abs=1e-3)
    assert fit.faults() == [
        "right_lower_arm points 30 degrees off the source's",
        "the hips are 31 cm off the source's height at 0.7 s",
        "a body is 31 cm under the floor at 0.7 s",
        "a body jumps 50 cm between frames at 0.4 s",
    ]


def test_a_clip_that_stays_on_its_feet_is_left_alone(humanoid):
    pose = humanoid.standing_pose.repeat(10, 1)
    pose[5, 2] -= 0.04
    assert torch.equal(settled(humanoid, pose, traced(humanoid, pose), 30, False), pose)


def test_a_settled_clip_reads_back_as_it_was_written(convert, tmp_path, humanoid):
    clip = convert(figure([STAND] * 20 + tipping(-87, 20))).clip
    write_bvh(clip, tmp_path / "again.bvh")
    assert torch.allclose(load_clips(tmp_path / "again.bvh", humanoid)[0].bodies().pos, clip.bodies().pos, atol=1e-4)


def rolling(character, frames):
    """One turn about the long axis, lying on the floor."""
    half, pose = torch.linspace(0, torch.pi, frames), character.standing_pose.repeat(frames, 1)
    pose[:, 3:7] = torch.stack([half.cos(), half.sin(), half.cos(), half.sin()], -1) / 2**0.5
    pose[:, 2] = 0.12
    return pose


def test_a_loop_still_joins_and_long_clips_have_no_seams(humanoid, monkeypatch):
    pose = rolling(humanoid, 61)
    whole = settled(humanoid, pose, traced(humanoid, pose), 30, True)
    assert lowest(Clip("", humanoid, whole, 30)).abs().max() < 0.02
    ends = humanoid.kinematics(whole).pos
    assert (ends[0] - ends[-1]).abs().max() < 0.003
    monkeypatch.setattr(nudging, "_BLOCK", 80)
    monkeypatch.setattr(nudging, "_OVERLAP", 40)
    assert (
        humanoid.kinematics(settled(humanoid, pose, traced(humanoid, pose), 30, True)).pos - ends
    ).abs().max() < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_random_heaps_come_out_of_the_floor(humanoid, seed):
    generator = torch.Generator().manual_seed(seed)
    turn = torch.nn.functional.normalize(torch.randn(4, generator=generator), dim=0)
    angles = (0.6 * torch.randn(humanoid.num_dofs, generator=generator)).clamp(humanoid.lower, humanoid.upper)
    pose = humanoid.make_pose(torch.tensor([0, 0, 0.15]), turn, angles).repeat(1 + 2 * seed, 1)
    clip = Clip("", humanoid, settled(humanoid, pose, traced(humanoid, pose), 30, False), 30)
    assert lowest(clip).abs().max() < 0.02
    hinges, limits = clip.pose[:, humanoid.hinge_columns], np.radians([0, 160])
    assert limits[0] - 0.05 < hinges.min() <= hinges.max() < limits[1] + 0.05


def test_a_robot_that_squats_deep_in_the_floor_is_raised_and_not_tipped_over(tmp_path):
    def leg(side, y):
        limb = '<geom type="capsule" size=".03" fromto="0 0 0 0 0 -.27"/>'
        return (
            f'<body name="{side}_thigh" pos="0 {y} -.1"><joint axis="0 1 0" range="-90 90"/>{limb}'
            f'<body name="{side}_shin" pos="0 0 -.3"><joint axis="0 1 0" range="0 140"/>{limb}'
            f'<body name="{side}_foot" pos="0 0 -.3"><joint axis="0 1 0" range="-60 60"/>'
            '<geom type="box" size=".1 .04 .02" pos=".04 0 -.02"/></body></body></body>'
        )

    body = f'<body name="pelvis"><freejoint/><geom size=".08"/>{leg("left", 0.1)}{leg("right", -0.1)}</body>'
    (tmp_path / "legs.xml").write_text(f"<mujoco><worldbody>{body}</worldbody></mujoco>")
    legs = load_character(tmp_path / "legs.xml")
    sunk, down = legs.standing_pose.repeat(61, 1), ((torch.arange(61) - 30) / 15).clamp(0, 1)
    sunk[:, 2] -= 0.72 * down
    sunk[:, 7:] = down[:, None] * torch.tensor([-88.0, 138, -58] * 2).deg2rad()
    pose = settled(legs, sunk, traced(legs, sunk, copied=True), 30, False)
    assert torch.equal(pose[:, 3:], sunk[:, 3:])
    assert legs.clearance(legs.kinematics(pose)).amin(-1)[[0, -1]].tolist() == pytest.approx([0, 0], abs=0.005)


def test_a_creature_lifts_its_tail_and_not_its_body(tmp_path):
    tail = '<joint axis="0 1 0" range="-90 90" stiffness="50" damping="5"/>'
    tail += '<geom type="capsule" fromto="0 0 0 -.5 0 0" size=".02"/>'
    body = f'<freejoint/><geom size=".1"/><body name="tail" pos="-.1 0 0">{tail}</body>'
    body += '<body name="foot" pos="0 0 -.2"><geom size=".1"/></body>'
    (tmp_path / "ball.xml").write_text(f'<mujoco><worldbody><body name="ball">{body}</body></worldbody></mujoco>')
    ball = load_character(tmp_path / "ball.xml")
    pose = ball.standing_pose.repeat(5, 1)
    pose[:, 7] = -1.0
    pose = settled(ball, pose, traced(ball, pose, copied=True), 30, False)
    assert pose[:, 2].tolist() == pytest.approx([0.3] * 5, abs=0.005)
    assert ball.clearance(ball.kinematics(pose))[:, 1:].abs().max() < 0.005
