import codecs
import itertools
import re
import shutil
import warnings

import mujoco
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from dsd import InputError, SkillModel
from dsd.characters import load_character
from dsd.characters.mjcf import file_root_quat, parse_character
from dsd.geometry import conjugate, multiply
from dsd.motion.formats.npz import write_npz
from dsd.sim import MujocoSimulator
from support import TINY, swaying_clip

pytestmark = pytest.mark.filterwarnings("error::UserWarning:test_importing", "ignore:.*count as feet")


@pytest.fixture
def load(tmp_path):
    def load(xml, **lists):
        (tmp_path / "mine.xml").write_text(xml, encoding="utf-8")
        return load_character(tmp_path / "mine.xml", **lists)

    return load


def limb(joints='<joint name="j"/>', extra="", geom='<geom size=".05" pos="0 0 -.3"/>', root="<freejoint/>"):
    """A trunk on one leg."""
    return f"""<mujoco>{extra}<worldbody><body name="trunk" pos="0 0 1">{root}<geom size=".1"/>
    <body name="leg" pos="0 0 -.2">{joints}{geom}</body></body></worldbody></mujoco>"""


def dog():
    """Four legs and a tail, with no names below the root, no actuators, and a scene around it."""
    legs = "".join(
        f"""<body pos="{x} {y} 0"><joint axis="1 0 0"/><joint/><geom fromto="0 0 0 0 0 -.15"/>
        <body pos="0 0 -.15"><joint range="-90 90"/><geom fromto="0 0 0 0 0 -.15"/></body></body>"""
        for x, y in itertools.product((0.2, -0.2), (0.1, -0.1))
    )
    return f"""<mujoco>
    <default><joint axis="0 1 0" range="-45 45"/><default class="fur"><geom type="capsule" size=".025"/></default>
    </default>
    <asset><texture name="t" type="2d" file="lost.png"/><material name="m" texture="t"/></asset>
    <worldbody><light/><camera/><geom type="plane" size="5 5 1" material="undefined"/>
    <body name="toy" pos="2 0 1"><freejoint/><geom size=".1"/></body>
    <body name="trunk" pos="1 2 .4" childclass="fur"><joint type="free"/><camera/><site material="m"/>
    <geom type="box" size=".22 .08 .04" material="m"/>{legs}
    <body pos="-.24 0 0"><joint type="ball" range="0 60"/><geom fromto="0 0 0 -.15 0 .1"/></body>
    </body></worldbody></mujoco>"""


def biped(place=lambda x, y, z: (x, y, z), root="", extra=""):
    """`place` takes forwards, left and up to the file's axes."""

    def at(*position):
        return " ".join(map(str, place(*position)))

    legs = "".join(
        f"""<body name="{side}_Hip" pos="{at(0, y, -0.1)}"><joint type="ball"/><geom size=".05" pos="{at(0, 0, -0.3)}"/>
        <body name="{side}_Ankle" pos="{at(0, 0, -0.7)}"><joint type="ball"/><geom size=".05"/>
        <body name="{side}_Toe" pos="{at(0.15, 0, 0.02)}"><geom size=".02"/></body></body></body>"""
        for side, y in (("L", 0.1), ("R", -0.1))
    )
    body = f'<body name="Pelvis" {root}><freejoint/><geom size=".1" pos="{at(0, 0, 0.1)}"/>{legs}</body>'
    return f"<mujoco>{extra}<worldbody>{body}</worldbody></mujoco>"


def names(character, chosen):
    return np.array(character.body_names)[chosen.numpy()].tolist()


def random_tree(rng):
    def numbers(count, scale=1.0):
        return " ".join(map(str, scale * rng.normal(size=count)))

    def body(depth):
        hinges = [
            f'<joint axis="{numbers(3)}" pos="{numbers(3, 0.1)}" ref="{numbers(1, 20)}"/>'
            for _ in range(rng.integers(depth == 1, 5))
        ]
        joints = f'<joint type="ball" pos="{numbers(3, 0.1)}"/>' if rng.random() < 0.3 else "".join(hinges)
        kind = rng.choice(["sphere", "capsule", "box", "cylinder", "ellipsoid"])
        geom = f'<geom type="{kind}" size=".03 .04 .05" pos="{numbers(3, 0.1)}" quat="{numbers(4)}"/>'
        children = "".join(body(depth + 1) for _ in range(rng.integers(depth == 0, 3) if depth < 3 else 0))
        joints = joints if depth else "<freejoint/>"
        return f'<body pos="{numbers(3, 0.3)}" quat="{numbers(4)}">{joints}{geom}{children}</body>'

    return f"<mujoco><worldbody>{body(0)}</worldbody></mujoco>"


