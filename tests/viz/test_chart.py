"""The map and the keys, with no browser."""

import math
from unittest.mock import MagicMock, Mock

import numpy as np
import pytest
import torch
from torch.nn.functional import normalize, pad

from dsd import SkillModel
from dsd.control import Controller
from dsd.live import Live, blend
from dsd.models import Policy
from dsd.models.loop_policy import LoopPolicy
from dsd.models.partition import CLOSED
from dsd.sim import Physics
from dsd.tasks.hierarchical import Steering
from dsd.viz.viewer.chart import Chart
from dsd.viz.viewer.skills import SkillPanel
from dsd.viz.viewer.stage import Slider

X, Y, Z = torch.eye(3)


def grounded(character, spots, rises=0):
    skills = SkillModel(character, LoopPolicy(105, 5, 28, len(spots), [4], 7, 15, rises), Physics())
    skills.policy.atlas.spots.copy_(spots)
    return skills


def standing(latents):
    return ["stands"] * len(latents)


def panel_for(skills, trained=None):
    stage = MagicMock()
    stage.gui.add_dropdown = lambda label, options, **_: Mock(value=next(iter(options), None))
    stage.slider = lambda label, least, most, step, value: Slider(Mock(min=least, max=most, value=value))
    stage.gui.add_checkbox = lambda label, value: Mock(value=value)
    return SkillPanel(stage, Live(skills, lambda: None, trained), {}, Chart(skills, standing), MagicMock())


def test_a_grounded_latent_is_placed_by_its_first_three_coordinates(humanoid):
    skills = grounded(humanoid, 20 * torch.stack([X, Y, -X, Z]))
    skills.policy.atlas.bias[3] = CLOSED
    skills.named_latents = {name: pad(point, (0, 2)) for name, point in (("walk", Y), ("hop", X), ("gaits", Y))}
    chart = Chart(skills, lambda latents: ["goes back" if x < -0.5 else "stands" for x in latents[:, 0]])
    point, label = chart.locate(torch.tensor([0.0, 0.6, 0.0, 0.8, 0.0]))
    assert point.tolist() == [0, 1, 0] and label == "walk"
    assert chart.latent(torch.tensor([0.0, 1.2, 0.9])).tolist() == pytest.approx([0, 0.8, 0.6, 0, 0])
    angle = math.pi / 4 - math.asin(math.log(3) / 20 / 2**0.5)  # where the odds are 3 to 1
    assert chart.locate(torch.tensor([math.cos(angle), math.sin(angle), 0, 0, 0]))[1] == "hop, with 25% of walk"
    assert chart.drawing()["cells"] == [1, 0, 1] and chart.drawing()["labels"][:3] == [
        "hop",
        "walk",
        "a skill that goes back",
    ]


def test_the_cells_that_are_drawn_are_those_that_the_policy_follows(humanoid):
    spots, points = normalize(torch.randn(2000, 3)), normalize(torch.randn(100, 3))
    skills = grounded(humanoid, 100 * spots)
    skills.policy.atlas.bias.normal_()
    chart = Chart(skills, standing)
    drawn = (pad(points, (0, 1), value=1.0) @ torch.tensor(chart.drawing()["planes"]).T).argmax(1)
    assert torch.equal(drawn, skills.policy.route(torch.stack([chart.latent(point) for point in points])).loops[:, 0])


def test_other_models_get_a_cell_for_each_name_or_else_a_plain_sphere():
    skills, before = SkillModel.load("humanoid"), torch.get_rng_state()
    chart, named = Chart(skills, standing), skills.named_latents
    assert torch.equal(torch.get_rng_state(), before)
    for name, latent in named.items():
        point, label = chart.locate(latent)
        assert label == name and torch.equal(chart.latent(point), latent)
    assert chart.locate(blend(named["walk"], named["run"], 0.8))[1] == "nearest to run"
    skills.named_latents = {}
    chart = Chart(skills, standing)
    assert chart.latent(Z).tolist() == [0, 0, 1] + [0] * 13 and chart.shown and not chart.drawing()["planes"]


def test_keys_steer_as_the_camera_looks_and_a_page_that_leaves_lets_go(humanoid):
    panel = panel_for(grounded(humanoid, torch.eye(3)))
    panel.live.steer = steer = Mock()
    panel.stage.right_of.return_value = np.array([0.0, 1.0])  # so that it looks along -X
    for keys, velocity in ([0, 1, False], [-1.2, 0]), ([1, -1, True], [3 / 2**0.5] * 2):
        panel._hear("page", ["keys", 0, *keys])
        panel.frame()
        assert steer.call_args[0][0].tolist() == pytest.approx(velocity)
    panel._hear("idle page", None)
    assert steer.call_count == 2
    panel._hear("page", None)
    panel.frame()
    assert steer.call_count == 3 and steer.call_args[0][0].tolist() == [0, 0]


def test_keys_give_a_trained_policy_its_direction(humanoid):
    panel = panel_for(grounded(humanoid, torch.eye(3)), (Controller(Policy(105, 2, 5)), Steering()))
    panel.stage.right_of.return_value = np.array([0.0, 1.0])
    panel._hear("page", ["keys", 0, -1, 0, False])
    panel.frame()
    assert panel.live.obeying and panel.live.arena.goal["direction"][0].tolist() == pytest.approx([0, -1], abs=1e-6)


def test_odd_messages_change_nothing_and_no_name_is_lost(humanoid):
    skills = grounded(humanoid, torch.eye(3))
    skills.named_latents = {"random": (own := pad(X, (0, 2)))}
    panel = panel_for(skills)
    panel._draw()
    panel._hear("page", ["name", 0])
    for message in 7, {}, ["name", 1], ["name", "x"], ["point", 0, 0, 0], ["point", math.nan, 10**400, 1], ["keys", 0]:
        panel._hear("page", message)
    assert torch.equal(panel.live.latent, own) and panel.live.task is None


@pytest.mark.parametrize(("gets_up", "push", "reset"), [(False, 8.0, True), (True, 8.0, False), (True, 1e7, True)])
def test_a_character_that_gets_up_is_reset_only_if_the_physics_blows_up(humanoid, gets_up, push, reset):
    skills = grounded(humanoid, torch.eye(3), int(gets_up))
    panel = panel_for(skills)
    panel.live.push(torch.tensor([push, 0.0]))
    panel.live.reset = Mock()
    for _ in range(100):
        panel.frame()
    assert panel.live.reset.called == panel.live.fallen == reset
    assert reset or (panel.live.world.frame[0, 2] < 0.4 and panel.live.take().alive.all())
