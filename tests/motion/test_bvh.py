import codecs
import re

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from dsd import InputError
from dsd.characters import load_character
from dsd.geometry import from_rotvec
from dsd.motion import Clip, load_clips
from dsd.motion.formats.bvh import read_bvh, write_bvh
from dsd.motion.take import DEEPEST, MOST_JOINTS
from motion.rigs import Y_UP, Rig

SMALL = """HIERARCHY
ROOT mixamorig:Hips
{
  OFFSET 5 5 5
  CHANNELS 6 Xposition Yposition Zposition Zrotation Xrotation Yrotation
  JOINT Bip01 L Cuissé
  {
    OFFSET 1.5 0 1.2e-05
    CHANNELS 3 Zrotation Xrotation Yrotation
    End Site
    {
      OFFSET 0 2.5 0
    }
  }
}
MOTION
Frames: 2
Frame Time: 0.033333
1.5 2 3 0 0 0 0 0 0
1.5 2 3 90 0 0 9.0e1 0 0
"""
EXPECTED = [[[1.5, 2, 3], [1.5, 2, 3]], [[3, 2, 3], [1.5, 3.5, 3]], [[3, 4.5, 3], [1.5, 1, 3]]]
SAVED = {
    "plain": SMALL.encode(),
    "byte-order mark": SMALL.encode("utf-8-sig"),
    "UTF-16": SMALL.encode("utf-16"),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + SMALL.encode("utf-16-be"),
    "UTF-16 with no mark": SMALL.encode("utf-16-le"),
    "UTF-32": SMALL.encode("utf-32"),
    "code page": SMALL.encode("cp1252"),
    "CR LF": SMALL.replace("\n", "\r\n").encode(),
    "CR": SMALL.replace("\n", "\r").encode(),
    "blank lines": ("\n" + SMALL.replace("\n", " \n\n")).encode(),
    "tabs": SMALL.replace(" ", "\t").encode(),
    "letter case": re.sub("[A-Z]{4,}|End Site|Frame.*|.(posi|rota)tion", lambda m: m[0].swapcase(), SMALL).encode(),
    "decimal commas": SMALL.replace(".", ",").encode(),
    "braces on the line": re.sub(r"\s+\{", "{", SMALL).encode(),
    "no space after colons": SMALL.replace(": ", ":").encode(),
    "a comment": ("# exported by hand\n" + SMALL).encode(),
    "wrapped rows": SMALL.replace("3 90 ", "3\n90 ").encode(),
    "Ctrl-Z and no last line end": SMALL.strip().encode() + b"\x1a",
}


@pytest.mark.parametrize("how", SAVED)
def test_a_file_is_the_same_however_it_was_saved(how):
    take = read_bvh(SAVED[how])
    assert take.names[:2] == ["mixamorig:Hips", "Bip01 L Cuissé"]
    assert take.fps == 30
    np.testing.assert_allclose(take.world.pos, EXPECTED, atol=1e-4)


def test_names_in_a_japanese_code_page():
    text = SMALL.replace("mixamorig:Hips", "センター").replace("Bip01 L Cuissé", "左足首のボーン")
    assert read_bvh(text.encode("cp932")).names[:2] == ["センター", "左足首のボーン"]


def test_position_channels_that_add_to_the_offset():
    text = SMALL.replace("CHANNELS 3", "CHANNELS 6 Xposition Yposition Zposition")
    text = text.replace("3 0 0 0", "3 0 0 0 0 0 0").replace("3 90 0 0", "3 90 0 0 0 0 0")
    np.testing.assert_allclose(read_bvh(text.encode()).world.pos, EXPECTED, atol=1e-4)


