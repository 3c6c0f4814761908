import pickle
import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from dsd import InputError
from dsd.characters import load_character
from dsd.geometry import conjugate, multiply, rotate, to_rotvec
from dsd.motion import Clip, MotionLibrary, load_clips
from dsd.motion.checks import check
from dsd.motion.formats.bvh import read_bvh, write_bvh
from dsd.motion.formats.npz import write_npz
from dsd.motion.loading import import_motions
from dsd.motion.overrides import Overrides
from dsd.motion.retarget.frames import frame
from dsd.motion.retarget.path import retarget
from motion.rigs import EXPORTERS, LEG, LIMBS, SPEED, Y_UP, Z_UP, Rig, degrees_between, places, walk
from support import swaying_clip

OUR_LEG = 0.8314


@pytest.fixture
def convert(tmp_path, humanoid):
    def convert(rig, character=humanoid, **overrides):
        path = tmp_path / "walk.bvh"
        path.write_text(rig if isinstance(rig, str) else rig.text(), encoding="utf-8")
        return import_motions(path, character, Overrides.parse(overrides))[0]

    return convert


def assert_walks(clip, rig, rename=lambda part: part):
    """The clip is the rig's walk: limbs point alike, and planted soles are flat on the floor and still."""
    ours, character, bodies = places(clip), clip.character, clip.bodies()
    assert clip.seconds == pytest.approx(rig.seconds, rel=2e-4)
    for start, end in LIMBS:
        errors = degrees_between(ours[rename(end)] - ours[rename(start)], rig.positions(end) - rig.positions(start))
        assert errors.mean() < 3, start
    rest = character.kinematics(character.standing_pose).quat
    turns = multiply(bodies.quat, conjugate(rest))
    for side, planted in walk(rig.seconds, rig.fps)[1].items():
        foot = character.body_index(rename(f"{side}_foot"))
        assert character.clearance(bodies)[planted, foot].abs().max() < 0.01
        assert bodies.pos[:, foot].diff(dim=0)[planted[1:] & planted[:-1]].norm(dim=-1).mean() * rig.fps < 0.03
        assert to_rotvec(turns[planted, foot]).norm(dim=-1).max() < 0.06
    assert to_rotvec(multiply(conjugate(turns[:-1]), turns[1:])).norm(dim=-1).max() * rig.fps < 12  # nothing flips
    assert not clip.fallen().any()


def test_frames_agree_with_scipy():
    turns = Rotation.concatenate([Rotation.random(200, rng=0), Rotation.create_group("O")])
    z, y = (torch.tensor(turns.apply(axis)).float() for axis in ([0, 0, 2], [0, 3, 1]))
    assert (Rotation.from_quat(frame(z, y), scalar_first=True) * turns.inv()).magnitude().max() < 1e-5


@pytest.mark.parametrize("unnamed", [False, True], ids=["named", "unnamed"])
@pytest.mark.parametrize("exporter", EXPORTERS)
def test_each_exporters_skeleton_is_mapped(convert, exporter, unnamed):
    rig = Rig(exporter, unnamed=unnamed, frames="along_x" if exporter in ("biped", "unreal") else "world")
    imported = convert(rig)
    parts = {part for limb in LIMBS for part in limb}
    assert {part: imported.guesses.joints[part] for part in parts} == {part: rig.name(part) for part in parts}
    assert_walks(imported.clip, rig)