@given(seed=st.integers(0, 10**6))
def test_any_tree_moves_and_weighs_as_mujoco_reads_the_file(tmp_path_factory, seed):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "tree.xml"
    path.write_text(random_tree(rng))
    character = load_character(path)
    models = [mujoco.MjModel.from_xml_string(xml) for xml in (path.read_text(), character.xml)]
    theirs, ours = map(mujoco.MjData, models)
    theirs.qpos = rng.normal(size=models[0].nq)
    mujoco.mj_normalizeQuat(models[0], theirs.qpos)
    ours.qpos = theirs.qpos
    ours.qpos[3:7] = multiply(torch.tensor(theirs.qpos[3:7]), conjugate(file_root_quat(character).double()))
    theirs.qvel[6:] = ours.qvel[6:] = rng.normal(size=character.num_dofs)
    for model, data in zip(models, (theirs, ours), strict=True):
        mujoco.mj_forward(model, data)
        mujoco.mj_energyVel(model, data)
    np.testing.assert_allclose(ours.geom_xpos, theirs.geom_xpos, atol=1e-5)
    np.testing.assert_allclose(ours.geom_xmat, theirs.geom_xmat, atol=1e-5)
    np.testing.assert_allclose(ours.xanchor, theirs.xanchor, atol=1e-5)
    assert ours.energy[1] == pytest.approx(theirs.energy[1], rel=0.01)


def test_three_hinges_are_one_exponential_map_ball(load):
    character = load(
        limb(
            """<joint name="hip_z" axis="0 0 1" range="-20 20" stiffness="300" damping="3"/>
            <joint name="hip_x" axis="-1 0 0" range="-10 40" stiffness="100" damping="1"/>
            <joint name="hip_y" axis="0 1 0" range="-40 0" stiffness="200" damping="2"/>""",
            '<actuator><motor joint="hip_y" gear="20"/><motor joint="hip_z" gear="30"/><motor joint="hip_x" gear="10"/>'
            "</actuator>",
        )
    )
    (joint,) = character.joints
    assert (joint.name, joint.axis, character.body_names) == ("hip", None, ["trunk", "leg"])
    assert (joint.stiffness, joint.damping, joint.torque_limit) == ((100, 200, 300), (1, 2, 3), (10, 20, 30))
    assert joint.limits[1] == pytest.approx(np.radians(60))  # the corner (40, 40, 20)
    targets = mujoco.MjModel.from_xml_string(character.xml).actuator_ctrlrange
    np.testing.assert_allclose(targets, np.radians([[-40, 10], [-40, 0], [-20, 20]]) + np.array([-0.1, 0.1]), atol=1e-6)


def test_two_hinges_stay_hinges_with_a_link_between(load):
    character = load(limb('<joint name="roll" axis="1 0 0"/><joint name="pitch" axis="0 1 0"/>'))
    assert character.body_names == ["trunk", "roll_link", "leg"]
    assert [(joint.name, joint.axis) for joint in character.joints] == [("roll", (1, 0, 0)), ("pitch", (0, 1, 0))]
    assert '<exclude body1="trunk" body2="leg"' in character.xml  # as parent and child, they did not collide


@pytest.mark.parametrize(("compiler", "limit"), [("", "90"), ('<compiler angle="radian"/>', str(np.pi / 2))])
def test_degrees_and_radians(load, compiler, limit):
    assert load(limb(f'<joint range="0 {limit}"/>', compiler)).joints[0].limits == pytest.approx((0, np.pi / 2))


