import contextlib
import enum
import io
import json
import os
import pickle
import sys
import types
import warnings
import zipfile
from collections import OrderedDict

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from dsd import InputError
from dsd.characters import load_character
from dsd.control import Trajectories
from dsd.motion import Clip, MotionLibrary, load_clips
from dsd.motion.formats import text
from dsd.motion.formats.amass import JOINTS
from dsd.motion.formats.bvh import write_bvh
from dsd.motion.formats.npz import write_npz
from dsd.motion.formats.pickles import numbers, unpickle
from dsd.motion.formats.reading import read_file, read_takes
from dsd.motion.overrides import Overrides
from dsd.motion.retarget.path import retarget
from dsd.motion.sources import find_sources
from motion.rigs import LIMBS, Y_UP, Rig, degrees_between, places
from support import swaying_clip, write_deepmimic

FRAMES = 4


def lopsided(character):
    """A pose with every joint at its own angle, held while the character glides."""
    angles = 0.4 * torch.sin(1.7 * torch.arange(character.num_dofs)) + 0.7 * (character.lower == 0)
    root = character.standing_pose[:3] + torch.arange(FRAMES)[:, None] * torch.tensor([0.002, 0.001, 0])
    turn = torch.tensor(Rotation.from_rotvec([0.1, -0.2, 0.9]).as_quat(scalar_first=True)).float()
    pose = character.make_pose(root, turn, angles.expand(FRAMES, -1))
    pose[:, 2] -= character.clearance(character.kinematics(pose)).min()
    return Clip("", character, pose, 30)


def turns(clip, arms_out=False):
    """Each body's rotation in the world, by name, counted from a rest with the arms down or out."""
    world = {}
    for name, quat in zip(clip.character.body_names, clip.bodies().quat.transpose(0, 1), strict=True):
        lowered = arms_out and any(word in name for word in ("arm", "hand", "sword"))
        rest = Rotation.from_rotvec([lowered * (np.pi / 2 if name[0] in "rs" else -np.pi / 2), 0, 0])
        world[name] = Rotation.from_quat(quat, scalar_first=True) * rest
    return world


def local(clip, world):
    names = clip.character.body_names
    return {b.name: world[names[b.parent]].inv() * world[b.name] for b in clip.character.bodies[1:]}


def poselib(clip, is_local=True):
    def table(values):
        return {"arr": np.asarray(values), "context": {"dtype": "float64"}}

    character, world = clip.character, turns(clip)
    rotations = world | local(clip, world) if is_local else world
    tree = OrderedDict(
        node_names=character.body_names,
        parent_indices=table([body.parent for body in character.bodies]),
        local_translation=table(character.offsets),
    )
    motion = OrderedDict(
        rotation=table(np.stack([turn.as_quat() for turn in rotations.values()], 1)),
        root_translation=table(clip.pose[:, :3]),
        skeleton_tree=tree,
        is_local=is_local,
        fps=np.float64(clip.fps),
    )
    np.save(file := io.BytesIO(), motion, allow_pickle=True)
    return file.getvalue()


def mimickit_frames(clip, arms_out=True):
    world = turns(clip, arms_out)
    columns, joints = [clip.pose[:, :3].numpy(), world["pelvis"].as_rotvec()], local(clip, world)
    for joint in clip.character.joints:
        values = joints[name := clip.character.body_names[joint.body]].as_rotvec()
        columns.append(values[:, [2 if arms_out and "arm" in name else 1]] if joint.axis else values)
    return np.hstack(columns).astype(np.float32)


def mimickit(frames, protocol=4, **fields):
    return pickle.dumps({"loop_mode": 0, "fps": 30, "frames": frames} | fields, protocol)


def legacy_mimickit(frames):
    """A pickled object of a class that is then not installed."""
    module = types.ModuleType("anim.motion")
    module.LoopMode = enum.Enum("LoopMode", {"CLAMP": 0, "WRAP": 1}, module="anim.motion")
    module.Motion = type("Motion", (), {"__module__": "anim.motion"})
    motion = module.Motion()
    motion.loop_mode, motion.fps, motion.frames = module.LoopMode.WRAP, 30, frames
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "anim", types.ModuleType("anim"))
        patch.setitem(sys.modules, "anim.motion", module)
        return pickle.dumps(motion)


