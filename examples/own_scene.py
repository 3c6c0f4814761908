"""Run an exported policy in your own MJCF or URDF file, with random skills, and say how it does.

It needs mujoco, numpy and onnxruntime, and neither dsd nor torch. The file keeps its time step and its torque limits.
A URDF must be one that MuJoCo itself can read. Each skill starts from standing, and has fallen once a body other than a
foot touches the floor, or the root is at half its height.

    dsd-recipe export skills=runs/g1 out=policy.onnx
    python own_scene.py policy.json unitree_g1/scene.xml --latents 100
"""

import argparse
import json
from pathlib import Path

import mujoco
import numpy as np
import onnxruntime


def load(path: str, about: dict) -> mujoco.MjModel:
    """Compile the file with the exported gains, and with a free root, a floor and actuators if it lacks them."""
    spec = mujoco.MjSpec.from_file(path)
    spec.compiler.fusestatic = spec.compiler.alignfree = False
    root = spec.body(about["root"]) if isinstance(about["root"], str) else spec.bodies[about["root"]]
    if root is None:
        raise SystemExit(f"{path} has no body {about['root']}. Is it the robot of {about['source']}?")
    own = dict(enumerate(spec.actuators))
    for name in about.get("locked", []):
        spec.delete(spec.joint(name))
    for sensor in spec.sensors:
        spec.delete(sensor)
    joints = [joint for joint in root.find_all("joint") if joint.type != mujoco.mjtJoint.mjJNT_FREE]
    if [joint.name for joint in joints] != about["joints"]:
        raise SystemExit(f"{path} does not have the joints of {about['source']}, in their order.")
    if not root.joints:
        root.add_freejoint()
    if not any(geom.type == mujoco.mjtGeom.mjGEOM_PLANE for geom in spec.geoms):
        spec.worldbody.add_geom(type=mujoco.mjtGeom.mjGEOM_PLANE, size=[0, 0, 1], zaxis=about["up"])
    # MuJoCo's default integrator cannot hold servos that the file was not made for.
    if not about["robot"] or any(servo["actuator"] is None for servo in about["servos"]):
        spec.option.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST

    for servo in about["servos"]:
        joint, gear = joints[servo["number"]], servo["gear"]
        joint.name = joint.name or f"joint {servo['number']}"
        joint.stiffness[0], joint.damping[0] = servo["joint_stiffness"], servo["joint_damping"]
        actuator = own.pop(servo["actuator"], None) or spec.add_actuator(
            trntype=mujoco.mjtTrn.mjTRN_JOINT, target=joint.name, gear=np.eye(6)[servo["axis"]]
        )
        if actuator.target != joint.name:
            raise SystemExit(f"{path} does not have the actuators of {about['source']}, in their order.")
        if actuator.biastype == mujoco.mjtBias.mjBIAS_NONE:
            # A motor's PD law runs at every physics step, as in its drive. Its range of controls was one of torques.
            actuator.forcerange = np.array([-1, 1]) * servo["torque_limit"] / abs(gear)
            actuator.forcelimited = True
        actuator.ctrllimited, actuator.inheritrange = False, 0  # the graph has limited the targets
        stiffness, damping = servo["stiffness"] / gear**2, servo["damping"] / gear**2
        actuator.biastype, actuator.gainprm[0], actuator.damping[0] = mujoco.mjtBias.mjBIAS_AFFINE, stiffness, 0
        actuator.biasprm[:3] = 0, -stiffness, -damping
    for unused in [*own.values(), *spec.keys]:
        spec.delete(unused)
    return spec.compile()


