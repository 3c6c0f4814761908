"""Human motion on characters with hinges. Figures are checked with MuJoCo, and against the rig's own positions.

On MuJoCo Menagerie's robots, `dsd-recipe motions` gives the figures below with no overrides. The clips are ACCAD's: 25
walks (`Female1_B*`), 23 runs (`Female1_C*`), and 59 punches, blocks and kicks (`Male2_E[0-9]*` and `Male2_G*`). A
figure in brackets is the worst clip's, and the one before it is the mean over clips. Speed is the clips' length over
the processor time to read and fit them, on one thread of an AMD EPYC.

    Robot       Clips           All limbs  Planted feet, cm/s  Largest joint step, rad  Deepest overlap, cm  Speed
    Unitree G1  walks         1.6° (4.1°)           0.2 (0.4)                     0.59                  0.0    13×
                runs          2.2° (3.6°)           0.3 (0.5)                     0.59                  0.0     8×
                martial arts  1.4° (6.1°)           0.3 (0.9)                     0.74                  0.0     9×
    Unitree H1  walks         2.2° (6.0°)           0.4 (1.4)                     0.59                  0.8    17×
                runs          2.8° (6.4°)           0.3 (0.8)                     0.58                  0.2    12×
                martial arts  2.8° (4.9°)           0.3 (0.8)                     0.68                  1.4    10×
    Booster T1  walks         2.0° (5.0°)           0.4 (0.6)                     0.67                  0.1    16×
                runs          2.6° (4.8°)           0.5 (0.9)                     0.65                  0.1    10×
                martial arts  1.5° (3.5°)           0.6 (1.7)                     0.68                  0.1    10×

- The one poor fit is the H1's of `Female1_B24`, whose crouch is too low for it.
- A single limb is up to 21° off in a single clip. The H1's overlaps are mostly between its two hips.
- Each clip costs about a fifth of a second whatever its length, so the shortest are fitted at only 3× real time.
  Lying and crawling are fitted at about 2×.
"""

import re
from dataclasses import replace

import mujoco
import numpy as np
import pytest
import torch

from dsd import InputError
from dsd.characters import load_character
from dsd.geometry import rotate
from dsd.motion import Clip, load_clips
from dsd.motion.formats.bvh import read_bvh
from dsd.motion.loading import import_motions
from dsd.motion.overrides import Overrides
from dsd.motion.retarget import solving
from dsd.motion.retarget.anatomy import find_anatomy
from dsd.motion.retarget.checking import Trace, measure
from dsd.motion.retarget.path import retarget
from motion.rigs import Rig, degrees_between, places, walk
from motion.robots import APART, ASKEW, LONG_SHOULDER, TOGETHER, robot

RIG = Rig("xsens", seconds=1)
TAKE = read_bvh(RIG.text().encode())
BONES = {
    ("thigh", "shin"): ("hip_roll", "knee"),
    ("shin", "foot"): ("knee", "ankle"),
    ("upper_arm", "lower_arm"): ("shoulder_roll", "elbow"),
    ("lower_arm", "hand"): ("elbow", "hand"),
}


def fitted(character, take=TAKE, **overrides):
    return retarget(take, character, Overrides.parse(overrides))


def errors(clip, rig=RIG):
    """Return the mean angle from the rig's of each bone that the robot has."""
    ours = places(clip)
    return [
        degrees_between(ours[side + d] - ours[side + c], rig.positions(side + b) - rig.positions(side + a)).mean()
        for side in ("left_", "right_")
        for (a, b), (c, d) in BONES.items()
        if side + d in ours
    ]


def deepest(clip):
    model = mujoco.MjModel.from_xml_string(clip.character.xml)
    data, depths = mujoco.MjData(model), [0.0]
    for data.qpos in clip.pose.numpy():
        mujoco.mj_fwdPosition(model, data)
        depths += (-data.contact.dist).tolist()
    return max(depths)


