import numpy as np
import pytest
from PIL import Image

from dsd_recipes.cli import main
from support import refusal


@pytest.fixture
def rollout(trained_run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return ["rollout", f"skills={trained_run}", "threads=1"]


def test_trajectories_start_standing_and_stay_dead_after_a_fall(rollout):
    np.save("z.npy", 3 * np.eye(12)[:2])
    main([*rollout, "latents=z.npy", "seconds=6", "out=new/t.npz"])
    with np.load("new/t.npz", allow_pickle=False) as file:
        assert (file["fps"], file["format_version"], file["body_names"][0]) == (30, 1, "pelvis")
        assert file["body_pos"].shape == (2, 180, 15, 3) and file["body_quat"].shape == (2, 180, 15, 4)
        np.testing.assert_allclose(file["body_pos"][:, 0, 0], [[0, 0, 0.8814]] * 2, atol=1e-6)
        np.testing.assert_allclose(file["body_quat"][:, 0, 0], [[1, 0, 0, 0]] * 2)
        np.testing.assert_allclose(file["latent"], np.eye(12)[:2, None].repeat(180, 1))
        assert file["alive"][:, 0].all() and (np.diff(file["alive"].astype(int)) <= 0).all()
        assert not file["alive"][file["body_pos"][..., 0, 2] < 0.1].any()


def test_the_seed_decides_the_latents(rollout):
    for name, seed in ("a", 0), ("b", 0), ("c", 1):
        main([*rollout, "episodes=2", "seconds=0.2", f"seed={seed}", f"out={name}.npz"])
    a, b, c = (np.load(f"{name}.npz")["body_pos"] for name in "abc")
    assert (a == b).all() and (a != c).any()


def test_a_gif_at_another_rate(rollout, capsys):
    main([*rollout, "episodes=3", "seconds=0.2", "sim_hz=480", "out=a.GIF"])
    assert "warning: These skills were trained" in capsys.readouterr().err
    with Image.open("a.GIF") as gif:
        assert gif.n_frames == 3


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("skills=nowhere", "skills=nowhere: no such folder"),
        ("out=a.txt", "out=a.txt: must end in"),
        ("out=wide.npy/a.npz", "cannot be written"),
        ("seconds=0", "seconds=0"),
        ("latents=none.npy", "no such file"),
        ("latents=wide.npy", "[episodes, 12]. Add skills="),
        ("latents=zero.npy", "row 0"),
        ("latents=pickled.npy", "not an array of numbers"),
        ("device=abacus", "device=abacus"),
    ],
)
def test_a_mistake_is_named(rollout, capsys, key, words):
    np.save("wide.npy", np.ones((2, 13))), np.save("zero.npy", np.zeros((2, 12))), np.save("pickled.npy", [{}])
    assert words in refusal([*rollout, "seconds=0.1", key], capsys)
