import shutil
import subprocess
import sys

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from dsd import InputError
from dsd.characters import load_character
from dsd.motion import cache, load_clips, loading, workers
from dsd.motion.clip import find_name, skill_name
from dsd.motion.sources import find_sources
from motion.rigs import Rig


@pytest.fixture(scope="module")
def data(tmp_path_factory, motion_file):
    folder = tmp_path_factory.mktemp("my data [1]") / "data [1]"
    for name in "a.txt", "more/Café.TXT", "more/deeper/b (0).txt":
        (folder / name).parent.mkdir(exist_ok=True)
        shutil.copy(motion_file, folder / name)
    (folder / "LICENSE.txt").write_text("All rights reserved.")
    (folder / "._a.txt").write_bytes(b"\0\5\26\7")
    (folder / "more" / "again").symlink_to(folder)
    return folder


def names(clips):
    return [clip.name for clip in clips]


@pytest.mark.filterwarnings("error")
def test_a_file_a_folder_and_a_glob(data, humanoid):
    assert names(load_clips(data / "more/deeper/b (0).txt", humanoid)) == ["b (0)"]
    assert names(load_clips(data, humanoid)) == ["a", "Café", "b (0)"]
    assert names(load_clips(f"{data}/more/*.txt", humanoid)) == ["Café"]
    assert names(load_clips(f"{data}/more/deep*", humanoid)) == ["b (0)"]


def test_a_bad_file_is_skipped_in_a_folder_and_refused_by_name(tmp_path, motion_file, humanoid):
    (tmp_path / "bad.bvh").write_text("HIERARCHY\nROOT a\n{")
    with pytest.raises(InputError, match=r"no motion file that can be read.*bad\.bvh"):
        load_clips(tmp_path, humanoid)
    shutil.copy(motion_file, tmp_path)
    with pytest.warns(UserWarning, match=r"skipped .*bad\.bvh: line 3"):
        assert names(load_clips(tmp_path, humanoid)) == ["sway"]
    (tmp_path / "list.yaml").write_text("motions: [sway.txt, bad.bvh]")
    with pytest.raises(InputError, match=r"bad\.bvh: line 3"):
        load_clips(tmp_path / "list.yaml", humanoid)


@pytest.mark.parametrize(
    ("motions", "message"),
    [
        ("absent.bvh", "no such file"),
        ("*.bvh", "no motion file matches"),
        ("", "has no motion"),
        ("x" * 300, "no such"),
    ],
)
def test_nothing_there(tmp_path, humanoid, motions, message):
    with pytest.raises(InputError, match=message):
        load_clips(tmp_path / motions, humanoid)


LIST = 'motions:\n  - file: "a.txt"\n    weight: 0.25\n  - file: "more/Café.TXT"\n    weight: 2\n'


@pytest.mark.parametrize(
    "content",
    [
        LIST.encode(),
        LIST.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        LIST.encode("utf-16"),
        LIST.encode("cp1252"),
        LIST.encode("gbk"),
        LIST.replace("    ", "\t\t").replace("  - ", "\t-\t").encode(),
        LIST.replace("0.25", "0,25").encode(),
        LIST.replace("0.25", "25e-2").upper().encode(),
        LIST.replace("more/", ".\\more\\").encode(),
        LIST.replace("more/", "more\\\\").replace("é", "\\xE9").encode(),
        LIST.replace("more/", "C:\\Users\\me\\new\\more\\").encode(),
        LIST.replace("more/", "data [1]/more/").encode(),
        LIST.replace("é", "e\u0301").encode(),
    ],
    ids="plain crlf utf16 cp1252 gbk tabs comma case windows escapes drive from-above nfd".split(),  # noqa: SIM905
)
def test_a_list_is_the_same_however_it_was_saved(data, content):
    (data / "list.YAML").write_bytes(content)
    found = [(source.path.resolve(), source.weight) for source in find_sources(data / "list.YAML")]
    assert found == [(data / "a.txt", 0.25), (data / "more/Café.TXT", 2)]


