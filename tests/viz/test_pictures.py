import numpy as np
import pytest
import torch
from PIL import Image, ImageSequence

from dsd.viz import animate, save_video
from dsd.viz.plain import Solid, render
from dsd.viz.report import Report


def test_a_ball_is_drawn_to_scale_and_in_front_of_a_farther_one():
    near, far = Solid(np.array([[0, 0, 1.0]]), 0.5, (255, 0, 0)), Solid(np.array([[0, 0.3, 1.0]]), 0.5, (0, 255, 0))
    pixels = np.array(render([near, far], np.array([0, 0, 1.0]), size=100, metres=2))
    assert (pixels == (255, 0, 0)).all(-1).sum() == pytest.approx(np.pi * 25**2, rel=0.05)


def test_an_animation_runs_in_real_time_and_greys_the_fallen(humanoid, library, tmp_path):
    alive = (torch.arange(60) < 30)[None]
    save_video(animate(humanoid, library.pose[None, :60], alive, size=100), tmp_path / "a.gif")
    with Image.open(tmp_path / "a.gif") as gif:
        frames = [
            (frame.info["duration"], np.array(frame.convert("RGB"), int)) for frame in ImageSequence.Iterator(gif)
        ]
    assert sum(duration for duration, _ in frames) == 2000
    blue = [(pixels[..., 2] - pixels[..., 0] > 50).sum() for _, pixels in frames]
    assert min(blue[:15]) > 100 and max(blue[15:]) == 0


def test_text_in_a_report_stays_text(tmp_path):
    text = '"><script>x</script>'
    page = Report(text)
    page.section(text, text), page.table([[text]]), page.code(text), page.image(b"", text)
    page.save(tmp_path / "report.html")
    assert "<script" not in (tmp_path / "report.html").read_text()
