import numpy as np
import torch
from scipy.spatial.transform import Rotation

from dsd.features import Features, Normalizer
from dsd.geometry import multiply, turn, yaw_quat


def test_features_are_laid_out_as_documented(humanoid):
    root = Rotation.from_euler("ZYX", [1.0, 0.3, -0.2])
    angles, velocity = 0.5 * torch.randn(28), torch.randn(34)
    pose = humanoid.make_pose(torch.tensor([3.0, -2.0, 0.8]), torch.tensor(root.as_quat(scalar_first=True)), angles)
    bodies = humanoid.kinematics(pose).pos
    keys = [
        bodies[humanoid.body_index(name)] - pose[:3] for name in ("right_hand", "left_hand", "right_foot", "left_foot")
    ]
    vectors = np.stack([root.apply([1, 0, 0]), root.apply([0, 0, 1]), velocity[:3], *keys])
    parts = [part.numpy() for part in angles.split([joint.dofs for joint in humanoid.joints])]
    expected = [
        [0.8],
        Rotation.from_euler("Z", -1.0).apply(vectors).T.ravel(),
        velocity[3:6],
        *(Rotation.from_rotvec(part).apply([[1, 0, 0], [0, 0, 1]]).ravel() for part in parts if len(part) == 3),
        *(part for part in parts if len(part) == 1),
        velocity[6:] / 10,
    ]
    features = Features(humanoid)
    result = features(features.frame(pose, velocity))
    assert features.dim == 105
    np.testing.assert_allclose(result, np.concatenate(expected), atol=1e-5)
    np.testing.assert_allclose(features.root_velocity(result), turn(velocity[:3], torch.tensor(-1.0)), atol=1e-5)


def test_features_ignore_place_heading_and_mixed_precision(humanoid, library):
    features, angle = Features(humanoid), torch.tensor(2.0)
    pose, velocity = library.pose.clone(), library.velocity.clone()
    pose[:, :2] += 50
    pose[:, 3:7], velocity[:, :3] = multiply(yaw_quat(angle), pose[:, 3:7]), turn(velocity[:, :3], angle)
    with torch.autocast("cpu", torch.bfloat16):
        moved = features(features.frame(pose, velocity))
    torch.testing.assert_close(moved, features(features.frame(library.pose, library.velocity)), atol=1e-5, rtol=0)


def test_the_normaliser_pools_its_batches_floors_the_spread_and_clips():
    values = torch.randn(300, 2, 3) * torch.tensor([5, 1, 0.001]) + torch.arange(300)[:, None, None] * torch.tensor(
        [1, 0, 0]
    )
    normalizer = Normalizer(3, min_std=0.2)
    for part in values.split([100, 7, 193]):
        normalizer.update(part)
    rows = values.view(-1, 3).numpy()
    np.testing.assert_allclose(normalizer(values[5]), (rows[10:12] - rows.mean(0)) / rows.std(0).clip(0.2), atol=1e-4)
    assert normalizer(torch.full((3,), 1e9)).tolist() == [8, 8, 8]
