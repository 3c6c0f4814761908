import numpy as np
import pytest
import torch
from scipy import signal

from dsd.features import JIDS
from dsd.features.jids import filtered_at
from dsd.geometry import from_rotvec, to_rotvec

QUATS = torch.tensor([[1, 2, 3, 4]])
# The second-order Butterworth filter at 1 Hz for 30 Hz, worked out by the bilinear transform.
RESPONSE = signal.lfilter([0.009526, 0.019052, 0.009526], [1, -1.705552, 0.743655], np.eye(10)[0])
WEIGHTS = RESPONSE / RESPONSE.sum()


def frames(position, rotvec):
    return torch.cat([position[:, None], from_rotvec(rotvec)], -1)


def test_positions_and_turns_about_one_axis_are_convolved_with_the_weights():
    position, angle = torch.randn(40), 0.3 * torch.randn(40).cumsum(0).clamp(-4, 4)
    axis = torch.tensor([0.6, 0, 0.8])
    raw = frames(position, angle[:, None] * axis)
    raw[::3, 1:] *= -1  # the same rotations
    smooth = JIDS()(raw, QUATS)
    np.testing.assert_allclose(smooth[:, 0], np.convolve(position, WEIGHTS, "valid"), atol=1e-4)
    np.testing.assert_allclose(to_rotvec(smooth[:, 1:]) @ axis, np.convolve(angle, WEIGHTS, "valid"), atol=1e-4)


def test_filtering_some_rows_gives_those_rows_of_the_whole():
    raw, ends = torch.cat([frames(torch.randn(30), torch.randn(30, 3)) for _ in range(2)], 1), torch.tensor([29, 9, 17])
    quats = torch.cat([QUATS, QUATS + 5])
    torch.testing.assert_close(filtered_at(JIDS(), raw, ends, quats, 30), JIDS()(raw, quats)[ends - 9])


def test_rotations_stay_on_the_sphere_and_a_still_pose_is_unchanged():
    assert JIDS()(frames(torch.zeros(30), torch.randn(30, 3)), QUATS)[:, 1:].norm(dim=-1).tolist() == pytest.approx(
        [1] * 21, abs=1e-4
    )
    still = frames(torch.ones(12), torch.tensor([[0.5, -1, 2]]).expand(12, 3))
    torch.testing.assert_close(JIDS()(still, QUATS), still[:3])


@pytest.mark.parametrize(("hz", "low", "high"), [(1, 0.85, 0.9), (10, 0, 0.1)])
def test_gait_passes_and_jitter_does_not(hz, low, high):
    wave = torch.sin(2 * torch.pi * hz * torch.arange(309) / 30)
    assert low < JIDS()(frames(wave, torch.zeros(309, 3)), QUATS)[:, 0].std() / wave.std() < high
