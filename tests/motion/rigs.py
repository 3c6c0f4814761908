"""One made-up walk, on skeletons like those of many exporters. It is worked out with SciPy and not with dsd."""

import functools
import warnings
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

SPEED, PERIOD, LEG = 0.9, 1.0, 0.9
# In metres, in a T-pose with Z up and facing +X: each driven joint's parent and place. The left side stands for both.
_BODY = {
    "pelvis": (None, (0, 0, 1.03)),
    "spine": ("pelvis", (0, 0, 1.13)),
    "chest": ("spine", (0, 0, 1.3)),
    "neck": ("chest", (0, 0, 1.54)),
    "head": ("neck", (0, 0, 1.64)),
    "thigh": ("pelvis", (0, 0.1, 0.98)),
    "shin": ("thigh", (0, 0.1, 0.52)),
    "foot": ("shin", (0, 0.1, 0.08)),
    "upper_arm": ("chest", (0, 0.19, 1.48)),
    "lower_arm": ("upper_arm", (0, 0.49, 1.48)),
    "hand": ("lower_arm", (0, 0.75, 1.48)),
}
# Further joints: the one that each turns with, and its place.
_EXTRA = {
    "floor": (None, (0, 0, 0)),
    "hips": ("pelvis", (0, 0, 1.03)),
    "sacrum": ("pelvis", (0, 0, 1.08)),
    "ribs": ("spine", (0, 0, 1.21)),
    "nape": ("chest", (0, 0, 1.53)),
    "crown": ("head", (0, 0, 1.83)),
    "eye": ("head", (0.08, 0.03, 1.72)),
    "buttock": ("pelvis", (0, 0.09, 1.0)),
    "thigh_twist": ("thigh", (0, 0.1, 0.75)),
    "shin_twist": ("shin", (0, 0.1, 0.3)),
    "toe": ("foot", (0.14, 0.1, 0.01)),
    "toe_tip": ("foot", (0.2, 0.1, 0.01)),
    "collar": ("chest", (0, 0.04, 1.47)),
    "arm_twist": ("upper_arm", (0, 0.34, 1.48)),
    "forearm_twist": ("lower_arm", (0, 0.62, 1.48)),
    "palm": ("hand", (0, 0.83, 1.48)),
    "index": ("hand", (0.03, 0.84, 1.48)),
    "index2": ("hand", (0.03, 0.88, 1.48)),
    "index3": ("hand", (0.03, 0.91, 1.48)),
    "pinky": ("hand", (-0.03, 0.83, 1.48)),
    "thumb": ("hand", (0.04, 0.78, 1.47)),
    "skirt": ("pelvis", (0.1, 0.1, 1.0)),
    "skirt2": ("pelvis", (0.15, 0.12, 0.8)),
    "skirt3": ("pelvis", (0.2, 0.14, 0.6)),
    "hair": ("head", (-0.08, 0.06, 1.75)),
    "hair2": ("head", (-0.12, 0.09, 1.5)),
    "hair3": ("head", (-0.15, 0.1, 1.27)),
}
LIMBS = [
    (f"{side}_{a}", f"{side}_{b}")
    for side in ("left", "right")
    for a, b in (("thigh", "shin"), ("shin", "foot"), ("upper_arm", "lower_arm"), ("lower_arm", "hand"))
]

