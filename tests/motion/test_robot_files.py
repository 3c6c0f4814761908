"""Files of motion in a robot's own joints."""

import io
import pickle
import re
import warnings

import mujoco
import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from dsd import InputError
from dsd.motion import Clip, load_clips
from dsd.motion.formats.reading import read_takes
from dsd.motion.formats.robots import write_csv
from dsd.motion.formats.text import NoMotion
from dsd.motion.loading import import_motions
from dsd.motion.overrides import Overrides
from motion.robots import robot

TIMES = np.arange(30) / 30
# The model's joints, level by level: the legs have 6 each, then comes the waist, and the arms have 4 each.
BREADTH_FIRST = [0, 6, 12, 1, 7, 13, 17, 2, 8, 14, 18, 3, 9, 15, 19, 4, 10, 16, 20, 5, 11]


@pytest.fixture(scope="module")
def character(tmp_path_factory):
    return robot(tmp_path_factory.mktemp("robot"))


@pytest.fixture(scope="module")
def qpos(character):
    """A glide at 1 m/s along X, turned a little, with a swinging left hip and bent knees and elbows."""
    qpos = np.tile(character.standing_pose.double().numpy(), (30, 1))
    qpos[:, 0], qpos[:, 3:7], qpos[:, 7] = TIMES, [np.cos(0.2), 0, 0, np.sin(0.2)], 0.4 * np.sin(6.28 * TIMES)
    qpos[:, 7 + np.array([3, 9, 16, 20])] = [0.3, 0.2, -1.5, -2.3]
    return qpos


def rows(qpos):
    return qpos[:, [0, 1, 2, 4, 5, 6, 3, *range(7, qpos.shape[1])]]


def csv(table, header=(), mark=","):
    return "\n".join(mark.join(map(str, row)) for row in [header, *table] if len(row)).encode()


def npz(character, qpos, order, first=1, roll=0, **more):
    model = mujoco.MjModel.from_xml_string(character.xml)
    data, pos, quat, file = mujoco.MjData(model), [], [], io.BytesIO()
    for data.qpos in qpos:
        mujoco.mj_kinematics(model, data)
        pos.append(data.xpos[first:].copy())
        quat.append(np.roll(data.xquat[first:], roll, 1))
    np.savez(file, **{"fps": [30], "joint_pos": qpos[:, 7:][:, order], "body_pos_w": pos, "body_quat_w": quat} | more)
    return file.getvalue()


@pytest.fixture
def read(character, qpos, tmp_path):
    def read(content, suffix=".csv", fps=30):
        """Check that a file gives the motion, and return what was assumed and doubted."""
        (path := tmp_path / f"glide{suffix}").write_bytes(content)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            (imported,) = import_motions(path, character, Overrides())
        assert imported.clip.fps == pytest.approx(fps)
        assert np.allclose(imported.clip.pose, qpos, atol=1e-4)
        return ", ".join(imported.fit.assumed), " ".join(str(warning.message) for warning in caught)

    return read


def test_unitrees_csv(read, qpos):
    assert read(csv(rows(qpos))) == ("quaternions as xyzw, joints in the model's order, 30 frames a second", "")
    as_a_spreadsheet = b"My robot\r\n\r\n" + csv(rows(qpos), mark=";").replace(b".", b",").replace(b"\n", b";\r\n")
    assert read(as_a_spreadsheet.decode().encode("utf-16"))[1] == ""


def test_a_header_gives_the_order_and_the_rate(read, character, qpos):
    names = [joint.name.removesuffix("_joint").upper() for joint in character.joints][::-1]
    table = np.column_stack([np.arange(30) / 50, qpos[:, :7], qpos[:, :6:-1]])
    assert read(csv(table, ["time", "x", "y", "z", "qw", "qx", "qy", "qz", *names]), fps=50) == ("", "")


