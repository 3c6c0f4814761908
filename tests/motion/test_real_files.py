"""Retargeting's criteria, on real files.

These are the figures of each source's worst file, on `humanoid` with no overrides. Direction is the worst limb's mean
angle from the source's. A foot stands where the source's ankle moves slower than 0.25 m/s within 4 cm of its low. Sole
is its median distance from the floor there, and slide is its ankle's speed divided by the source's. Flip is the most
that a limb turns in one frame beyond what the source's does.

    Source                                    Files  Direction    Sole  Slide  Flip
    CMU, on MotionBuilder and Daz skeletons      22       5.7°  0.1 cm   0.79    7°
    LaFAN1                                        1       1.4°  0.0 cm   0.75    9°
    Bandai Namco                                  2       2.1°  0.0 cm   0.52    4°
    Rokoko                                        1       1.8°  0.0 cm   0.66    3°
    MimicKit, SMPL                                2       2.8°  0.0 cm   0.64    3°
    MimicKit, humanoid (copied)                   4         0°  1.7 cm      1    0°
    ASE, humanoid (copied)                        3         0°  1.3 cm      1    0°
    DeepMimic (copied)                           24         0°  1.0 cm      1    0°

- Of the 87 Reallusion clips, 82 put every body of `sword_shield` within 1 cm of the source's. The five falls go up to
  23 cm into the floor, and are lifted out. The clips keep the source's feet too: in 37 of them, stance soles are more
  than 2 cm off the floor.
- A copied clip that stays on its feet also keeps its source's toes, which in the starter set dip up to 6 cm below the
  floor.
- In 35 ACCAD, CMU and DeepMimic clips that go down to the floor, the hips are within 5 cm of the source's and no body
  is over 2 cm under the floor. Where the source hovers, as CMU's 144_01 does in its cartwheel, up to 11 cm remain.
"""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from dsd import InputError
from dsd.characters import load_character
from dsd.geometry import conjugate, multiply, rotate, to_rotvec
from dsd.motion import load_clips
from dsd.motion.formats.reading import read_takes
from dsd.motion.loading import import_motions
from dsd.motion.overrides import Overrides
from dsd.motion.retarget.frames import into_ours
from dsd.motion.retarget.parts import find_parts
from dsd.motion.retarget.path import retarget
from motion.rigs import LIMBS, degrees_between, places

REFUSED = {
    "dog3d_pace.txt": "another character",
    "humanoid_walk.pkl": "NaN or infinite values in head, at frames 0-124",
}


def read(path, character):
    return read_takes(path.read_bytes(), path.suffix, character)[0]


def criteria(path, character):
    """Return how a retargeted file differs from its source, in degrees, metres and seconds."""
    take = read(path, character)
    clip, used, _ = retarget(take, character, Overrides())
    index = {part: take.names.index(name) for part, name in used.joints.items()}
    pos = used.scale * rotate(into_ours(used.up, used.facing), take.world.pos[:, used.skip :])
    ours, theirs, bodies = places(clip), {part: pos[joint].numpy() for part, joint in index.items()}, clip.bodies()

    def steps(quat):
        return to_rotvec(multiply(conjugate(quat[:-1]), quat[1:])).norm(dim=-1).rad2deg()

    # A foot stands where the source's ankle is still over a thirtieth of a second, and near its lowest.
    gap, heights, slides = max(1, round(clip.fps / 30)), [], []
    low = np.quantile(np.minimum(theirs["left_foot"], theirs["right_foot"])[:, 2], 0.1)
    for foot in "left_foot", "right_foot":
        moves = np.stack([(track[foot][gap:] - track[foot][:-gap]) * clip.fps / gap for track in (ours, theirs)], 1)
        stance = (np.linalg.norm(moves[:, 1], axis=-1) < 0.25) & (theirs[foot][gap:, 2] < low + 0.04)
        heights += character.clearance(bodies)[gap:, character.body_index(foot)][stance].tolist()
        slides += np.linalg.norm(moves[stance, :, :2], axis=-1).tolist()
    flips = [
        steps(bodies.quat[:, character.body_index(a)]) - steps(take.world.quat[index[a], used.skip :]) for a, _ in LIMBS
    ]
    return {
        "direction": max(degrees_between(ours[b] - ours[a], theirs[b] - theirs[a]).mean() for a, b in LIMBS),
        "sole": abs(np.median(heights)),
        "slide": np.subtract(*np.mean(slides, 0)),
        "on_floor": bool(clip.fallen().any()),
        "flip": float(torch.cat(flips).max()),
        "lost": (take.frames - 1) / take.fps - clip.seconds,
        "skip": used.skip,
    }


