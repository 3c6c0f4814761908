"""Small made-up robots, each with one of the habits of real robots' files."""

import numpy as np

WEAK_MOTOR = """<mujoco><compiler angle="radian"/><worldbody><geom type="plane" size="0 0 1"/>
<body name="base" pos="0 0 .1"><freejoint/><geom type="box" size=".8 .8 .1"/>
<body name="arm" pos="0 0 .8"><joint name="lift" axis="0 1 0" range="-2 2" armature=".01" actuatorfrcrange="-5 5"/>
<geom size=".05" pos=".4 0 0" mass="1.6"/></body></body></worldbody>
<actuator><position joint="lift" kp="500" kv="5"/></actuator></mujoco>"""
HIP = '<joint name="hip" axis="0 1 0" range="-1 1" frictionloss="2" damping=".5" armature=".02"/>'
THREE_HINGES = """<joint name="hip_z" axis="0 0 1" range="-1 1"/><joint name="hip_x" axis="1 0 0" ref=".2"/>
<joint name="hip_y" axis="0 -1 0" range="-1 1"/>"""
ANKLE_FIRST = """<actuator><position name="ankle" joint="ankle" kp="40" kv="2" forcerange="-9 9" inheritrange="1"/>
<motor name="hip" joint="hip" gear="-20" ctrlrange="-3 3"/></actuator>"""


def hopper(hip=HIP, extra=ANKLE_FIRST, world='<geom name="floor" type="plane" size="0 0 1"/>', foot="", root=""):
    """A trunk on one leg with a wide foot."""
    return f"""<mujoco><compiler angle="radian"/><default><joint armature=".01"/></default><worldbody>{world}
    <body name="trunk" pos="0 0 .47" {root}><freejoint/><geom size=".1"/>
    <body name="leg">{hip}<geom type="capsule" size=".035" fromto="0 0 0 0 0 -.4"/>
    <body name="foot" pos="0 0 -.4"><joint name="ankle" axis="0 1 0" range="-1 1"/>
    <geom name="sole" type="box" size=".15 .15 .02" pos="0 0 -.05" {foot}/></body></body></body></worldbody>
    {extra}</mujoco>"""


def two_legs(base='<collision><geometry><sphere radius=".05"/></geometry></collision>', hip=""):
    """URDF with no free joint, and 1 kg in each of five links."""
    mass = '<inertial><mass value="1"/><inertia ixx=".01" iyy=".01" izz=".01" ixy="0" ixz="0" iyz="0"/></inertial>'
    parts = [f'<link name="base">{mass}{base}</link>']
    for side, y in ("left", 0.1), ("right", -0.1):
        for parent, child, place in ("base", side, f"0 {y} -.3"), (side, f"{side}_foot", "0 0 -.3"):
            parts.append(
                f"""<link name="{child}">{mass}<collision><geometry><box size=".2 .1 .1"/></geometry></collision></link>
                <joint name="to_{child}" type="revolute"><parent link="{parent}"/><child link="{child}"/>{hip}
                <origin xyz="{place}"/><axis xyz="0 1 0"/>
                <limit lower="-1" upper="1" effort="20" velocity="9"/></joint>"""
            )
    return f'<robot name="biped">{"".join(parts)}</robot>'


def write_wedge(path, size=0.1):
    """Write a tetrahedron with a right-angled corner at the origin, as OBJ."""
    path.parent.mkdir(parents=True, exist_ok=True)
    corners = "".join(f"v {x} {y} {z}\n" for x, y, z in size * np.eye(4)[:, 1:])
    path.write_text(f"{corners}f 1 3 2\nf 1 2 4\nf 1 4 3\nf 2 3 4\n")


def written(folder, text, name="robot.xml"):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def untrained(character):
    """Return a model with a small random policy."""
    from dsd import SkillModel
    from dsd.features import Features
    from dsd.models import Policy
    from dsd.sim import Physics

    return SkillModel(character, Policy(Features(character).dim, 3, character.num_dofs, [8]), Physics.of(character))


def biped(sides=("left", "right"), shin=0.3):
    """A small humanoid with ten hinges, whose knees and elbows are a little bent in `MOTORS`."""

    def link(name, place, axis, geom, below=""):
        joint = f'<joint name="{name}_joint" axis="{axis}" range="-2 2" actuatorfrcrange="-60 60"/>'
        return f'<body name="{name}" pos="{place}">{joint}<geom {geom}/>{below}</body>'

    def rod(length):
        return f'type="capsule" size=".03" fromto="0 0 0 0 0 {-length}"'

    legs = arms = ""
    for side in sides:
        y = 0.1 if side == "left" else -0.1
        foot = link(f"{side}_foot", f"0 0 {-shin}", "0 1 0", 'type="box" size=".15 .06 .02" pos="0 0 -.05"')
        legs += link(
            f"{side}_hip", f"0 {y} 0", "0 1 0", rod(0.3), link(f"{side}_knee", "0 0 -.3", "0 1 0", rod(shin), foot)
        )
        arms += link(f"{side}_hand", f"0 {2 * y} .2", "0 1 0", rod(0.2))
    torso = link("torso", "0 0 .05", "1 0 0", 'size=".1" pos="0 0 .12"', arms)
    return f"""<mujoco><compiler angle="radian"/><default><joint armature=".03"/></default><worldbody>
    <geom type="plane" size="0 0 1"/><body name="pelvis" pos="0 0 .7"><freejoint/><geom size=".06"/>
    {legs}{link("waist", "0 0 .08", "0 0 1", 'size=".03"', torso)}</body></worldbody></mujoco>"""


MOTORS = {
    "*": {"frequency": 10, "top_speed": 20},
    "*_knee_joint": {"standing": 0.2},
    "*_hip_joint *_foot_joint": {"standing": -0.1},
}


def onboard_tracker(folder, **options):
    """Return a tracker of `biped` whose small random policy heeds all that it is shown."""
    import torch

    from dsd.characters import load_character
    from dsd.control import Tracker
    from dsd.sim import Physics

    robot = load_character(written(folder, biped(**options)), control_hz=50, gains=MOTORS)
    tracker = Tracker(robot, Physics.of(robot, 200), [16], [16], [8], onboard=True).requires_grad_(False)
    torch.nn.init.normal_(tracker.policy.net[-1].weight, std=0.03)
    return tracker


def swaying(robot, frames=40):
    """Return a clip that faces well to the left, and turns its waist and swings an arm."""
    import torch

    from dsd.geometry.heading import yaw_quat
    from dsd.motion import Clip

    pose, wave = robot.standing_pose.repeat(frames, 1), torch.linspace(0, 3, frames).sin()
    pose[:, 3:7] = yaw_quat(torch.tensor(3.1))
    for column, joint in enumerate(robot.joints, 7):
        pose[:, column] += {"waist_joint": 0.5, "torso_joint": 0.1, "left_hand_joint": 0.6}.get(joint.name, 0) * wave
    return Clip("sway", robot, pose, 50)