def test_gmrs_pickle(read, qpos):
    fields = {"fps": 60, "root_pos": qpos[:, :3], "root_rot": rows(qpos)[:, 3:7], "dof_pos": qpos[:, 7:]}
    assumed, doubts = read(pickle.dumps(fields | {"local_body_pos": None}), ".pkl", 60)
    assert (assumed, doubts) == ("quaternions as xyzw, joints in the model's order", "")


def test_beyondmimics_npz(read, character, qpos):
    assert read(npz(character, qpos, BREADTH_FIRST), ".npz") == ("joints in breadth-first order", "")


def test_mujocos_arrays_as_holosoma_saves_them(read, character, qpos):
    names = [joint.name for joint in character.joints]
    assert read(npz(character, qpos, range(21), first=0, joint_pos=qpos, joint_names=names), ".npz") == ("", "")
    assert read(npz(character, qpos, range(21), first=0), ".npz") == ("joints in the model's order", "")
    with_a_box = np.c_[qpos[:, 3:7], qpos[:, :3], qpos[:, 7:], qpos[:, :7]]
    for table in qpos, with_a_box:
        np.savez(file := io.BytesIO(), qpos=table, fps=30)
        assert read(file.getvalue(), ".npz")[1] == ""


def test_what_pandas_writes(read, qpos):
    table, numbered = rows(qpos), list(range(qpos.shape[1]))
    indexed = [[index, *row] for index, row in enumerate(table)]
    for content in (
        csv(table, numbered),
        csv(indexed, ["", *numbered]),
        csv(indexed, ["Unnamed: 0", *numbered]),
        csv(indexed),
    ):
        assert read(content)[1] == ""


@pytest.mark.parametrize("fps", [60, 120, 50])
def test_rounded_times_give_the_rate(read, character, qpos, fps):
    header, times = (
        ["time", *"xyz", "qw", "qx", "qy", "qz", *(joint.name for joint in character.joints)],
        np.arange(31) / fps,
    )
    assert read(csv(np.c_[times[:30].round(2), qpos], header), fps=fps) == ("", "")
    with pytest.raises(InputError, match="even steps"):
        read(csv(np.c_[np.r_[times[:15], times[16:] + 0.02].round(2), qpos], header))


def test_a_root_with_euler_angles(read, character, qpos):
    header = [f"root_{kind}{axis}" for kind in ("translate", "rotate") for axis in "XYZ"]
    header += [f"{joint.name}_dof" for joint in character.joints]
    table = np.c_[qpos[:, :3], np.tile([0, 0, 0.4], (30, 1)), qpos[:, 7:]]
    assert read(csv(table))[0].startswith("metres, radians")
    assert read(csv(np.c_[100 * table[:, :3], np.degrees(table[:, 3:])], header))[0].startswith("centimetres, degrees")
    table[:, 3:6] = 0.1, 0.2, 0.3
    quat = read_takes(csv(table), ".csv", character)[0].turns[0, 0]
    assert quat.tolist() == pytest.approx(
        Rotation.from_euler("xyz", [0.1, 0.2, 0.3]).as_quat(scalar_first=True), abs=1e-6
    )


def test_a_stated_order_of_quaternions_is_checked(read, character, qpos):
    assert (
        "in their places only with quaternions as xyzw" in read(npz(character, qpos, BREADTH_FIRST, roll=-1), ".npz")[1]
    )
    lunge, lean = np.tile(character.standing_pose.numpy(), (30, 1)), 0.6 * TIMES - 0.3
    lunge[:, 0], lunge[:, [7, 13]] = 0.66 * np.sin(lean), lean[:, None]  # the feet stay where they are
    header = [*"xyz", "qw", "qx", "qy", "qz", *(joint.name for joint in character.joints)]
    right, wrong = (read_takes(csv(table, header), ".csv", character)[0] for table in (lunge, rows(lunge)))
    assert not right.doubts and "planted feet stay still only" in wrong.doubts[0]
    assert torch.equal(right.turns, wrong.turns)


