import functools
import hashlib
import http.server
import threading

import pytest

from dsd import InputError
from dsd.motion import load_clips, starter
from dsd_recipes.cli import main
from dsd_recipes.training.folder import RunFolder
from support import TINY


@pytest.fixture
def server(tmp_path, monkeypatch, motion_file):
    """Two files on loopback in place of Bullet's repository, and no pybullet."""
    served, asked = tmp_path / "served", []
    names = ["humanoid3d_kick.txt", "walker/turn_left0.txt"]
    for name in names:
        (served / name).parent.mkdir(exist_ok=True)
        (served / name).write_bytes(motion_file.read_bytes())

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    with http.server.HTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=served)) as httpd:
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("DSD_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(starter, "URL", f"http://127.0.0.1:{httpd.server_port}/")
        monkeypatch.setattr(
            starter, "CHECKSUMS", dict.fromkeys(names, hashlib.sha256(motion_file.read_bytes()).hexdigest())
        )
        monkeypatch.setattr(starter, "_installed_folder", lambda: None)
        yield served, asked
        httpd.shutdown()


def test_files_are_downloaded_once(server, humanoid):
    _, asked = server
    for _ in range(2):
        assert [clip.name for clip in load_clips("starter", humanoid)] == ["humanoid3d_kick", "turn_left0"]
    assert asked == ["/humanoid3d_kick.txt", "/walker/turn_left0.txt"]


def test_a_damaged_file_in_the_cache_is_fetched_again(server, motion_file):
    path = next(iter(starter.starter_files()))
    path.write_text("{")
    starter.starter_files()
    assert path.read_bytes() == motion_file.read_bytes()


def test_a_changed_or_missing_file_is_refused_and_not_kept(server, tmp_path):
    served, _ = server
    (served / "humanoid3d_kick.txt").write_text("{}")
    with pytest.raises(InputError, match=r"humanoid3d_kick\.txt .*SHA-256"):
        starter.starter_files()
    (served / "humanoid3d_kick.txt").unlink()
    with pytest.raises(InputError, match="could not download"):
        starter.starter_files()
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


def test_with_no_download_pretraining_runs_on_the_shipped_humanoids_motion(server, tmp_path, humanoid, capsys):
    (server[0] / "humanoid3d_kick.txt").unlink()
    main(["pretrain", *TINY, "samples=32", "report=false", "logger=none", f"out={tmp_path / 'run'}"])
    assert "trains on motion that the shipped humanoid makes" in capsys.readouterr().err
    settings = RunFolder(tmp_path / "run").read_config("pretrain")
    clips = {clip.name: clip for clip in load_clips(settings["motions"], humanoid)}
    walked, ran = ((clips[name].pose[-1, :2] - clips[name].pose[0, :2]).norm() / 4 for name in ("walk", "run"))
    assert settings["mirror"] and len(clips) >= 10 and 0.5 < walked < 1.5 < ran


def test_the_real_set_keeps_what_the_fall_rule_allows(humanoid):
    pytest.importorskip("pybullet_data")
    assert starter._installed_folder() is not None, "the checksums are not those of pybullet's files"
    clips = {clip.name.removeprefix("humanoid3d_"): clip for clip in load_clips("starter", humanoid)}
    walks = ["walk", "0walk_forward", "turn_left0", "turn_left1", "turn_right0", "turn_right1"]
    others = ["backflip", "dance_a", "dance_b", "jump", "kick", "punch", "run", "spin", "spinkick"]
    assert sorted(clips) == sorted(walks + others)
    assert sum(clips[name].weight for name in walks) < sum(clips[name].weight for name in others)
    # The walk covers 1.24 m in a cycle, along +X.
    assert (clips["walk"].pose[-1, :2] - clips["walk"].pose[0, :2]).tolist() == pytest.approx([1.24, 0], abs=0.01)
