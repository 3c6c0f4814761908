"""What can be checked about a GPU without one: every command runs on the imaginary one."""

import copy
import shlex

import pytest
import torch

from dsd.characters import load_character
from dsd.motion.formats.npz import write_npz
from dsd_recipes.cli import main
from dsd_recipes.commands.track import Track
from imaginary_gpu import CUDA, imaginary_gpu
from robots import hopper, written
from support import GROUNDED, IMAGINED, built_recipe, rising_clip, swaying_clip

TRACKER = "training.batch=4 training.steps=4 model.updates=1 model.batch=8"
NEW = "tracker=null training.warm_up=1 new.hidden=[8] new.physics_hidden=[8] new.critic_hidden=[8]"
TRAINS = "trainer.accelerator=cuda logger=none num_envs=2 samples=1"
ROUND = "rounds.proposals=4 rounds.shortlist=2 rounds.keep=2 rounds.practice=1 sampler.updates=1 sampler.width=8"
ROUND += " novelty.train.updates=1 prior.train.updates=1"
# Each list is run in order, in a folder that holds `clips`, `hopper.xml` and `shot.yaml`.
COMMANDS = {
    "ppo": [
        f"pretrain {TRAINS} motions=clips horizon=2 terrain=rough randomise=true out=run",
        "pretrain resume=run samples=8 report=false",
        "pretrain resume=run samples=12 report=false trainer.accelerator=cpu",
    ],
    "baselines": [
        f"pretrain {TRAINS} motions=clips horizon=2 report=false method={method} out={method} {keys}"
        for method, keys in [
            ("dsd_conditional", "guide.weight=0.1 guide.warm_up=1"),
            ("ase", "+weights.aps=1 +weights.dads=1 +weights.metra=1 +weights.exdm=1"),
        ]
    ],
    "grounded": [f"pretrain {TRAINS} motions=clips report=false out=run {' '.join(GROUNDED)}"],
    "imagined": [f"pretrain {TRAINS} motions=clips report=false out=run {' '.join(IMAGINED)}"],
    "tracked": [
        f"pretrain {TRAINS} method=dsd_tracked motions=clips/sway.npz {TRACKER} terrain=rough out=run",
        f"discover {TRAINS} skills=run {TRACKER} {ROUND} task=jump goals=2 out=more",
        f"hierarchical {TRAINS} skills=run horizon=1 report=false out=steering",
    ],
    "tracker": [
        "track device=cuda motions=clips seconds=0.2 tries=2 terrain=stairs out=take.npz",
        f"track {TRAINS} motions=clips {TRACKER} {NEW} report=false out=run",
        f"track {TRAINS} motions=hop.npz character=hopper.xml mirror=false {TRACKER} {NEW} terrain=rough out=robot",
    ],
    "tasks": [
        f"hierarchical {TRAINS} skills=sword_shield task=shield_bash horizon=1 report=false out=run",
        "rollout device=cuda skills=run episodes=2 seconds=0.3",
        "zero-shot device=cuda pool_size=16 pool_seconds=1.1 search=replan replan.candidates=2 seconds=0.2",
        "zero-shot device=cuda pool_size=8 pool_seconds=0.3 search=cem cem.rounds=1 cem.population=8 task=jump",
    ],
    "playing": [
        "check device=cuda",
        "rollout device=cuda skills=acrobat episodes=2 seconds=0.3 terrain=stairs start=fallen push=1 out=take.glb",
        "shot device=cuda script=shot.yaml tries=2",
        "evaluate device=cuda motions=clips episodes=2 autoencoder_steps=1",
    ],
}
SHORTER = {
    "dsd.skills.trial": {"_HELD_SECONDS": 1, "_STYLED_SECONDS": 0.5},
    "dsd.skills.survey": {"_SECONDS": 2, "_HELD_SECONDS": 0.3},
    "dsd.discovery.search": {"_HELD_SECONDS": 5, "_FIRST_LESSONS": 1},
    "dsd.metrics.evaluation": {"_HELD_SECONDS": 1.5, "_SWITCHED_SECONDS": 1.5, "_SHOCK_SECONDS": 0.3},
    "dsd_recipes.discovery_reports": {"_SECONDS": 1.5},
}


