"""FBX and glTF."""

import contextlib
import functools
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
from motion.rigs import LIMBS, degrees_between, places
from motion.scene_files import RIG, TICKS, TIMES, Fbx, Gltf, expected, walking_fbx, walking_gltf


@functools.cache
def walk_as(kind, version=7400, z_up=False):
    if kind in ("glb", "gltf"):
        return walking_gltf().binary() if kind == "glb" else walking_gltf().text()
    fbx, curves = walking_fbx(version, z_up)
    fbx.take("walk", curves)
    return getattr(fbx, kind)()


def assert_walks(take):
    pos, joints = expected(take)
    assert take.fps == 30
    assert take.world.pos[joints].numpy() == pytest.approx(pos, abs=2e-5)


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
    pos, joints = expected(take)
    assert take.world.pos[joints].numpy() == pytest.approx(pos * [-1, 1, 1], abs=2e-5)
    assert max(float(take.moves[joint].std(0).max()) for joint in joints[1:]) < 1e-5


def test_layers_that_would_have_to_be_blended_are_refused():
    def layered(**fields):
        fbx = Fbx(UnitScaleFactor=100.0)
        curves = {(fbx.model("box"), "T"): np.outer(range(16), [1, 0, 0])}
        stack = fbx.take("run", curves)
        fbx.layer(stack, {}), fbx.layer(stack, curves, 2 * TIMES * TICKS, **fields)
        return read_fbx(fbx.binary())

    assert along_x(*layered(Mute=1)) == pytest.approx(range(16), abs=1e-4)
    with pytest.raises(InputError, match="'run' has keys on 2 animation layers"):
        layered()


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


def test_takes_keep_their_names_in_the_cache_until_their_buffer_changes(tmp_path, humanoid, monkeypatch):
    monkeypatch.setattr("dsd.motion.loading._CACHED_BYTES", 0)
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
        (".fbx", slide([0, 1, 2], times=[0, 0.2, 0.1]).binary(), "not in order"),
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
@pytest.mark.parametrize(("name", "seconds"), [("mixamo_running.fbx", 0.7), ("CesiumMan.glb", 2)])
def test_real_cycles_stay_upright_and_close(real_motions, humanoid, name, seconds):
    (clip,) = load_clips(real_motions / "formats" / name, humanoid)
    pos = clip.bodies().pos
    assert clip.seconds == pytest.approx(seconds) and not clip.fallen().any()
    assert torch.allclose(pos[0], pos[-1], atol=0.1)