@pytest.mark.parametrize(
    ("joint", "actuators", "expected"),
    [
        ("", '<position joint="j" kp="80" kv="3" forcerange="-25 20"/>', (80, 3, 25)),
        ('damping="2" actuatorfrcrange="-9 9"', '<position joint="j" kp="80"/>', (80, 2, 9)),
        ("", '<position joint="j" kp="80" kv="3" gear="2" forcerange="-5 5"/>', (320, 12, 10)),
        ("", '<general joint="j" biastype="affine" gainprm="60" biasprm="0 -60 -4" forcerange="-7 7"/>', (60, 4, 7)),
        ('actuatorfrcrange="-9 9"', '<position joint="j" kp="80"/><velocity joint="j" kv="5"/>', (80, 5, 9)),
        ("", '<pid joint="j" kp="70" kv="6" forcerange="-8 8"/>', (70, 6, 8)),
        ('type="ball"', '<orientation joint="j" kp="70" kv="6" forcerange="0 8"/>', (70, 6, 8)),
        ('stiffness="400" damping="30"', '<motor joint="j" gear="90" ctrlrange="-1 1"/>', (400, 30, 90)),
        ('type="ball" stiffness="600" damping="30"', "", (600, 30, 200)),
        ('damping=".1"', '<motor joint="j" gear="100" ctrlrange="-.4 .4"/>', (120, 12, 40)),
        ("", '<motor joint="j" ctrlrange="-20 20"/>', (60, 6, 20)),
        ("", '<motor joint="j" gear="50"/>', (150, 15, 50)),
    ],
)
def test_gains(load, joint, actuators, expected):
    character = load(limb(f'<joint name="j" {joint}/>', f"<actuator>{actuators}</actuator>"), robot=False)
    found = torch.stack([character.stiffness, character.damping, character.torque_limit], -1)
    torch.testing.assert_close(found, torch.tensor(expected).float().expand_as(found))


def test_a_weak_spring_is_not_taken_for_a_servo(load):
    with pytest.warns(UserWarning, match="too weak"):
        character = load(limb('<joint name="j" stiffness=".5"/>', '<actuator><motor joint="j" gear="50"/></actuator>'))
    assert character.stiffness.tolist() == [75]


@pytest.mark.parametrize("density", [10, 1000, 100_000])
def test_default_gains_hold_up_a_body_of_any_weight(load, density):
    character = load(dog().replace('size=".025"', f'size=".025" density="{density}"'))
    sim = MujocoSimulator([character], 1)
    for _ in range(60):
        contacts = sim.step(torch.zeros(1, character.num_dofs))
    assert torch.equal(contacts.ground[0], character.is_foot)
    assert sim.read().pose[0, 2] == pytest.approx(0.325, abs=0.01)


def test_the_scene_is_left_out_and_unnamed_parts_are_named(load):
    character = load(dog())
    assert character.body_names[:4] == ["trunk", "body1_joint_link", "body1", "body2"]
    assert len({joint.name for joint in character.joints}) == 13
    assert names(character, character.is_foot) == ["body2", "body4", "body6", "body8"]
    assert names(character, character.key_bodies) == ["body2", "body4", "body6", "body8", "body9"]
    assert character.standing_pose[:7].tolist() == pytest.approx([0, 0, 0.325, 1, 0, 0, 0])


def test_a_hand_stands_for_its_fingers(load):
    fingers = "".join(f'<body pos=".03 {y} 0"><joint/><geom size=".005"/></body>' for y in (-0.02, 0, 0.02))
    hand = f'<geom size=".05" pos="0 0 -.5"/><body name="hand" pos=".3 0 0"><geom size=".01"/>{fingers}</body>'
    character = load(limb(geom=hand))
    assert names(character, character.key_bodies) == ["hand"]


def test_bodies_named_in_the_file_or_by_argument(load):
    texts = (
        """<custom><text name="key_bodies" data="'L Hip', R_Toe"/><text name="foot_bodies" data="R_Toe"/></custom>"""
    )
    xml = biped(extra=texts).replace("L_Hip", "L Hip").replace("L_Toe", "toe,it's")
    character = load(xml)
    assert (names(character, character.key_bodies), names(character, character.is_foot)) == (
        ["L Hip", "R_Toe"],
        ["R_Toe"],
    )
    character = parse_character(load(xml, key_bodies=["toe,it's", "L Hip"]).xml, "again")
    assert names(character, character.key_bodies) == ["toe,it's", "L Hip"]
    with pytest.raises(InputError, match=r"mine.xml: key_bodies: .* no body 'Nose'"):
        load(xml, key_bodies=["Nose"])


def y_up(x, y, z):
    return y, z, x


@pytest.mark.parametrize(
    ("xml", "warns"),
    [
        (biped(y_up), True),
        (biped(y_up, 'euler="90 0 0"'), True),
        (biped(y_up, 'quat=".5 .5 .5 .5"'), False),
        (biped(lambda x, y, z: (x, z, -y), extra='<option gravity="0 -9.8 0"/>'), True),
        (biped(lambda x, y, z: (-y, x, z)), True),
        (biped(lambda x, y, z: (z, x, y), extra='<custom><text name="up" data="+X"/></custom>'), False),
    ],
)
def test_any_rest_direction_ends_z_up_facing_x(load, xml, warns):
    expected = load(biped())
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        character = load(xml)
    assert ["was turned" in str(warning.message) for warning in said] == [True] * warns
    assert character.standing_pose[3:7].tolist() == [1, 0, 0, 0]
    torch.testing.assert_close(*(each.kinematics(each.standing_pose).pos for each in (character, expected)))
    assert names(character, character.is_foot) == ["L_Ankle", "L_Toe", "R_Ankle", "R_Toe"]