@pytest.mark.parametrize(
    ("rig", "guesses"),
    [
        (Rig(unit=1), ("+y", "+z", "zero", 0)),
        (Rig(unit=0.0254, axes=Z_UP), ("+z", "-y", "zero", 0)),
        (Rig(unit=0.001, shift=(0, 0, 0.4)), ("+y", "+z", "zero", 0)),
        (Rig(shift=(0, 0, -1), axes=Rotation.identity()), ("+z", "+x", "zero", 0)),
        (Rig(axes=Rotation.from_euler("x", 90, degrees=True)), ("-y", "+x", "zero", 0)),
        (Rig(t_pose=1), ("+y", "+z", "zero", 1)),
        (Rig(t_pose=3, frames="random"), ("+y", "+z", "first", 3)),
        (Rig(frames="along_x"), ("+y", "+z", "none", 0)),
        (Rig(frames="along_x", axes=Z_UP), ("+z", "-y", "none", 0)),
    ],
    ids=["m", "inches-z-up", "mm-floating", "sunk", "y-down", "t-pose", "t-pose-rest", "along-x", "along-x-z-up"],
)
def test_units_axes_and_rest_poses_give_one_clip(convert, rig, guesses):
    imported, usual = convert(rig), convert(Rig())
    used = imported.guesses
    assert (used.up, used.facing, used.rest, used.skip) == guesses
    assert used.scale == pytest.approx(rig.unit * OUR_LEG / LEG, rel=1e-3)
    assert_walks(imported.clip, rig)
    assert (imported.clip.bodies().pos - usual.clip.bodies().pos).abs().max() < (0.03 if used.rest == "none" else 0.002)


def test_joint_frames_at_random_keep_the_limbs_directions(convert):
    rig = Rig(frames="random")
    ours = places(convert(rig).clip)
    assert all(degrees_between(ours[b] - ours[a], rig.positions(b) - rig.positions(a)).mean() < 3 for a, b in LIMBS)


def test_trunk_and_head_turn_as_the_sources(convert, humanoid):
    quat, driven = convert(Rig()).clip.bodies().quat, walk()[0]
    for body, joint in ("pelvis", "pelvis"), ("torso", "chest"), ("head", "head"):
        ours = Rotation.from_quat(quat[:, humanoid.body_index(body)], scalar_first=True)
        assert np.degrees((ours * driven[joint][2].inv()).magnitude()).max() < 4


def test_a_rest_pose_with_y_up_in_a_world_with_z_up(convert):
    rig = Rig(axes=Z_UP)
    rig._frame = lambda key: Y_UP.inv()
    imported = convert(rig)
    assert (imported.guesses.up, imported.guesses.rest) == ("+z", "zero")
    assert_walks(imported.clip, rig)


def test_a_figure_that_lies_down_keeps_its_up_axis(convert):
    rig = Rig(axes=Y_UP * Rotation.from_euler("x", 90, degrees=True), shift=(0, 0.6, -1))
    rig._frame = lambda key: Y_UP.inv()
    imported = convert(rig)
    assert imported.guesses.up == "+y"
    assert rotate(imported.clip.pose[:, 3:7], torch.tensor([0.0, 0, 1]))[:, 2].abs().max() < 0.03


def test_a_blend_from_the_t_pose_is_dropped_with_it(convert):
    lines = Rig(t_pose=4, fps=120, seconds=0.5).text().splitlines()
    start = lines.index("MOTION") + 3
    first, last = (np.array(lines[start + index].split(), float) for index in (0, 4))
    lines[start : start + 4] = [" ".join(map(str, first + (last - first) * step / 4)) for step in range(4)]
    assert convert("\n".join(lines)).guesses.skip == 4


def test_a_t_pose_before_a_fast_run_is_dropped(convert):
    lines = Rig(t_pose=1, seconds=0.5).text().splitlines()
    start = lines.index("MOTION") + 3
    rows = np.array([line.split() for line in lines[start:]], float)
    rows[:, 2] += np.arange(len(rows)) * 0.2 * rows[0, 1]  # a fifth of the hips' height in each frame
    assert convert("\n".join(lines[:start] + [" ".join(map(str, row)) for row in rows])).guesses.skip == 1


def edited(rig, edit):
    """Return the rig's BVH, after `edit` has changed its table of numbers."""
    lines = rig.text().splitlines()
    start = lines.index("MOTION") + 3
    edit(rows := np.array([line.split() for line in lines[start:]], float))
    return "\n".join(lines[:start] + [" ".join(map(str, row)) for row in rows])


def test_a_quick_hop_from_the_first_frame_is_no_t_pose(convert):
    def hop(rows):
        rows[:] = rows[0]
        rows[:, 0] += 60 * (np.arange(len(rows)) / 9).clip(max=1)

    imported = convert(edited(Rig(seconds=0.5), hop), travel="file")
    assert imported.guesses.skip == 0 and imported.clip.pose[-1, 1] == pytest.approx(0.6 * OUR_LEG / LEG, abs=0.02)


