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