# Chains of `place=name`. A chain after the first starts from a place that came before, and `{}` stands for the side.
EXPORTERS = {
    "mixamo": (
        ("mixamorig:Left", "mixamorig:Right"),
        "pelvis=mixamorig:Hips spine=mixamorig:Spine ribs=mixamorig:Spine1 chest=mixamorig:Spine2 neck=mixamorig:Neck "
        "head=mixamorig:Head crown=mixamorig:HeadTop_End; chest collar={}Shoulder upper_arm={}Arm lower_arm={}ForeArm "
        "hand={}Hand index={}HandIndex1 index2={}HandIndex2 index3={}HandIndex3; hand pinky={}HandPinky1; "
        "hand thumb={}HandThumb1; pelvis thigh={}UpLeg shin={}Leg foot={}Foot toe={}ToeBase toe_tip={}Toe_End",
    ),
    "biped": (
        ("Bip01~L~", "Bip01~R~"),
        "hips=Bip01 pelvis=Bip01~Pelvis sacrum=Bip01~Spine spine=Bip01~Spine1 chest=Bip01~Spine2 nape=Bip01~Neck "
        "head=Bip01~Head; nape collar={}Clavicle upper_arm={}UpperArm lower_arm={}Forearm hand={}Hand palm={}Finger0; "
        "lower_arm forearm_twist={}ForeTwist; sacrum thigh={}Thigh shin={}Calf foot={}Foot toe={}Toe0",
    ),
    "unreal": (
        ("l", "r"),
        "floor=root pelvis=pelvis spine=spine_01 ribs=spine_02 chest=spine_03 neck=neck_01 head=head; "
        "chest collar=clavicle_{} upper_arm=upperarm_{} lower_arm=lowerarm_{} hand=hand_{} index=index_01_{}; "
        "upper_arm arm_twist=upperarm_twist_01_{}; lower_arm forearm_twist=lowerarm_twist_01_{}; "
        "pelvis thigh=thigh_{} shin=calf_{} foot=foot_{} toe=ball_{}; thigh thigh_twist=thigh_twist_01_{}; "
        "floor skirt=ik_foot_root_{} skirt3=ik_foot_{}",
    ),
    "xsens": (
        ("Left", "Right"),
        "pelvis=Hips spine=Chest ribs=Chest2 chest=Chest4 neck=Neck head=Head; chest collar={}Collar "
        "upper_arm={}Shoulder lower_arm={}Elbow hand={}Wrist; pelvis thigh={}Hip shin={}Knee foot={}Ankle toe={}Toe",
    ),
    "motionbuilder_rolls": (
        ("Actor_Left", "Actor_Right"),
        "floor=Reference pelvis=Actor_Hips spine=Actor_Spine chest=Actor_Spine1 neck=Actor_Neck head=Actor_Head; "
        "chest collar={}Shoulder upper_arm={}Arm arm_twist={}ArmRoll lower_arm={}ForeArm forearm_twist={}ForeArmRoll "
        "hand={}Hand; pelvis thigh={}UpLeg thigh_twist={}UpLegRoll shin={}Leg shin_twist={}LegRoll foot={}Foot",
    ),
    "vicon": (
        ("l", "r"),
        "pelvis=root spine=lowerback ribs=upperback chest=thorax neck=lowerneck head=head; chest collar={}clavicle "
        "upper_arm={}humerus lower_arm={}radius hand={}wrist palm={}hand; "
        "pelvis buttock={}hipjoint thigh={}femur shin={}tibia foot={}foot toe={}toes",
    ),
    "kinect": (
        ("Left", "Right"),
        "pelvis=SpineBase spine=SpineMid chest=SpineShoulder neck=Neck head=Head; chest upper_arm=Shoulder{} "
        "lower_arm=Elbow{} hand=Wrist{} palm=Hand{} index3=HandTip{}; "
        "pelvis thigh=Hip{} shin=Knee{} foot=Ankle{} toe=Foot{}",
    ),
    "daz": (
        ("l", "r"),
        "hips=hip spine=abdomenLower chest=chestUpper neck=neckLower head=head eye={}Eye; chest collar={}Collar "
        "upper_arm={}ShldrBend arm_twist={}ShldrTwist lower_arm={}ForearmBend forearm_twist={}ForearmTwist "
        "hand={}Hand; hips pelvis=pelvis thigh={}ThighBend thigh_twist={}ThighTwist shin={}Shin foot={}Foot toe={}Toe",
    ),
    "rigify": (
        (".L", ".R"),
        "pelvis=DEF-spine spine=DEF-spine.001 chest=DEF-spine.003 neck=DEF-spine.004 head=DEF-spine.006; "
        "chest collar=DEF-shoulder{} upper_arm=DEF-upper_arm{} arm_twist=DEF-upper_arm{}.001 lower_arm=DEF-forearm{} "
        "forearm_twist=DEF-forearm{}.001 hand=DEF-hand{}; pelvis thigh=DEF-thigh{} thigh_twist=DEF-thigh{}.001 "
        "shin=DEF-shin{} shin_twist=DEF-shin{}.001 foot=DEF-foot{} toe=DEF-toe{}",
    ),
    "smpl": (
        ("m_avg_L_", "m_avg_R_"),
        "floor=m_avg_root pelvis=m_avg_Pelvis spine=m_avg_Spine1 chest=m_avg_Spine3 neck=m_avg_Neck head=m_avg_Head; "
        "chest collar={}Collar upper_arm={}Shoulder lower_arm={}Elbow hand={}Wrist palm={}Hand; "
        "pelvis thigh={}Hip shin={}Knee foot={}Ankle toe={}Foot",
    ),
    "vrm": (
        ("L", "R"),
        "floor=Root pelvis=J_Bip_C_Hips spine=J_Bip_C_Spine chest=J_Bip_C_UpperChest neck=J_Bip_C_Neck "
        "head=J_Bip_C_Head hair=J_Sec_Hair1_{} hair2=J_Sec_Hair2_{} hair3=J_Sec_Hair3_{}; "
        "chest collar=J_Bip_{}_Shoulder upper_arm=J_Bip_{}_UpperArm lower_arm=J_Bip_{}_LowerArm hand=J_Bip_{}_Hand; "
        "pelvis skirt=J_Sec_{}_Skirt0 skirt2=J_Sec_{}_Skirt1 skirt3=J_Sec_{}_Skirt2; "
        "pelvis thigh=J_Bip_{}_UpperLeg shin=J_Bip_{}_LowerLeg foot=J_Bip_{}_Foot toe=J_Bip_{}_ToeBase",
    ),
    "french": (
        ("gauche", "droite"),
        "pelvis=bassin chest=buste head=tête; chest upper_arm=épaule_{} lower_arm=coude_{} hand=poignet_{}; "
        "pelvis thigh=cuisse_{} shin=genou_{} foot=cheville_{}",
    ),
}
Y_UP = Rotation.from_matrix([[0, 1, 0], [0, 0, 1], [1, 0, 0]])
Z_UP = Rotation.from_euler("z", -90, degrees=True)  # facing -Y, as in Blender