def archive(**arrays):
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


def amass(clip, width=156, rate="mocap_framerate"):
    world = {name: turn * Y_UP.inv() for name, turn in turns(clip, arms_out=True).items()}
    joints, poses = local(clip, world), np.zeros((FRAMES, width // 3, 3))
    poses[:, 0] = world["pelvis"].as_rotvec()
    poses[:, 3], poses[:, 12] = joints["torso"].as_rotvec(), joints["head"].as_rotvec()
    for body, left in {"thigh": 1, "shin": 4, "foot": 7, "upper_arm": 16, "lower_arm": 18}.items():
        poses[:, left], poses[:, left + 1] = joints[f"left_{body}"].as_rotvec(), joints[f"right_{body}"].as_rotvec()
    others = {rate: 120.00004577, "gender": b"female", "betas": np.zeros(16), "markers_meta": np.array({"a": 1})}
    return archive(poses=poses.reshape(FRAMES, -1), trans=clip.pose[:, :3].numpy(), **others)


def gvhmr(**parameters):
    torch.save({"smpl_params_global": parameters, "K_fullimg": torch.eye(3).long()}, file := io.BytesIO())
    return file.getvalue()


def gvhmr_of(clip):
    """With Y up, and tensors that are views of one another, of two precisions."""
    poses = torch.tensor(np.load(io.BytesIO(amass(clip)))["poses"])
    root = torch.tensor((Y_UP * Rotation.from_rotvec(poses[:, :3].numpy())).as_rotvec().T.copy()).T
    return gvhmr(global_orient=root, body_pose=poses[:, 3:66], transl=clip.pose[:, :3].roll(-1, -1))


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def smpl_joints(clip):
    """Positions `[T, 22, 3]` with Y up."""
    (take,) = read_takes(amass(clip), ".npz", clip.character)
    return take.world.pos[[take.names.index(name) for name in JOINTS]].transpose(0, 1).roll(-1, -1).numpy()


@pytest.fixture(scope="module")
def files(humanoid, tmp_path_factory):
    """The lopsided pose in every format."""
    clip, folder = lopsided(humanoid), tmp_path_factory.mktemp("formats")
    frames = mimickit_frames(clip)
    write_deepmimic(clip, folder / "deepmimic.txt")
    write_bvh(clip, folder / "ours.bvh")
    write_npz(clip, folder / "ours.npz")
    least = {"body_pos": clip.bodies().pos.flip(1), "body_quat": clip.bodies().quat.flip(1)}
    return {path.name: path.read_bytes() for path in folder.iterdir()} | {
        "least.npz": archive(fps=30, body_names=humanoid.body_names[::-1], **least),
        "poselib.npy": poselib(clip),
        "global.npy": poselib(clip, is_local=False),
        "array.pkl": mimickit(frames),
        "lists.pkl": mimickit(frames.tolist()),
        "object.pkl": legacy_mimickit(frames),
        "numpy1.pkl": mimickit(frames, 2).replace(b"numpy._core", b"numpy.core"),
        "arms_down.pkl": mimickit(mimickit_frames(clip, arms_out=False)),
        "amass.npz": amass(clip),
        "smplx.npz": amass(clip, 165, "mocap_frame_rate"),
        "gvhmr.pt": gvhmr_of(clip),
        "joints.npy": npy(smpl_joints(clip)),
        "retargeted.bvh": Rig("french", seconds=0.1).text().encode(),
    }


@pytest.fixture
def load(tmp_path, humanoid):
    def load(name, content, character=humanoid):
        (tmp_path / name).write_bytes(content)
        return load_clips(tmp_path / name, character)[0]

    return load


@pytest.mark.parametrize(
    "name",
    "deepmimic.txt ours.bvh ours.npz least.npz poselib.npy global.npy array.pkl lists.pkl object.pkl numpy1.pkl "  # noqa: SIM905
    "arms_down.pkl".split(),
)
def test_one_pose_is_the_same_in_every_format(files, load, humanoid, name):
    clip = load(name, files[name])
    error = clip.bodies().pos - lopsided(humanoid).bodies().pos
    assert (error - error[0, 0] * torch.tensor([0, 0, 1])).abs().max() < 1e-4
    assert error.abs().max() < 0.02
    assert clip.fps == pytest.approx(30)
    assert clip.loop == (name == "object.pkl")


@pytest.mark.parametrize("name", ["amass.npz", "smplx.npz"])
def test_amass_gives_that_pose_but_for_smpls_proportions(files, load, humanoid, name):
    clip = load(name, files[name])
    ours, expected = places(clip), places(lopsided(humanoid))
    assert max(degrees_between(ours[b] - ours[a], expected[b] - expected[a]).max() for a, b in LIMBS) < 9
    assert max(np.abs(ours[body] - expected[body]).max() for body in ours) < 0.1
    assert clip.fps == pytest.approx(120)


@pytest.mark.parametrize(("name", "fps", "within"), [("gvhmr.pt", 30, 0.002), ("joints.npy", 20, 0.03)])
def test_motion_from_video_or_text_is_that_of_amass(files, load, name, fps, within):
    clip = load(name, files[name])
    assert clip.fps == fps
    assert (clip.bodies().pos - load("amass.npz", files["amass.npz"]).bodies().pos).abs().max() < within


def test_mdms_samples_keep_their_lengths_and_texts(tmp_path, humanoid):
    motion = np.stack([smpl_joints(lopsided(humanoid)).transpose(1, 2, 0)] * 3).astype("f4")
    texts = ["a person waves.", "a person waves.", "<b>sits"]
    np.save(tmp_path / "results.npy", {"motion": motion, "text": texts, "lengths": np.array([4, 2, 3])})
    clips = load_clips(tmp_path / "results.npy", humanoid)
    assert [clip.name for clip in clips] == ["results-a_person_waves", "results-a_person_waves_2", "results-_b_sits"]
    assert [(clip.caption, len(clip.pose)) for clip in clips] == list(zip(texts, [4, 2, 3], strict=True))


def test_smpl_with_y_up_is_stood_up(tmp_path, humanoid):
    trans = np.array([[0, 0.93, z] for z in np.arange(31) / 30])
    np.savez(tmp_path / "a.npz", poses=np.zeros((31, 66)), trans=trans, mocap_framerate=30)
    with pytest.warns(UserWarning, match=r"stands along \+y"):
        (clip,) = load_clips(tmp_path / "a.npz", humanoid)
    assert not clip.fallen().any() and clip.pose[-1, :2].tolist() == pytest.approx([1.06, 0], abs=0.02)


def test_humanml3ds_features_are_steps_and_places_around_the_root(humanoid):
    around = smpl_joints(lopsided(humanoid))
    around[..., ::2] -= around[:, :1, ::2]
    features = np.zeros((2, FRAMES, 263), ">f8")
    features[..., 2], features[..., 3], features[..., 4:67] = 1, around[:, 0, 1], around[:, 1:].reshape(FRAMES, -1)
    features[1, :, 0] = np.pi / 4  # a quarter turn to the right before each step
    straight, square = read_takes(npy(features), ".npy", humanoid)
    assert straight.world.pos[0, :, :2].tolist() == [[0, 0], [1, 0], [2, 0], [3, 0]]
    assert square.world.pos[0, :, :2].numpy() == pytest.approx(np.array([[0, 0], [0, -1], [-1, -1], [-1, 0]]), abs=1e-5)
    forward, left, _ = np.roll(around[1, JOINTS.index("left_wrist")], 1)
    assert square.world.pos[square.names.index("left_wrist"), 1, :2].tolist() == pytest.approx([left, -1 - forward])


@pytest.mark.filterwarnings("ignore")
def test_real_motion_from_video_and_from_text(real_motions, humanoid):
    def take(name):
        return read_takes((real_motions / "formats" / name).read_bytes(), name[name.rindex(".") :], humanoid)[0]

    assert (take("012314_joints.npy").world.pos - take("012314_vecs.npy").world.pos).abs().max() < 1e-4
    stored = torch.load(real_motions / "formats/hmr4d_results.pt", weights_only=True)["smpl_params_global"]
    assert torch.equal(take("hmr4d_results.pt").world.pos[0], stored["transl"])
    for name in "012314_vecs.npy", "hmr4d_results.pt":
        assert not load_clips(real_motions / "formats" / name, humanoid)[0].fallen()[:20].any()


@pytest.mark.parametrize("suffix", [".npy", ".pkl"])
def test_sword_and_shield_are_where_the_source_has_them(load, suffix):
    clip = lopsided(load_character("sword_shield"))
    content = poselib(clip) if suffix == ".npy" else mimickit(mimickit_frames(clip))
    assert (load(f"slash{suffix}", content, clip.character).bodies().pos - clip.bodies().pos).abs().max() < 1e-4


@pytest.mark.parametrize("suffix", [".txt", ".pkl", ".npz"])
def test_a_loop_goes_on_and_turns_at_one_height(tmp_path, humanoid, suffix):
    path, clip = tmp_path / f"loop{suffix}", swaying_clip(humanoid, seconds=1, loop=True)
    if suffix == ".pkl":
        path.write_bytes(mimickit(mimickit_frames(clip), loop_mode=1))
    else:
        (write_deepmimic if suffix == ".txt" else write_npz)(clip, path)
    (clip,) = load_clips(path, humanoid)
    assert MotionLibrary([clip]).clips[0].seconds >= 4
    many = clip.repeated(10)
    assert Rotation.from_quat(many.pose[-1, 3:7], scalar_first=True).as_euler("ZYX")[0] == pytest.approx(5 - 2 * np.pi)
    assert many.pose[-1, :2].norm() > 2
    assert float(many.pose[-1, 2]) == pytest.approx(float(clip.pose[0, 2]))
    assert many.velocity().abs().max() < 1.2 * clip.velocity().abs().max()


def test_deepmimics_uneven_durations_are_kept(files, load):
    content = json.loads(files["deepmimic.txt"])
    for row, duration, x in zip(content["Frames"], (0.1, 0.4, 0.1, 0), (0, 0.1, 0.5, 0.6), strict=True):
        row[:2] = duration, x
    edited = "// uneven\r\n" + json.dumps(content).replace("]]", "],]").replace("Frames", "FRAMES")
    clip = load("uneven.txt", edited.replace("none", " Wrap").encode("utf-16"))
    assert clip.loop
    assert clip.seconds == pytest.approx(0.6)
    assert clip.pose[:, 0].tolist() == pytest.approx([0, 0.2, 0.4, 0.6])


def test_a_rollout_gives_each_episode_up_to_its_fall(tmp_path, humanoid):
    clip, alive = swaying_clip(humanoid), torch.arange(61) < torch.tensor([[61], [20]])
    both = (values.expand(2, -1, -1) for values in (clip.pose, clip.velocity()))
    Trajectories(humanoid, *both, alive, torch.ones(2, 61, 3)).save(tmp_path / "run.npz")
    whole, fell = load_clips(tmp_path / "run.npz", humanoid)
    assert (whole.name, fell.name) == ("run-0", "run-1")
    assert torch.allclose(whole.pose, clip.pose, atol=1e-5)
    assert torch.allclose(fell.pose, clip.pose[:20], atol=1e-5)


@given(st.integers(0, 5), st.sampled_from(["<f4", ">f8", "<i2"]), st.booleans(), st.integers(0, 99))
def test_arrays_unpickle_as_numpy_would_have_them(protocol, dtype, fortran, seed):
    array = (100 * np.random.default_rng(seed).normal(size=(3, 5))).astype(dtype, order="F" if fortran else "C")
    content = unpickle(io.BytesIO(pickle.dumps({"a": array, "b": array[0, 0], "rows": list(array)}, protocol)))
    assert np.array_equal(numbers(content["a"], "a", 2), array)
    assert np.array_equal(numbers(content["rows"], "rows", 2), array)
    assert content["b"] == array[0, 0]


@pytest.mark.parametrize("name", ["a.pkl", "a.npy", "a.npz", "a.pt"])
def test_loading_runs_no_code(tmp_path, load, name):
    class Payload:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    np.save(file := io.BytesIO(), {"fps": Payload()}, allow_pickle=True)
    contents = {"a.pkl": mimickit(Payload()), "a.npy": file.getvalue(), "a.npz": archive(poses=np.array([Payload()]))}
    contents["a.pt"] = gvhmr(transl=Payload())
    with pytest.raises(InputError, match=r"mkdir', which is not on the allow-list|pickled objects"):
        load(name, contents[name])
    assert not (tmp_path / "ran").exists()


def test_a_loop_mode_may_be_pickled_by_its_name_and_nothing_else_may(load, humanoid):
    def by_name(owner, name):
        """As Python 3.11.2 writes a member of an enum."""
        member = f"cbuiltins\ngetattr\n(canim.motion\n{owner}\nV{name}\ntR".encode()
        return mimickit(mimickit_frames(lopsided(humanoid)), protocol=0, loop_mode=7).replace(b"I7\n", member, 1)

    assert [load(f"{name}.pkl", by_name("LoopMode", name)).loop for name in ("CLAMP", "WRAP")] == [False, True]
    for owner, name in ("LoopMode", "__init__"), ("Motion", "WRAP"):
        with pytest.raises(InputError, match="getattr', which is not on the allow-list"):
            load("other.pkl", by_name(owner, name))


def test_faults_are_named(files, load, humanoid):
    frames, pos = mimickit_frames(lopsided(humanoid)), lopsided(humanoid).bodies().pos.numpy()
    frames[1:3, 10], pos[3, 1] = np.nan, np.inf
    ours, row = dict(np.load(io.BytesIO(files["ours.npz"]))), [0.0] * 1000
    np.save(plain := io.BytesIO(), np.zeros((9, 21, 3)))
    cases = [
        ("a.pkl", mimickit(frames), "NaN or infinite values in head, at frames 1-2 "),
        ("a.npz", archive(**ours | {"body_pos": pos}), "NaN or infinite values in torso, at frames 3 "),
        ("a.npz", archive(**ours | {"body_quat": 0 * ours["body_quat"]}), "quaternions of length 0"),
        ("a.npz", archive(**ours | {"format_version": 2}), "Upgrade dsd"),
        ("a.npz", archive(**ours | {"body_parents": np.arange(15)}), "no tree"),
        ("a.npz", archive(**ours | {"fps": 0}), "0 frames a second"),
        ("shape.npz", archive(betas=np.zeros(16)), "holds no motion"),
        ("a.npz", archive(poses=np.zeros((4, 156)), trans=np.zeros((4, 3))), "no mocap_framerate"),
        ("a.npz", archive(poses=np.zeros((4, 9)), trans=np.zeros((4, 3)), mocap_framerate=60), "66 or more"),
        ("a.pkl", mimickit(np.zeros((4, 35))), "35 numbers a frame, which fits neither humanoid"),
        ("a.pkl", mimickit([[0.0] * 34, [0.0] * 33]), "rows of one length"),
        ("a.pkl", mimickit([[row] * 1000] * 1000), "with 2 axes"),
        ("a.pkl", pickle.dumps([1]), "not a MimicKit motion"),
        ("a.npy", plain.getvalue(), "plain array"),
        ("a.npy", npy(np.random.default_rng(0).normal(size=(9, 263))), "multiply it by Std.npy"),
        ("a.npy", npy(np.zeros((9, 22, 3))), "limbs do not keep their lengths"),
        ("a.npy", npy(np.full((9, 22, 3), np.nan)), "NaN or infinite values in pelvis"),
        ("a.npy", npy(np.zeros((0, 263))), "has no frames"),
        ("Mean.npy", npy(np.zeros(263)), "and no motion"),
        ("a.pt", gvhmr(transl=torch.zeros(4, 3)), "lacks global_orient, body_pose"),
        ("a.pt", gvhmr(**dict.fromkeys(["transl", "global_orient", "body_pose"], torch.zeros(4, 3))), "GVHMR has"),
        ("a.pt", files["gvhmr.pt"].replace(b"data.pkl", b"else.pkl"), "is no result of GVHMR.* mocap_framerate"),
        ("a.npz", files["gvhmr.pt"], r"is a PyTorch file.* end in \.pt"),
        ("dog.txt", json.dumps({"Frames": [[0.1] * 84] * 2}).encode(), "dog.txt: .* another character"),
        ("a.txt", files["deepmimic.txt"].replace(b"none", b"warp"), "Loop: warp, which must be wrap or none"),
        ("a.txt", b'{"Frames": ' + b"[" * 100_000, "nested too deeply"),
        ("a.bvh", files["poselib.npy"], r"is a NumPy \.npy file"),
        ("a.bvh", files["deepmimic.txt"], r"is JSON.* Rename it to end in \.txt"),
        ("a.pkl", files["ours.bvh"], r"is BVH"),
        ("a.npy", files["array.pkl"], r"is a pickle"),
        ("a.bvh", b"Kaydara FBX Binary  \0", r"is FBX.* end in \.fbx"),
        ("a.bvh", b"\n<!DOCTYPE html><html>", "web page"),
        ("a.c3d", b"\x02\x50", "no kind that dsd reads"),
    ]
    for name in "deepmimic.txt", "ours.npz", "poselib.npy", "array.pkl", "ours.bvh", "gvhmr.pt", "joints.npy":
        cases.append((name, files[name][:-40], "cut.off"))
        cases.append((name, b"", "is empty"))
        cases.append((name, b"version https://git-lfs.github.com/spec/v1\noid sha256:0\n", "Git LFS pointer"))
    for name, content, message in cases:
        with pytest.raises(InputError, match=message):
            load(name, content)


@pytest.mark.parametrize(("code_page", "group"), [("gbk", "行走"), ("cp1251", "шаги"), ("cp1252", "défilé")])
def test_a_guessed_encoding_gets_a_warning(files, tmp_path, code_page, group):
    bvh, listing = tmp_path / "a.bvh", tmp_path / "a.yaml"
    texts = {bvh: files["ours.bvh"].decode().replace("torso", group), listing: f"- file: a.bvh\n  group: {group}"}
    for (path, content), read in zip(texts.items(), (read_file, find_sources), strict=True):
        path.write_bytes(content.encode(code_page))
        shown = text.decode(path.read_bytes()).split("JOINT " if path == bvh else "group: ")[1].split()[0]
        with pytest.warns(UserWarning, match=f"{path.name}: .* encoding was guessed: .*{shown}'.* save it as UTF-8"):
            read(path)
        for encoding in "utf-8", "utf-16":
            path.write_bytes(content.encode(encoding))
            with warnings.catch_warnings(action="error"):
                read(path)


def test_too_large_a_file_is_refused_unread(tmp_path, load, humanoid, monkeypatch):
    with (tmp_path / "huge.bvh").open("wb") as file:
        file.truncate(text.MOST_BYTES + 1)
    with pytest.raises(InputError, match="the limit is 2048 MiB"):
        load_clips(tmp_path / "huge.bvh", humanoid)
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as zipped:
        zipped.writestr("poses.npy", bytes(2**20 + 1))
    monkeypatch.setattr("dsd.motion.formats.archives.MOST_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacks to more than 1 MiB"):
        load("a.npz", packed.getvalue())


@pytest.mark.parametrize(
    "name", ["deepmimic.txt", "ours.bvh", "retargeted.bvh", "ours.npz", "amass.npz", "poselib.npy", "object.pkl"]
)
@given(seed=st.integers(0, 2**32 - 1))
def test_damage_gives_a_sound_clip_or_a_message(files, humanoid, name, seed):
    rng, content = np.random.default_rng(seed), bytearray(files[name])
    for _ in range(rng.integers(1, 4)):
        at, source = rng.integers(len(content), size=2)
        size = rng.choice([1, 1, 8, 200])
        content[at : at + size] = [rng.bytes(size), b"", content[source : source + size]][rng.integers(3)]
    with contextlib.suppress(InputError):
        for take in read_takes(bytes(content), name[-4:], humanoid):
            assert retarget(take, humanoid, Overrides())[0].pose.isfinite().all()
