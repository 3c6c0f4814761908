"""`export format=web`: its module in Node, and its page in headless Chromium. Screenshots stay in pytest's folder.

`make libraries` fetches what these need.
"""

import gzip
import io
import json
import math
import os
import re
import shutil
import subprocess
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image

from dsd import SkillModel
from dsd.control import rollout
from dsd.exporting.web import libraries
from dsd.terrain import load_terrain
from dsd.viz import export_web
from dsd_recipes.cli import main
from robots import biped, untrained, written
from support import refusal

onnx = pytest.importorskip("onnx")
MODULES = Path(os.environ.get("DSD_TEST_NODE_MODULES") or Path(__file__).parents[2] / "build/node_modules")
FLAGS = ["--enable-unsafe-swiftshader", "--disable-background-networking", "--disable-component-update"]
NAME = '<img src=x onerror="document.title=1"> </script> {{title}} 歩く'
# Without a GPU, drawing takes far longer than the physics.
FEW_FRAMES = "requestAnimationFrame = draw => setTimeout(() => draw(performance.now()), 200)"
IN_NODE = """
import { readFile } from "node:fs/promises";
import loadMujoco from "@mujoco/mujoco";
import * as ort from "onnxruntime-web";
import { Character } from "./character.mjs";
ort.env.wasm.numThreads = 1;
const character = await Character.load({ mujoco: await loadMujoco(), ort, read: readFile });
const run = async (seconds) => {
  let down = false;
  for (let step = 0; step < seconds * character.about.control_hz; step++) {
    await character.step();
    down ||= character.down;
  }
  return { bodies: [...character.data.xpos.slice(3)], velocity: [...character.data.qvel], down };
};
const results = [];
%s
await character.dispose();
console.log(JSON.stringify(results));
"""


@pytest.fixture(scope="module")
def modules():
    if not (MODULES / "three").is_dir():
        pytest.skip(f"there is no {MODULES}")
    return MODULES


@pytest.fixture(scope="module")
def site(tmp_path_factory, modules):
    folder = tmp_path_factory.mktemp("site")
    keys = ["skills=acrobat", "terrain=slope", "terrain.degrees=6", f"node_modules={modules}"]
    main(["export", "format=web", *keys, f"out={folder}"])
    return folder


@pytest.fixture(scope="module")
def robot(tmp_path_factory):
    """A robot with an untrained policy and an awkward name for a skill, on a page that loads from jsDelivr."""
    from dsd.characters import load_character

    folder = tmp_path_factory.mktemp("robot")
    skills = untrained(load_character(written(folder, biped()), control_hz=50))
    skills.named_latents = {"first": skills.sample_latents(1)[0], NAME: skills.sample_latents(1)[0]}
    export_web(skills, folder / "site", title=NAME)
    return skills, folder / "site"


