"""The built-in terrains and users' files: their heights, beside hand calculations and MuJoCo's own rays."""

import math
import warnings

import mujoco
import numpy as np
import pytest
import torch
import trimesh
from PIL import Image

from dsd import InputError
from dsd.sim import Physics
from dsd.sim.scene import Scene
from dsd.terrain import load_terrain
from dsd.terrain.surfaces import rasterised, surface_of

pytestmark = pytest.mark.filterwarnings("error")
SCENE = """<mujoco><asset><hfield name="h" nrow="2" ncol="3" size="1 1 .4 .1" elevation="0 0 0 0 1 0"/>
<mesh name="m" vertex="-1 -1 0 1 -1 0 1 1 0 -1 1 0 0 0 1"/></asset>
<worldbody><geom type="plane" size="0 0 1" pos="0 0 1"/>
<body pos="3 0 1" euler="0 0 90"><geom type="box" size="1 .5 .2"/></body>
<geom type="sphere" pos="0 3 1" size=".5"/><geom type="hfield" hfield="h" pos="-3 0 1.1"/>
<geom type="mesh" mesh="m" pos="0 -3 1"/><geom type="box" size="9 9 9" contype="0" conaffinity="0"/>
{}</worldbody></mujoco>"""


def heights(terrain, *places):
    return terrain(torch.tensor(places, dtype=torch.float32)).tolist()


def misses(terrain, character, low, high):
    """Return by how much the map of heights differs from MuJoCo's geoms, at random places."""
    model = Scene([character], Physics.of(character), terrain).model
    mujoco.mj_kinematics(model, data := mujoco.MjData(model))
    model.geom_group[:], places = model.geom_bodyid > 0, np.random.default_rng(0).uniform(low, high, (400, 2))
    down, groups = np.array([0, 0, -1.0]), np.array([1, 0, 0, 0, 0, 0], np.uint8)
    rays = [mujoco.mj_ray(model, data, [*place, 100], down, groups, 1, -1, None) for place in places]
    return np.abs(100 - np.array(rays) - heights(terrain, *places.tolist()))


def test_the_built_in_ones_begin_two_metres_ahead_and_rise_along_x():
    assert heights(load_terrain("slope", degrees=45), (-5, 0), (1.9, 3), (3, -7), (70, 0)) == pytest.approx(
        [0, 0, 1, 60]
    )
    assert heights(load_terrain("slope", degrees=-15), (6, 0)) == pytest.approx([-4 * math.tan(math.pi / 12)])
    stairs = load_terrain("stairs", rise=0.1, run=0.25, steps=4)
    assert heights(stairs, (1.99, 0), (2.01, 0), (2.26, 9), (2.99, 0), (20, 0)) == pytest.approx(
        [0, 0.1, 0.2, 0.4, 0.4]
    )
    bumps = load_terrain("rough", height=0.03).heights
    assert 0.0299 < bumps.abs().max() <= 0.03 and heights(load_terrain("rough"), (0, 0), (1.99, 5)) == [0, 0]
    assert (
        load_terrain("rough").digest()
        == load_terrain("rough", seed=0).digest()
        != load_terrain("rough", seed=1).digest()
    )
    assert heights(stairs, (math.nan, 0), (0, 1e9)) == pytest.approx([stairs.floor] * 2)


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        ("slope", {"degrees": -15}),
        ("slope", {}),
        ("stairs", {"rise": -0.15}),
        ("stairs", {}),
        ("rough", {}),
        ("mixed", {}),
    ],
)
def test_physics_the_map_and_the_picture_have_the_same_ground(humanoid, name, sizes):
    terrain = load_terrain(name, **sizes)
    # Only a place within a centimetre or two of a stair's edge may differ.
    assert np.quantile(misses(terrain, humanoid, (-3, -7), (95, 7)), 0.97) < 0.01
    drawn, low, high = rasterised(surface_of(terrain), 0.5, 150)
    grid = torch.meshgrid(*(torch.linspace(*each) for each in zip(low, high, drawn.shape, strict=True)), indexing="ij")
    assert np.quantile(np.abs(terrain(torch.stack(grid, -1)).numpy() - drawn)[2:-2, 2:-2], 0.95) < 0.01