def _sided(place, side):
    """Return a place's name, the joint that it turns with, and where it is."""
    driver, at = _EXTRA.get(place) or (place, _BODY[place][1])
    limb = driver and _BODY[driver][1][1]
    return f"{side}_{place}" if at[1] else place, f"{side}_{driver}" if limb else driver, np.array(at) * _flip(side)


def _flip(side):
    return np.array([1, -1 if side == "right" else 1, 1])


@functools.cache
def walk(seconds=2.0, fps=30.0):
    """Return each driven joint's place at rest, its positions and rotations, and when each foot is planted."""
    time = np.arange(round(seconds * fps) + 1) / fps
    swing = 2 * np.pi * time / PERIOD

    def about(axes, *angles):
        return Rotation.from_euler(axes, np.stack([angle + 0 * time for angle in angles], -1))

    turns = {"pelvis": about("z", 0), "spine": about("yz", 0.08, 0.1 * np.sin(swing))}
    turns["chest"] = turns["neck"] = about("yz", 0.12, 0.2 * np.sin(swing))
    turns["head"] = about("z", 0.3)
    root, planted = np.stack([SPEED * time, 0 * time, 0.982 + 0 * time], -1), {}
    for side, sign, phase in ("left", 1, time / PERIOD % 1), ("right", -1, (time / PERIOD + 0.5) % 1):
        air = np.clip((phase - 0.6) / 0.4, 0, 1)
        ahead = SPEED * PERIOD * (0.3 - phase + air - np.sin(2 * np.pi * air) / (2 * np.pi))
        drop = 0.852 - 0.1 * np.sin(np.pi * air) ** 2
        reach = np.minimum(np.hypot(ahead, drop), 0.9)
        lean = -np.arctan2(ahead, drop)
        turns[f"{side}_thigh"] = about("y", lean - np.arccos((0.46**2 + reach**2 - 0.44**2) / (0.92 * reach)))
        turns[f"{side}_shin"] = about("y", lean + np.arccos((0.44**2 + reach**2 - 0.46**2) / (0.88 * reach)))
        turns[f"{side}_foot"] = about("y", 0.3 * np.sin(2 * np.pi * air))
        planted[side] = (phase > 0.05) & (phase < 0.55)
        # The elbows go a little past straight and wobble sideways, and the right arm is held higher.
        turns[f"{side}_upper_arm"] = about("xy", -sign * (1.1 + 0.2 * sign), 0.5 * sign * np.sin(swing))
        elbow = about("zx", -sign * (0.55 + 0.65 * np.sin(swing - sign)), 0.04 * np.sin(7 * swing))
        turns[f"{side}_lower_arm"] = turns[f"{side}_hand"] = turns[f"{side}_upper_arm"] * elbow
    joints = {None: (np.zeros(3), np.zeros((len(time), 3)), about("z", 0))}
    for side in "left", "right":
        for place, (parent, _) in _BODY.items():
            name, _, rest = _sided(place, side)
            start, pos, turn = joints[parent and _sided(parent, side)[0]]
            joints[name] = rest, pos + turn.apply(rest - start) if parent else root, turns[name]
    return joints, planted