def in_node(folder, work, modules, tmp_path):
    if not shutil.which("node"):
        pytest.skip("node is not on the PATH")
    (tmp_path / "node_modules").symlink_to(modules)
    shutil.copy(folder / "character.js", tmp_path / "character.mjs")
    (script := tmp_path / "run.mjs").write_text(IN_NODE % work)
    done = subprocess.run(["node", script], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
    return json.loads(done.stdout)


@contextmanager
def visit(folder, size, touch=False, library=None):
    """Yield a page of the folder. `library(file)` answers in place of jsDelivr, and nothing else may be asked for."""
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on the PATH")
    handler = type("Quiet", (SimpleHTTPRequestHandler,), {"log_message": lambda *_: None})
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(handler, directory=folder.parent)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url, strays = f"http://127.0.0.1:{server.server_port}/{folder.name}/", []

        def elsewhere(route):
            if not (
                library and (found := re.fullmatch(r"https://cdn.jsdelivr.net/npm/(.+)@[\d.]+(/.+)", route.request.url))
            ):
                strays.append(route.request.url)
                return route.abort()
            kind = "application/wasm" if found[2].endswith(".wasm") else "text/javascript"
            route.fulfill(
                body=library(found[1] + found[2]), content_type=kind, headers={"Access-Control-Allow-Origin": "*"}
            )

        with playwright.sync_playwright() as driver:
            browser = driver.chromium.launch(executable_path=chromium, args=FLAGS)
            page = browser.new_page(has_touch=touch, is_mobile=touch, viewport={"width": size[0], "height": size[1]})
            page.set_default_timeout(90_000)
            page.route(lambda address: not address.startswith((url, "blob:", "data:")), elsewhere)
            page.add_init_script(FEW_FRAMES)
            page.goto(url)
            yield page
        server.shutdown()
    assert not strays


def until(page, condition):
    page.wait_for_function(f"globalThis.character && ({condition})", polling=50)


def says(page, text):
    page.wait_for_function("text => document.getElementById('status').textContent === text", arg=text, polling=50)


def body_pixels(page, path):
    box = page.locator("canvas").bounding_box()
    pixels = np.array(Image.open(io.BytesIO(page.screenshot(path=path))).convert("RGB"), int)
    pixels = pixels[: int(box["height"]) - 140, : int(box["width"])]  # above the stick
    return (pixels[..., 2] - pixels[..., 0] > 40).sum()


def test_the_module_plays_pythons_first_second_and_steers_and_gets_up(site, modules, tmp_path):
    names = ["walk", "run", "kick", "backflip", "crawl"]
    work = f"for (const name of {names}) {{ character.reset(); character.play(name); results.push(await run(1)); }}"
    work += """character.reset(); character.play("stand");
        for (const [x, y] of [[0, 1.4], [-3.4, 0], [0, 0]]) { character.steer(x, y); results.push(await run(4)); }
        character.push(-5, 0); results.push(await run(2), await run(7));"""
    *firsts, left, back, still, pushed, after = in_node(site, work, modules, tmp_path)
    skills = SkillModel.load("acrobat")
    latents, sim = (
        torch.stack([skills.named_latents[name] for name in names]),
        skills.simulator(5, None, load_terrain("slope", degrees=6)),
    )
    expected = rollout(skills, latents, 31 / 30, sim).bodies.pos[:, -1]
    assert (torch.tensor([own["bodies"] for own in firsts]).view(5, -1, 3) - expected).norm(dim=-1).max() < 0.01
    assert math.dist(left["velocity"][:2], (0, 1.4)) < 0.5 and math.dist(back["velocity"][:2], (-3.4, 0)) < 1
    assert math.hypot(*still["velocity"][:2]) < 0.3 and pushed["down"] and after["bodies"][2] > 0.75


def test_the_download_is_small_and_the_opset_is_recorded(site):
    assert sum(len(gzip.compress(path.read_bytes(), 6)) for path in site.iterdir()) < 15e6
    model = onnx.load_from_string(gzip.decompress((site / "policy.onnx.gz").read_bytes()))
    onnx.checker.check_model(model)
    assert (
        [own.version for own in model.opset_import] == [json.loads((site / "model.json").read_text())["opset"]] == [18]
    )


def test_keys_steer_and_a_search_picks_a_skill(site, tmp_path):
    with visit(site, (800, 500)) as page:
        says(page, "stand")
        page.get_by_label("Search the skills").press_sequentially("wad", delay=150)
        assert page.locator("#status").text_content() == "stand"  # and not steered by those letters
        page.get_by_label("Search the skills").fill("somersault backwards")
        page.get_by_label("Search the skills").press("Enter")
        says(page, "backflip")
        until(page, "character.data.qpos[2] > 1.15")
        page.get_by_role("button", name="Reset", exact=True).click()
        page.keyboard.down("KeyD")  # to the right in the picture, which is uphill
        until(page, "character.ground > 0.1")
        assert body_pixels(page, tmp_path / "desk.png") > 1500
        page.keyboard.up("KeyD")
        says(page, "standing")


def test_on_a_phone_a_finger_steers_and_pushes(site, tmp_path):
    with visit(site, (390, 760), touch=True) as page:
        until(page, "true")
        box, screen = page.locator("#stick").bounding_box(), page.context.new_cdp_session(page)
        finger = [{"x": box["x"] + 25, "y": box["y"] + 60}]
        screen.send("Input.dispatchTouchEvent", {"type": "touchStart", "touchPoints": finger})
        until(page, "character.data.qvel[0] < -0.7")
        screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        assert body_pixels(page, tmp_path / "phone.png") > 1000
        for _ in range(2):
            page.evaluate("Math.random = () => 0.25")
            page.get_by_role("button", name="Push", exact=True).tap()
        until(page, "character.down")
        assert page.evaluate("document.documentElement.scrollWidth <= 390 && document.body.scrollHeight <= 760")


def test_a_robot_moves_as_in_python(robot, modules, tmp_path):
    skills, folder = robot
    (found,) = in_node(folder, "results.push(await run(0.5));", modules, tmp_path)
    expected = rollout(skills, skills.named_latents["first"][None], 0.52).bodies.pos[0, -1]
    assert torch.allclose(torch.tensor(found["bodies"]).view(-1, 3), expected, atol=1e-3)


def test_names_stay_text_and_the_libraries_come_by_their_pinned_addresses(robot, modules, tmp_path):
    with visit(robot[1], (700, 450), library=lambda name: (modules / name).read_bytes()) as page:
        page.get_by_label("Search the skills").fill("歩く")
        page.locator("#skills button").click()
        says(page, NAME)
        assert page.locator("h1").text_content() == page.title() == NAME
        until(page, "character.data.time > 0.2")
        page.screenshot(path=tmp_path / "robot.png")
        assert not page.locator("img").count()


@pytest.mark.parametrize("changed", ["three.core.js", "mujoco.wasm"])
def test_a_changed_library_does_not_run(robot, modules, changed):
    with visit(
        robot[1], (400, 300), library=lambda name: (modules / name).read_bytes() + b" " * name.endswith(changed)
    ) as page:
        page.get_by_text("It stopped").wait_for()
        assert page.evaluate("!globalThis.character")


def test_the_modules_types_hold(modules, tmp_path):
    (tmp_path / "node_modules").symlink_to(modules)
    shutil.copy(Path(libraries.__file__).with_name("character.js"), tmp_path / "character.mjs")
    options = "--noEmit --allowJs --checkJs --strict --skipLibCheck --target es2022 --module nodenext character.mjs"
    done = subprocess.run([modules / ".bin/tsc", *options.split()], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_mistakes_are_named_and_lose_nothing(tmp_path, capsys):
    (tmp_path / "index.html").write_text("mine")
    (tmp_path / "node_modules/@mujoco/mujoco").mkdir(parents=True)
    keys = ["export", "format=web", f"out={tmp_path}"]
    assert "index.html: not written by dsd" in refusal(keys, capsys)
    assert "npm install @mujoco/mujoco@4" in refusal([*keys, f"node_modules={tmp_path}"], capsys)
    (tmp_path / "node_modules/@mujoco/mujoco/mujoco.js").write_text("another")
    assert "is not version 4" in refusal([*keys, f"node_modules={tmp_path}"], capsys)
    assert "is a file" in refusal([*keys[:2], f"out={tmp_path / 'index.html'}"], capsys)
    assert "skills= alone" in refusal([*keys, "tracker=humanoid"], capsys)
    assert (tmp_path / "index.html").read_text() == "mine" and len(list(tmp_path.iterdir())) == 2