@pytest.mark.parametrize(
    ("joints", "keyframe", "expected"),
    [
        ('<joint range="30 70"/>', "", [np.pi / 6]),
        ('<joint ref="45"/>', "", [np.pi / 4]),
        ("<joint/>", '<key name="squat" qpos="0 0 1 1 0 0 0 2"/><key name="home" qpos="0 0 1 1 0 0 0 .5"/>', [0.5]),
        (
            '<joint axis="1 0 0"/><joint axis="0 1 0"/><joint/>',
            '<key name="stand" qpos="0 0 1 1 0 0 0 .8 .6 -.5"/>',
            Rotation.from_euler("XYZ", [0.8, 0.6, -0.5]).as_rotvec().tolist(),
        ),
    ],
)
def test_the_standing_pose(load, joints, keyframe, expected):
    character = parse_character(load(limb(joints, f"<keyframe>{keyframe}</keyframe>")).xml, "again")
    assert character.angles(character.standing_pose).tolist() == pytest.approx(expected, abs=1e-5)
    assert character.clearance(character.kinematics(character.standing_pose)).min() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    "root",
    ["", "".join(f'<joint type="slide" axis="{a}"/>' for a in ("1 0 0", "0 1 0", "0 0 1")) + '<joint type="ball"/>'],
)
def test_the_root_is_made_free(load, root):
    assert load(limb(root=root)).pose_dim == 8


def test_visual_geoms_keep_their_mass_and_lose_their_shape(load):
    character = load(limb(geom='<geom size=".05" mass="1"/><geom size="2" mass="3" contype="0" conaffinity="0"/>'))
    assert [shape.radius for shape in character.shapes] == [0.1, 0.05]
    assert mujoco.MjModel.from_xml_string(character.xml).body("leg").mass == 4


def test_a_body_feels_the_floor_where_only_feet_collide(load):
    xml = biped(extra='<default><geom contype="0" conaffinity="0"/></default>')
    character = load(xml.replace('size=".02"', 'size=".02" contype="1"'))
    assert len(character.shapes) == 7
    assert '<exclude body1="L_Hip" body2="R_Hip"' in character.xml


def test_bodies_that_overlap_at_rest_do_not_push_each_other(load):
    character = load(
        biped().replace('<joint type="ball"/><geom size=".05"/>', '<joint type="ball"/><geom size=".11"/>')
    )
    assert re.findall(r'<exclude body1="(\w+)" body2="(\w+)"', character.xml) == [("L_Ankle", "R_Ankle")]


def test_includes_and_meshes_end_up_inside_the_character(tmp_path):
    folder = tmp_path / "my robot"
    (folder / "parts").mkdir(parents=True)
    corners = list(itertools.product((-1, 1), repeat=3))
    points = np.concatenate([corners, np.random.default_rng(0).uniform(-1.01, 1.01, (3000, 3))]) * [50, 80, 100]
    faces = ConvexHull(points).simplices + 1
    lines = [f"v {x} {y} {z}" for x, y, z in points] + [f"f {a} {b} {c}" for a, b, c in faces]
    (folder / "parts/foot.obj").write_text("\n".join(lines))
    assets = '<compiler meshdir="parts"/><asset><mesh file="foot.obj" scale=".001 .001 .001" inertia="convex"/></asset>'
    inner = limb(extra=assets, geom='<geom type="mesh" mesh="foot" pos="0 0 -.3"/>')
    (folder / "parts/body.xml").write_text(inner, encoding="utf-16")
    (folder / "Scene.MJCF").write_text('<mujoco><!-- a -- b --><include file="parts/body.xml"/></mujoco>')
    xml = load_character(folder / "Scene.MJCF").xml
    shutil.rmtree(folder)
    character = parse_character(xml, "moved")
    assert len(character.shapes[1].points) <= 64
    assert character.standing_pose[2] == pytest.approx(0.6, abs=0.002)
    sim = MujocoSimulator([character, character], 1)
    assert sim.scene.model.nmesh == 2


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
        lambda text: text.encode("utf-16-le"),
        lambda text: f'<?xml version="1.0" encoding="UTF-16"?>\n{text}'.encode("utf-16"),
        lambda text: f'<?xml version="1.0" encoding="cp850"?>\n{text}'.encode("cp850"),
        lambda text: text.encode("cp1252"),
        lambda text: f"\n\n{text}".replace("\n", "\r\n").encode(),
    ],
)
def test_however_it_was_saved(load, tmp_path, encode):
    xml = limb().replace("trunk", "tête")
    expected = load(xml).xml
    (tmp_path / "mine.xml").write_bytes(encode(xml))
    assert load_character(tmp_path / "mine.xml").xml == expected


