"""Distilling a robot's skills and their velocity controller into one policy that keeps no state."""

import copy
from collections.abc import Iterable, Mapping
from contextlib import closing
from functools import partial
from typing import Any

import torch
from torch import Tensor

from dsd.envs.randomising import ONBOARD, Ranges
from dsd.envs.tracking import Follower, TrackingEnv
from dsd.envs.world import stepping
from dsd.errors import InputError
from dsd.learners.optimiser import descend
from dsd.learners.rollouts import Cost, Problem, Rollout, imagine
from dsd.learners.soap import SOAP
from dsd.learners.tracker import TrackerLearner
from dsd.models.joystick_policy import JoystickPolicy
from dsd.progress import counted
from dsd.references.joystick import JoystickReference
from dsd.references.repertoire import Kind
from dsd.references.striding import Stride, mismatch, stride_of
from dsd.sim import MujocoSimulator
from dsd.skills.controller import Controller
from dsd.skills.model import SkillModel
from dsd.skills.performance import perform
from dsd.skills.tracked import TrackedPolicy
from dsd.skills.trajectories import Trajectories, frame_count
from dsd.tasks.hierarchical import Velocity

_EPISODES, _MOST_GAITS, _RARE = 128, 7, 0.002  # a gait that has less than this share of the time was chosen by chance
_UNUSED, _UNSTEADY = 0.15, 2.0  # added to a gait's mismatch
_HIDDEN, _FIRST_FITS, _FIT_BATCH, _FIT_NOISE = (256, 256), 800, 256, 0.4
_GUESS_WEIGHT, _VELOCITY_WEIGHT, _TURN_SCALE = 0.5, 2.0, 0.5
_ENV = {"focus": 0.0, "standing": 0.25, "latent_seconds": (1.5, 5.0)}
_PUSHES = {"push": 1.0, "push_seconds": 1.5}
_TRAINING = {"switching": 0.1, "data_starts": 0.05, "head_start": 400}


def favourite_gaits(skills: SkillModel, controller: Controller, task: Velocity) -> dict[str, Stride]:
    """Return by name a few of the steady gaits that `controller` plays, which between them suit the commands best."""
    assert isinstance(skills.policy, TrackedPolicy)
    reference, repertoire = skills.policy.reference, skills.policy.reference.repertoire
    gaits = repertoire.of_kind(Kind.GAIT) & ~skills.character.has_fallen(reference.touches)
    if not (found := repertoire.skills(gaits)):
        raise InputError("format=unitree: these skills have no gait to steer. Train them on clips of walking.")
    played = perform(skills, controller, task, _EPISODES).trajectories.latent
    chosen = torch.cat([reference.map(latents).skill.long() for latents in played])
    shares = (chosen.bincount(minlength=len(gaits)) / len(chosen))[gaits]
    strides = [stride_of(reference.physical, skill.pose) for skill in found]
    steady, travel = (torch.stack([getattr(own, key) for own in strides]) for key in ("steady", "travel"))
    gaps = mismatch(task.commands(4096, None)[:, None], travel) + _UNUSED * (shares < _RARE) + _UNSTEADY * ~steady
    kept, least = list[int](), torch.full_like(gaps[:, :1], torch.inf)
    for _ in range(_MOST_GAITS):
        kept.append(int(gaps.minimum(least).square().mean(0).argmin()))
        least = least.minimum(gaps[:, kept[-1], None])
    return {found[index].names[0]: strides[index] for index in kept if gaps[:, index].eq(least[:, 0]).any()}


