import json

import mujoco
import numpy as np
import pytest
import torch

from dsd import InputError, SkillModel
from dsd.characters import load_character
from dsd.envs.world import World
from dsd.features import Features
from dsd.features.physical import PhysicalState
from dsd.geometry import rotate
from dsd.models.world_model import WorldModel
from dsd.sim import MujocoSimulator, Physics
from dsd.sim.scene import Scene
from dsd.viz.meshes import centred, placement
from dsd.viz.plain import solids
from dsd_recipes.training.migration import with_parts
from robots import ANKLE_FIRST, THREE_HINGES, WEAK_MOTOR, hopper, two_legs, untrained, write_wedge, written


@pytest.mark.parametrize("hz", [60, 120, 480])
def test_a_weak_motor_sags_to_where_it_can_hold_its_load(tmp_path, hz):
    character = load_character(written(tmp_path, WEAK_MOTOR), foot_bodies=["base"])
    world, angles = World(MujocoSimulator([character], 1, Physics(hz))), []
    for _ in range(300):
        world.step(torch.zeros(1, 1))
        angles.append(float(world.state.pose[0, 7]))
    assert np.mean(angles[-150:]) == pytest.approx(np.arccos(5 / (1.6 * 9.81 * 0.4)), abs=0.06)


def test_a_robot_moves_as_plain_mujoco_moves_its_file(tmp_path):
    servos = """<option integrator="discrete" cone="elliptic" impratio="3"/><actuator>
    <position joint="hip" kp="90" kv="3" forcerange="-12 12"/><position joint="ankle" kp="40" kv="2" forcerange="-6 6"
    ctrlrange="-.2 .2"/></actuator>"""
    floor = '<geom type="plane" size="0 0 1" friction=".05" solref=".05 1"/>'
    path = written(tmp_path, hopper(extra=servos, world=floor, foot='friction=".02"'))
    character, model = load_character(path, control_hz=50), mujoco.MjModel.from_xml_path(str(path))
    sim, data = MujocoSimulator([character], 1, Physics.of(character, 500)), mujoco.MjData(model)
    for targets in 0.4 * torch.randn(20, 1, 2):
        sim.step(targets)
        data.ctrl = targets[0].numpy()
        mujoco.mj_step(model, data, 10)
    np.testing.assert_allclose(sim.read().pose[0], data.qpos, atol=1e-3)


@pytest.mark.parametrize(
    ("foot", "extra", "friction"),
    [
        ('friction=".3"', "", 0.7),
        ('friction=".3" priority="1"', "", 0.3),
        ("", '<contact><pair geom1="floor" geom2="sole" friction=".4 .4"/></contact>', 0.4),
    ],
)
def test_the_floor_grips_as_in_the_file(tmp_path, foot, extra, friction):
    floor = '<geom name="floor" type="plane" size="0 0 1" friction=".7"/>'
    character = load_character(written(tmp_path, hopper(extra=extra, world=floor, foot=foot)))
    data = mujoco.MjData(model := Scene([character], Physics.of(character)).model)
    data.qpos[2] = 0.469
    mujoco.mj_forward(model, data)
    assert data.contact.friction[:, 0].tolist() == pytest.approx([friction] * 4)


def test_gains_and_limits_are_the_same_for_the_learned_physics(tmp_path):
    robot = load_character(written(tmp_path, hopper()))
    assert (robot.is_robot, Physics.of(robot).hz) == (True, 120)
    found = torch.stack([robot.stiffness, robot.damping, robot.torque_limit])
    torch.testing.assert_close(found, torch.tensor([[90, 40], [3.6, 2], [60, 9]]))
    expected = [[-1.5, -1], [1.5, 1], [-0.99 * 60 / 90, -0.99 * 9 / 40], [0.99 * 60 / 90, 0.99 * 9 / 40]]
    torch.testing.assert_close(WorldModel(PhysicalState(Features(robot)), [4]).limits, torch.tensor(expected))


