import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation, Slerp

from dsd.geometry import conjugate, from_rotvec, heading, multiply, rotate, slerp, to_rotvec, turn, yaw_quat
from dsd.geometry.tables import pairs, product_table, rotation_table

seeds = st.integers(0, 2**31)


def quats(rotation):
    return torch.tensor(rotation.as_quat(scalar_first=True))


def same(q, rotation):
    return np.max((Rotation.from_quat(q.numpy(), scalar_first=True) * rotation.inv()).magnitude()) < 1e-6


@given(seeds)
def test_algebra_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    a, b, v = Rotation.random(5, rng), Rotation.random(5, rng), rng.normal(size=(5, 3))
    assert same(multiply(quats(a), quats(b)), a * b)
    assert same(conjugate(quats(a)), a.inv())
    assert same(from_rotvec(torch.tensor(v)), Rotation.from_rotvec(v))
    np.testing.assert_allclose(rotate(quats(a), torch.tensor(v)), a.apply(v), atol=1e-9)
    for sign in 1, -1:
        np.testing.assert_allclose(to_rotvec(sign * quats(a)), a.as_rotvec(), atol=1e-9)


@given(seeds, st.floats(0, 1))
def test_slerp_takes_the_short_way(seed, share):
    ends = Rotation.random(2, np.random.default_rng(seed))
    for sign in 1, -1:
        assert same(slerp(quats(ends)[0], sign * quats(ends)[1], share), Slerp([0, 1], ends)(share))


def test_no_rotation_and_half_turns_stay_finite():
    identity, half_turn = torch.tensor([1.0, 0, 0, 0]), torch.tensor([0.0, 1, 0, 0])
    assert to_rotvec(identity).tolist() == [0, 0, 0]
    assert to_rotvec(half_turn).tolist() == pytest.approx([np.pi, 0, 0])
    assert from_rotvec(torch.zeros(3)).tolist() == [1, 0, 0, 0]
    assert slerp(identity, identity, 0.3).tolist() == pytest.approx([1, 0, 0, 0])


def test_heading_ignores_pitch_and_roll():
    assert heading(quats(Rotation.from_euler("ZYX", [2.5, 0.6, -0.9]))) == pytest.approx(2.5)
    quarter = torch.tensor(np.pi / 2)
    assert heading(yaw_quat(quarter)) == pytest.approx(np.pi / 2)
    assert turn(torch.tensor([1.0, 2, 3]), quarter).tolist() == pytest.approx([-2, 1, 3], abs=1e-6)


def test_tables_agree_with_scipy():
    a, b, v = Rotation.random(6, 0), Rotation.random(6, 1), torch.tensor([[0.3, -1.0, 2.0]])
    qa, qb = quats(a).float().T[None], quats(b).float().T[None]
    assert same((product_table() @ pairs(qa, qb))[0].T, a * b)
    np.testing.assert_allclose((rotation_table(v) @ pairs(qa, qa))[0].T, a.apply(v[0].numpy()), atol=1e-5)