@pytest.mark.parametrize(
    "pattern",
    [
        "cmu*/*.bvh",
        "lafan1/*.bvh",
        "bandai_namco/*.bvh",
        "rokoko/*.bvh",
        "ase/*.npy",
        "mimickit/*/*.pkl",
        "deepmimic/*.txt",
    ],
)
def test_every_human_file_meets_the_criteria(real_motions, humanoid, pattern):
    paths = [path for path in sorted(real_motions.glob(pattern)) if path.name not in (*REFUSED, "LICENSE.txt")]
    assert paths
    for path in paths:
        found = criteria(path, humanoid)
        assert found["direction"] < 8, path
        assert found["sole"] < 0.02, path
        # Lifting a clip out of the floor moves its ankles a little. The side flip sinks a foot up to the shin.
        lifted = found["on_floor"] or path.stem == "humanoid3d_sideflip"
        assert found["slide"] < (0.015 if lifted else 1e-4), path
        assert found["flip"] < 15, path
        assert found["lost"] < 0.05, path
        assert bool(found["skip"]) == ("cmu" in pattern and path.stem not in ("104_43", "144_03", "144_05")), path


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["Female1_A10_LieToCrouch.bvh", "Male2_A9_Lie.bvh", "humanoid3d_getup_facedown.txt"])
def test_floor_clips_rest_on_the_floor(real_motions, humanoid, name):
    (imported,) = import_motions(next(real_motions.rglob(name)), humanoid, Overrides())
    assert humanoid.clearance(imported.clip.bodies()).amin(-1).abs().max() < 0.02
    assert imported.fit.hips < 0.05


def test_bad_files_are_refused_by_name(real_motions, humanoid):
    for name, message in REFUSED.items():
        with pytest.raises(InputError, match=f"{name}: .*{message}"):
            load_clips(next(real_motions.rglob(name)), humanoid)


@pytest.mark.parametrize("name", ["144_05", "05_20-mb", "05_20-daz", "walk4_subject1", "*walk-left*", "rokoko*"])
def test_real_skeletons_need_no_names(real_motions, humanoid, name):
    take = read(next(real_motions.rglob(f"{name}.bvh")), humanoid)
    assert find_parts(replace(take, names=[f"Bone.{i:03}" for i in range(len(take.names))]), {}) == find_parts(take, {})


def test_one_take_on_two_skeletons_is_one_motion(real_motions, humanoid):
    """The Daz skeleton's forearms are bent at rest, so the files themselves differ. The clips may differ no more."""
    imported = import_motions(real_motions / "cmu_variants", humanoid, Overrides())
    frames, ours, theirs = len(imported[0].clip.pose), [places(item.clip) for item in imported], []
    for item in imported:
        take = read(item.path, humanoid)
        theirs.append({part: take.world.pos[take.names.index(name)] for part, name in item.guesses.joints.items()})
    for a, b in LIMBS:
        clips, files = (degrees_between(*((p[b] - p[a])[-frames:] for p in pair)).mean() for pair in (ours, theirs))
        assert clips < files + 2, a
    assert np.linalg.norm(ours[0]["pelvis"] - ours[1]["pelvis"][-frames:], axis=-1).mean() < 0.06


def poselib_positions(path):
    """Forward kinematics with NumPy's own unpickling, and SciPy."""
    motion = np.load(path, allow_pickle=True).item()
    tree, pos, turns = motion["skeleton_tree"], [motion["root_translation"]["arr"]], []
    for joint, parent in enumerate(tree["parent_indices"]["arr"]):
        turn = Rotation.from_quat(motion["rotation"]["arr"][:, joint])
        pos += [pos[parent] + turns[parent].apply(tree["local_translation"]["arr"][joint])] if joint else []
        turns.append(turns[parent] * turn if joint else turn)
    return dict(zip(tree["node_names"], pos, strict=True))


def test_reallusion_puts_every_body_within_a_centimetre(real_motions):
    folder = real_motions / "ase" / "reallusion_sword_shield"
    clips = load_clips(folder / "dataset_reallusion_sword_shield.yaml", load_character("sword_shield"))
    flesh = [name not in ("sword", "shield") for name in clips[0].character.body_names]
    assert len(clips) == 87
    assert clips[0].weight == 0.00724638
    for clip in clips:
        if "_Fall_" in clip.name:  # the source goes through the floor
            assert clip.character.clearance(clip.bodies())[:, flesh].min() > -0.02, clip.name
            continue
        ours, theirs = places(clip), poselib_positions(folder / f"{clip.name}.npy")
        assert max(np.linalg.norm(ours[body] - theirs[body], axis=-1).max() for body in ours) < 0.01, clip.name


@pytest.mark.parametrize(("folder", "ours"), [("sword_shield", "sword_shield"), ("smpl", None)])
def test_mimickit_clips_pose_a_character_as_their_own_mjcf(real_motions, folder, ours):
    folder = real_motions / "mimickit" / folder
    theirs = load_character(next(folder.glob("*.xml")))
    for clip in load_clips(folder, load_character(ours) if ours else theirs):
        frames = torch.tensor(np.load(folder / f"{clip.name}.pkl", allow_pickle=True)["frames"])
        root = torch.tensor(Rotation.from_rotvec(frames[:, 3:6]).as_quat(scalar_first=True))
        expected = theirs.kinematics(theirs.make_pose(frames[:, :3], root, frames[:, 6:])).pos
        assert (clip.bodies().pos - expected).norm(dim=-1).max() < 0.01, clip.name


def test_in_swordplay_the_blade_stays_out_of_the_head_and_the_floor(real_motions):
    character = load_character("sword_shield")
    for clip in load_clips(real_motions / "cmu" / "02_0[789].bvh", character):
        (pos, quat), (head, hand, tip) = clip.bodies(), map(character.body_index, ("head", "right_hand", "sword"))
        blade = pos[:, hand].lerp(pos[:, tip], torch.linspace(0, 1, 12)[:, None, None])
        skull = pos[:, head] + rotate(quat[:, head], torch.tensor([0, 0, 0.175]))
        assert ((blade - skull).norm(dim=-1).amin(0) < 0.1).float().mean() < 0.07
        assert not clip.fallen().any()