def test_lists_nest_and_pass_their_weights_and_overrides_on(data, humanoid):
    (data / "inner.yml").write_text("- a.txt\n- {file: more/deeper, weight: 3, skip: 30}")
    (data / "outer.yml").write_text("skip: 15\nmotions:\n- {file: inner.yml, weight: 2, ground: -1}")
    clips = load_clips(data / "outer.yml", humanoid, skip=1, scale=2)
    assert [(clip.name, clip.weight, len(clip.pose)) for clip in clips] == [("a", 2, 46), ("b (0)", 6, 31)]
    assert float(clips[0].pose[0, 2]) == pytest.approx(2 * float(humanoid.standing_pose[2]) + 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("motions:\n- file: gone.bvh", "entry 1: gone.bvh: no such file"),
        ("motions:\n- a.txt\n- {file: a.txt, weight: -1}", "entry 2: weight=-1"),
        ("motions:\n- {file: a.txt, weight: .nan}", "must be a number"),
        ("motions:\n- {file: a.txt, wieght: 1}", "Did you mean weight"),
        ("motions:\n- {weight: 1}", "needs `file: PATH`"),
        ("motions:\n- file: [a", "is not YAML .line"),
        ("motions: []", "is not a list of motions"),
        ("format_version: 2\nmotions: [a.txt]", "Upgrade dsd"),
        ("motions: [bad.yaml]", "name itself"),
        ("motions: " + "[" * 1000, "nested too deeply"),
        ("motions: !!python/object/apply:os.getcwd []", "is not a list of motions"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_lists_faults_are_named(data, text, message):
    (data / "bad.yaml").write_text(text)
    with pytest.raises(InputError, match=rf"bad\.yaml: .*{message}"):
        find_sources(data / "bad.yaml")


@given(st.integers(0, len(LIST)), st.integers(0, 5), st.text("\t\n :-[]{}\"'\\*&!\0é~/.", max_size=4))
def test_a_damaged_list_gives_files_or_a_message(data, at, size, patch):
    (data / "damaged.yaml").write_text(LIST[:at] + patch + LIST[at + size :], encoding="utf-8")
    try:
        assert all(source.path.exists() and source.weight >= 0 for source in find_sources(data / "damaged.yaml"))
    except InputError as error:
        assert "damaged.yaml" in str(error)


def test_imports_are_cached_by_content(tmp_path, humanoid, monkeypatch):
    monkeypatch.setenv("DSD_CACHE", str(tmp_path / "cache"))
    calls, retarget = [], cache.retarget
    monkeypatch.setattr(cache, "retarget", lambda *arguments: calls.append(1) or retarget(*arguments))
    path = Rig(seconds=3).write(tmp_path / "walk.bvh")
    (first,) = load_clips(path, humanoid)
    (copy,) = load_clips(shutil.copy(path, tmp_path / "copy.bvh"), humanoid)
    assert (len(calls), copy.name, copy.fps) == (1, "copy", first.fps)
    assert torch.equal(copy.pose, first.pose)

    (entry,) = (tmp_path / "cache" / "motions").iterdir()
    entry.write_bytes(entry.read_bytes()[:100])
    assert torch.equal(load_clips(path, humanoid)[0].pose, first.pose)
    assert len(load_clips(path, humanoid, skip=1)[0].pose) == 90
    assert load_clips(path, load_character("sword_shield"))[0].pose.shape[1] == humanoid.pose_dim + 4
    path.write_text(path.read_text().replace("0.0333333", "0.0166667"))
    monkeypatch.setenv("DSD_CACHE", str(path))  # where no folder can be made
    assert load_clips(path, humanoid)[0].fps == 60
    assert len(calls) == 5


def test_a_long_import_shows_progress(data, humanoid, capsys, monkeypatch):
    load_clips(data / "a.txt", humanoid)
    assert not capsys.readouterr().err
    monkeypatch.setattr("dsd.progress.SECONDS", 0)
    load_clips(data, humanoid)
    assert "Importing motions: 75%" in capsys.readouterr().err


def test_another_core_imports_what_the_first_then_finds_in_the_cache(tmp_path, humanoid, monkeypatch):
    monkeypatch.setenv("DSD_CACHE", str(tmp_path / "cache"))
    for frames in range(6, 10):
        Rig(seconds=frames / 30).write(tmp_path / f"clips/{frames}.bvh")
    (tmp_path / "clips/z.bvh").write_text("HIERARCHY\nROOT a\n{")
    calls, retarget, start = [], cache.retarget, subprocess.Popen

    def finished(*arguments, **options):
        worker = start(*arguments, **options)
        assert worker.wait() == 0
        return worker

    monkeypatch.setattr(cache, "retarget", lambda *arguments: calls.append(1) or retarget(*arguments))
    monkeypatch.setattr(workers.subprocess, "Popen", finished)
    monkeypatch.setattr(loading, "_TIMED_SECONDS", 0)
    monkeypatch.setattr(loading, "_WORTH_SHARING", 0)
    torch.set_num_threads(2)
    with pytest.warns(UserWarning, match=r"skipped .*z\.bvh"):
        clips = load_clips(tmp_path / "clips", humanoid, skip=1)
    assert [len(clip.pose) for clip in clips] == [6, 7, 8, 9] and len(calls) == 2


def test_names_keep_their_marks_and_are_found_as_they_are_typed():
    assert [skill_name(name) for name in ("चलना", "cafe\u0301", "my take (2)")] == ["चलना", "café", "my_take_2_"]
    names = ["my_take", "café", "चलन_", "nai_ve"]  # the last two as earlier releases stored them
    assert [find_name(typed, names) for typed in ("my take", "cafe\u0301", "चलना", "naïve", "my")] == [*names, None]


def test_importing_the_package_loads_no_simulator():
    code = "import sys, dsd.motion; sys.exit(bool({'mujoco', 'scipy', 'lightning', 'matplotlib'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
