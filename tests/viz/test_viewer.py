"""`dsd-recipe play` in headless Chromium. Screenshots stay in pytest's temporary folder."""

import io
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from functools import partial

import numpy as np
import psutil
import pytest
from PIL import Image

from dsd import SkillModel
from support import refusal

playwright = pytest.importorskip("playwright.sync_api")
playwright.expect.set_options(timeout=90_000)
FLAGS = ["--enable-unsafe-swiftshader", "--disable-background-networking", "--disable-component-update"]
# Without a GPU, drawing as often as it can takes all the cores, and leaves the server none.
FEW_FRAMES = """
    window.requestAnimationFrame = draw => setTimeout(() => draw(performance.now()), 400);
    window.cancelAnimationFrame = clearTimeout;
"""


@contextmanager
def viewer(*keys):
    """Yield a page that shows the viewer, and the addresses that it listens on."""
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on the PATH")
    command = [sys.executable, "-m", "dsd_recipes", "play", "port=18080", *keys]
    heed_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # which a shell's background job ignores
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c) as server,
        playwright.sync_playwright() as driver,
    ):
        try:
            url = re.search(r"http://\S+", server.stdout.readline())[0]
            page = driver.chromium.launch(executable_path=chromium, args=FLAGS).new_page()
            page.set_default_timeout(90_000)
            page.set_viewport_size({"width": 760, "height": 720})
            page.route(lambda address: not address.startswith((url, "blob:", "data:")), lambda route: route.abort())
            page.add_init_script(FEW_FRAMES)
            page.goto(url)
            yield page, {each.laddr.ip for each in psutil.Process(server.pid).net_connections()}
            server.send_signal(signal.SIGINT)
            assert server.wait(60) == 0
        finally:
            server.kill()


def says(page, pattern):
    playwright.expect(page.locator("p[role=status]")).to_contain_text(re.compile(pattern))


def use(control, key=None):
    """Click a control or press a key on it, and wait until the page can send again.

    Of what is done within 50 ms of a message, Viser sends only the last. The wait is on the page's own timers, which
    run late on a busy machine.
    """
    control.press(key) if key else control.click()
    control.page.evaluate("new Promise(done => setTimeout(done, 60))")


def choose(page, label, option):
    page.get_by_label(label, exact=True).first.click()
    use(page.get_by_role("option", name=option, exact=True).locator("visible=true"))


def picture(page, path):
    return np.array(Image.open(io.BytesIO(page.screenshot(path=path))).convert("RGB"), int)[:, :400]


def body_pixels(page, path):
    pixels = picture(page, path)
    return (pixels[..., 2] - pixels[..., 0] > 40).sum()


def search_map_and_keys(page, name, path):
    search, caption = page.get_by_label("Search"), page.locator("dsd-skills output")
    search.press_sequentially("WAD <")
    playwright.expect(page.locator("dsd-skills button")).to_have_text([name])
    says(page, "random · ")  # and not steered by those letters
    search.press("Enter")
    says(page, re.escape(f"{name} · "))
    playwright.expect(caption).to_have_text(name)
    page.get_by_label("Map of the skills").hover(position={"x": 50, "y": 50})
    pointed = caption.text_content()  # by the page's own reckoning, which the server's must match
    page.get_by_label("Map of the skills").click(position={"x": 50, "y": 50})
    says(page, "from the map · ")
    page.mouse.move(0, 0)
    playwright.expect(caption).to_have_text(pointed)
    assert pointed != name
    page.evaluate("heard = []; document.addEventListener('keydown', event => heard.push(event.code))")
    page.keyboard.down("a")
    says(page, "steering · ")
    pixels = picture(page, path)
    body, arrow = (np.nonzero(pixels[..., hue] - pixels[..., other] > 40)[1] for hue, other in ((2, 0), (1, 2)))
    assert arrow.mean() < np.median(body) - 50  # to the left in the picture
    page.keyboard.up("a")
    says(page, "standing · ")
    page.keyboard.press("ArrowLeft")
    assert page.evaluate("heard") == ["ArrowLeft"]  # where Viser listens for the camera's keys


def test_skills_are_picked_steered_sent_to_a_goal_and_saved(tmp_path):
    skills, odd = SkillModel.load("humanoid"), "<b>Waddle</b> &amp; {x}"
    skills.named_latents[odd] = skills.named_latents.pop("back")
    skills.save(tmp_path / "skills")
    with viewer(f"skills={tmp_path}", f"out={tmp_path}", "pool_size=32") as (page, addresses):
        assert addresses == {"127.0.0.1"}
        choose(page, "Skill", "run")
        playwright.expect(page.locator("input:focus")).to_have_count(0)  # which would take the keys
        says(page, r"run · [23]\.\d m/s")
        use(page.get_by_label("Pause"))
        assert body_pixels(page, tmp_path / "running.png") > 2000
        use(page.get_by_role("button", name="Save latent"))
        use(page.get_by_role("button", name="Save take"))
        use(page.get_by_role("button", name="Reset"))
        says(page, "0.0 m/s · 0 s")
        use(page.get_by_role("button", name="Push"))
        says(page, "0.5 m/s · 0 s")
        page.mouse.click(100, 600)
        says(page, "location .* m to go")
        page.screenshot(path=tmp_path / "goal.png")
        use(page.get_by_role("button", name="Random skill"))
        says(page, "random · ")
        search_map_and_keys(page, odd, tmp_path / "steered.png")
    assert np.array_equal(np.load(tmp_path / "latent-1.npy")[0], SkillModel.load("humanoid").named_latents["run"])
    with np.load(tmp_path / "take-1.npz") as take:
        assert np.linalg.norm(take["body_pos"][0, -1, 0, :2]) > 0.5


def test_a_character_that_is_pushed_over_gets_up_and_is_not_reset(tmp_path):
    with viewer("skills=athlete", f"out={tmp_path}") as (page, _):
        says(page, "stand · ")
        use(page.get_by_label("Pause"))  # so that the push always meets the same state
        use(page.get_by_role("slider").last, "End")
        use(page.get_by_role("button", name="Reset"))
        use(page.get_by_role("button", name="Push"))
        says(page, "5.0 m/s · 0 s")
        use(page.get_by_label("Pause"))
        says(page, r"0\.0 m/s · (9|\d\d) s")
        page.screenshot(path=tmp_path / "risen.png")
        use(page.get_by_role("button", name="Save take"))
        says(page, "Saved")
    with np.load(tmp_path / "take-1.npz") as take:
        root = take["body_pos"][0, :, 0]
    assert root[:, 2].min() < 0.5 and root[-15:, 2].min() > 0.75
    assert np.linalg.norm(np.diff(root, axis=0), axis=1).max() < 0.3 and np.linalg.norm(root[-1, :2]) > 1


def test_clips_are_scrubbed_and_their_names_stay_text(motion_file, tmp_path):
    path = shutil.copy(motion_file, tmp_path / "<i>{sway}.txt")
    with viewer(f"motions={path}") as (page, _):
        says(page, "of 2.0 s")
        assert page.get_by_text(str(path)).count() == 1
        use(page.get_by_label("Pause"))
        use(page.get_by_role("slider").first, "End")
        says(page, "2.0 of 2.0 s")
        assert body_pixels(page, tmp_path / "clip.png") > 2000


def test_mistakes_are_named(motion_file, capsys):
    assert "port=70000" in refusal(["play", "port=70000"], capsys)
    assert "not both" in refusal(["play", "skills=humanoid", f"motions={motion_file}"], capsys)