@pytest.mark.parametrize("way", [1, -1])
def test_a_walk_that_was_made_in_place_travels(convert, way):
    def in_place(rows):
        rows[:, 2] = 0
        rows[:] = rows[::way]

    text = edited(Rig(), in_place)
    with pytest.warns(UserWarning, match="made in place.*travel=file"):
        imported = convert(text)
    assert imported.clip.pose[-1, :2].tolist() == pytest.approx([way * 2 * SPEED * OUR_LEG / LEG, 0], abs=0.05)
    assert check(imported.clip).foot_slide < 0.02
    bones = imported.source_bones(torch.tensor([60]))
    assert abs(bones[..., 0].mean() - imported.clip.pose[-1, 0]) < 0.2
    with warnings.catch_warnings(action="error"):
        assert convert(text, travel="file").clip.pose[:, 0].abs().max() < 0.01
        assert torch.equal(convert(text, travel="feet").clip.pose, imported.clip.pose)


def test_steps_to_and_fro_on_the_spot_stay_there(convert):
    def dance(rows):
        rows[:, 2], rows[30:] = 0, rows[30::-1] * (np.arange(rows.shape[1]) != 2)

    with pytest.warns(UserWarning, match="feet slide over the floor"):
        imported = convert(edited(Rig(), dance))
    assert imported.guesses.travel == "file" and imported.clip.pose[:, 0].abs().max() < 0.01


@pytest.mark.parametrize(
    ("stated", "advice"), [(30, None), (60, "at 30 frames a second, and not at 60, give `speed: 0.5`")]
)
def test_a_flight_that_does_not_fall_at_g_names_the_rate_that_fits(tmp_path, humanoid, stated, advice):
    times = ((torch.arange(30) - 6) / 30).clamp(0, 0.6)
    pose = humanoid.standing_pose.repeat(30, 1)
    pose[:, 2] += 9.81 / 2 * times * (0.6 - times)
    write_npz(Clip("", humanoid, pose, stated), tmp_path / "jump.npz")
    (tmp_path / "list.yaml").write_text(f"- {{file: jump.npz, speed: {30 / stated}}}")
    with warnings.catch_warnings(record=True, action="always") as said:
        (imported,) = import_motions(tmp_path / "jump.npz", humanoid, Overrides())
        load_clips(tmp_path / "list.yaml", humanoid)
    assert imported.fit.gravity == pytest.approx((stated / 30) ** 2, rel=0.02)
    assert [advice in str(each.message) for each in said] == [True] * bool(advice)


@pytest.mark.filterwarnings("ignore")
def test_a_stated_up_axis_holds_unless_the_motion_belies_it(humanoid):
    lying = Rig(
        "xsens",
        frames="along_x",
        axes=Y_UP * Rotation.from_euler("y", 90, degrees=True),
        shift=(-0.25, 0, 0),
        seconds=0,
    )
    for rig, unstated, stated in (lying, "+z", "+y"), (Rig(axes=Z_UP), "+z", "+z"):
        take = read_bvh(rig.text().encode())
        results = [retarget(own, humanoid, Overrides()) for own in (take, replace(take, stated_up="+y"))]
        assert [used.up for _, used, _ in results] == [unstated, stated]
    assert "has +y up, but it stands along +z" in results[1][2].doubts[0]


def test_names_on_the_wrong_side_do_not_turn_the_knees_backwards(convert):
    swapped = re.sub("Left|Right", lambda side: "Left" if side[0] == "Right" else "Right", Rig().text())
    assert_walks(convert(swapped).clip, Rig())


@pytest.mark.parametrize("fps", [100, 59.99999, 24])
def test_any_rate_keeps_duration_and_speed(convert, fps):
    clip = MotionLibrary([convert(Rig(fps=fps)).clip]).clips[0]
    assert len(clip.pose) == 61
    assert float(clip.pose[-1, 0] - clip.pose[0, 0]) / 2 == pytest.approx(SPEED * OUR_LEG / LEG, rel=1e-3)


