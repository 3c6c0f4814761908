import mujoco
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from dsd import InputError
from dsd.characters import load_character
from dsd.characters.mjcf import parse_character

# Bodies that are turned at rest, a slanted hinge before a ball, a fixed body and one without a shape.
CROOKED = """<mujoco>
<asset><mesh name="wedge" vertex="0 0 0  .2 0 0  0 .1 0  0 0 .3  .1 .1 .2"/></asset>
<worldbody><body name="a" euler="10 20 30"><freejoint/><geom type="ellipsoid" size=".2 .1 .05" euler="0 40 0"/>
  <body name="b" pos=".3 0 .1" euler="50 0 20"><joint name="b" axis="1 2 3"/><geom type="cylinder" size=".1 .2"/>
    <body name="c" pos="0 .2 0" euler="0 70 0"><geom type="mesh" mesh="wedge" pos=".1 0 0"/>
      <body name="d" pos=".1 .1 .1"><joint name="d" type="ball"/><geom type="box" size=".1 .05 .2" euler="5 6 7"/>
        <body name="marker" pos="0 0 .4"/>
</body></body></body></body></worldbody>
<actuator><position joint="b"/>
  <position joint="d" gear="1 0 0"/><position joint="d" gear="0 1 0"/><position joint="d" gear="0 0 1"/>
</actuator></mujoco>"""


@pytest.fixture(scope="module", params=["humanoid", "sword_shield", "crooked"])
def pair(request):
    name = request.param
    character = parse_character(CROOKED, name) if name == "crooked" else load_character(name)
    floor = '<worldbody><geom type="plane" size="1 1 1" pos="0 0 -5"/>'
    return character, mujoco.MjModel.from_xml_string(character.xml.replace("<worldbody>", floor))


def random_pose(character, seed):
    generator = torch.Generator().manual_seed(seed)
    pos, quat, angles = torch.randn(7 + character.num_dofs, generator=generator).split([3, 4, character.num_dofs])
    return character.make_pose(pos.clamp(-2, 2), quat / quat.norm(), angles.clamp(-1.5, 1.5))


def placed(model, pose):
    data = mujoco.MjData(model)
    data.qpos = pose.numpy()
    mujoco.mj_kinematics(model, data)
    return data


@given(seed=st.integers(0, 10**6))
def test_kinematics_equal_mujocos(pair, seed):
    character, model = pair
    pose = random_pose(character, seed)
    bodies, data = character.kinematics(pose), placed(model, pose)
    np.testing.assert_allclose(bodies.pos, data.xpos[1:], atol=1e-5)
    np.testing.assert_allclose(np.abs((bodies.quat.numpy() * data.xquat[1:]).sum(-1)), 1, atol=1e-5)


@given(seed=st.integers(0, 10**6))
def test_velocity_equals_mujocos(pair, seed):
    character, model = pair
    before, after, expected = random_pose(character, seed), random_pose(character, seed + 1), np.zeros(model.nv)
    mujoco.mj_differentiatePos(model, expected, 0.5, before.double().numpy(), after.double().numpy())
    np.testing.assert_allclose(character.velocity(before, after, 0.5), expected, atol=1e-4)


@given(seed=st.integers(0, 10**6))
def test_clearance_is_mujocos_distance_to_the_floor(pair, seed):
    character, model = pair
    pose, expected = random_pose(character, seed), np.full(len(character.bodies), np.inf)
    data = placed(model, pose)
    for geom in range(1, model.ngeom):
        body = model.geom_bodyid[geom] - 1
        expected[body] = min(expected[body], mujoco.mj_geomDistance(model, data, 0, geom, 20, None) - 5)
    # Round shapes other than spheres and capsules are drawn as polygons.
    np.testing.assert_allclose(character.clearance(character.kinematics(pose)), expected, atol=4e-3)


def test_any_leading_shape_and_angles_round_trip(pair):
    character, _ = pair
    poses = torch.stack([random_pose(character, seed) for seed in range(6)]).view(2, 3, -1)
    torch.testing.assert_close(character.kinematics(poses).pos[1, 2], character.kinematics(poses[1, 2]).pos)
    torch.testing.assert_close(character.make_pose(poses[..., :3], poses[..., 3:7], character.angles(poses)), poses)


def test_the_standing_pose_just_touches_the_floor(pair):
    character, _ = pair
    assert character.clearance(character.kinematics(character.standing_pose)).min() == pytest.approx(0, abs=1e-6)


def test_only_feet_may_touch_the_floor(humanoid):
    falls = humanoid.has_fallen(torch.eye(15, dtype=torch.bool))
    assert [name for name, fall in zip(humanoid.body_names, falls, strict=True) if not fall] == [
        "right_foot",
        "left_foot",
    ]


@pytest.mark.parametrize(
    "extra",
    [
        '<include file="other.xml"/>',
        '<asset><mesh file="secret.stl"/></asset>',
        '<asset><model name="m" file="other.xml"/></asset>',
        '<asset><texture name="t" file="secret.png"/></asset>',
        '<extension><plugin plugin="mujoco.pid"/></extension>',
        '<actuator><plugin plugin="mujoco.pid" joint="neck"/></actuator>',
    ],
)
def test_stored_mjcf_cannot_reach_outside_itself(humanoid, extra):
    with pytest.raises(InputError, match="self-contained"):
        parse_character(humanoid.xml.replace("</mujoco>", f"{extra}</mujoco>"), "stored")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<mujoco ", '<!DOCTYPE m [<!ENTITY a "b">]><mujoco ', "DOCTYPE"),
        ("</mujoco>", "", "damaged"),
        ('<freejoint name="root" />', "", "not in the form"),
        ('<position class="knee" joint="left_knee" />', "", "not in the form"),
        ('name="left_knee"', 'name="left_knee" pos="0 0 .1"', "not in the form"),
    ],
)
def test_stored_mjcf_in_another_form_is_refused(humanoid, old, new, message):
    with pytest.raises(InputError, match=message):
        parse_character(humanoid.xml.replace(old, new), "stored")
