"""The order of merit, against hand calculations."""

import torch

from dsd.discovery.choosing import best, beyond, gains, ranks, varied


def test_ranks_go_from_nought_towards_one():
    assert ranks(torch.tensor([5.0, -1, 2, 2])).tolist() == [0.75, 0, 0.25, 0.25]


def test_novelty_that_liveliness_explains_does_not_count():
    """Novelty rises with the pace, but for the third, which is newer than its pace would have it."""
    pace, novelty = torch.arange(8.0), torch.tensor([0, 1, 5.5, 3, 4, 5, 6, 7])
    assert beyond(novelty, pace, 1).argmax() == 2 and beyond(novelty, pace, 0).argmax() == 7


def test_a_gain_is_over_all_skills_and_a_little_over_the_runs_own():
    known, fitness = torch.tensor([[1, 0.2], [0.4, 0.1]]), torch.tensor([[0, 0.5], [0.8, 0], [0.1, 0]])
    torch.testing.assert_close(gains(fitness, known, 1), torch.tensor([0.3 + 0.4 / 4, 0.4 / 4, -0.1]))


def test_one_kind_takes_only_its_share_while_there_are_others():
    order = best(torch.tensor([1.0, 6, 5, 4, 3, 2]), torch.tensor([1, 1, 1, 1, 0, 1]).bool(), 6)
    assert order.tolist() == [1, 2, 3, 5, 0]
    assert varied(order, "baaaaa", 3, 0.5).tolist() == [1, 2, 0]
    assert varied(order, "baaaaa", 4, 0.25).tolist() == [1, 0, 2, 3]