def test_a_floor_that_drifts_is_levelled(convert):
    rig = Rig(axes=Y_UP * Rotation.from_euler("y", 2, degrees=True))  # 6 cm from end to end
    clip = convert(rig).clip
    for side, planted in walk()[1].items():
        assert (
            clip.character.clearance(clip.bodies())[planted, clip.character.body_index(f"{side}_foot")].abs().max()
            < 0.01
        )


def test_a_loop_still_joins_after_its_feet_are_planted(humanoid):
    take = read_bvh(Rig(seconds=1).text().encode())
    take.moves[0][:, 2] *= 1.1  # so that the feet slip
    pose = retarget(replace(take, loop=True), humanoid, Overrides())[0].pose
    assert torch.allclose(pose[0, 2:], pose[-1, 2:], atol=2e-3)


def test_a_hop_keeps_its_height(convert):
    rig = Rig("xsens", fps=120)
    head, rows = rig.text().split("0.0083333\n")
    table = np.tile(np.array(rows.split("\n")[6].split(), float), (241, 1))  # both feet are down
    table[:, 1] += 100 * np.maximum(0, 0.08 - 4.9 * (np.arange(241) / 120 - 1) ** 2)
    pose = convert(head + "0.0083333\n" + "\n".join(" ".join(map(str, row)) for row in table)).clip.pose
    assert float(pose[120, 2] - pose[0, 2]) == pytest.approx(0.08 * OUR_LEG / LEG, abs=0.005)


def test_the_values_shown_give_the_same_clip_back(convert):
    first = convert(Rig("daz", t_pose=1))
    second = convert(Rig("daz", t_pose=1), **vars(first.guesses))
    assert second.guesses == first.guesses
    assert torch.allclose(second.clip.pose, first.clip.pose, atol=1e-6)


def test_each_guess_can_be_overridden(convert):
    rig = Rig()
    usual = convert(rig)
    root = usual.clip.pose[:, :3]
    assert torch.allclose(convert(rig, facing="x").clip.pose[:, 1], -root[:, 0], atol=1e-4)
    assert torch.allclose(convert(rig, scale=2 * usual.guesses.scale).clip.pose[:, 0], 2 * root[:, 0], atol=1e-4)
    assert torch.allclose(convert(rig, ground=-0.5).clip.pose[:, 2], root[:, 2] + 0.5, atol=0.04)
    assert convert(rig, skip=10).clip.seconds == pytest.approx(50 / 30)
    assert convert(rig, up="-y").clip.fallen().all()
    turned = convert(Rig(frames="along_x"), rest="zero").clip.pose[:, 3:7]
    assert to_rotvec(multiply(conjugate(turned), usual.clip.pose[:, 3:7])).norm(dim=-1).min() > 0.3
    assert convert(rig, joints={"left_hand": "LeftHandIndex1"}).guesses.joints["left_hand"].endswith("LeftHandIndex1")
    arms = {
        f"{a}_{part}": rig.name(f"{b}_{part}") for a, b in [("left", "right")] for part in ("upper_arm", "lower_arm")
    }
    swapped = convert(rig, joints=arms)
    assert swapped.guesses.joints["right_hand"] == rig.name("left_hand")
    ours = places(swapped.clip)
    theirs = rig.positions("right_lower_arm") - rig.positions("right_upper_arm")
    assert degrees_between(ours["left_lower_arm"] - ours["left_upper_arm"], theirs).max() < 1


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"joints": {"left_paw": "Hips"}}, "no part 'left_paw'"),
        ({"joints": {"head": "mixamorig:Haed"}}, "Did you mean mixamorig:Head"),
        ({"joints": {"left_hand": "Hips"}}, "Give all of"),
        ({"joints": "Hips"}, "pairs of a part"),
        ({"up": "w"}, "one of +x"),
        ({"facing": "y"}, "another axis"),
        ({"scale": 0}, "above 0"),
        ({"skip": 61}, "only 61 frames"),
        ({"scael": 1}, "Did you mean scale"),
    ],
)
def test_bad_overrides_are_explained(convert, overrides, message):
    with pytest.raises(InputError, match=re.escape(message)):
        convert(Rig(), **overrides)


