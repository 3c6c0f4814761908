import pytest
import torch

from dsd import SkillModel
from dsd.control import rollout
from dsd.metrics.summary import stands_again
from dsd.skills.storage import SHIPPED


@pytest.fixture(scope="module")
def athlete():
    return SkillModel.load("athlete")


def test_over_a_hundred_names_each_have_a_loop_and_stand_on_the_card(athlete):
    loops = athlete.policy.atlas(torch.stack(list(athlete.named_latents.values())))[0][:, 0]
    assert len(loops.unique()) == len(loops) > 100
    card = (SHIPPED / "athlete/README.md").read_text()
    assert [name for name in athlete.named_latents if f"`{name}`" not in card] == []


def test_gaits_go_the_way_that_their_names_say(athlete):
    ways = {"stand": (0, 0), "walk": (1, 0), "run": (3.8, 0), "walk_back": (-1, 0), "sidestep_left": (0, 0.6)}
    made = rollout(athlete, torch.stack([athlete.named_latents[name] for name in ways]), seconds=5)
    start, end = made.pose[:, 90, :2], made.pose[:, -1, :2]
    speeds = torch.tensor(list(ways.values())).norm(dim=1)
    assert made.alive.all() and ((end - start).norm(dim=1) / 2).tolist() == pytest.approx(speeds.tolist(), abs=0.4)
    assert end[1, 0] > 2 and end[3, 0] < -2 and end[4, 1] > 1


def test_it_gets_up_from_a_heap(athlete):
    stand, generator = athlete.named_latents["stand"].expand(16, -1), torch.Generator().manual_seed(0)
    made = rollout(athlete, stand, seconds=6.1, start="fallen", generator=generator)
    assert made.pose[:, 0, 2].max() < 0.5 and stands_again(made).sum() >= 13