def test_one_stiffness_for_all_motors_is_a_placeholder(tmp_path):
    servos = """<actuator><position joint="hip" kp="500" kv="9" forcerange="-80 80"/>
    <position joint="ankle" kp="500" kv="9" forcerange="-10 10"/></actuator>"""
    with pytest.warns(UserWarning, match="kp=500, which looks like a placeholder"):
        assert load_character(written(tmp_path, hopper(extra=servos))).stiffness.tolist() == [120, 15]
    kept = '<custom><text name="gains" data="file"/></custom>'
    assert load_character(written(tmp_path, hopper(extra=servos + kept))).stiffness.tolist() == [500, 500]


def test_the_user_can_say_what_is_a_robot_and_an_earlier_run_has_none(tmp_path):
    path = written(tmp_path, hopper(THREE_HINGES, ""))
    assert [load_character(path, robot=robot).pose_dim for robot in (None, True)] == [12, 11]
    assert not load_character(
        written(tmp_path, hopper()), robot=with_parts({"character": "robot.xml"})["robot"]
    ).is_robot
    with pytest.raises(InputError, match="the joint hip is a ball"):
        load_character(written(tmp_path, hopper('<joint name="hip" type="ball"/>', "")), robot=True)
    with pytest.warns(UserWarning, match="no actuator for hip"):
        load_character(written(tmp_path, hopper(extra=ANKLE_FIRST.partition("<motor")[0] + "</actuator>")))


def test_coupled_joints_are_refused_with_no_advice_to_uncouple_them(tmp_path):
    coupled = hopper(extra='<equality><joint joint1="ankle" joint2="hip" polycoef="0 -1 0 0 0"/></equality>')
    for text in coupled, two_legs(hip='<mimic joint="to_left"/>'):
        with pytest.raises(InputError, match="cannot train coupled joints") as refused:
            load_character(written(tmp_path, text))
        assert "active" not in str(refused.value)


def test_urdf_gets_a_free_root_even_after_mujoco_has_fused_it(tmp_path):
    robot = load_character(written(tmp_path, two_legs(), "robot.urdf"))
    assert (robot.body_names[0], robot.pose_dim, robot.torque_limit.tolist()) == ("base", 11, [20] * 4)
    assert mujoco.MjModel.from_xml_string(robot.xml).body_mass.sum() == 5
    spec = mujoco.MjSpec.from_string(two_legs())
    spec.compile()
    with pytest.warns(UserWarning, match="lost that base's mass"):
        fused = load_character(written(tmp_path, spec.to_xml()))
    torch.testing.assert_close(*(each.kinematics(each.standing_pose).pos for each in (robot, fused)))


@pytest.mark.parametrize("folder", ["package://biped/meshes", "../meshes", "file://{root}/meshes", "..\\meshes"])
def test_urdf_finds_its_meshes(tmp_path, folder):
    root = tmp_path / "biped main"
    write_wedge(root / "meshes/seen/base.obj", 0.2)
    write_wedge(root / "meshes/solid/base.obj", 0.1)
    folder = folder.format(root=root)
    base = f"""<visual><geometry><mesh filename="{folder}/seen/base.dae"/></geometry>
    <material name="red"><color rgba="1 0 0 1"/></material></visual>
    <collision><geometry><mesh filename="{folder}/solid/base.obj"/></geometry></collision>"""
    path = written(root, two_legs(base), "urdf/robot.urdf")
    robot = load_character(path)
    (part,) = (part for part in robot.appearance if part.body == 0)
    assert (float(robot.shapes[0].points.max()), float(part.vertices.max())) == pytest.approx((0.1, 0.2), abs=1e-6)
    assert part.colour == (255, 0, 0)
    (root / "meshes/seen/base.obj").unlink()
    with pytest.warns(UserWarning, match="1 of its drawn meshes"):
        load_character(path)
    (root / "meshes/solid/base.obj").unlink()
    with pytest.raises(InputError, match=r"robot.urdf: the link base collides as .*solid/base.obj"):
        load_character(path)


