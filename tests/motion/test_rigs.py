"""Writing motion on a user's skeleton."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from dsd import InputError, SkillModel
from dsd.control import Trajectories, shot
from dsd.motion import load_clips
from dsd.motion.formats.bvh import euler_angles, read_bvh
from dsd.motion.formats.gltf import unpack
from dsd.motion.formats.reading import read_takes
from dsd.motion.rigs.posing import poser_for
from dsd.viz.saving import Saver
from dsd_recipes.cli import main
from motion.rigs import LIMBS, SPEED, Y_UP, Z_UP, Rig, degrees_between, walk
from motion.robots import robot
from motion.scene_files import RIG, walking_fbx, walking_gltf
from support import refusal, waving_clip

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def walking(tmp_path_factory, humanoid):
    return load_clips(Rig().write(tmp_path_factory.mktemp("walk") / "walk.bvh"), humanoid)[0]


@pytest.fixture(scope="module")
def rigs(tmp_path_factory):
    """One skeleton in each format. The FBX file is in inches with Z up, and neither it nor the glTF one moves."""
    folder, gltf = tmp_path_factory.mktemp("rigs"), walking_gltf()
    del gltf.fields["animations"]
    (folder / "a.glb").write_bytes(gltf.binary())
    (folder / "a.fbx").write_bytes(walking_fbx(z_up=True)[0].binary())
    Rig("xsens").write(folder / "a.bvh")
    return folder


def written(clip, path, skeleton=None, **options):
    Saver(path, skeleton, **options).clip(clip, path)
    return read_takes(path.read_bytes(), path.suffix, clip.character)[0]


def joints(take, rig, to_metres=1.0, axes=Y_UP):
    pos = take.world.pos.numpy() * to_metres
    return {key: axes.inv().apply(pos[take.names.index(rig.name(key))].astype(float)) for key in rig.joints}


def assert_is_the_walk(places, rig):
    """Every joint is near where it began, and planted feet are still and on the floor."""
    original = {key: Rig(rig.exporter).positions(key) for key in places if rig.joints[key][2] and "skirt" not in key}
    assert np.mean([np.linalg.norm(places[key] - original[key], axis=1) for key in original]) < 0.025
    for a, b in LIMBS:
        assert degrees_between(places[b] - places[a], original[b] - original[a]).mean() < 6
    for side, planted in walk()[1].items():
        foot = places[f"{side}_foot"]
        assert np.abs(np.diff(foot, axis=0)[planted[1:] & planted[:-1]]).max() < 0.003
        assert foot[planted, 2] == pytest.approx(0.08, abs=0.012)


@pytest.mark.parametrize("out", [".bvh", ".glb", ".fbx"])
@pytest.mark.parametrize("kind", [".bvh", ".glb", ".fbx"])
def test_any_rig_gets_the_motion_in_any_format(walking, rigs, tmp_path, kind, out):
    take = written(walking, tmp_path / f"out{out}", rigs / f"a{kind}")
    own = {".bvh": (0.01, Y_UP), ".glb": (1, Y_UP), ".fbx": (0.0254, Z_UP)}[kind] if out == ".bvh" else (1, Y_UP)
    assert take.fps == 30
    assert_is_the_walk(joints(take, RIG, *own), RIG)
    for key, (name, parent, *_) in RIG.joints.items():
        assert not parent or take.names[take.parents[take.names.index(name)]] == RIG.name(parent), key


@pytest.mark.parametrize(
    "rig",
    [Rig("biped"), Rig("daz"), Rig("rigify"), Rig("unreal", unit=1, axes=Z_UP), Rig("mixamo", frames="along_x")],
    ids=lambda rig: rig.exporter,
)
def test_other_exporters_skeletons_keep_their_units_and_axes(walking, tmp_path, rig):
    take = written(walking, tmp_path / "out.bvh", source := rig.write(tmp_path / "rig.bvh"))
    assert_is_the_walk(joints(take, rig, rig.unit, rig.axes), rig)
    assert take.names == read_bvh(source.read_bytes()).names


def test_a_bone_on_the_floor_carries_the_travel_unless_it_stays_in_place(walking, tmp_path):
    source = (rig := Rig("unreal")).write(tmp_path / "rig.bvh")
    source.write_text(source.read_text().partition("MOTION")[0])
    moving, still = (
        joints(written(walking, tmp_path / "a.bvh", source, in_place=stay), rig, 0.01) for stay in (False, True)
    )
    assert moving["floor"][-1] == pytest.approx([2 * SPEED, 0, 0], abs=0.05)
    assert still["head"] == pytest.approx(moving["head"] - moving["floor"], abs=1e-4) and not still["floor"].any()
    own = written(walking, tmp_path / "b.glb", in_place=True)
    assert own.world.pos[0, :, 2].abs().max() < 0.01


def test_the_spine_the_collarbones_and_the_toes_get_their_share(humanoid, tmp_path):
    source, clip = (rig := Rig()).write(tmp_path / "rig.bvh"), waving_clip(humanoid, before=0.2, rest=0.5)
    angles = humanoid.angles(clip.pose)
    angles[:, 1], angles[:, [20, 27]] = 0.6, 0  # the waist bends forwards
    angles[:, [19, 26]] = 0.5  # on tiptoe
    pose = humanoid.make_pose(clip.pose[:, :3], clip.pose[:, 3:7], angles)
    pose[:, 2] -= humanoid.clearance(humanoid.kinematics(pose)).amin(1)
    take = written(type(clip)("", humanoid, pose, 30), tmp_path / "out.bvh", source)
    turned = {
        key: 2 * take.turns[take.names.index(rig.name(key)), 28, 0].abs().clamp_max(1).acos() for key in rig.joints
    }
    assert all(0.1 < turned[key] < 0.35 for key in ("spine", "ribs", "chest"))
    assert turned["right_collar"] > 0.15 > turned["left_collar"] and turned["left_toe"] == pytest.approx(0.5, abs=0.1)
    assert 0 < joints(take, rig, 0.01)["left_toe_tip"][28, 2] < 0.03


def test_a_gltf_keeps_all_that_it_had(walking, tmp_path):
    gltf = walking_gltf()
    kept = {"meshes": [{"primitives": [{"attributes": {"POSITION": gltf.accessor(np.eye(3))}}]}], "materials": [{}]}
    gltf.fields |= kept | {"images": [{"uri": "my%20skin.png"}]}
    (tmp_path / "my skin.png").write_bytes(b"a picture")
    (tmp_path / "hero.bin").write_bytes(gltf.data)
    (tmp_path / "hero.gltf").write_bytes(gltf.text("hero.bin"))
    written(walking, tmp_path / "out/a.glb", tmp_path / "hero.gltf")
    fields, data = unpack((tmp_path / "out/a.glb").read_bytes())
    assert {key: fields[key] for key in (*kept, "skins")} == kept | {"skins": gltf.fields["skins"]}
    assert [each["name"] for each in fields["animations"]] == ["walk", "walk"] and data[: len(gltf.data)] == gltf.data
    view = fields["bufferViews"][fields["images"][0]["bufferView"]]
    assert data[view["byteOffset"] :][: view["byteLength"]] == b"a picture"


@pytest.mark.filterwarnings("ignore")
def test_a_robots_motion_goes_on_a_human_rig(tmp_path, rigs):
    (clip,) = load_clips(rigs / "a.bvh", robot(tmp_path))
    places = joints(written(clip, tmp_path / "out.glb", rigs / "a.glb"), RIG)
    assert places["pelvis"][-1, 0] == pytest.approx(2 * SPEED, rel=0.1) and places["head"][:, 2].min() > 1.4


def test_euler_angles_go_smoothly_through_a_flip():
    turns = Rotation.from_rotvec(np.linspace(0, 7, 60)[:, None] * [0.999, 0.03, 0.03])
    angles = euler_angles(torch.tensor(turns.as_quat(scalar_first=True)), "ZXY")
    assert (Rotation.from_euler("ZXY", angles, degrees=True) * turns.inv()).magnitude().max() < 1e-6
    assert np.abs(np.diff(angles, axis=0)).max() < 90


def test_python_and_the_commands_write_the_same(walking, rigs, tmp_path, capsys):
    pose = walking.pose[None]
    episodes = Trajectories(walking.character, pose, pose, pose[..., 0] < 9, pose)
    episodes.save(tmp_path / "a.bvh"), episodes.save(tmp_path / "a.fbx", skeleton=rigs / "a.glb")
    assert (tmp_path / "a.bvh").read_text().startswith("HIERARCHY")
    (tmp_path / "b").mkdir()
    keys = ["motions", f"motions={Rig().write(tmp_path / 'a.source.bvh').rename(tmp_path / 'b/a.bvh')}"]
    main([*keys, f"skeleton={rigs / 'a.glb'}", f"out={tmp_path / 'b.fbx'}"])
    assert (tmp_path / "b.fbx").read_bytes() == (tmp_path / "a.fbx").read_bytes()
    assert "skeleton's own file" in refusal([*keys, f"skeleton={rigs / 'a.glb'}", f"out={rigs / 'a.glb'}"], capsys)
    assert "must end in one of .bvh" in refusal(["rollout", f"skeleton={rigs / 'a.glb'}"], capsys)
    with pytest.raises(InputError, match=r"skeleton=.*absent\.glb: no such file"):
        episodes.save(tmp_path / "a.glb", skeleton=tmp_path / "absent.glb")


def test_a_shots_marks_are_in_the_metres_of_its_rig(rigs, tmp_path, humanoid):
    made = shot(SkillModel.load("acrobat"), [{"do": "jog", "to": [6, 0]}], skeleton=rigs / "a.glb", tries=8)
    made.save(tmp_path / "a.glb")
    (take,) = read_takes((tmp_path / "a.glb").read_bytes(), ".glb", humanoid)
    hips = take.world.pos[poser_for(rigs / "a.glb").hips]
    assert float((hips[-1] - hips[0]).norm()) == pytest.approx(6, abs=0.2)
    assert abs(made.trajectories.pose[0, -1, 0] - 6) > 0.25  # as its legs are not the character's


def test_a_real_walk_comes_back_within_three_centimetres(real_motions, humanoid, tmp_path):
    path = real_motions / "cmu/07_01.bvh"
    back, original = written(load_clips(path, humanoid)[0], tmp_path / "a.bvh", path), read_bvh(path.read_bytes())
    ours, theirs = 0.0564 * back.world.pos, 0.0564 * original.world.pos[:, 1:]
    assert (ours - theirs).norm(dim=-1).mean() < 0.03

    def slide(pos):
        """The mean speed of the slowest toe or ankle."""
        feet = [back.names.index(side + name) for side in ("Left", "Right") for name in ("Foot", "ToeBase")]
        return (pos[feet, 4:] - pos[feet, :-4])[..., ::2].norm(dim=-1).amin(0).mean() * 30

    assert slide(ours) <= slide(theirs)


IMPORT = """
import builtins, json, sys, bpy, numpy
# Debian 12's Blender is older than its Python and its NumPy.
numpy.bool, plain_open = bool, open
builtins.open = lambda file, mode="r", *rest, **keys: plain_open(file, mode.replace("U", ""), *rest, **keys)
found = []
for path in json.loads(sys.argv[-1]):
    bpy.ops.wm.read_factory_settings(use_empty=True)
    bpy.context.scene.render.fps = 30
    if path.endswith("bvh"):
        bpy.ops.import_anim.bvh(filepath=path)
    elif path.endswith("fbx"):
        bpy.ops.import_scene.fbx(filepath=path, anim_offset=0)
    else:
        bpy.ops.import_scene.gltf(filepath=path)
    rig = next(each for each in bpy.data.objects if each.type == "ARMATURE")
    bpy.context.scene.frame_set(40 + path.endswith("bvh"))
    found.append({bone.name: list(rig.matrix_world @ bone.head) for bone in rig.pose.bones})
