import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from dsd.live import blend
from dsd.models import sample_latents
from dsd.references.latents import SkillMap


def skill_map(shares):
    ids = torch.randint(2**59, shares.shape, generator=torch.Generator().manual_seed(0))
    return SkillMap(ids, shares, torch.randn(len(shares), 2, generator=torch.Generator().manual_seed(1)))


def test_random_latents_pick_skills_by_their_shares():
    shares = torch.rand(40) ** 3 * (torch.arange(40) % 7 > 0)
    request = skill_map(shares)(sample_latents(50_000, 64))
    found = request.skill.long().bincount(minlength=40) / 50_000
    assert found.tolist() == pytest.approx((shares / shares.sum()).tolist(), abs=0.005)
    assert not found[shares == 0].any() and not request.share.any()


def test_every_skill_is_found_by_its_latent_however_small_its_share_and_in_any_model():
    shares = 10 ** (-9 * torch.rand(3000))
    cells, fewer = skill_map(shares), skill_map(torch.ones(5))
    request = cells(cells.latents())
    assert request.skill.tolist() == list(range(3000)) and not (request.share.any() or request.speed.any())
    assert cells(fewer.latents()).skill.tolist() == list(range(5))
    assert fewer(torch.nn.functional.pad(fewer.places, (0, 61))).skill.tolist() == list(range(5))  # by place alone


@given(st.integers(0, 499), st.integers(1, 499), st.floats(0.02, 0.48))
def test_the_way_between_two_skills_asks_for_those_two(first, step, share):
    cells, second = skill_map(torch.ones(500)), (first + step) % 500
    request = cells(blend(*cells.latents()[[first, second]], share)[None])
    assert (request.skill, request.partner) == (first, second) and request.share == pytest.approx(share, abs=0.04)