@pytest.mark.parametrize("name", ["a.png", "16.png", "rgba.png", "palette.png", "a.TIF", "a.npy", "a.r16", "mac.raw"])
def test_a_height_map_is_seen_from_above_however_it_was_saved(humanoid, tmp_path, name):
    shares = np.add.outer(np.linspace(0.2, 0, 18), np.linspace(0, 0.8, 18)) + 1e-3 * np.eye(18) * (name == "mac.raw")
    grey, fine, path = Image.fromarray(np.uint8(np.rint(255 * shares))), np.uint16(65535 * shares), tmp_path / name
    pictures = {"a.png": grey, "16.png": Image.fromarray(fine), "rgba.png": grey.convert("RGBA")}
    pictures |= {"palette.png": grey.convert("P"), "a.TIF": Image.fromarray(np.float32(shares))}
    if name in pictures:
        pictures[name].save(path)
    elif name == "a.npy":
        np.save(path, np.asfortranarray(shares))
    else:
        fine.astype(">u2" if name == "mac.raw" else "<u2").tofile(path)
    terrain = load_terrain(path, size=10, height=2)
    assert heights(terrain, (0, 0), (2.5, 0), (0, 2.5), (-4, -4)) == pytest.approx([0, 0.4, 0.1, -0.8], abs=0.008)
    assert misses(terrain, humanoid, (-7, -7), (7, 7)).max() < 1e-4
    assert heights(load_terrain(path, size=[20, 10], height=2, start=[5, 0]), (-5, 0)) == pytest.approx(
        [-0.4], abs=0.008
    )


@pytest.mark.parametrize("name", ["a.obj", "y.obj", "a.stl", "a.ply", "a.glb"])
def test_a_mesh_becomes_its_upper_side(humanoid, tmp_path, name):
    ground, crate = trimesh.creation.box([12, 12, 0.2]), trimesh.creation.box([1, 2, 0.6])
    scene = trimesh.Scene([ground.apply_translation([0, 0, 4.9]), crate.apply_translation([3, 1, 5.3])])
    if name in ("y.obj", "a.glb"):
        scene.apply_transform(np.eye(4)[[1, 2, 0, 3]])
    scene.export(tmp_path / name)
    terrain = load_terrain(tmp_path / name)
    assert heights(terrain, (0, 0), (3, 1.9), (3, -0.2), (2.4, 1), (7, 0)) == pytest.approx(
        [0, 0.6, 0, 0, -0.2], abs=3e-3
    )
    assert misses(terrain, humanoid, (-7, -7), (7, 7)).max() < 1e-4
    assert heights(load_terrain(tmp_path / name, scale=0.5), (1.5, 0.5)) == pytest.approx([0.3])


def test_a_scene_keeps_its_fixed_geoms_as_they_are(humanoid, tmp_path):
    (path := tmp_path / "scene.xml").write_text(SCENE.format(""), "utf-16")
    terrain = load_terrain(path)
    places = (0, 0), (3.4, 0.9), (3.6, 0), (0, 3), (-3, -0.98), (-3, 0.98), (0, -3.5)
    assert heights(terrain, *places) == pytest.approx([0, 0.2, 0, 0.5, 0.496, 0.104, 0.5], abs=0.01)
    assert np.quantile(misses(terrain, humanoid, (-5, -5), (5, 5)), 0.98) < 0.02