@pytest.fixture(scope="module")
def clips(tmp_path_factory, humanoid):
    folder = tmp_path_factory.mktemp("clips")
    write_npz(rising_clip(humanoid), folder / "rise.npz")
    write_npz(swaying_clip(humanoid, seconds=1.5), folder / "sway.npz")
    return folder


@pytest.fixture
def gpu():
    with imaginary_gpu() as gpu:
        yield gpu


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", COMMANDS)
def test_the_commands_keep_to_their_device(name, clips, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for module, constants in SHORTER.items():
        for constant, value in constants.items():
            monkeypatch.setattr(f"{module}.{constant}", value)
    (tmp_path / "clips").symlink_to(clips)
    write_npz(swaying_clip(load_character(written(tmp_path, hopper(), "hopper.xml")), 0.5), tmp_path / "hop.npz")
    (tmp_path / "shot.yaml").write_text("[{do: walk, to: [0.4, 0]}, {push: [0.2, 0]}]")
    for command in COMMANDS[name]:
        with imaginary_gpu() as gpu:
            main([*shlex.split(command), "threads=1"])
        assert bool(gpu.waits) != ("accelerator=cpu" in command), command  # it did use the device


def test_that_is_every_command_that_takes_a_device():
    tried = {command.split()[0] for commands in COMMANDS.values() for command in commands}
    for command in main.commands:
        assert (command in tried) == ("device" in main._help(command)), command


@pytest.mark.parametrize(
    "call",
    [
        lambda there, here: there + here,
        lambda there, here: torch.stack([there[0], here[0]]),
        lambda there, here: there[1:].numpy(),
        lambda there, here: here[there.long()],
        lambda there, here: there.long() @ there.long(),
        lambda there, here: torch.rand(2, device=there.device, generator=torch.Generator()),
        lambda there, here: torch.nn.Linear(2, 2).to(there.device)(here),
    ],
)
def test_the_imaginary_gpu_refuses_what_cuda_does(call, gpu):
    there, here = torch.ones(2, device="cuda"), torch.ones(2)
    assert (there * here[0])[here.long()].device == CUDA and there.cpu().numpy().tolist() == [1, 1]
    with pytest.raises((RuntimeError, TypeError)):
        call(there, here)


def waits_of(action, gpu):
    """Return where `action` waits for the device, with MuJoCo's own copies to and from the host left out."""
    action()
    gpu.waits.clear()
    action()
    return [line for line in gpu.waits if not line.startswith("mujoco.py")]


@pytest.mark.parametrize(
    ("method", "terrain"),
    [
        pytest.param([], "rough", id="ppo"),
        pytest.param(GROUNDED, "rough", id="grounded"),
        pytest.param(IMAGINED, "flat", id="imagined"),
        pytest.param(["method=dsd_tracked", *TRACKER.split()], "rough", id="tracked"),
        pytest.param(None, "flat", id="tracker"),
    ],
)
def test_no_step_waits_for_the_device(method, terrain, clips, gpu):
    """An iteration waits as often with three times the steps, real and imagined."""
    counts = []
    for steps in 4, 12:
        keys = [f"motions={clips}", f"terrain={terrain}", "randomise=true", "num_envs=2"]
        if method is None:
            recipe = Track.from_keys(*keys, *TRACKER.split(), f"training.horizon={steps}", f"training.steps={steps}")
            recipe.build(CUDA)
        else:
            imagined = [f"{key.partition('=')[0]}={steps}" for key in method if ".steps=" in key]
            recipe = built_recipe(*keys, *method, f"horizon={steps}", *imagined, device="cuda")
        recipe.env.reset()
        counts.append(waits_of(recipe.iterate, gpu))
    assert len(counts[0]) == len(counts[1]), set(counts[1])


def test_a_clip_keeps_a_character_on_the_cpu_when_an_environment_moves_the_one_that_they_share(humanoid, gpu):
    clip = swaying_clip(character := copy.deepcopy(humanoid))
    character.to(CUDA)
    assert torch.equal(clip.bodies().pos, humanoid.kinematics(clip.pose).pos) and not clip.fallen().any()
    assert clip.character is clip.character and character.offsets.is_cuda


def test_that_character_is_not_fetched_back_from_the_device(humanoid):
    clip = swaying_clip(character := copy.deepcopy(humanoid))
    character.to("meta")  # which holds no values
    assert torch.equal(clip.bodies().pos, humanoid.kinematics(clip.pose).pos)
