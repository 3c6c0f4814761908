"""How long the grounded method and a new tracker train on the starter set, until they are good enough."""

import copy
from collections.abc import Callable
from typing import Any, TypeVar

import torch

from dsd.control import rollout
from dsd.metrics import Yardstick
from dsd.metrics.windows import upright_clips
from dsd.models import WorldModel
from dsd.motion import load_clips
from dsd.settings import class_name
from dsd.threads import one_thread
from dsd_benchmarks.timing import interleaved, seconds
from dsd_recipes.commands.pretrain import Pretrain
from dsd_recipes.commands.track import Track
from dsd_recipes.training.recipe import Recipe

AnyRecipe = TypeVar("AnyRecipe", bound=Recipe)
_BETWEEN = 50_000  # samples from one trial to the next
_EPISODES, _SECONDS = 96, 10


class Unfused(WorldModel):
    """The usual world model. As a subclass, it has its gradients taken by autograd."""


def grounded(fid: float, most: int, rounds: int, *keys: str) -> dict[str, float]:
    """Train `method=dsd_grounded` until its FID is down to `fid`, or for `most` samples."""
    recipe = _ready(Pretrain.from_keys("method=dsd_grounded", *keys))
    yardstick = Yardstick(load_clips(str(recipe.settings.motions), recipe.env.world.character))

    def trial() -> float:
        skills = recipe.skills()
        held = rollout(skills, skills.sample_latents(_EPISODES, torch.Generator().manual_seed(0)), _SECONDS)
        return yardstick.measure(upright_clips(held))["fid"]

    figures = _race(recipe, "fid", trial, lambda value: value <= fid, most) | _rates(recipe, rounds)
    return {f"grounded_{key}": value for key, value in figures.items()}


def tracker(share: float, most: int, rounds: int, *keys: str) -> dict[str, float]:
    """Train a new tracker until it plays that `share` of its clips whole, or for `most` samples."""
    recipe = _ready(Track.from_keys("tracker=null", *keys))

    def trial() -> float:
        return sum(played.whole for played in recipe.learner.tracker.play(recipe.clips)) / len(recipe.clips)

    figures = _race(recipe, "share", trial, lambda value: value >= share, most)
    figures |= _rates(recipe, rounds, autograd={"world_model": {"_target_": class_name(Unfused)}})
    return {f"tracker_{key}": value for key, value in figures.items()}


def _ready(recipe: AnyRecipe) -> AnyRecipe:
    recipe.build(torch.device("cpu"))
    recipe.env.set_seed(int(torch.randint(2**62, ())))
    recipe.env.reset()
    return recipe


def _race(
    recipe: Recipe, name: str, trial: Callable[[], float], enough: Callable[[float], bool], most: int
) -> dict[str, float]:
    """Return the seconds and samples of training, without the trials, and what the last trial gave."""
    spent, samples = 0.0, 0
    while True:
        until = min(most, samples - samples % _BETWEEN + _BETWEEN)
        while samples < until:
            spent += seconds(recipe.iterate)
            samples, recipe.iterations = samples + recipe.samples_per_iteration, recipe.iterations + 1
        print(f"  {samples:,} samples, {spent:.0f} s: {name} {(value := trial()):.2f}", flush=True)
        if enough(value) or samples >= most:
            return {"seconds": spent, "samples": samples, name: value}


def on_one_thread(recipe: Recipe, **changes: Any) -> Callable[[], dict[str, float]]:
    """Return a trial of an iteration in a copy of `recipe`, whose simulator has one thread too."""
    with one_thread():
        twin = _ready(type(recipe)(**{**recipe.hparams, **changes}))
    twin.restore(copy.deepcopy(recipe.snapshot()), episodes=True)

    def trial() -> dict[str, float]:
        with one_thread():
            return {"all": seconds(twin.iterate)}

    return trial


def _rates(recipe: Recipe, rounds: int, **variants: dict[str, Any]) -> dict[str, float]:
    """Return the samples a second on all threads, on one, and on one with each variant's changed settings."""
    trials = {f"{name}_": on_one_thread(recipe, **changes) for name, changes in variants.items()}
    trials["one_thread_"] = on_one_thread(recipe)
    trials[""] = lambda: {"all": seconds(recipe.iterate)}
    times = interleaved(trials, rounds)
    return {f"{name}samples_per_second": recipe.samples_per_iteration / times[f"{name}.all"] for name in trials}
