"""Dodging and Shield Bash."""

from dataclasses import dataclass

import torch
from torch import Tensor

from dsd.characters.character import USUAL_HZ
from dsd.tasks.hierarchical.base import SUCCESSFUL_SHARE, Goal, Outcome
from dsd.tasks.hierarchical.runner import RunnerTask
from dsd.tasks.states import States, direction

_TOUCH = 0.1  # newtons
_IMPACT_STEPS = 6  # from the first touch; what the opponent does later is its fall, and not the blow
_SUCCESS_SPEED_CHANGE = 4.0


@dataclass
class Dodging(RunnerTask):
    """Let each opponent pass untouched.

    An opponent earns 1 if it has not touched the character by the end of its round. From a collision until the next
    opponent, each step costs 0.2. A fall counts as a collision, and costs at once what the rest of its round would:
    ending early must not pay. Training also pays 0.2 back for each step alive, or the policy would learn to fall before
    the next opponent comes. The rule for falls and the opponent are our choices.

    The opponent is a humanoid of 45 kg with joints at the shoulders, hips and knees. Every `seconds`, one starts
    `distance` away, up to `spread` radians to either side of where the character faces. It runs at `speed`, aiming at
    the character until it is `commit_distance` away and straight on from there. It is held to a running gait until the
    simulator's contact forces have given it `knockdown_impulse` N·s. Then only its soft servos and the physics move it.

    Examples:
        >>> played = perform(skills, lambda *_: skills.sample_latents(2), Dodging(speed=2.0), 2, seconds=1)
    """

    penalty = 0.2

    def draw(self, states: States, generator: torch.Generator) -> Goal:
        goal = super().draw(states, generator)
        return goal | {"collided": goal["down"], "fallen": goal["down"]}

    def update(self, goal: Goal, outcome: Outcome) -> Goal:
        touched = outcome.force.norm(dim=-1).amax(-1) > _TOUCH
        return super().update(goal, outcome) | {"collided": goal["collided"] | touched, "fallen": outcome.fallen}

    def _avoided(self, goal: Goal) -> Tensor:
        return (goal["age"] == goal["length"]) & ~goal["collided"] & ~goal["fallen"]

    def reward(self, states: States, goal: Goal) -> Tensor:
        charged = torch.where(goal["fallen"], goal["length"] - goal["age"] + 1, goal["collided"].long())
        return self._avoided(goal).float() - self.penalty * charged

    def figures(self, states: States, goal: Goal, alive: Tensor) -> dict[str, float]:
        avoided = (self._avoided(goal) & alive).sum(-1) / self.full_return(alive.shape[-1])
        return {"avoided_share": float(avoided.mean())}


def bash_quality(force_share: Tensor, shield_speed: Tensor, impulse: Tensor, speed_change: Tensor) -> Tensor:
    """The paper's reward for one blow, from 0 to 1."""
    led_by_shield = force_share * (0.7 * shield_speed.square()).clamp(0, 1)
    return 0.5 * led_by_shield + 0.5 * (0.005 * impulse).clamp(0, 1) * (0.2 * speed_change.square()).clamp(0, 1)


@dataclass
class ShieldBash(RunnerTask):
    """Knock each opponent down with the shield. The opponents and their settings are those of `Dodging`.

    A blow's quality is 0.5·f·min(1, 0.7·s²) + 0.5·min(1, 0.005·J)·min(1, 0.2·Δv²). Here f is the shield's share of the
    contact force, s its speed in the step before it touches, J the impulse in N·s and Δv the opponent's change of
    velocity. We take a blow to be the 0.2 s from the first touch. Each of its steps earns the change in its quality so
    far, so an opponent is worth at most 1.

    Examples:
        >>> armed = SkillModel.load("sword_shield")
        >>> played = perform(armed, lambda *_: armed.sample_latents(2), ShieldBash(speed=2.0), 2, seconds=1)
    """

    bodies = ("shield",)

    def draw(self, states: States, generator: torch.Generator) -> Goal:
        zero = torch.zeros_like(states.heading)
        sums = ("impact_steps", "shield_force", "total_force", "shield_speed", "speed_change", "quality", "paid")
        return super().draw(states, generator) | dict.fromkeys((*sums, "_speed"), zero)

    def update(self, goal: Goal, outcome: Outcome) -> Goal:
        new, forces = super().update(goal, outcome), outcome.force.norm(dim=-1)
        steps = goal["impact_steps"] + ((goal["impact_steps"] > 0) | (forces.amax(-1) > _TOUCH))
        during = (steps > 0) & (steps <= _IMPACT_STEPS)
        on_shield = forces[:, outcome.after.character.body_index("shield")] * during
        shield_force, total_force = goal["shield_force"] + on_shield, goal["total_force"] + forces.sum(-1) * during
        # `_speed` is that of the step before this one, in which the shield had not yet been slowed.
        shield_speed = torch.where((goal["shield_force"] == 0) & (on_shield > 0), goal["_speed"], goal["shield_speed"])
        change = (outcome.actors[0].velocity[:, :2] - self.speed * direction(goal["course"])).norm(dim=-1)
        speed_change = goal["speed_change"].maximum(change * during)
        share = shield_force / total_force.clamp_min(1e-6)
        quality = bash_quality(share, shield_speed, new["impulse"].norm(dim=-1), speed_change)
        return new | {
            "impact_steps": steps,
            "shield_force": shield_force,
            "total_force": total_force,
            "shield_speed": shield_speed,
            "speed_change": speed_change,
            "quality": torch.where(during, quality, goal["quality"]),
            "paid": goal["quality"],
            "_speed": (outcome.after.position("shield") - outcome.before.position("shield")).norm(dim=-1) * USUAL_HZ,
        }

    def reward(self, states: States, goal: Goal) -> Tensor:
        return goal["quality"] - goal["paid"]

    def figures(self, states: States, goal: Goal, alive: Tensor) -> dict[str, float]:
        """A rollout succeeds if at least half of the opponents that its shield struck changed velocity by 4 m/s.

        A model has the skill if 70% of rollouts succeed. Both rules are from the paper's appendix, and we also ask for
        at least one strike.
        """
        last = torch.cat([alive[:, :-1] & ~alive[:, 1:], alive[:, -1:]], -1)
        struck = (last | (alive & (goal["age"] == goal["length"]))) & (goal["shield_force"] > 0)
        strikes, strong = struck.sum(-1), (struck & (goal["speed_change"] >= _SUCCESS_SPEED_CHANGE)).sum(-1)
        successful = ((strikes > 0) & (2 * strong >= strikes)).double().mean()
        opponents = self.full_return(alive.shape[-1])
        return {
            "struck_share": float(strikes.float().mean() / opponents),
            "knocked_down_share": float((struck & goal["down"]).sum(-1).float().mean() / opponents),
            "speed_change_m_per_s": float(goal["speed_change"][struck].mean()),
            "successful_share": float(successful),
            "has_the_skill": bool(successful >= SUCCESSFUL_SHARE),
        }