@pytest.mark.filterwarnings("ignore")
def test_a_robots_own_angles_stay_in_range_when_it_sinks_into_the_floor(character, qpos, tmp_path):
    sunk = qpos.copy()
    sunk[15:, 2], sunk[15:, [10, 16]] = 0.05, 2.55
    (tmp_path / "a.csv").write_bytes(csv(rows(sunk)))
    (clip,) = load_clips(tmp_path / "a.csv", character)
    assert clip.pose[:, [10, 16]].max() <= 2.6001 and character.clearance(clip.bodies()).min() > -0.021


def test_the_numbers_overrule_the_usual_layout_with_a_warning(read, character, qpos):
    assert "fit the model's order and not" in read(npz(character, qpos, range(21)), ".npz")[1]
    assert "fit breadth-first order and not" in read(csv(rows(qpos)[:, [*range(7), *7 + np.array(BREADTH_FIRST)]]))[1]
    assert "upright only with quaternions as wxyz" in read(csv(qpos))[1]


def test_an_order_that_nothing_fits_is_doubted(character, qpos):
    doubts = read_takes(npz(character, qpos, np.roll(range(21), 7)), ".npz", character)[0].doubts
    assert "not where its angles put them" in doubts[0]
    backwards = rows(qpos) * np.r_[[1] * 7, [-1] * 21]
    assert "outside their range" in read_takes(csv(backwards), ".csv", character)[0].doubts[0]


@pytest.mark.parametrize("fps", [30, 120])
def test_the_pace_of_steps_checks_the_rate(character, fps):
    times = np.arange(4 * fps) / fps
    qpos, swing = np.tile(character.standing_pose.numpy(), (len(times), 1)), 0.35 * np.sin(2 * np.pi * times)
    qpos[:, 0], qpos[:, 7], qpos[:, 13] = times, swing, -swing
    assert bool(read_takes(csv(rows(qpos)), ".csv", character)[0].doubts) == (fps != 30)


def test_the_csv_is_written_at_30_frames_a_second(character, qpos, humanoid, tmp_path):
    write_csv(Clip("", character, torch.tensor(qpos).float(), 60), tmp_path / "out.csv")
    assert np.allclose(np.loadtxt(tmp_path / "out.csv", delimiter=","), rows(qpos)[::2], atol=1e-5)
    with pytest.raises(InputError, match=r"out\.csv: .* ball joints"):
        write_csv(Clip("", humanoid, humanoid.standing_pose[None], 30), tmp_path / "out.csv")
    with pytest.raises(InputError, match=r"out\.csv: .* Give that robot as character="):
        load_clips(tmp_path / "out.csv", humanoid)


def test_bad_files_are_explained(character, qpos):
    table, names = rows(qpos), [joint.name for joint in character.joints]
    for content, message in [
        (csv(table[:, :-1]), "has 20 joint angles a frame, and robot has 21"),
        (csv(table)[:-40], "line 30: has"),
        (csv(table).replace(b"-1.5", b"oops"), "line 1: 'oops' in column 24 is no number"),
        (csv(table).replace(b"-1.5", b"nan"), "NaN or infinite values in left_elbow"),
        (csv(table * np.r_[[1] * 7, [57.3] * 21]), "degrees"),
        (csv(table * np.r_[[1] * 3, [90] * 4, [1] * 21]), "no unit quaternion"),
        (csv(table, [*"xyzabcd", *names[:-1], "tail"]), "but not right_elbow_joint"),
    ]:
        with pytest.raises(InputError, match=re.escape(message)):
            read_takes(content, ".csv", character)
    with pytest.raises(InputError, match="lacks fps, root_rot"):
        read_takes(pickle.dumps({"root_pos": [], "dof_pos": []}), ".pkl", character)
    with pytest.raises(NoMotion):
        read_takes(b"file,seconds\nwalk.bvh,3.5\n", ".csv", character)
