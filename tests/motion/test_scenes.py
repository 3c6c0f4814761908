"""FBX and glTF."""

import contextlib
import functools
import re
import struct

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation

from dsd import InputError
from dsd.motion import load_clips
from dsd.motion.formats.fbx import read_fbx
from dsd.motion.formats.gltf import read_buffers, read_gltf
from dsd.motion.formats.reading import read_file, read_takes
from dsd.motion.loading import import_motions
from dsd.motion.overrides import Overrides
from motion.rigs import LIMBS, degrees_between, places
from motion.scene_files import RIG, TIMES, Fbx, Gltf, expected, joints, record, walking_fbx, walking_gltf


@functools.cache
def walk_as(kind, version=7400, z_up=False):
    if kind in ("glb", "gltf"):
        return walking_gltf().binary() if kind == "glb" else walking_gltf().text()
    fbx, curves = walking_fbx(version, z_up)
    fbx.take("walk", curves)
    return getattr(fbx, kind)()


def assert_walks(take):
    pos, rows = expected(take)
    assert take.fps == 30
    assert take.world.pos[rows].numpy() == pytest.approx(pos, abs=2e-5)


def slide(values, **options):
    """An FBX file with one node, which goes through `values` along X."""
    fbx = Fbx(UnitScaleFactor=100.0)
    fbx.take("slide", {(fbx.model("box"), "T"): np.outer(values, [1, 0, 0])}, **options)
    return fbx


def along_x(take):
    return take.world.pos[0, :, 0].tolist()


@pytest.mark.parametrize("kind", ["ascii", "binary"])
@pytest.mark.parametrize(("version", "z_up"), [(6100, True), (7400, False), (7700, True)])
def test_fbx_with_pivots_orders_units_and_axes_puts_each_joint_in_its_place(kind, version, z_up):
    (take,) = read_fbx(walk_as(kind, version, z_up))
    assert_walks(take)
    assert "Camera" not in take.names


@pytest.mark.parametrize(("name", "kind"), [("a.FBX", "binary"), ("a.glb", "glb"), ("a.gltf", "gltf")])
def test_the_walk_is_retargeted_as_from_bvh(tmp_path, humanoid, name, kind):
    (tmp_path / name).write_bytes(walk_as(kind))
    assert_walks(*read_takes(walk_as(kind), name[1:], humanoid))
    ours = places(*load_clips(tmp_path / name, humanoid))
    for a, b in LIMBS:
        assert degrees_between(ours[b] - ours[a], RIG.positions(b) - RIG.positions(a)).mean() < 6
    assert ours["pelvis"][-1, 0] - ours["pelvis"][0, 0] == pytest.approx(0.45 * 0.83 / 0.9, abs=0.01)


def test_the_saved_pose_is_the_rest_unless_it_is_a_frame_of_the_motion():
    def arm(saved_at):
        fbx, curves = walking_fbx(saved_at=saved_at)
        fbx.take("walk", curves)
        (take,) = read_fbx(fbx.binary())
        assert_walks(take)
        hand, shoulder = (take.names.index(RIG.name(part)) for part in ("left_hand", "left_upper_arm"))
        return take.unturned.world.pos[hand] - take.unturned.world.pos[shoulder], take.turns[:, 4, 0].abs().min()

    assert arm(saved_at=0)[0][0].tolist() == pytest.approx([0.56, 0, 0], abs=1e-5)
    assert arm(saved_at=5)[1] < 0.9


@pytest.mark.parametrize("version", [6100, 7400])
def test_each_take_that_moves_is_read_within_its_span(version):
    fbx = Fbx(version, UnitScaleFactor=100.0)
    key = fbx.model("box"), "T"
    fbx.take("Take 001", {}), fbx.take("pose", {key: np.ones((16, 3))})
    fbx.take("whole", {key: np.outer(range(16), [1, 0, 0])})
    fbx.take("part", {key: np.outer(range(16), [-1, 0, 0])}, times=TIMES / 4 + 1, span=(1.05, 1.075))
    whole, part = read_fbx(fbx.ascii())
    assert (whole.fps, along_x(whole)) == (30, pytest.approx(range(16), abs=1e-4))
    assert (part.fps, along_x(part)) == (120, pytest.approx([-6, -7, -8, -9], abs=1e-4))