def assert_walks(clip, rig=RIG, size=1.0):
    character, bodies = clip.character, clip.bodies()
    angles = character.angles(clip.pose)
    assert max(errors(clip, rig)) < 5
    assert torch.equal(angles, angles.clamp(character.lower, character.upper))
    assert angles.diff(dim=0).abs().max() * rig.fps < 10
    for side, planted in walk(rig.seconds, rig.fps)[1].items():
        foot = character.body_index(f"{side}_foot")
        assert character.clearance(bodies)[planted, foot].abs().max() < 0.005 * size
        assert bodies.pos[:, foot].diff(dim=0)[planted[1:] & planted[:-1]].norm(dim=-1).mean() * rig.fps < 0.03 * size
    assert not clip.fallen().any()


@pytest.mark.parametrize(
    "build",
    [
        pytest.param({"places": ASKEW}, id="frozen_hip_pitch"),
        pytest.param({"places": APART}, id="offset_hinges"),
        pytest.param({"places": TOGETHER}, id="coincident_hinges"),
        pytest.param({"elbow": "-1 2"}, id="flipping_shoulder"),
        pytest.param({"places": TOGETHER, "sole": 0.031, "foot_bodies": ["left_foot", "right_foot"]}, id="low_ankle"),
        pytest.param({"without": ["torso"]}, id="legs_only"),
        pytest.param({"without": ["torso_joint", "foot_joint"]}, id="no_waist_or_ankle_roll"),
        pytest.param({"size": 0.3}, id="40_cm"),
        pytest.param({"size": 1.55}, id="2_m"),
    ],
)
def test_any_build_takes_a_walk(tmp_path, build):
    clip, used, fit = fitted(robot(tmp_path, **build))
    assert_walks(clip, size=build.get("size", 1))
    assert (used.bodies["left_thigh"], used.bodies["right_shin"]) == ("left_hip_roll", "right_knee")
    assert fit.mean_direction == pytest.approx(np.mean(errors(clip)), abs=0.01)
    assert not fit.complaints()


def test_the_elbow_of_a_handless_arm_is_the_elbow(tmp_path):
    character = robot(tmp_path, LONG_SHOULDER, without=["hand"])
    clip, used, _ = fitted(character)
    assert_walks(clip)
    assert used.bodies["left_lower_arm"] == "left_elbow" and "left_hand" not in used.bodies
    forearm = rotate(clip.bodies().quat[:, character.body_index("left_elbow")], torch.tensor([0, 0, -1.0]))
    assert degrees_between(forearm, RIG.positions("left_hand") - RIG.positions("left_lower_arm")).mean() < 3


def test_arms_keep_out_of_a_wide_body(tmp_path):
    slim = fitted(robot(tmp_path))[0]
    xml = (path := tmp_path / "robot.xml").read_text()
    belly = '<geom type="box" size="0.03 0.3 0.06" pos="0.11 0 -0.06"/>'
    path.write_text(re.sub(r'(<joint name="torso_joint"[^>]*>)', rf"\1{belly}", xml))
    wide = load_character(path)
    assert deepest(replace(slim, character=wide)) > 0.02
    assert deepest(fitted(wide)[0]) < 0.002


def test_a_long_fast_take_is_solved_in_blocks_that_join(tmp_path, monkeypatch):
    monkeypatch.setattr(solving, "_BLOCK", 24)
    monkeypatch.setattr(solving, "_OVERLAP", 10)
    rig = Rig("xsens", seconds=1.25, fps=120)
    assert_walks(fitted(robot(tmp_path), read_bvh(rig.text().encode()))[0], rig)


def test_a_loop_joins_and_its_feet_stay_planted(tmp_path):
    take = replace(TAKE, moves={0: TAKE.moves[0] * torch.tensor([1, 1, 1.1])}, loop=True)  # so that the feet slip
    clip, _, fit = fitted(robot(tmp_path), take)
    assert torch.allclose(clip.pose[0, 2:], clip.pose[-1, 2:], atol=5e-3)
    assert fit.slide < 0.02


def test_one_frame_is_a_motion(tmp_path):
    assert fitted(robot(tmp_path), TAKE.at(slice(1)))[2].mean_direction < 5