@pytest.mark.parametrize(
    ("xml", "message"),
    [
        ("", "is empty"),
        ("version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        ("HIERARCHY\nROOT Hips", "Give it as motions="),
        ('<robot name="r"><link></robot>', "not valid XML"),
        ('<robot xmlns:xacro="http://ros.org/wiki/xacro"><xacro:leg/></robot>', "xacro template"),
        (limb()[:-30], "MuJoCo cannot read it"),
        (limb(extra='<include file="lost.xml"/>'), "lost.xml"),
        (limb(extra='<include file="mine.xml"/>'), "mine.xml"),
        (limb(extra='<asset><mesh file="lost.stl"/></asset>', geom='<geom type="mesh" mesh="lost"/>'), "lost.stl"),
        (limb().replace("0 0 -.2", "0 nan -.2"), "NaN or far too large"),
        (limb(""), "nothing to control"),
        (limb('<joint name="piston" type="slide"/>'), "piston slides"),
        (limb(root='<joint type="slide"/><joint axis="0 1 0"/>'), "<freejoint/>"),
        (limb(extra='<equality><connect name="loop" body1="leg" anchor="0 0 0"/></equality>'), "constraint loop"),
        (limb(extra='<equality><joint name="gears" joint1="j"/></equality>'), "constraint gears"),
        (limb(extra='<custom><text name="up" data="north"/></custom>'), "must be one of: x, y"),
        (limb(extra='<custom><text name="facing" data="-z"/></custom>'), "cannot face -z"),
        (re.sub("<geom.*?>", "", limb()), "no geoms"),
        (limb(extra=limb("<joint/>")[8:-9].replace("trunk", "twin").replace("leg", "peg")), "twin, trunk"),
        (limb(geom='<body><geom size=".1"/></body>' * 300), "302 bodies"),
    ],
    ids=lambda value: value if len(value) < 25 else "",
)
def test_what_cannot_be_a_character_is_refused(load, tmp_path, monkeypatch, capfd, xml, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=re.escape(message)) as refused:
        load(xml)
    assert str(refused.value).startswith(str(tmp_path / "mine.xml"))
    assert len(str(refused.value).splitlines()) <= 2
    assert [path.name for path in tmp_path.iterdir()] == ["mine.xml"]
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("file", "dofs", "feet"),
    [
        ("humanoid/humanoid.xml", 28, ["right_foot", "left_foot"]),
        ("sword_shield/humanoid_sword_shield.xml", 31, ["right_foot", "left_foot"]),
        ("smpl/smpl.xml", 69, ["L_Ankle", "L_Toe", "R_Ankle", "R_Toe"]),
    ],
)
def test_mimickits_characters(real_motions, file, dofs, feet):
    """They need no settings. The SMPL character has 24 bodies, and its toes, head and hands become the key bodies."""
    path = real_motions / "mimickit" / file
    character = load_character(path)
    assert character.body_names == re.findall(r'<body name="(\w+)"', path.read_text())
    assert (character.num_dofs, names(character, character.is_foot)) == (dofs, feet)
    assert character.stiffness.tolist() == list(map(float, re.findall(r'stiffness="(\d+)"', path.read_text())))
    sim = MujocoSimulator([character], 1)
    for _ in range(30):
        assert not character.has_fallen(sim.step(torch.zeros(1, dofs)).ground)


def test_a_four_legged_character_trains_and_its_model_needs_no_file(load, tmp_path):
    from dsd_recipes.cli import main

    character, run = load(dog()), tmp_path / "run"
    write_npz(swaying_clip(character), tmp_path / "trot.npz")
    files = f"character={tmp_path / 'mine.xml'}", f"motions={tmp_path / 'trot.npz'}"
    main(["pretrain", *TINY, *files, "samples=96", f"out={run}"])
    (tmp_path / "mine.xml").unlink()
    skills = SkillModel.load(run)
    assert skills.character.xml == character.xml
    action = skills.act(skills.observe(*skills.simulator(2).read()), skills.sample_latents(2))
    assert action.shape == (2, 15)
    assert action.isfinite().all()