@pytest.mark.parametrize("kind", ["ascii", "binary"])
def test_fbx_keys_hold_jump_go_straight_or_follow_their_slopes(kind):
    fbx = slide([0, 1, 3, 6, 2], times=np.arange(5) / 10, flags=(0x2, 0x102, 0x4, 0x408), slopes=(25, -10))
    curve = CubicHermiteSpline([0, 0.1], [6, 2], [25, -10])(np.arange(4) / 30)
    assert along_x(*read_fbx(getattr(fbx, kind)())) == pytest.approx([0, 0, 0, 1, 3, 3, 3, 4, 5, *curve], abs=1e-4)


@pytest.mark.parametrize(("flags", "slopes"), [(0x2108, [10, 25, 20, 0]), (0x6108, [0, 25, 0, 0])])
def test_automatic_tangents_go_by_the_neighbours_and_may_not_overshoot(flags, slopes):
    keys, values = np.arange(4) / 10, [0, 1, 5, 5]
    curve = CubicHermiteSpline(keys, values, slopes)(np.arange(10) / 30)
    assert along_x(*read_fbx(slide(values, times=keys, flags=(flags,)).binary())) == pytest.approx(curve, abs=1e-4)


@pytest.mark.parametrize(("inherits", "end"), [(0, [0, 3, 0]), (1, [0, 1, 0]), (2, [0, 1, 0])])
def test_scale_is_passed_down_as_the_node_asks(inherits, end):
    fbx = Fbx(UnitScaleFactor=100.0)
    top = fbx.model("top", Lcl_Scaling=[3.0, 1.0 + 4 * (inherits == 2), 1.0])
    # With RotationActive off, the turn before counts for nothing.
    middle = fbx.model("middle", top, Lcl_Rotation=[0.0, 0.0, 90.0], PreRotation=[0.0, 45.0, 0.0], InheritType=inherits)
    fbx.model("end", middle, Lcl_Translation=[1.0, 0.0, 0.0])
    fbx.take("hold", {(top, "T"): np.zeros((16, 3))})
    assert read_fbx(fbx.binary())[0].world.pos[2, 0].tolist() == pytest.approx(end, abs=1e-5)


def test_a_mirrored_scene_keeps_its_bones_rigid():
    gltf = walking_gltf()
    gltf.fields["nodes"].append({"scale": [-1, 1, 1], "children": [len(RIG.joints)]})
    (take,) = read_gltf(gltf.binary(), {})
    pos, rows = expected(take)
    assert take.world.pos[rows].numpy() == pytest.approx(pos * [-1, 1, 1], abs=2e-5)
    assert max(float(take.moves[joint].std(0).max()) for joint in rows[1:]) < 1e-5


def test_keys_are_read_in_order_of_time():
    assert along_x(*read_fbx(slide([0, 2, 1, 3], times=TIMES[[0, 2, 1, 3]], span=(0, 0.1)).binary())) == pytest.approx(
        range(4), abs=1e-4
    )


def test_a_stale_range_loses_no_motion_unless_other_takes_share_its_keys():
    values, times = range(61), np.arange(61) / 30
    (take,) = read_fbx((fbx := slide(values, times=times, span=(0, 0.5))).binary())
    assert along_x(take) == pytest.approx(values, abs=1e-3) and "keys go from 0.00 to 2.00 s" in take.notes[0]
    fbx.take("rest", {(2**40, "T"): np.outer(values, [1, 0, 0])}, times, span=(0.5, 2))
    assert [(take.frames, take.notes) for take in read_fbx(fbx.binary())] == [(16, []), (46, [])]


def test_tangents_that_depend_on_time_lean_towards_the_nearer_key():
    keys, values = np.array([0, 0.1, 0.4]), [0, 1, 1]
    middle = (1 / 0.4 + 0.75 * 10 + 0.25 * 0) / 2
    curve = CubicHermiteSpline(keys, values, [10, middle, 0])(np.arange(13) / 30)
    assert along_x(*read_fbx(slide(values, times=keys, flags=(0x108,)).binary())) == pytest.approx(curve, abs=1e-4)