def test_a_skeleton_with_no_arms_names_what_it_has_and_lacks(convert):
    rig = Rig("xsens")
    rig.joints = {key: joint for key, joint in rig.joints.items() if not re.search("arm|hand", key)}
    with pytest.raises(InputError) as error:
        convert(rig)
    missing, found = str(error.value).split("Its joints")
    assert "left_upper_arm" in missing
    assert "left_thigh" not in missing
    assert "LeftKnee" in found
    assert "joints: {left_upper_arm: NAME" in found


def test_the_sword_leaves_the_fist_on_the_thumbs_side(convert):
    rig, character = Rig(), load_character("sword_shield")
    clip = convert(rig, character).clip
    assert_walks(clip, rig)
    blade = places(clip)["sword"] - places(clip)["right_hand"]
    assert degrees_between(blade, rig.positions("right_index") - rig.positions("right_pinky")).max() < 20
    forearm = rig.positions("right_hand") - rig.positions("right_lower_arm")
    assert degrees_between(blade, forearm) == pytest.approx(90 - np.degrees(0.45), abs=4)


def test_with_no_wrist_in_the_source_the_sword_is_carried_outwards(motion_file):
    character = load_character("sword_shield")
    quat = load_clips(motion_file, character)[0].bodies().quat
    forearm, hand = (quat[:, character.body_index(f"right_{body}")] for body in ("lower_arm", "hand"))
    assert torch.allclose(to_rotvec(multiply(conjugate(forearm), hand)), torch.tensor([0, 0, -0.7]), atol=1e-4)


def _person(arm, ball_knees):
    """MJCF of a small person with two spine joints, toes and its own names, and arms along `arm` at rest."""
    ball = '<joint type="ball" stiffness="100" damping="10"/>'

    def body(name, pos, joint, inside="", geom='<geom size="0.03"/>'):
        return f'<body name="{name}" pos="{" ".join(map(str, pos))}">{joint}{geom}{inside}</body>'

    def hinge(axis, limits):
        return f'<joint axis="{" ".join(map(str, axis))}" range="{limits}" stiffness="100" damping="10"/>'

    legs = arms = ""
    for side, y in ("L", 1), ("R", -1):
        sole = '<geom type="box" pos="0.02 0 -0.03" size="0.06 0.03 0.02"/>'
        foot = body(
            f"{side}3", (0, 0, -0.28), ball, body(f"{side}t", (0.09, 0, -0.02), hinge((0, 1, 0), "-30 30")), sole
        )
        shin = body(f"{side}2", (0, 0, -0.3), ball if ball_knees else hinge((0, -1, 0), "-150 0"), foot)
        legs += body(f"{side}1", (0, 0.07 * y, -0.05), ball, shin)
        along = np.array(arm) * [1, y, 1]
        forearm = body(
            f"{side}5", 0.2 * along, hinge(np.cross(along, [1, 0, 0]), "0 150"), body(f"{side}6", 0.18 * along, "")
        )
        arms += body(f"{side}4", (0, 0.13 * y, 0.12), ball, forearm)
    trunk = body("a", (0, 0, 0.08), ball, body("b", (0, 0, 0.12), ball, body("c", (0, 0, 0.2), ball) + arms))
    return f"<mujoco><worldbody>{body('base', (0, 0, 1), '<freejoint/>', trunk + legs)}</worldbody></mujoco>"


@pytest.mark.parametrize(("arm", "ball_knees"), [((0, 1, 0), True), ((0, 0.6, -0.8), False)])
def test_any_human_character_takes_the_motion(convert, tmp_path, arm, ball_knees):
    (tmp_path / "person.xml").write_text(_person(arm, ball_knees))
    numbers = dict(zip(("thigh", "shin", "foot", "upper_arm", "lower_arm", "hand"), "123456", strict=True))
    clip = convert(Rig(), load_character(tmp_path / "person.xml")).clip
    assert_walks(clip, Rig(), lambda part: part[0].upper() + numbers[part.partition("_")[2]])