class JoystickLearner(TrackerLearner):
    """Trains a `JoystickPolicy` as a tracker is trained, in the tracker's own world model and with its critic.

    Each imagined rollout has a clock, which the policy does not see. It is to guess the frames, to keep to them, and to
    reach the velocity that is asked for.
    """

    FINE_TUNES = False
    actor: Any

    def _prepare(self) -> None:
        """Fit the first guesses to the gaits alone, from blurred states."""
        reference, optimiser = self.env.reference, SOAP(self.actor.net, 3e-3)
        spread = self.actor.tracking.normalizer.std
        for _ in range(_FIRST_FITS):
            cursor = reference.draw(self.env.draw_bins(_FIT_BATCH))
            cue = reference.window(cursor, 0)[0]
            state = cue.state[0] + _FIT_NOISE * spread * torch.randn_like(cue.state[0])
            state[:, self.actor.onboard.pull] *= 1 / _FIT_NOISE  # which the gaits say nothing of
            guessed = self.actor.guess(state, cursor[:, -3:])
            descend(optimiser, {"loss_guess": self._errors(guessed, cue.goal[0], cue.action[0]).mean()})
        self.policy.load_state_dict(self.actor.state_dict())

    def _errors(self, guessed: Tensor, goal: Tensor, action: Tensor) -> Tensor:
        return (guessed - torch.cat([goal, action], -1)).abs() / self.actor.of_cue(self.actor.tracking.normalizer.std)

    def _problem(
        self, start: Tensor, cursor: Tensor, drift: Tensor, residuals: Tensor | None, reliefs: Tensor | None = None
    ) -> Problem:
        (course, tracking), guesses = self._course(start, cursor, 0 * drift, None), list[Tensor]()

        def act(state: Tensor, _: Tensor | None) -> Tensor:
            guesses.append(self.actor.guess(state, cursor[:, -3:]))
            return self.actor.follow(state, guesses[-1])

        def cost(rollout: Rollout) -> Cost:
            own, errors = tracking(rollout), self._errors(torch.stack(guesses), course.goals[:-1], course.actions)
            lack = (course.root_steps - rollout.root_steps).mean(0) * self.env.world.hz
            lack = (lack * lack.new_tensor([1, 1, _TURN_SCALE])).square().sum(1).add(1e-3).sqrt()
            terms = {"joystick/guess": (_GUESS_WEIGHT, errors), "joystick/velocity": (_VELOCITY_WEIGHT, lack)}
            return own._replace(terms={**own.terms, **terms})

        return Problem(start, partial(imagine, self.world_model, start, act, residuals=residuals), cost)

    def drive(self, commands: Tensor, seconds: float) -> Trajectories:
        """Follow `commands` `[n, 3]` from a stand, in the robot's usual physics."""
        reference, robot = self.env.reference, self.tracker.character
        with closing(MujocoSimulator([robot], len(commands), self.tracker.physics)) as sim, stepping(sim.device):
            world = (follower := Follower(sim, reference)).world
            follower.place(reference.asking(follower.cursor, commands), world.standing.expand(len(commands), -1))
            frames, alive, targets = [world.frame], [torch.ones(len(commands), dtype=torch.bool)], []
            for _ in range(frame_count(seconds, robot)):
                alive.append(alive[-1] & ~follower.step(self.policy).fell)
                frames.append(world.frame)
                targets.append(world.targets)
        pose, velocity = world.features.state(torch.stack(frames, 1))
        extras = {"targets": torch.stack(targets, 1)}
        return Trajectories(robot, pose, velocity, torch.stack(alive, 1), pose[..., :0], extras=extras)


def joystick_learner(
    skills: SkillModel, gaits: Iterable[Stride], task: Velocity, envs: int, settings: Mapping[str, Any]
) -> JoystickLearner:
    """Return what trains a policy for `gaits`. `settings` has the `cost`, `training` and `model` of `track`."""
    assert isinstance(skills.policy, TrackedPolicy)
    tracker: Any = copy.deepcopy(skills.policy.tracker)
    tracker.policy = JoystickPolicy(tracker.policy, _HIDDEN)
    strides = Stride(*map(torch.stack, zip(*gaits, strict=True)))
    reference = JoystickReference(tracker.physical, strides, task.commands)
    sim = MujocoSimulator([tracker.character], envs, tracker.physics)
    env = TrackingEnv(sim, reference, **_ENV, randomise=Ranges(**ONBOARD | _PUSHES))  # type: ignore[arg-type]
    env.set_seed(int(torch.randint(2**31, ())))
    env.reset()
    return JoystickLearner(env, tracker, settings["cost"], {**settings["training"], **_TRAINING}, settings["model"])


def distil(learner: JoystickLearner, samples: int) -> None:
    """Train for so many control steps, with steps of gradient descent that shrink to nothing."""
    count, first = max(1, samples // learner.samples_per_iteration), learner.rates["policy"]
    for iteration in counted(range(count), "Distilling"):
        learner.rates["policy"] = first * min(1, 0.1 + 2 * (1 - iteration / count))
        learner.iterate()