def run(path: Path, scene: str, count: int, seconds: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return whether each of `count` skills stayed up, and its mean speeds ahead, to the left and turning left."""
    export = json.loads(path.read_text(encoding="utf-8"))
    if not (about := export.get("original")):
        raise SystemExit(f"{path} is of a character with no file of its own. Run it with onnx_mujoco.py.")
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    policy = onnxruntime.InferenceSession(path.with_name(about["file"]), options)
    model, hz, up = load(scene, about), export["control_hz"], np.array(about["up"])
    root, gears = model.body(about["root"]), np.array([servo["gear"] for servo in about["servos"]])
    qpos, qvel, latent, *remembered = (each["shape"][1] for each in about["inputs"])
    qpos, qvel = np.arange(qpos) + model.jnt_qposadr[root.jntadr[0]], np.arange(qvel) + root.dofadr[0]
    floor = model.geom_type == mujoco.mjtGeom.mjGEOM_PLANE
    feet = [body for body in range(model.nbody) if _name(model, body, root.id) in about["feet"]]
    must_not_touch = (model.body_rootid[model.geom_bodyid] == root.id) & ~np.isin(model.geom_bodyid, feet)
    lowest = np.dot(about["standing_qpos"][:3], up) - export["standing_qpos"][2] / 2  # for bodies that do not collide

    latents = np.random.default_rng(seed).normal(size=(count, latent)).astype(np.float32)
    latents /= np.linalg.norm(latents, axis=1, keepdims=True)
    stayed, speeds, steps = np.ones(count, bool), np.zeros((count, 3)), round(seconds * hz)
    for index in range(count):
        data = mujoco.MjData(model)
        data.qpos[qpos] = about["standing_qpos"]
        memory = [np.zeros((1, size), np.float32) for size in remembered]  # of a policy with a clock
        for step in range(1, steps + 1):
            state = {"qpos": np.float32([data.qpos[qpos]]), "qvel": np.float32([data.qvel[qvel]])}
            state |= dict(zip(("latent", "state"), [latents[index, None], *memory], strict=False))
            targets, *memory = policy.run(None, state)
            data.ctrl = gears * targets[0]
            place, ahead = data.qpos[qpos[:3]], _ahead(data.qpos[qpos[3:7]], about)
            mujoco.mj_step(model, data, round((step / hz - data.time) / model.opt.timestep))
            moved, left, now = data.qpos[qpos[:3]] - place, np.cross(up, ahead), _ahead(data.qpos[qpos[3:7]], about)
            speeds[index] += np.array([moved @ ahead, moved @ left, np.arctan2(now @ left, now @ ahead)]) * hz / steps
            pairs = data.contact.geom[data.contact.exclude == 0]
            touched = (floor[pairs] & must_not_touch[pairs[:, ::-1]]).any()
            if touched or data.qpos[qpos[:3]] @ up < lowest or data.warning[mujoco.mjtWarning.mjWARN_BADQACC].number:
                stayed[index] = False
                break
    return stayed, speeds


def _name(model: mujoco.MjModel, body: int, root: int) -> str:
    return model.body(body).name or f"body{body - root}"


def _ahead(quat: np.ndarray, about: dict) -> np.ndarray:
    """Return the way along the floor that a root faces."""
    mujoco.mju_rotVecQuat(ahead := np.zeros(3), np.array(about["ahead"]), quat)
    ahead -= np.dot(ahead, about["up"]) * np.array(about["up"])
    return ahead / np.linalg.norm(ahead)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("description", type=Path, help="the export's .json file")
    parser.add_argument("scene", help="the file that the policy was trained from, or a scene that includes it")
    parser.add_argument("--latents", type=int, default=32)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    stayed, speeds = run(given.description, given.scene, given.latents, given.seconds, given.seed)
    print(f"{stayed.sum()} of {len(stayed)} random skills ({stayed.mean():.0%}) stayed up for {given.seconds:g} s.")
    if stayed.any():
        print(f"{'Their mean speeds':24}" + "".join(f"{name:>8}" for name in ("least", "10%", "median", "90%", "most")))
        for name, values in zip(
            ("ahead, m/s", "to the left, m/s", "turning left, rad/s"), speeds[stayed].T, strict=True
        ):
            print(f"{name:24}" + "".join(f"{value:8.2f}" for value in np.percentile(values, [0, 10, 50, 90, 100])))
