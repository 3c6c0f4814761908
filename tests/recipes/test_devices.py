"""What can be checked about a GPU without one. Torch's `meta` device holds no values and mixes with no other."""

import contextlib
import copy

import pytest
import torch
from tensordict import TensorDict
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from dsd.envs import SkillEnv
from dsd.envs.world import World
from dsd.motion.formats.npz import write_npz
from dsd.sim import Contacts, State
from dsd_recipes.commands.track import Track
from support import GROUNDED, IMAGINED, built_recipe, rising_clip, swaying_clip

META = torch.device("meta")
TRACKED = ["method=dsd_tracked", "training.batch=4", "training.steps=4", "model.updates=1"]


class Motionless:
    """A simulator that keeps to its device."""

    def __init__(self, character, num_envs, device):
        self.actors, self.num_envs, self.device = [character], num_envs, device
        self.state = State(
            character.standing_pose.repeat(num_envs, 1).to(device), torch.zeros(num_envs, 34, device=device)
        )

    def read(self, actor=0):
        return self.state

    def write(self, mask, state, actor=0):
        self.state = State(*(new.where(mask[:, None], old) for new, old in zip(state, self.state, strict=True)))

    def step(self, targets):
        return Contacts(targets[:, :15] > 1, targets.new_zeros(self.num_envs, 15, 3))


class Calls(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.waits, self.on_meta = [], []

    def __torch_dispatch__(self, function, types, arguments=(), keywords=None):
        result, name = function(*arguments, **(keywords or {})), function.__name__.partition(".")[0]
        masks = name.startswith("index") and any(
            getattr(leaf, "dtype", None) == torch.bool for leaf in tree_leaves(arguments[1])
        )
        if masks or name in (
            "_local_scalar_dense",
            "item",
            "is_nonzero",
            "nonzero",
            "masked_select",
            "equal",
            "lift_fresh",
        ):
            self.waits.append(name)
        if any(getattr(leaf, "is_meta", False) for leaf in tree_leaves(result)):
            self.on_meta.append(name)
        return result


def test_the_step_loop_never_waits_for_the_device(humanoid, library, motion_file):
    env = SkillEnv(Motionless(humanoid, 4, torch.device("cpu")), library, episode_seconds=0.1)
    explore, counts = built_recipe(f"motions={motion_file}").learner.ppo.explore, []
    for steps in 1, 12:
        with Calls() as calls:
            env.collect(explore, steps)
        counts.append(len(calls.waits))
    assert 0 < counts[0] == counts[1] < 6  # once a rollout, to find the episodes that ended


def waits_of_an_iteration(recipe):
    """Return what an iteration waits for, with MuJoCo's own copies to and from the host left out."""
    recipe.iterate()
    world = recipe.env.world
    world.sim = Motionless(world.character, world.sim.num_envs, world.sim.device)
    with Calls() as calls:
        recipe.iterate()
    return calls.waits


def test_neither_the_real_nor_the_imagined_steps_of_the_grounded_learner_wait(humanoid, tmp_path):
    write_npz(rising_clip(humanoid), tmp_path / "rise.npz")
    write_npz(swaying_clip(humanoid), tmp_path / "sway.npz")
    recipe = built_recipe(f"motions={tmp_path}", *GROUNDED, "randomise=true")
    assert len(waits_of_an_iteration(recipe)) < 3  # fewer than its 4 real steps, or its 8 imagined ones


def test_nor_do_those_of_the_tracker(motion_file):
    recipe = Track.from_keys(f"motions={motion_file}", "num_envs=4", "training.batch=4", "training.steps=4")
    recipe.build(torch.device("cpu"))
    recipe.env.reset()
    assert len(waits_of_an_iteration(recipe)) == 1  # for a seed, which is drawn on the host


def test_nor_do_those_of_tracked_skills(motion_file, monkeypatch):
    monkeypatch.setattr("dsd.references.cursor.picks_rows", lambda _: False)  # as on a GPU
    recipe = built_recipe(f"motions={motion_file}", *TRACKED, "randomise=true")
    recipe.env.reset()
    assert len(waits_of_an_iteration(recipe)) == 1


@pytest.mark.parametrize("method", [[], GROUNDED, IMAGINED, TRACKED], ids=["ppo", "grounded", "imagined", "tracked"])
def test_no_tensor_of_an_iteration_is_made_on_the_default_device(method, motion_file):
    recipe = built_recipe(f"motions={motion_file}", *method)
    recipe.iterate()
    with torch.device(META), Calls() as calls:
        recipe.iterate()
    assert calls.on_meta == []


def test_every_table_moves_with_its_module(motion_file, monkeypatch):
    recipe = built_recipe(f"motions={motion_file}")
    monkeypatch.setattr(torch, "is_autocast_enabled", lambda *_: False)  # the meta device has no autocast
    monkeypatch.setattr(torch, "autocast", lambda *_, **__: contextlib.nullcontext())
    world = World(Motionless(copy.deepcopy(recipe.env.world.character), 4, META))
    latent = torch.zeros(4, 12, device=META)
    step = world.step(recipe.learner.ppo.to(META).explore(world.features(world.frame), latent))
    world.place(step.fallen, world.standing)
    windows = world.features(recipe.env.jids(world.frame[:, None].expand(-1, 19, -1), world.character.quat_columns))
    batch = TensorDict(latent=latent, next={"history": windows, "filtered_history": windows}, batch_size=4)
    rewards = recipe.learner.rewards.to(META)
    results = [rewards(batch)["next", "reward"], *rewards.loss(batch).values()]
    assert len(results) > 5 and all(result.is_meta for result in results)


def test_a_clip_keeps_a_character_on_the_cpu_when_an_environment_moves_the_one_that_they_share(humanoid, monkeypatch):
    clip = swaying_clip(character := copy.deepcopy(humanoid))
    assert clip.character is character
    character.to(META)
    monkeypatch.setattr(type(character), "cpu", lambda _: copy.deepcopy(humanoid))  # the meta device has no values
    assert torch.equal(clip.bodies().pos, humanoid.kinematics(clip.pose).pos) and not clip.fallen().any()
    assert clip.character is clip.character and character.offsets.is_meta