def test_a_character_needs_no_bodies_for_its_hands(convert, tmp_path):
    handless = re.sub(
        r'<body name="[LR]6" (pos="[^"]*")><geom (.*?)/></body>', r"<geom \1 \2/>", _person((0, 1, 0), False)
    )
    (tmp_path / "person.xml").write_text(handless)
    rig, character = Rig(), load_character(tmp_path / "person.xml")
    assert "L6" not in character.body_names
    forearm = rotate(
        convert(rig, character).clip.bodies().quat[:, character.body_index("L5")], torch.tensor([0, 1.0, 0])
    )
    assert degrees_between(forearm, rig.positions("left_hand") - rig.positions("left_lower_arm")).mean() < 3


def test_hinges_in_one_place_share_a_rotation(convert, tmp_path):
    gains = 'stiffness="100" damping="10"'
    ankle = f'<joint axis="0 1 0" range="-60 60" {gains}/><joint axis="1 0 0" range="-40 40" {gains}/>'
    (tmp_path / "person.xml").write_text(
        re.sub(r'(name="[LR]3"[^>]*>)<joint[^>]*>', rf"\1{ankle}", _person((0, 1, 0), False))
    )
    character = load_character(tmp_path / "person.xml")
    quat = convert(Rig(), character).clip.bodies().quat[walk()[1]["left"], character.body_index("L3")]
    assert rotate(quat, torch.tensor([0.0, 0, 1]))[:, 2].min() > 0.995


@pytest.fixture(scope="module")
def crab(tmp_path_factory):
    """Four legs, each in a frame that is turned at rest."""
    hinge = '<joint axis="{}" range="-60 60" stiffness="50" damping="5"/>'
    hinge += '<geom type="capsule" fromto="0 0 0 {}" size=".03"/>'
    legs = "".join(
        f'<body name="hip{i}" pos="{x} {y} 0" euler="0 0 {angle}">{hinge.format("0 0 1", ".2 0 0")}'
        f'<body name="claw{i}" pos=".2 0 0">{hinge.format("0 1 0", ".1 0 -.3")}</body></body>'
        for i, (x, y, angle) in enumerate([(0.2, 0.1, 45), (0.2, -0.1, -45), (-0.1, 0.1, 135), (-0.1, -0.1, -135)])
    )
    path = tmp_path_factory.mktemp("crab") / "crab.xml"
    path.write_text(
        f'<mujoco><worldbody><body name="shell"><freejoint/><geom size=".1"/>{legs}</body></worldbody></mujoco>'
    )
    return load_character(path)


@pytest.mark.parametrize("suffix", [".npz", ".bvh", ".pkl"])
def test_a_creature_takes_motion_on_its_own_skeleton(crab, tmp_path, suffix):
    clip, path = swaying_clip(crab), tmp_path / f"scuttle{suffix}"
    if suffix == ".pkl":
        frames = torch.cat([clip.pose[:, :3], to_rotvec(clip.pose[:, 3:7]), crab.angles(clip.pose)], -1)
        path.write_bytes(pickle.dumps({"loop_mode": 0, "fps": 30, "frames": frames.tolist()}))
    else:
        (write_npz if suffix == ".npz" else write_bvh)(clip, path)
    assert torch.allclose(load_clips(path, crab)[0].bodies().pos, clip.bodies().pos, atol=1e-4)


def test_a_creatures_joints_can_be_named(crab, tmp_path):
    clip = replace(swaying_clip(crab), name="")
    write_bvh(clip, path := tmp_path / "scuttle.bvh")
    path.write_text(path.read_text().replace("claw0", "pincer").replace("hip", "rig:Hip_"))
    with pytest.raises(InputError, match=r"Missing: claw0\. Its joints: shell, rig:Hip_0, pincer"):
        load_clips(path, crab)
    assert torch.allclose(load_clips(path, crab, joints={"claw0": "pincer"})[0].pose, clip.pose, atol=1e-4)
