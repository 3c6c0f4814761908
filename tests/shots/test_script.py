import codecs

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from dsd import InputError
from dsd.shots.script import is_timeline, read_script, write_script

SCRIPT = """# a café
- {do: walk, seconds: 3}
- do: a high kick
  At: 9.0
- {do: run, path: [[1, 2]], to: [10, 4], face: -90}
- {limp: true, seconds: 1.5}
- {clip: "mocap\\new.bvh"}
- backflip
- jog:2
"""


@pytest.mark.parametrize("saved", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_is_read_however_it_was_saved(tmp_path, saved):
    (path := tmp_path / "shot.yaml").write_bytes(
        SCRIPT.replace("\n", "\r\n").replace("  At", "  \xa0At"[1:]).encode(saved)
    )
    walk, kick, run, limp, clip, flip, jog = read_script(str(path))
    assert (walk.do, walk.seconds, kick.do, kick.at, kick.where) == ("walk", 3, "a high kick", 9, f"{path}, line 3")
    assert (run.points, run.face, limp.limp, limp.seconds) == (((1, 2), (10, 4)), -90, 1.5, None)
    assert (clip.clip, flip.do, jog.do, jog.seconds) == (tmp_path / "mocap/new.bvh", "backflip", "jog", 2)


def test_a_line_gives_times_unless_the_colon_is_a_name_s_own():
    steps = read_script("walk:3, a kick,12:30", names=["12:30"])
    assert [(step.do, step.seconds) for step in steps] == [("walk", 3), ("a kick", None), ("12:30", None)]
    lines = "walk:3,kick", "walk,kick", "12:30", r"C:\takes\a.npy"
    assert [is_timeline(line, ["12:30"]) for line in lines] == [True, False, False, False]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("- {do: run, secs: 2}", "no key secs. Did you mean seconds?"),
        ("- {do:run}", "Put a space after each colon"),
        ("- {do: run, seconds: -1}", "seconds: -1 must be a number of seconds"),
        ("- {do: run, seconds: .nan}", "must be a number of seconds"),
        ("- {do: run, seconds: 299}", "limited to 300 s"),
        ("- {do: run, to: [1]}", "to: must be two numbers"),
        ("- {do: run, to: [1, 2, 3]}", "to: must be two numbers"),
        ("- {do: run, to: [1e9, 0]}", "the limit is 1000 m"),
        ("- {path: [1, 2]}", "path: must be a list"),
        ("- {face: left}", "must be a number of degrees"),
        ("- {push: [30, 0]}", "the limit is 20 m/s"),
        ("- {push: [1, 0], to: [1, 1]}", "push takes no to"),
        ("- {do: run, push: [1, 0]}", "has both do and push"),
        ("- {do: run, do: kick}", "has `do` twice"),
        ("- {seconds: 2}", "says nothing to do"),
        ("- {do: [a, b]}", "must be a name or a phrase"),
        ("- {do: {a: b}}", "a value must be"),
        ("- [1, 2]", "a step is written as"),
        ("- {do: run", "is not YAML"),
        ("- &a [*a]", "too many values|a value must be"),
        ("- !!python/object/apply:os.getcwd []", "a step is written as"),
    ],
)
def test_a_mistake_names_its_line(tmp_path, line, words):
    (path := tmp_path / "shot.yaml").write_text(f"- {{do: walk, seconds: 3}}\n\n{line}\n- {{do: kick}}\n")
    with pytest.raises(InputError, match=rf"shot\.yaml, line 3: .*({words.replace('?', '')})"):
        read_script(path)


def test_what_is_no_script_is_refused(tmp_path):
    for content, words in (
        (b"", "is empty"),
        (b"do: walk", "line 1: a script is a list of steps"),
        (b"[]", "has 0 steps"),
        (b"- kick\n" * 501, "from 1 to 500"),
        (codecs.BOM_UTF8 + b"\x01\x02", "is not YAML"),
        (b"format_version: 2\nsteps: [kick]", "Upgrade dsd"),
    ):
        (tmp_path / "shot.yaml").write_bytes(content)
        with pytest.raises(InputError, match=words):
            read_script(tmp_path / "shot.yaml")
    with pytest.raises(InputError, match=r"absent\.yaml: no such file"):
        read_script("absent.yaml")
    with pytest.raises(InputError, match="step 2: to: must be two numbers"):
        read_script([{"to": torch.ones(2)}, {"to": 3}])


@given(st.text(min_size=1).map(str.strip).filter(str.isprintable).filter(bool), st.floats(-99, 99))
def test_a_script_that_is_written_reads_back(tmp_path_factory, name, x):
    write_script([{"do": name, "to": [x, 1.0]}], path := tmp_path_factory.getbasetemp() / "again.yaml")
    (step,) = read_script(path)
    assert (step.do, step.to) == (name, (x, 1))
