"""Small made-up robots, built as real ones are: each hinge on a link of its own, centimetres from the next."""

from dsd.characters import load_character

_AXES = {"roll": "1 0 0", "pitch": "0 1 0", "yaw": "0 0 1"}
# The places of a hip's roll and yaw and of the knee, and of a shoulder's roll and yaw and of the elbow.
APART = ((0, 0, -0.04), (0, 0, -0.04), (0, 0, -0.26)), ((0, 0.04, 0), (0, 0, -0.04), (0, 0, -0.2))
TOGETHER = ((0, 0, 0), (0, 0, 0), (0, 0, -0.34)), ((0, 0, 0), (0, 0, 0), (0, 0, -0.24))
ASKEW = ((0, 0.05, -0.03), (0.025, 0, -0.11), (-0.05, 0, -0.2)), APART[1]
LONG_SHOULDER = APART[0], ((0, 0.04, 0), (0, 0, -0.14), (0, 0, -0.17))


def robot(folder, places=APART, size=1.0, without=(), elbow="-2.4 0", sole=0.045, **lists):
    """Write and load one. It is `size` times 1.3 m tall, and has no part whose name holds one of `without`."""

    def numbers(*values):
        return " ".join(f"{size * value:g}" for value in values)

    def rod(radius, length):
        return f'<geom type="capsule" size="{numbers(radius)}" fromto="{numbers(0, 0, 0, 0, 0, length)}"/>'

    def chain(side, y, links, inside=""):
        for name, (a, b, c), axis, limits, geom in reversed(links):
            joint = f'<joint name="{side}{name}_joint" axis="{_AXES[axis]}" range="{limits}"/>' if axis else ""
            if f"{name}_joint" in without:
                joint = ""
            if name not in without:
                inside = f'<body name="{side}{name}" pos="{numbers(a, b * y, c)}">{joint}{geom}{inside}</body>'
        return inside

    ball, (hip, shoulder) = f'<geom size="{numbers(0.03)}"/>', places
    foot = f'<geom type="box" size="{numbers(0.1, 0.04, 0.015)}" pos="{numbers(0.03, 0, 0.015 - sole)}"/>'
    leg = [
        ("hip_pitch", (0, 0.1, -0.08), "pitch", "-2 2", ball),
        ("hip_roll", hip[0], "roll", "-1 1", ball),
        ("hip_yaw", hip[1], "yaw", "-1.5 1.5", rod(0.035, -0.16)),
        ("knee", hip[2], "pitch", "0 2.6", rod(0.035, -0.27)),
        ("ankle", (0, 0, -0.32), "pitch", "-0.9 0.6", f'<geom size="{numbers(0.015)}"/>'),
        ("foot", (0, 0, 0), "roll", "-0.4 0.4", foot),
    ]
    arm = [
        ("shoulder_pitch", (0, 0.18, 0.3), "pitch", "-3 3", ball),
        ("shoulder_roll", shoulder[0], "roll", "-2 2", ball),
        ("shoulder_yaw", shoulder[1], "yaw", "-2 2", rod(0.025, -0.15)),
        ("elbow", shoulder[2], "pitch", elbow, rod(0.025, -0.18)),
        ("hand", (0, 0, -0.22), None, "", ball),
    ]
    legs, arms = (chain("left_", 1, limb) + chain("right_", -1, limb) for limb in (leg, arm))
    trunk = (
        "" if "torso" in without else chain("", 0, [("torso", (0, 0, 0.08), "yaw", "-1.5 1.5", rod(0.08, 0.3))], arms)
    )
    (path := folder / "robot.xml").write_text(
        '<mujoco><compiler angle="radian"/><default><joint armature=".01" actuatorfrcrange="-60 60"/></default>'
        f'<worldbody><body name="pelvis"><freejoint/><geom size="{numbers(0.08)}"/>{legs}{trunk}</body></worldbody>'
        "</mujoco>"
    )
    return load_character(path, **lists)