@pytest.mark.parametrize(
    ("kind", "turns", "values"),
    [
        (b"R", -1, [0, 1, 2, 0, 1, 2, 3, 1, 2, 3, 1, 2, 3]),
        (b"M", -1, [3, 2, 1, 0, 1, 2, 3, 2, 1, 0, 1, 2, 3]),
        (b"A", 1, [-3, -2, -1, 0, 1, 2, 3, 4, 5, 6, 6, 6, 6]),
        (b"K", -1, range(-3, 10)),
    ],
)
def test_a_curve_goes_on_beyond_its_keys_as_it_says(kind, turns, values):
    fbx = slide(range(4), times=TIMES[:4], span=(-0.1, 0.3))
    for end in "Pre", "Post":
        fbx.objects[-1][2].append(
            record(f"{end}-Extrapolation", inside=[record("Type", kind), record("Repetition", turns)])
        )
    assert along_x(*read_fbx(fbx.binary())) == pytest.approx(values, abs=1e-3)


@pytest.mark.parametrize(
    ("fields", "gain", "shift"),
    [
        ({}, 1, 4),
        ({"Weight": 25.0}, 1, 1),
        ({"BlendMode": 1}, 0, 4),
        ({"BlendMode": 2, "Weight": 25.0}, 0.75, 1),
        ({"Mute": 1}, 1, 0),
    ],
)
def test_a_layer_adds_overrides_or_blends(fields, gain, shift):
    fbx = Fbx(UnitScaleFactor=100.0)
    key = fbx.model("box"), "T"
    stack = fbx.take("run", {key: np.outer(range(16), [1, 0, 0])})
    fbx.layer(stack, {}), fbx.layer(stack, {key: np.array([[4.0, 0, 0]])}, [0], **fields)
    assert along_x(*read_fbx(fbx.binary())) == pytest.approx(gain * np.arange(16) + shift, abs=1e-4)


@pytest.mark.parametrize(("mode", "end"), [(0, [0, 1, 0]), (1, [0, 0, -1])])
def test_a_layer_turns_further_or_adds_to_the_angles(mode, end):
    fbx = Fbx(UnitScaleFactor=100.0)
    fbx.model("end", top := fbx.model("top"), Lcl_Translation=[0.0, 0.0, 1.0])
    stack = fbx.take("turn", {(top, "R"): np.tile([0.0, 0, 90], (16, 1))})
    fbx.layer(stack, {(top, "R"): np.array([[180.0 * mode, 90 - 90.0 * mode, 0]])}, [0], RotationAccumulationMode=mode)
    assert read_fbx(fbx.binary())[0].world.pos[1, 0].tolist() == pytest.approx(end, abs=1e-5)


def rest_matrices(z_up=False):
    """Each joint's matrix in the rest pose, whose rows are its axes."""
    turns = []
    for _, parent, _, turn in joints(z_up):
        turns.append(turn[0] if parent < 0 else turns[parent] * turn[0])
    return [np.block([[turn.as_matrix().T, np.zeros((3, 1))], [np.eye(4)[3:]]]) for turn in turns]


@pytest.mark.parametrize("kind", ["fbx", "glb"])
def test_the_bind_pose_is_the_rest_of_a_file_that_was_saved_at_a_frame(kind):
    if kind == "fbx":
        fbx, curves = walking_fbx(saved_at=5)
        fbx.take("walk", curves)
        nodes = [
            record(
                "PoseNode", inside=[record("Node", 2**40 + 1 + index), record("Matrix", matrix.astype("<f4").ravel())]
            )
            for index, matrix in enumerate(rest_matrices())
        ]
        fbx.add("Pose", "", "BindPose", [record("Type", "BindPose"), *nodes])
        (take,) = read_fbx(fbx.binary())
    else:
        gltf, rows = walking_gltf(), joints(z_up=True)
        for node, (*_, turn) in zip(gltf.fields["nodes"], rows[::-1], strict=False):
            node["rotation"] = turn[5].as_quat().tolist()
        inverses = np.linalg.inv(rest_matrices(z_up=True)[::-1]).astype("<f4")
        gltf.fields["skins"][0]["inverseBindMatrices"] = len(gltf.fields["accessors"])
        gltf.fields["accessors"].append(
            {"bufferView": gltf.view(inverses), "componentType": 5126, "count": len(rows), "type": "MAT4"}
        )
        (take,) = read_gltf(gltf.binary(), {})
    assert_walks(take)
    hand, shoulder = (
        take.unturned.world.pos[take.names.index(RIG.name(part)), 0] for part in ("left_hand", "left_upper_arm")
    )
    assert (hand - shoulder).tolist() == pytest.approx([0.56, 0, 0], abs=1e-4)