def test_a_model_draws_what_the_file_draws_and_needs_no_file(tmp_path):
    write_wedge(tmp_path / "wedge.obj")
    assets = '<asset><mesh file="wedge.obj"/><material name="green" rgba="0 1 0 1"/></asset>'
    drawn = """group="3"/><geom type="box" size=".1 .04 .015" contype="0" conaffinity="0" rgba="1 0 0 1"/>
    <geom type="mesh" mesh="wedge" material="green" contype="0" conaffinity="0" """
    untrained(load_character(written(tmp_path, hopper(extra=assets, foot=drawn)), control_hz=50)).save(tmp_path / "m")
    for name in "wedge.obj", "robot.xml":
        (tmp_path / name).unlink()
    character = SkillModel.load(tmp_path / "m").character
    pose = character.standing_pose.clone()
    pose[8] = torch.pi / 2
    *others, box, wedge = solids(character, character.kinematics(pose))
    assert (len(others), box.colour, wedge.colour, len(character.shapes)) == (2, (255, 0, 0), (0, 255, 0), 3)
    points, vertices, faces = centred(wedge.points, wedge.radius, wedge.mesh)
    pos, quat = placement(points, wedge.points)
    placed = rotate(torch.tensor(quat)[None], torch.tensor(vertices).double()).numpy() + pos
    corners = [[0, 0, -0.03], [0, 0, 0.07], [0, 0.1, 0.07], [0.1, 0, 0.07]]
    assert (sorted(placed.round(4).tolist()), len(faces)) == (corners, 4)

    assert json.loads((tmp_path / "m/model.json").read_text())["format_version"] == 2
    (tmp_path / "m/appearance.safetensors").write_bytes(b"")
    with pytest.raises(InputError, match=r"appearance\.safetensors: is missing, damaged"):
        SkillModel.load(tmp_path / "m")


@pytest.mark.filterwarnings("ignore:.*placeholder")
@pytest.mark.parametrize("file", ["unitree_h1/scene.xml", "unitree_g1_urdf/g1_custom_collision_29dof.urdf"])
def test_real_robots_keep_their_torque_limits(real_motions, file):
    if not (path := real_motions.parent / "robots" / file).is_file():
        pytest.skip(f"there is no {path}")
    robot = load_character(path)
    assert robot.is_robot and robot.appearance and robot.torque_limit[3] == (300 if "h1" in file else 139)


def test_a_urdf_link_with_no_inertial_has_no_mass(tmp_path):
    def mass(kind):
        cover = f"""<link name="cover"><collision><geometry><box size=".2 .2 .2"/></geometry></collision></link>
        <joint name="lid" type="{kind}"><parent link="base"/><child link="cover"/></joint></robot>"""
        character = load_character(written(tmp_path, two_legs().replace("</robot>", cover), "a.urdf"))
        return mujoco.MjModel.from_xml_string(character.xml).body_mass.sum()

    assert mass("fixed") == pytest.approx(5, abs=1e-4)
    with pytest.warns(UserWarning, match="cover has no <inertial>"):
        assert mass("continuous") == pytest.approx(13)


@pytest.mark.parametrize(("effort", "most", "said"), [(20, 0.001, "are held"), (0, np.pi, "turn freely")])
def test_a_urdf_joint_with_no_range(tmp_path, effort, most, said):
    text = two_legs().replace('lower="-1" upper="1" effort="20"', f'lower="0" upper="0" effort="{effort}"', 1)
    with pytest.warns(UserWarning, match=f"{said}.*: to_left."):
        assert load_character(written(tmp_path, text, "a.urdf")).upper[0] == pytest.approx(most)


def test_gazebos_undeclared_prefixes_do_no_harm(tmp_path):
    texts = two_legs(), two_legs().replace("</robot>", "<gazebo><sensor:camera name='c'/></gazebo></robot>")
    assert len({load_character(written(tmp_path, text, "a.urdf")).xml for text in texts}) == 1


@pytest.mark.parametrize(("start", "said"), [(b"Kaydara FBX Binary  ", "Give it as motions="), (b"", "is not MJCF")])
def test_a_binary_file_is_not_called_empty(tmp_path, start, said):
    (tmp_path / "a.fbx").write_bytes(start + np.random.default_rng(0).bytes(4000))
    with pytest.raises(InputError, match=said):
        load_character(tmp_path / "a.fbx")