print("PLACES", json.dumps(found))
"""


def test_blender_reads_every_format_as_dsd_does(walking, rigs, tmp_path):
    """DSD_TEST_BPY may name a Python that has `bpy`."""
    python = os.environ.get("DSD_TEST_BPY") or (importlib.util.find_spec("bpy") and sys.executable)
    if not (python or shutil.which("blender")):
        pytest.skip("needs Blender, or bpy")
    pairs = [(kind, out) for kind in (None, "a.bvh", "a.glb", "a.fbx") for out in ("bvh", "glb", "fbx")]
    paths = [tmp_path / f"{index}.{out}" for index, (_, out) in enumerate(pairs)]
    takes = [written(walking, path, kind and rigs / kind) for path, (kind, _) in zip(paths, pairs, strict=True)]
    start = [python, "-c", IMPORT] if python else ["blender", "--background", "--python-expr", IMPORT, "--"]
    env = os.environ | {"PATH": "/usr/bin" + os.pathsep + os.environ["PATH"]}  # where Debian's has its Python
    said = subprocess.run([*start, json.dumps(list(map(str, paths)))], capture_output=True, text=True, env=env)
    if "No module named 'numpy'" in said.stderr:
        pytest.skip("Blender needs python3-numpy")
    assert "PLACES" in said.stdout, said.stderr
    for pair, take, places in zip(
        pairs, takes, json.loads(said.stdout.partition("PLACES")[2].splitlines()[0]), strict=True
    ):
        shared = [name for name in take.names if name in places]
        ours = take.world.pos[list(map(take.names.index, shared)), 40][:, [0, 2, 1]].numpy() * [1, -1, 1]
        assert (
            len(shared) >= 15 and np.abs([places[name] for name in shared] - ours).max() < 1e-3 * np.abs(ours).max()
        ), pair
