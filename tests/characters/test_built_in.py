import mujoco
import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from dsd import InputError
from dsd.characters import load_character
from dsd.characters.loading import ASSETS
from dsd.sim import MujocoSimulator


@pytest.mark.parametrize(("name", "dofs", "mass"), [("humanoid", 28, 45), ("sword_shield", 31, 47.85)])
def test_it_stands_still_on_its_feet_and_touches_nothing_else(name, dofs, mass):
    character = load_character(name)
    sim = MujocoSimulator([character], 1)
    model, data = sim.scene.model, mujoco.MjData(sim.scene.model)
    assert (character.num_dofs, model.body_mass.sum()) == (dofs, pytest.approx(mass))
    for _ in range(150):
        contacts = sim.step(torch.zeros(1, dofs))
    assert torch.equal(contacts.ground[0], character.is_foot)
    assert (sim.read().pose[0, :3] - character.standing_pose[:3]).norm() < 0.03
    data.qpos = sim.read().pose[0].numpy()
    mujoco.mj_forward(model, data)
    assert set(data.contact.geom1) == {model.geom("floor").id}


def test_the_swords_origin_is_its_tip():
    armed = load_character("sword_shield")
    sword = armed.body_index("sword")
    assert {sword, armed.body_index("shield")} < set(armed.key_bodies.tolist())
    assert max(shape.points[:, 0].max() + shape.radius for shape in armed.shapes if shape.body == sword) == 0


def test_the_reallusion_clips_fit_the_armed_character(real_motions):
    """On all 87, every body is within 0.1 mm of the source along each axis. Sword and shield cross in 3% of frames."""
    armed = load_character("sword_shield")
    for path in sorted((real_motions / "ase/reallusion_sword_shield").glob("*.npy")):
        clip = np.load(path, allow_pickle=True).item()
        tree, quats, root = clip["skeleton_tree"], clip["rotation"]["arr"], clip["root_translation"]["arr"]
        assert tree["node_names"] == armed.body_names
        local = [Rotation.from_quat(quats[:, body]) for body in range(17)]
        turns, expected = [local[0]], [root]
        for body, parent in list(enumerate(tree["parent_indices"]["arr"]))[1:]:
            turns.append(turns[parent] * local[body])
            expected.append(expected[parent] + turns[parent].apply(tree["local_translation"]["arr"][body]))
        angles = []
        for joint in armed.joints:
            turn = local[joint.body].as_rotvec()
            size = turn @ joint.axis if joint.axis else np.linalg.norm(turn, axis=1)
            assert joint.limits[0] <= size.min() <= size.max() <= joint.limits[1], (path.name, joint.name)
            angles.append(size[:, None] if joint.axis else turn)
        parts = root, quats[:, 0, [3, 0, 1, 2]], np.concatenate(angles, 1)
        pose = armed.make_pose(*(torch.tensor(part).float() for part in parts))
        np.testing.assert_allclose(armed.kinematics(pose).pos, np.stack(expected, 1), atol=1e-3)


@pytest.mark.parametrize("name", ["humanoid", "sword_shield"])
def test_a_copy_of_its_file_is_the_same_character(name):
    built_in, copy = load_character(name), load_character(ASSETS / f"{name}.xml")
    assert copy.body_names == built_in.body_names
    torch.testing.assert_close(dict(copy.named_buffers()), dict(built_in.named_buffers()))
    sims = [MujocoSimulator([character], 1) for character in (built_in, copy)]
    for targets in 0.3 * torch.randn(10, 1, copy.num_dofs):
        for sim in sims:
            sim.step(targets)
    torch.testing.assert_close(sims[0].read(), sims[1].read(), atol=1e-3, rtol=0)


def test_key_and_foot_bodies_can_be_replaced():
    character = load_character("humanoid", key_bodies=["head"], foot_bodies=[])
    assert character.key_bodies.tolist() == [2]
    assert not character.is_foot.any()
    with pytest.raises(InputError, match=r"foot_bodies: .* no body 'paw'.\nIt has: pelvis, torso"):
        load_character("humanoid", foot_bodies=["paw"])


def test_an_unknown_name_lists_the_known(tmp_path):
    with pytest.raises(InputError, match=r"no such character or file.*humanoid, sword_shield"):
        load_character("humaniod")
    with pytest.raises(InputError, match="is a folder"):
        load_character(tmp_path)
