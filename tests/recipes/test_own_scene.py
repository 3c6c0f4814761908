import json
import runpy
import subprocess
import sys
from pathlib import Path

import mujoco
import numpy as np
import pytest
import torch

from dsd import SkillModel
from dsd.characters import load_character
from dsd.control import export
from dsd.exporting import own
from dsd.exporting.original import OriginalPolicy
from dsd.sim.scene import Scene
from robots import THREE_HINGES, hopper, two_legs, untrained, written

onnxruntime = pytest.importorskip("onnxruntime")
EXAMPLE = Path(__file__).parents[2] / "examples/own_scene.py"
PROP = '<geom type="plane" size="0 0 1"/><body pos="3 0 1"><freejoint/><geom size=".1"/></body>'
MOTORS = '<actuator><motor joint="ankle" gear="30"/><motor joint="hip_y" gear="-50"/></actuator>'
TURNED = hopper(THREE_HINGES, MOTORS, PROP, root='euler="0 0 1.5707963"')


@pytest.mark.parametrize(
    ("text", "ctrl"),
    [
        (hopper(), ["ankle", "hip"]),
        (TURNED, ["ankle", "hip_y", "hip_z", "hip_x"]),
        (hopper('<joint name="hip" type="ball"/>', '<option gravity="0 -9.81 0"/>', ""), ["hip"] * 3 + ["ankle"]),
        (two_legs(), ["to_left", "to_left_foot", "to_right", "to_right_foot"]),
        (hopper(), ["ankle"]),
    ],
    ids=["actuator order", "three hinges", "ball, with Y up", "URDF", "a locked hip"],
)
@pytest.mark.filterwarnings("ignore:.*was turned", "ignore:.*count as feet")
def test_the_file_and_the_trained_scene_get_the_same_motion_and_power(tmp_path, text, ctrl):
    path = written(tmp_path, text, "robot.urdf" if text.startswith("<robot") else "robot.xml")
    skills = untrained(load_character(path, locked=["hip"] * (len(ctrl) == 1)))
    policy, latent = OriginalPolicy(skills, skills.character.original), skills.sample_latents(1)
    about = json.loads(json.dumps(policy.describe()))
    assert [servo["joint"] for servo in about["servos"]] == ctrl
    models = runpy.run_path(EXAMPLE)["load"](str(path), about), Scene([skills.character], skills.physics).model
    theirs, ours = map(mujoco.MjData, models)
    standing = policy.standing()[None]
    torch.testing.assert_close(
        policy.state(standing, torch.zeros(1, models[1].nv))[0].pose[0], skills.character.standing_pose
    )

    theirs.qpos[-standing.shape[1] :] = standing[0] + 0.2 * torch.randn(standing.shape[1])
    mujoco.mj_normalizeQuat(models[0], theirs.qpos)
    qpos, qvel = torch.tensor(theirs.qpos[None, -standing.shape[1] :]).float(), 0.3 * torch.randn(1, models[1].nv)
    theirs.qvel[-models[1].nv :], state = qvel[0], policy.state(qpos, qvel)[0]
    theirs.ctrl = policy(qpos, qvel, latent)[0].detach().numpy() * [servo["gear"] for servo in about["servos"]]
    ours.qpos, ours.qvel = state.pose[0], state.velocity[0]
    ours.ctrl = policy.limit(state, skills.act(skills.observe(*state), latent))[0]
    for model, data in zip(models, (theirs, ours), strict=True):
        model.actuator_forcelimited[:] &= skills.character.is_robot
        mujoco.mj_forward(model, data)
        mujoco.mj_energyVel(model, data)
    feet = theirs.xpos[-1] @ about["up"], ours.xpos[-1, 2]
    powers = [data.qfrc_actuator @ data.qvel for data in (theirs, ours)]
    assert feet[0] == pytest.approx(feet[1], abs=1e-5) and powers[0] == pytest.approx(powers[1], rel=1e-3)
    assert theirs.energy[1] == pytest.approx(ours.energy[1], rel=0.01)


def test_the_example_runs_an_export_in_the_users_file_with_neither_dsd_nor_torch(tmp_path, monkeypatch):
    convert = own.convert  # it is slow, and test_export.py has the other two graphs
    monkeypatch.setattr(own, "convert", lambda *given: convert(*given) if given[2] == ["target"] else (b"", {}))
    untrained(load_character(scene := written(tmp_path, hopper(world=PROP)))).save(tmp_path / "skills")
    skills = SkillModel.load(tmp_path)
    *_, graph, description = export(skills, tmp_path / "policy.onnx")
    policy = OriginalPolicy(skills, skills.character.original)
    given = {"qpos": policy.standing() + 0.1 * torch.randn(5, 9), "qvel": torch.randn(5, 8)}
    given["latent"] = skills.sample_latents(5)
    (targets,) = onnxruntime.InferenceSession(graph).run(None, {key: value.numpy() for key, value in given.items()})
    np.testing.assert_allclose(targets, policy(*given.values()), atol=1e-4)

    code = "import runpy, sys; sys.modules.update(dsd=None, torch=None); "
    code += f"runpy.run_path({str(EXAMPLE)!r}, run_name='__main__')"
    arguments = [description, scene, "--latents=2", "--seconds=0.5"]
    said = subprocess.check_output([sys.executable, "-c", code, *arguments], text=True)
    assert said.startswith("2 of 2 random skills (100%) stayed up for 0.5 s.") and "turning left" in said
    example = runpy.run_path(EXAMPLE)
    top_heavy = written(
        tmp_path,
        hopper(world=PROP).replace('<freejoint/><geom size=".1"/>\n', '<freejoint/><geom size=".2" pos="1 0 0"/>'),
    )
    assert not example["run"](description, str(top_heavy), 1, 2, 0)[0].any()
    with pytest.raises(SystemExit, match="does not have the joints"):
        example["run"](description, str(written(tmp_path, TURNED)), 1, 1, 0)