def test_doubtful_guesses_are_warned_of(tmp_path):
    Image.new("RGB", (4, 4), "red").save(picture := tmp_path / "a.png")
    trimesh.creation.box([1, 1.1, 1.2]).apply_translation([50, 0, 0]).export(cube := tmp_path / "a.stl")
    roofed = '<geom type="box" size="1 1 .1" pos="0 0 .9"/><geom type="box" size="1 1 .1" pos="0 0 4"/>'
    (scene := tmp_path / "a.xml").write_text(SCENE.format(f'{roofed}<body><freejoint/><geom size=".1"/></body>'))
    for path, expected in {
        picture: ["in colour", "terrain.size=20 terrain.height=1"],
        cube: ["terrain.up=y", "terrain.start=[0,50]"],
        scene: ["can move", "terrain.ceiling"],
    }.items():
        with pytest.warns() as caught:
            load_terrain(path)
        assert [words in str(own.message) for words, own in zip(expected, caught, strict=True)] == [True] * 2
    with warnings.catch_warnings(action="ignore"):
        assert heights(load_terrain(scene, ceiling=3), (3, 0)) == pytest.approx([0.2])


def write_bad(path):
    match path.name:
        case "huge.png":
            Image.new("1", (5000, 2)).save(path)
        case "huge.npy":
            np.save(path, np.zeros((2, 5000)))
        case "nan.npy":
            np.save(path, np.full((3, 3), np.nan))
        case "line.npy":
            np.save(path, np.zeros(9))
        case "code.npy":
            np.save(path, np.array([[print] * 2] * 2))
        case "large.obj":
            with path.open("wb") as file:
                file.truncate(2**31)
        case "centimetres.stl":
            trimesh.creation.box([5000, 5000, 10]).export(path)
        case _:
            texts = {
                "empty.png": "",
                "floor.xml": '<mujoco><worldbody><geom type="plane" size="0 0 1"/></worldbody></mujoco>',
            }
            texts |= {"huge.xml": SCENE.replace('nrow="2"', 'nrow="99999"'), "points.obj": "v 0 0 0\nv 1 1 1\n"}
            texts |= {
                "lfs.glb": "version https://git-lfs.github.com/spec/v1\n",
                "wall.obj": "v 0 0 0\nv 1 0 0\nv 0 0 nan\nf 1 2 3",
            }
            path.write_text(texts.get(path.name, "no ground"))


@pytest.mark.parametrize(
    ("name", "words"),
    {
        "huge.png": "5,000 heights",
        "huge.npy": "5,000 heights",
        "huge.xml": "99,999 rows",
        "large.obj": "2048 MB",
        "centimetres.stl": "give terrain.scale",
        "nan.npy": "not finite",
        "wall.obj": "not finite",
        "line.npy": r"shape \[9\]",
        "code.npy": "damaged",
        "empty.png": "is empty",
        "text.png": "cannot be read",
        "text.glb": "damaged",
        "text.raw": "no square",
        "text.xml": "not MJCF",
        "floor.xml": "no fixed geom",
        "points.obj": "0 triangles",
        "lfs.glb": "git lfs pull",
        "level.fbx": "is no terrain",
    }.items(),
)
def test_a_bad_file_is_refused_by_name(tmp_path, name, words):
    write_bad(tmp_path / name)
    with pytest.raises(InputError, match=f"terrain=.*{name}: .*{words}"):
        load_terrain(tmp_path / name)


@pytest.mark.parametrize(
    ("source", "sizes", "words"),
    [
        ("stair", {}, "did you mean stairs"),
        ("gone.png", {}, "no such file"),
        ("slope", {"rise": 0.1}, "terrain.rise: is no key of terrain=slope, which takes degrees"),
        ("slope", {"degrees": 80}, "terrain.degrees=80: must be from -45 to 45"),
        ("slope", {"degrees": "steep"}, "must be a number"),
        ("stairs", {"steps": 10**9}, "terrain.steps"),
        ("rough", {"spacing": 1e-4}, "terrain.spacing"),
    ],
)
def test_a_bad_key_is_refused_by_name(source, sizes, words):
    with pytest.raises(InputError, match=words):
        load_terrain(source, **sizes)
