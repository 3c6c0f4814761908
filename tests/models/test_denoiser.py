import pytest
import torch

from dsd.models import Denoiser
from dsd.models.denoiser import add_noise, cosine_schedule, noise_error
from dsd.models.fused import FusedErrors


def test_the_schedule_at_the_scored_steps():
    assert cosine_schedule(50)[[8, 15, 22]].tolist() == pytest.approx([0.9167, 0.7608, 0.5561], abs=1e-4)


def test_the_error_conversion_is_the_papers_noise_estimate():
    clean, noise, prediction = torch.randn(3, 20)
    alpha_bar = torch.tensor(0.76)
    noisy = add_noise(clean, noise, alpha_bar)
    torch.testing.assert_close(noisy, 0.76**0.5 * clean + 0.24**0.5 * noise)
    estimate = (noisy - 0.76**0.5 * prediction) / 0.24**0.5
    torch.testing.assert_close(noise_error((prediction - clean) ** 2, alpha_bar), (estimate - noise) ** 2)


@pytest.mark.parametrize(("count", "frames"), [(8, 4), (7, 4), (4, 10)])
def test_a_block_is_torchs_transformer_layer_however_windows_are_packed(count, frames):
    block = Denoiser(5, frames, width=16, heads=2).blocks[0]
    layer = torch.nn.TransformerEncoderLayer(16, 2, 32, dropout=0, batch_first=True, norm_first=True)
    layer.self_attn.in_proj_weight, layer.self_attn.in_proj_bias = block.project[1].weight, block.project[1].bias
    layer.self_attn.out_proj, layer.linear1, layer.linear2 = block.merge, block.feed[1], block.feed[3]
    tokens = torch.randn(count, frames, 16)
    torch.testing.assert_close(block(tokens), layer(tokens))


@pytest.mark.parametrize(("frames", "layers", "heads"), [(3, 1, 2), (1, 2, 1), (4, 2, 4)])
@torch.no_grad()
def test_the_fused_errors_are_those_of_calling_the_denoiser(frames, layers, heads):
    denoiser, steps = Denoiser(11, frames, width=8, layers=layers, heads=heads), torch.tensor([8, 22])
    for parameter in denoiser.parameters():  # so that no norm has weights of 1 and biases of 0
        parameter += 0.2 * torch.randn_like(parameter)
    clean, noise, alpha_bar = torch.randn(5, frames, 11), torch.randn(2, 7, frames, 11), cosine_schedule(50)[steps]
    made = denoiser(add_noise(clean, noise[:, :5], alpha_bar[:, None, None, None]), steps[:, None])
    assert FusedErrors.suits(denoiser, clean)
    errors = FusedErrors(denoiser, noise, steps, alpha_bar)(clean)
    torch.testing.assert_close(errors, (made - clean).square().mean((2, 3)))