def test_a_take_in_which_only_the_head_nods_does_not_unseat_the_saved_pose():
    gltf = walking_gltf()
    index, head = next(pair for pair in enumerate(gltf.fields["nodes"]) if pair[1]["name"] == "Head")
    nod = Rotation.from_quat(head["rotation"]) * Rotation.from_rotvec(TIMES[:, None] * [0.5, 0, 0])
    walk, _ = read_gltf(gltf.animate("nod", {(index, "rotation"): nod.as_quat()}).binary(), {})
    assert torch.equal(walk.turns, read_gltf(walk_as("glb"), {})[0].turns)


def test_limbs_of_other_nodes_belong_to_the_skeleton():
    gltf = walking_gltf()
    names = [node.get("name", "") for node in gltf.fields["nodes"]]
    gltf.fields["skins"][0]["joints"] = [
        at for at in range(len(RIG.joints)) if not re.search("Hip$|Knee|Ankle|Toe", names[at])
    ]
    assert_walks(*read_gltf(gltf.binary(), {}))


@pytest.mark.parametrize(
    ("suffix", "extension"), [(".vrma", "VRMC_vrm_animation"), (".vrm", "VRMC_vrm"), (".vrm", "VRM")]
)
def test_vrm_says_which_bone_is_which(tmp_path, humanoid, suffix, extension):
    gltf = walking_gltf()
    names = [node.get("name") for node in gltf.fields["nodes"]]
    bones = {"head": {"node": names.index("Neck")}}  # which no guess would take
    listed = [bone | {"bone": name} for name, bone in bones.items()]
    gltf.fields["extensions"] = {extension: {"humanoid": {"humanBones": listed if extension == "VRM" else bones}}}
    (tmp_path / f"walk{suffix}").write_bytes(gltf.binary())
    (imported,) = import_motions(tmp_path, humanoid, Overrides())
    assert imported.guesses.joints["head"] == "Neck" and imported.clip.seconds == pytest.approx(0.5)


def test_a_warning_names_the_takes_that_it_is_about(tmp_path, humanoid):
    gltf, last = walking_gltf(), len(RIG.joints) - 1
    for name in "first", "second":
        shifts = 100 * joints(z_up=True)[0][2][1:] - np.outer(np.arange(16) == 8, [0, 0, 60])
        gltf.animate(name, {(last, "translation"): shifts})
    (tmp_path / "a.glb").write_bytes(gltf.binary())
    with pytest.warns(UserWarning, match=r"a-first, a-second: It fits the character poorly") as said:
        load_clips(tmp_path / "a.glb", humanoid)
    assert len(said) == 1 and "a-walk" not in str(said[0].message)


def test_gltf_keys_hold_go_straight_or_follow_their_slopes():
    gltf, keys = Gltf([{"children": [1]}, {"translation": [1, 0, 0]}]), [0, 0.1]
    for kind, values in ("STEP", [1, 4]), ("LINEAR", [1, 4]), ("CUBICSPLINE", [99, 1, 50, -20, 4, 99]):
        gltf.animate(kind, {(0, "translation"): np.outer(values, [1, 0, 0])}, keys, kind)
    gltf.animate("turn", {(0, "rotation"): [[0, 0, 0, 1], [0, 0, -(0.5**0.5), -(0.5**0.5)]]}, keys)
    step, line, curve, turn = read_gltf(gltf.text(), {})
    assert (along_x(step), along_x(line)) == ([1, 1, 1, 4], pytest.approx([1, 2, 3, 4]))
    assert along_x(curve) == pytest.approx(CubicHermiteSpline(keys, [1, 4], [50, -20])(np.arange(4) / 30))
    arc = Rotation.from_euler("z", [[0], [30], [60], [90]], degrees=True).apply([1, 0, 0])
    assert turn.world.pos[1].numpy() == pytest.approx(arc, abs=1e-5)


def test_gltf_tables_may_be_interleaved_quantised_or_sparse():
    gltf = Gltf([{"children": [1]}, {"translation": [1, 0, 0]}])
    gltf.animate("", {(0, "translation"): np.zeros((3, 3)), (0, "rotation"): np.zeros((3, 4))}, TIMES[:3])
    _, shifts, turns = gltf.fields["accessors"]
    del shifts["bufferView"]
    indices = {"bufferView": gltf.view(np.array([1], "u1")), "componentType": 5121}
    shifts["sparse"] = {"count": 1, "indices": indices, "values": {"bufferView": gltf.view(np.array([0, 0, 5], "<f4"))}}
    view = gltf.view(np.array([[7, 7, 0, 0, 0, 32767]] * 2 + [[7, 7, 0, 0, -32768, 0]], "<i2"), byteStride=12)
    turns |= {"bufferView": view, "byteOffset": 4, "componentType": 5122, "normalized": True}
    (take,) = read_gltf(gltf.binary(), {})
    assert take.world.pos[1].numpy() == pytest.approx(np.array([[1, 0, 0], [1, 0, 5], [-1, 0, 0]]), abs=1e-5)


