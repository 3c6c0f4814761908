"""Drive plain MuJoCo with an exported policy. It needs mujoco, numpy and onnxruntime, and neither dsd nor torch.

dsd-recipe export out=policy.onnx
python onnx_mujoco.py policy.json walk
"""

import json
import sys
from pathlib import Path

import mujoco
import numpy as np
import onnxruntime

path = Path(sys.argv[1])
about = json.loads(path.read_text(encoding="utf-8"))
policy = onnxruntime.InferenceSession(path.with_name(about["file"]))
senses = onnxruntime.InferenceSession(path.with_name(about["state"]["file"]))
model = mujoco.MjModel.from_xml_path(str(path.with_name(about["scene"])))

# A named skill, or else a random one.
sizes = {each["name"]: each["shape"][1] for each in about["inputs"]}
latent = np.float32([about["latents"][sys.argv[2]] if len(sys.argv) > 2 else np.random.normal(size=sizes["latent"])])
latent /= np.linalg.norm(latent)

data = mujoco.MjData(model)
data.qpos = about["standing_qpos"]
values = {"latent": latent, "state": np.zeros((1, sizes.get("state", 0)), np.float32)}
for _ in range(10 * about["control_hz"]):
    values |= {"qpos": np.float32([data.qpos]), "qvel": np.float32([data.qvel])}
    values["observation"], lower, upper = senses.run(None, {name: values[name] for name in ("qpos", "qvel")})
    action, *state = policy.run(None, {name: values[name] for name in sizes})
    if state:  # a policy with a clock
        values["state"] = state[0]
    data.ctrl = np.clip(action, lower, upper)[0]
    mujoco.mj_step(model, data, about["substeps"])

print(f"After {data.time:.0f} s, the root is {np.hypot(*data.qpos[:2]):.2f} m away and {data.qpos[2]:.2f} m high.")
