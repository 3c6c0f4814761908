import json
import shutil

import pytest
import torch

from dsd import InputError, SkillModel
from dsd.control import rollout
from dsd.envs import SkillEnv


@pytest.fixture
def folder(trained_run, tmp_path):
    return shutil.copytree(trained_run / "skills", tmp_path / "moved, renamed")


def test_a_moved_model_acts_as_the_checkpoints_policy(trained_run, folder):
    skills = SkillModel.load(folder)
    weights = torch.load(trained_run / "last.ckpt", weights_only=True)["state_dict"]
    assert torch.equal(torch.nn.utils.parameters_to_vector(skills.policy.parameters()), weights["learner.ppo.average"])
    for key, value in skills.policy.named_buffers():
        assert torch.equal(value, weights[f"learner.ppo.policy.{key}"])
    observation, latents = torch.randn(105), skills.sample_latents(64)
    action = skills.act(observation, latents)
    assert action.shape == (64, 28) and not action.requires_grad
    assert torch.equal(action, SkillModel.load(trained_run).act(observation.expand(64, -1), latents))
    with pytest.raises(InputError, match=r"latent has the shape \[5\]"):
        skills.act(observation, torch.zeros(5))


def test_encoding_a_motion_sees_what_training_saw(folder, library):
    skills = SkillModel.load(folder)
    env = SkillEnv(skills.simulator(1), library, skills.latent_dim, standing=1)
    env.reset()
    latent = skills.sample_latents(1)
    batch = env.collect(lambda observation, _: skills.act(observation, latent), 20)
    run = rollout(skills, latent, seconds=0.7)
    expected = skills.encoder(batch["next", "filtered_history"])
    torch.testing.assert_close(skills.encode(run.pose, run.velocity), expected[:, -3:], atol=1e-4, rtol=0)
    torch.testing.assert_close(skills.encode(run.pose[:, :5], run.velocity[:, :5]), expected[:, 3:4], atol=1e-4, rtol=0)


def test_other_physics_gives_a_warning(folder):
    skills = SkillModel.load(folder)
    with pytest.warns(UserWarning, match="hz=60.*hz=480"):
        rollout(skills, skills.sample_latents(1), 0.1, skills.simulator(1, hz=480))


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("model.json", lambda content: content[:50], r"model\.json: is damaged \(.*line \d"),
        ("model.json", lambda content: content.replace(b"mujoco", b"muj\xe9co"), r"json: is not Unicode text\. Save"),
        ("model.json", lambda content: content.replace(b'"physics"', b'"physic"'), r"json: .*it lacks 'physics'"),
        ("model.json", lambda content: content.replace(b'"order": 2', b'"order": 0'), r"json: is damaged \(jids: "),
        ("model.json", lambda content: b"[]", r"model\.json: is damaged"),
        ("model.json", lambda content: json.dumps(json.loads(content) | {"format_version": 9}).encode(), "Upgrade"),
        ("model.safetensors", lambda content: content[:-9], r"model\.safetensors: is missing, damaged"),
    ],
)
def test_a_damaged_model_names_its_file(folder, name, damage, message):
    (folder / name).write_bytes(damage((folder / name).read_bytes()))
    with pytest.raises(InputError, match=message):
        SkillModel.load(folder)
