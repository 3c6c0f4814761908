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
from dsd.shots.script import read_script
from support import refusal

playwright = pytest.importorskip("playwright.sync_api")
playwright.expect.set_options(timeout=90_000)
FLAGS = ["--enable-unsafe-swiftshader", "--disable-background-networking", "--disable-component-update"]
# Without a GPU, drawing as often as it can takes all the cores, and leaves the server none.
FEW_FRAMES = """
    window.requestAnimationFrame = draw => setTimeout(() => draw(performance.now()), 400);
    window.cancelAnimationFrame = clearTimeout;
"""
RECORD_STATUS = """
    seen = [];
    new MutationObserver(changes => seen.push(...changes.map(change => change.addedNodes[0].data)))
        .observe(document.querySelector("p[role=status] b"), {childList: true});
"""


@contextmanager
def viewer(*keys, size=(760, 800), touch=False):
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
            page = driver.chromium.launch(executable_path=chromium, args=FLAGS).new_page(has_touch=touch)
            page.set_default_timeout(90_000)
            page.set_viewport_size({"width": size[0], "height": size[1]})
            page.route(lambda address: not address.startswith((url, "blob:", "data:")), lambda route: route.abort())
            page.add_init_script(FEW_FRAMES)
            page.goto(url)
            yield page, {each.laddr.ip for each in psutil.Process(server.pid).net_connections()}
            server.send_signal(signal.SIGINT)
            assert server.wait(60) == 0
            says(page, "server has stopped")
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


def number_box(page, label):
    return page.locator("label", has_text=label).locator("xpath=following::input[@inputmode][1]")


def picture(page, path):
    return np.array(Image.open(io.BytesIO(page.screenshot(path=path))).convert("RGB"), int)[60:700, :400]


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
    with viewer("skills=athlete", f"out={tmp_path}", "pool_size=16") as (
        page,
        _,
    ):
        says(page, "stand · ")
        page.get_by_label("Map of the skills").hover(position={"x": 60, "y": 70})
        playwright.expect(page.locator("dsd-skills output")).to_have_text(re.compile("^a skill that [a-z]+s "))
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
        playwright.expect(page.locator("p[role=status]")).to_be_in_viewport(ratio=1)
        with page.expect_download() as download:
            page.get_by_role("link", name="Download take-1.npz").click()
        assert download.value.path().read_bytes() == (tmp_path / "take-1.npz").read_bytes()
    with np.load(tmp_path / "take-1.npz") as take:
        root = take["body_pos"][0, :, 0]
    assert root[:, 2].min() < 0.5 and root[-15:, 2].min() > 0.75
    assert np.linalg.norm(np.diff(root, axis=0), axis=1).max() < 0.3 and np.linalg.norm(root[-1, :2]) > 1


def test_the_first_key_is_answered_at_once_and_steps_are_queued_played_and_saved(tmp_path, monkeypatch):
    monkeypatch.setenv("DSD_CACHE", str(tmp_path / "empty"))
    with viewer("skills=acrobat", f"out={tmp_path}", "pool_size=64") as (page, _):
        says(page, "stand · ")
        number_box(page, "Push (m/s)").fill("900")  # which keeps the focus
        page.evaluate(RECORD_STATUS)
        page.keyboard.down("w")
        says(page, r"steering · (0\.[5-9]|[1-9]\.\d) m/s")
        page.keyboard.up("w")
        # By the simulation's own clock, so that a slow machine does not matter.
        seen = [re.findall(r"\d[\d.]*", text) for text in page.evaluate("seen") if text.startswith("steering")]
        assert next(float(clock) for speed, clock in seen if float(speed) >= 0.3) - float(seen[0][1]) <= 1
        says(page, "standing · ")
        choose(page, "Skill", "stand")
        says(page, "stand · ")
        use(page.get_by_label("Pause"))
        use(page.get_by_role("button", name="Reset"))
        use(page.get_by_role("button", name="Push"))
        says(page, "Pushed at 5 m/s")
        use(page.get_by_role("button", name="Reset"))
        page.mouse.click(150, 560)
        says(page, "location · ")
        use(page.get_by_role("button", name="Queue step"))
        choose(page, "Task", "strafe")
        says(page, "strafe · ")
        page.get_by_label("Search").fill("leaping")
        page.get_by_label("Search").press("Enter")
        says(page, "jump · ")
        use(page.get_by_role("button", name="Queue step"))
        use(page.get_by_role("button", name="Play shot"))
        says(page, r"shot · .*from the mark.*\n.*jump: peaked")
        page.screenshot(path=tmp_path / "shot.png")
        use(page.get_by_role("button", name="Save script"))
        says(page, "dsd-recipe shot skills=acrobat script=")
    first, second = read_script(tmp_path / "shot-1.yaml")
    assert 0.3 < np.hypot(*first.to) < 5 and second.do == "jump"


def test_on_a_phone_the_character_is_clear_of_the_panel_and_a_tap_gives_a_goal(tmp_path):
    (tmp_path / "file").touch()
    with viewer(
        f"out={tmp_path / 'file'}", "pool_size=32", "terrain=slope", "terrain.degrees=1", size=(390, 720), touch=True
    ) as (page, _):
        says(page, "stand · ")
        panel = page.locator(".mantine-Paper-root[style*='position: fixed']").bounding_box()
        for _ in range(20):  # until the scene is drawn
            pixels = picture(page, tmp_path / "phone.png")[: int(panel["y"]) - 60]
            if len(rows := np.nonzero((pixels[..., 2] - pixels[..., 0] > 40).any(1))[0]) > 80:
                break
        assert len(rows) > 80 and rows.max() < len(pixels) - 20 and panel["width"] == 390
        touches = page.context.new_cdp_session(page)
        for kind, points in ("Start", [(80, 350)]), ("Move", [(86, 355)]), ("End", []):
            spots = [{"x": x, "y": y} for x, y in points]
            touches.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": spots})
        says(page, "location .* m to go")
        page.screenshot(path=tmp_path / "tapped.png")
        use(page.get_by_role("button", name="Save latent"))
        says(page, "Not saved: .*cannot be written")
        playwright.expect(page.locator("p[role=status]")).to_be_in_viewport(ratio=1)


def test_clips_are_scrubbed_and_their_names_stay_text(motion_file, tmp_path):
    path = shutil.copy(motion_file, tmp_path / "<i>{sway}.txt")
    with viewer(f"motions={path}") as (page, _):
        says(page, "of 2.0 s")
        assert page.get_by_text(str(path)).count() == 1
        for share in 0.25, 0.75, 0.5:  # while it plays
            track = page.locator(".mantine-Slider-track").first.bounding_box()
            page.mouse.click(track["x"] + share * track["width"], track["y"] + track["height"] / 2)
            playwright.expect(page.get_by_label("Pause")).to_be_checked()
            says(page, f"{2 * share} of 2.0 s")
            assert abs(int(number_box(page, "Frame").input_value()) - 60 * share) <= 1
            use(page.get_by_label("Pause"))
        use(page.get_by_label("Pause"))
        for typed, seconds in ("-400", "0.0"), ("400", "2.0"):
            number_box(page, "Frame").fill(typed)
            says(page, f"{seconds} of 2.0 s")
        assert body_pixels(page, tmp_path / "clip.png") > 2000


def test_mistakes_are_named(motion_file, capsys):
    assert "port=70000" in refusal(["play", "port=70000"], capsys)
    assert "not both" in refusal(["play", "skills=humanoid", f"motions={motion_file}"], capsys)