@given(st.integers(0, 2**32 - 1))
def test_any_tree_with_any_channels_gives_scipys_positions(seed):
    rng, lines, columns, expected = np.random.default_rng(seed), [], [], []

    def grow(start, base, depth):
        offset, order, angles = (
            rng.normal(size=3),
            "".join(rng.permutation(list("XYZ"))),
            rng.uniform(-360, 360, (3, 3)),
        )
        channels, shift = [f"{axis}rotation" for axis in order], offset
        if depth == 0 or rng.random() < 0.3:
            shift = offset * rng.uniform(0.8, 1.2, (3, 3))
            channels = ["Zposition", "Xposition", "Yposition", *channels]
            columns.append(shift[:, [2, 0, 1]])
        columns.append(angles)
        lines.append(f"{'JOINT' if depth else 'ROOT'} j{len(expected)}\n{{\nOFFSET {' '.join(map(str, offset))}")
        lines.append(f"CHANNELS {len(channels)} {' '.join(channels)}")
        expected.append(pos := start + base.apply(shift))
        for _ in range(rng.integers(0, 3) if depth < 4 else 0):
            grow(pos, base * Rotation.from_euler(order, angles, degrees=True), depth + 1)
        lines.append("}")

    grow(np.zeros(3), Rotation.identity(), 0)
    rows = [" ".join(f"{value:.8e}" for value in row) for row in np.hstack(columns)]
    text = "\n".join(["HIERARCHY", *lines, "MOTION", "Frames: 3", "Frame Time: .01", *rows])
    np.testing.assert_allclose(read_bvh(text.encode()).world.pos, expected, atol=1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SMALL.replace("Frames: 2", "Frames: 3"), "says Frames: 3 but has 2"),
        (SMALL.replace("Frames: 2", "Frames: 1"), "says Frames: 1 but has 2"),
        (SMALL.replace("Frames: 2", "Frames: 0"), "has no frames"),
        (SMALL.replace("Frames: 2", "Frames: 99999999999"), "limited to"),
        (SMALL.replace("3 0 0 0 0 0 0", "3 0 0"), "line 19: has 5 numbers, and the joints have 9 channels"),
        (SMALL[:-6], "line 20: .* cut off"),
        (SMALL[:150], "cut off"),
        (SMALL.partition("MOTION")[0], "no MOTION section"),
        (SMALL.replace("0.033333", "0"), "Frame Time: 0"),
        (SMALL.replace("0.033333", "33.3"), "0.03003 frames a second"),
        (SMALL.replace("9.0e1", "ninety"), "line 20: 'ninety' is not a number"),
        (SMALL.replace("9.0e1", "nan"), "NaN .* in Bip01 L Cuissé, at frames 1 "),
        (SMALL.replace("1.5 2 3", "-1.#IND00 2 3"), "NaN .* in mixamorig:Hips, at frames 0-1 "),
        (SMALL.replace("CHANNELS 3", "CHANNELS 4"), "line 10: expected 4 channels"),
        (SMALL.replace("2.5 0", "2.5"), "line 13: expected a number"),
        (SMALL.replace("}\nMOTION", "MOTION"), "mixamorig:Hips is never closed"),
        ("HIERARCHY\n" + "ROOT a {\n" * (DEEPEST + 1), f"nested {DEEPEST} deep"),
        ("HIERARCHY ROOT a {\n" + "JOINT b { }\n" * MOST_JOINTS, f"limited to {MOST_JOINTS} joints"),
        ("Dear reader", "is not a BVH motion"),
    ],
    ids=lambda value: value[-30:] if "HIERARCHY" not in value else "",
)
def test_a_fault_is_named_with_its_file(tmp_path, humanoid, text, message):
    (path := tmp_path / "take.bvh").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=rf"take\.bvh: .*{message}"):
        load_clips(path, humanoid)


def test_namespaces_and_the_extensions_case_change_nothing(tmp_path, humanoid):
    text = Rig(seconds=0.5).text()
    (tmp_path / "a.bvh").write_text(text)
    (tmp_path / "b.BVH").write_text(text.replace("mixamorig:", "Left_Actor|ns:"))
    first, second = load_clips(tmp_path, humanoid)
    assert torch.equal(first.pose, second.pose)


def test_what_we_write_is_read_to_the_same_positions(tmp_path):
    bvhio, character = pytest.importorskip("bvhio"), load_character("sword_shield")
    angles = torch.randn(6, character.num_dofs).clamp(-1.7, 1.7)
    angles[0] = torch.eye(character.num_dofs)[1] * torch.pi / 2  # gimbal lock at the waist
    root_pos = torch.randn(6, 3) + torch.tensor([0, 0, 6])  # a body under the floor would be lifted out on import
    clip = Clip("", character, character.make_pose(root_pos, from_rotvec(torch.randn(6, 3)), angles), 59.94)
    write_bvh(clip, path := tmp_path / "out.bvh")
    root = bvhio.readAsHierarchy(str(path))
    for frame, expected in enumerate(clip.bodies().pos):
        theirs = {joint.Name: list(joint.PositionWorld) for joint, _, _ in root.loadPose(frame).layout()}
        np.testing.assert_allclose([theirs[name] for name in character.body_names], Y_UP.apply(expected), atol=1e-4)
    (back,) = load_clips(path, character, up="y", ground=0, skip=0)
    assert back.fps == pytest.approx(59.94)
    assert torch.allclose(back.bodies().pos, clip.bodies().pos, atol=1e-4)