@pytest.mark.parametrize("rate", [24, 30000 / 1001, 120])
def test_a_long_takes_frames_fall_on_its_keys(rate):
    values = np.arange(20_000) % 2
    gltf = Gltf([{}]).animate("", {(0, "translation"): np.outer(values, [1, 0, 0])}, np.arange(20_000) / rate)
    (take,) = read_gltf(gltf.binary(), {})
    assert take.fps == pytest.approx(rate, rel=1e-6)
    assert np.abs(along_x(take) - values).max() < 0.01


@pytest.mark.parametrize("kind", ["ascii", "gltf"])
def test_text_is_the_same_however_it_was_saved(humanoid, kind):
    text = walk_as(kind).decode().replace("\n", " \r\n\r\n").replace("\t", "    ")
    assert_walks(*read_takes(text.encode("utf-16"), ".gltf" if kind == "gltf" else ".fbx", humanoid))


@pytest.mark.parametrize("uri", ["data/my%20walk.bin", "./data/my walk.bin", "data\\my walk.bin"])
def test_a_buffer_may_lie_in_the_files_folder(tmp_path, humanoid, uri):
    gltf = walking_gltf()
    (tmp_path / "data").mkdir()
    (tmp_path / "data/my walk.bin").write_bytes(gltf.data)
    (tmp_path / "walk.gltf").write_bytes(gltf.text(uri))
    content, beside = read_file(tmp_path / "walk.gltf")
    assert_walks(*read_takes(content, ".gltf", humanoid, beside))


def test_takes_keep_their_names_in_the_cache_until_their_buffer_changes(tmp_path, humanoid):
    gltf = walking_gltf()
    gltf.fields["animations"].append(gltf.fields["animations"][0] | {"name": "Armature|../slow walk"})
    (tmp_path / "hero.gltf").write_bytes(gltf.text("hero.bin"))
    (tmp_path / "hero.bin").write_bytes(gltf.data)
    for _ in range(2):
        assert [clip.name for clip in load_clips(tmp_path / "hero.gltf", humanoid)] == [
            "hero-walk",
            "hero-.._slow_walk",
        ]
    (tmp_path / "hero.bin").write_bytes(gltf.data[:-4])
    with pytest.raises(InputError, match="buffer is shorter"):
        load_clips(tmp_path / "hero.gltf", humanoid)


def test_a_buffer_may_lie_nowhere_else(tmp_path):
    gltf, folder, outside = Gltf([{}]).animate("", {}), tmp_path / "inside", tmp_path / "outside.bin"
    folder.mkdir(), outside.write_bytes(gltf.data), (folder / "link.bin").symlink_to(outside)
    ways = ["../outside.bin", "..\\outside.bin", "%2e%2e%2foutside.bin", "a/../../outside.bin", "link.bin"]
    for uri in *ways, str(outside), outside.as_uri(), f"/{outside}", "C:outside.bin", "https:outside.bin":
        with pytest.raises(InputError, match="outside the file's folder"):
            read_buffers(gltf.text(uri), folder)
    with pytest.raises(InputError, match=r"its buffer 'gone\.bin' cannot be read"):
        read_buffers(gltf.text("gone.bin"), folder)


