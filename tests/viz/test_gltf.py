import numpy as np
import pytest
import torch
import trimesh
from scipy.spatial.transform import Rotation

from dsd.characters import load_character
from dsd.motion import load_clips
from dsd.motion.formats.gltf import _Scene, read_gltf
from dsd.viz.gltf import write_gltf
from support import swaying_clip


@pytest.fixture(scope="module")
def clip():
    return swaying_clip(load_character("sword_shield"), seconds=0.5)


@pytest.mark.parametrize("name", ["a.glb", "a.gltf"])
def test_another_reader_finds_a_standing_figure_on_its_joints(clip, tmp_path, name):
    write_gltf(clip, tmp_path / name)
    scene, rest = trimesh.load(tmp_path / name), clip.character.kinematics(clip.character.standing_pose)
    joints = np.stack([scene.graph[body][0][:3, 3] for body in clip.character.body_names])
    assert joints == pytest.approx(rest.pos.roll(-1, -1).numpy(), abs=1e-6)
    assert scene.bounds[:, 1] == pytest.approx([0, 1.62], abs=0.02)
    for mesh in scene.geometry.values():
        assert mesh.volume > 0.005
        assert (mesh.vertex_normals[mesh.faces] * mesh.face_normals[:, None]).sum(-1).mean() > 0.9
    (again,) = load_clips(tmp_path / name, clip.character)
    assert torch.allclose(again.bodies().pos[..., :2], clip.bodies().pos[..., :2], atol=1e-4)


def test_the_skin_follows_the_bodies(clip, tmp_path):
    write_gltf(clip, tmp_path / "a.glb")
    file, character = _Scene((tmp_path / "a.glb").read_bytes(), {}), clip.character
    unbind = file.accessor(file.fields["skins"][0]["inverseBindMatrices"]).reshape(-1, 4, 4)
    pos, quat = (part[:, -1].numpy() for part in read_gltf((tmp_path / "a.glb").read_bytes(), {})[0].world)
    lowest = np.full(len(character.bodies), np.inf)
    for primitive in file.fields["meshes"][0]["primitives"]:
        vertices, joints = (file.accessor(primitive["attributes"][key]) for key in ("POSITION", "JOINTS_0"))
        bodies = joints[:, 0].astype(int)
        moved = Rotation.from_quat(quat[bodies], scalar_first=True).apply(vertices + unbind[bodies, 3, :3])
        np.minimum.at(lowest, bodies, (moved + pos[bodies])[:, 1])
    assert lowest == pytest.approx(character.clearance(clip.bodies())[-1].numpy(), abs=0.005)