@dataclass
class Rig:
    """A skeleton with the walk on it. `frames` is how joints' axes lie: as the `world`'s, `along_x` or at `random`."""

    exporter: str = "mixamo"
    unit: float = 0.01
    axes: Rotation = field(default_factory=lambda: Y_UP)
    frames: str = "world"
    unnamed: bool = False
    shift: tuple = (0, 0, 0)
    t_pose: int = 0
    """Frames of it to insert at the start."""
    seconds: float = 2.0
    fps: float = 30.0

    def __post_init__(self):
        sides, chains = EXPORTERS[self.exporter]
        self.joints = {}  # by place: name, parent, driver, position at rest
        for chain in chains.split(";"):
            for side, word in zip(("left", "right"), sides, strict=True):
                parent = None
                for place, _, name in (link.partition("=") for link in chain.split()):
                    key, driver, rest = _sided(place, side)
                    name = f"Bone.{len(self.joints):03}" if self.unnamed else name.format(word).replace("~", " ")
                    self.joints.setdefault(key, (name, parent, driver, rest))
                    parent = key

    def name(self, part):
        return self.joints[part][0]

    def positions(self, part):
        """In metres, with Z up."""
        _, _, driver, rest = self.joints[part]
        start, pos, turn = walk(self.seconds, self.fps)[0][driver]
        return pos + turn.apply(rest - start)

    def _frame(self, key):
        if self.frames == "random":
            return Rotation.random(rng=list(self.joints).index(key))
        bones = [joint[3] - self.joints[key][3] for joint in self.joints.values() if joint[1] == key]
        if self.frames == "along_x" and bones and bones[0].any():
            return Rotation.align_vectors([bones[0]], [[1, 0, 0]])[0]
        return self._frame(self.joints[key][1]) if self.frames == "along_x" and self.joints[key][1] else self.axes.inv()

    def text(self):
        """Return BVH with the Euler order differing by joint, and position channels where they are needed."""
        lines, columns, driven = ["HIERARCHY"], [], walk(self.seconds, self.fps)[0]

        def world(key):
            if key is None:
                return np.zeros(3), Rotation.identity()
            _, _, driver, rest = self.joints[key]
            turn = Rotation.concatenate([Rotation.identity()] * self.t_pose + [driven[driver][2]])
            pos = np.concatenate([np.tile(rest, (self.t_pose, 1)), self.positions(key)]) + self.shift
            return self.axes.apply(pos) / self.unit, self.axes * turn * self._frame(key)

        def describe(key):
            name, parent, _, _ = self.joints[key]
            (pos, turn), (start, base) = world(key), world(parent)
            offsets, order = base.inv().apply(pos - start), ("ZXY", "XYZ", "ZYX", "YXZ")[len(lines) % 4]
            moves = not parent or np.ptp(offsets, axis=0).max() * self.unit > 1e-6
            channels = [f"{axis}position" for axis in "XYZ" * int(moves)] + [f"{axis}rotation" for axis in order]
            lines.extend([f"{'JOINT' if parent else 'ROOT'} {name}", "{", "OFFSET " + _row(offsets[0] * bool(parent))])
            lines.append(f"CHANNELS {len(channels)} {' '.join(channels)}")
            with warnings.catch_warnings(action="ignore"):  # of gimbal lock
                angles = (base.inv() * turn).as_euler(order, degrees=True)
            columns.extend([offsets, angles] if moves else [angles])
            children = [child for child, joint in self.joints.items() if joint[1] == key]
            for child in children:
                describe(child)
            if not children:
                tip = [0.14, 0, -0.07] if key.endswith("foot") else 0.3 * (self.joints[key][3] - self.joints[parent][3])
                lines.extend(["End Site", "{", "OFFSET " + _row(self._frame(key).inv().apply(tip) / self.unit), "}"])
            lines.append("}")

        describe(next(iter(self.joints)))
        rows = np.concatenate(columns, 1)
        return "\n".join(
            [*lines, "MOTION", f"Frames: {len(rows)}", f"Frame Time: {1 / self.fps:.7f}", *map(_row, rows), ""]
        )

    def write(self, path):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(self.text(), encoding="utf-8")
        return path


def _row(values):
    return " ".join(f"{value:.6f}" for value in values)


def degrees_between(a, b):
    a, b = np.asarray(a, float), np.asarray(b, float)
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), (a * b).sum(-1)))


def places(clip):
    """Return a clip's body positions by name."""
    return dict(zip(clip.character.body_names, clip.bodies().pos.transpose(0, 1).numpy(), strict=True))