def test_faults_are_named(humanoid):
    def gltf(nodes=({},), values=((0, 0, 0), (1, 0, 0)), times=(0, 1), **changes):
        made = Gltf(list(nodes)).animate("", {(0, "translation"): values}, times)
        for key, fields in changes.items():
            made.fields[key][-1] |= fields
        return made.binary()

    sliding = slide(range(16))
    cases = [
        (".fbx", walk_as("binary")[:9000], "cut-off FBX"),
        (".fbx", walk_as("ascii")[:9000], "Objects is never closed"),
        (".fbx", b"; FBX 7.4.0 project file\n", "it has no Objects"),
        (".fbx", walking_fbx()[0].binary(), "has no animation"),
        (".fbx", b"A:" * (2**22 + 1), "more than 4194304 records"),
        (".fbx", b"A: {" * 100_000, "nested more than 64 deep"),
        (".fbx", sliding.ascii().replace(b"1.0,2.0", b"1.0,two"), r"KeyValueFloat on line \d+ is not all numbers"),
        (".fbx", sliding.ascii().replace(b"1.0,2.0", b"1.0"), "wrong count"),
        (".fbx", sliding.ascii().replace(b"1.0,2.0", b"1.0,nan"), "NaN or infinite values in box, at frames"),
        (".fbx", sliding.binary().replace(b"l\x10\0\0\0", b"l" + struct.pack("<I", 2**31)), "unfolds into"),
        (".glb", gltf(times=(0, np.nan)), "times of its keys"),
        (".glb", walk_as("glb")[:-40], "cut-off glTF file .it has"),
        (".gltf", walk_as("gltf")[:-40], "cut-off glTF"),
        (".gltf", b'{"asset": ' + b"[" * 100_000, "nested too deeply"),
        (".gltf", b'{"asset": {"version": "1.0"}}', "is glTF 1"),
        (".gltf", Gltf([{}]).text(), "has no animation"),
        (".txt", walk_as("gltf"), r"is glTF, .* end in \.gltf"),
        (".glb", gltf([{"children": [1]}, {"children": [0]}]), "in a ring"),
        (".glb", gltf([{"children": [-1]}]), "no whole number"),
        (".glb", gltf([{"children": [n + 1]} for n in range(200)] + [{}]), "nested more than 128 deep"),
        (".glb", gltf([{}] * 3000), "has 3000 joints"),
        (".glb", gltf([{}] * 12, times=(0, 300_000)), "stray key"),
        (".glb", gltf(times=(0, 1e30)), "more than 100 hours"),
        (".glb", gltf(accessors={"count": 10**12}), "unfolds into"),
        (".glb", gltf(accessors={"count": 3}), "shorter than what it should hold"),
        (".glb", gltf(bufferViews={"extensions": {"EXT_meshopt_compression": {}}}), "compressed with meshopt"),
    ]
    for suffix, content, message in cases:
        with pytest.raises(InputError, match=message):
            read_takes(content, suffix, humanoid)


@pytest.mark.parametrize("kind", ["ascii", "binary", "gltf", "glb"])
@given(seed=st.integers(0, 2**32 - 1))
def test_damage_gives_sound_takes_or_a_message(humanoid, kind, seed):
    fbx, gltf = slide(range(16)), Gltf([{}]).animate("", {(0, "rotation"): np.ones((16, 4))})
    content = bytearray({"ascii": fbx.ascii, "binary": fbx.binary, "gltf": gltf.text, "glb": gltf.binary}[kind]())
    rng = np.random.default_rng(seed)
    at, source = rng.integers(len(content), size=2)
    content[at : at + 2] = [rng.bytes(2), b"", content[source : source + 2]][rng.integers(3)]
    with contextlib.suppress(InputError):
        for take in read_takes(bytes(content), f".{kind}" if "gl" in kind else ".fbx", humanoid):
            assert take.world.pos.isfinite().all()


def test_a_real_fbx_file_gives_the_motion_of_its_bvh_file(real_motions, humanoid):
    (fbx,), (bvh,) = (load_clips(real_motions / name, humanoid) for name in ("formats/07_01_cmu.fbx", "cmu/07_01.bvh"))
    assert fbx.fps == bvh.fps
    assert (fbx.bodies().pos - bvh.bodies().pos).norm(dim=-1).max() < 0.01


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("name", "seconds", "speed"), [("mixamo_running.fbx", 0.7, 4.3), ("CesiumMan.glb", 2, 1.2)])
def test_real_cycles_stay_upright_close_and_travel(real_motions, humanoid, name, seconds, speed):
    (clip,) = load_clips(real_motions / "formats" / name, humanoid)
    pos = clip.bodies().pos
    assert clip.seconds == pytest.approx(seconds) and not clip.fallen().any()
    assert torch.allclose(pos[0] - pos[0, 0], pos[-1] - pos[-1, 0], atol=0.1)
    assert (pos[-1, 0, 0] - pos[0, 0, 0]) / seconds == pytest.approx(speed, rel=0.1)