def test_the_check_against_a_hand_calculation(tmp_path):
    character = robot(tmp_path, TOGETHER)
    source = character.standing_pose.repeat(11, 1)
    pose = source.clone()
    pose[:, 0] += 0.002 * torch.arange(11)
    roll = 7 + [joint.name for joint in character.joints].index("left_shoulder_roll_joint")
    pose[6, roll] = -1.2  # its upper arm ends 0.18 - 0.15 sin 1.2 from the torso's axis, and their radii are 0.105
    bodies = [character.body_index(f"left_{name}") for name in ("shoulder_roll", "elbow")]
    theirs = {body: character.kinematics(source).pos[:, body] for body in bodies}
    feet = [[character.body_index("left_foot")]]
    fit = measure(Clip("", character, pose, 30), Trace(theirs, bodies[:1], [0], False, (), {}, feet, torch.ones(1, 11)))
    assert (fit.mean_direction, fit.slide, fit.turn) == pytest.approx((np.degrees(1.2) / 11, 0.06, 1.2), abs=1e-3)
    assert fit.inside >= 0.105 - (0.18 - 0.15 * np.sin(1.2)) - 1e-4
    faults = "; ".join(fit.faults())
    assert "planted feet slide at 6.0 cm/s" in faults and "left_shoulder_roll_joint jumps 1.2 radians" in faults
    assert re.search(r"torso and left_\w+ overlap by [\d.]+ cm at 0.2 s", faults)


def test_a_poor_fit_warns(tmp_path):
    with pytest.warns(UserWarning, match=r"walk\.bvh: It fits the character poorly: .*degrees off"):
        load_clips(RIG.write(tmp_path / "walk.bvh"), robot(tmp_path, elbow="-2.4 -2.2"))


def test_the_mapping_can_be_corrected(tmp_path):
    character = robot(tmp_path)
    clip, used, _ = fitted(character)
    assert torch.equal(fitted(character, **vars(used))[0].pose, clip.pose)
    other, used, _ = fitted(character, bodies={"left_upper_arm": "left_shoulder_pitch"})
    assert (used.bodies["left_upper_arm"], used.bodies["left_lower_arm"]) == ("left_shoulder_pitch", "left_elbow")
    ours, theirs = places(other), RIG.positions("left_lower_arm") - RIG.positions("left_upper_arm")
    assert degrees_between(ours["left_elbow"] - ours["left_shoulder_pitch"], theirs).mean() < 3
    for bodies, message in [
        ({"left_paw": "pelvis"}, "no part 'left_paw'"),
        ({"left_shin": "left_kne"}, "Did you mean left_knee"),
        ({"left_thigh": "left_knee", "left_shin": "left_hip_roll"}, "no limb"),
        ({"left_thigh": "right_hip_roll", "left_shin": "left_knee"}, "no limb"),
        ({"left_lower_arm": "left_hand"}, "no limb"),
        ({"left_shin": "pelvis"}, "no limb"),
    ]:
        with pytest.raises(InputError, match=message):
            fitted(character, bodies=bodies)


@pytest.mark.parametrize("name", ["unitree_g1", "unitree_h1", "booster_t1"])
def test_real_robots(real_motions, name):
    scene = real_motions.parent / "robots" / name / "scene.xml"
    files = [real_motions / f"open/accad/{file}.bvh" for file in ("Female1_C03_Run", "Male2_G8_RoundhouseLeft")]
    if not all(path.is_file() for path in (scene, *files)):
        pytest.skip("the robot or ACCAD's files are absent")
    character = load_character(scene)
    for file in files:
        (imported,) = import_motions(file, character, Overrides())
        assert not imported.fit.complaints()
        assert deepest(imported.clip) < 0.015
        assert character.angles(imported.clip.pose).std(0).min() > 1e-3


def test_a_twist_joint_halfway_down_the_upper_arm_is_no_elbow(tmp_path):
    character = robot(tmp_path, (APART[0], ((0, 0.09, 0), (0, 0, -0.1), (0, 0, -0.11))))
    bodies = {part: character.body_names[body] for part, body in find_anatomy(character, {}).bodies.items()}
    assert (bodies["left_upper_arm"], bodies["left_lower_arm"]) == ("left_shoulder_roll", "left_elbow")
