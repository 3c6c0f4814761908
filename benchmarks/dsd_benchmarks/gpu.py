"""The parts of `dsd-benchmark gpu`. Each returns its figures, and under `failed` what is wrong with them."""

import statistics
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import torch

from dsd import SkillModel
from dsd.control import rollout
from dsd.sim import Simulator, State
from dsd.sim.conformance import check_simulator
from dsd.terrain import Terrain, load_terrain
from dsd_recipes.arguments import compose
from dsd_recipes.runtime import make_simulator
from dsd_recipes.stand_in import stand_in
from dsd_recipes.training.folder import RunFolder

Figures = dict[str, Any]

_STEPS, _PLAYED_SECONDS, _LARGE_MINUTES = 30, 4, 0.25
_MOST_STEP_ERROR, _MOST_ACTION_ERROR, _MOST_MORE_FALLS = 1e-4, 1e-2, 0.1
# The command, its keys, its iterations, and a figure that differs little between seeds.
_LEARNERS = {
    "ppo": ("pretrain", [], 8, "diffusion/loss_denoiser"),
    "tracked": ("pretrain", ["method=dsd_tracked", "minutes=null", "samples=1000000"], 6, "tracking/cost"),
    "grounded": ("pretrain", ["method=dsd_grounded"], 6, "tracking/cost"),
    "imagined": ("pretrain", ["learner=imagined"], 6, "dynamics/error"),
    "tracker": ("track", ["tracker=null", "samples=1000000"], 6, "tracking/cost"),
    "hierarchical": ("hierarchical", [], 8, "task_reward"),
    "discover": (
        "discover",
        ["parents=[walk,run]", "rounds.proposals=48", "rounds.practice=1"],
        1,
        "proposals/upright",
    ),
}
_LARGE = {"paper": [], "tracked": ["method=dsd_tracked"], "grounded": ["method=dsd_grounded"]}


@dataclass
class Checks:
    """Compares the back end `sim` on `device` with MuJoCo on the CPU. Run folders go into `work`."""

    device: torch.device
    sim: str
    keys: Sequence[str]
    episodes: int
    tolerance: float
    seed: int
    work: Path

    def parts(self) -> dict[str, Callable[[], Figures]]:
        """Return the parts by name, with those first that matter most."""
        return {
            "simulator": self.simulator,
            "physics": self.physics,
            "play/flat": partial(self.play, None),
            "play/terrain": partial(self.play, load_terrain("rough")),
            "large/paper": partial(self.large, "paper"),
            **{f"learner/{name}": partial(self.learner, name) for name in _LEARNERS},
            **{f"large/{name}": partial(self.large, name) for name in _LARGE},
        }

    def simulator(self) -> Figures:
        """The checks of `dsd-recipe check`."""
        results = list(check_simulator(partial(make_simulator, self._settings(), device=self.device)))
        return {"checks": len(results), "failed": [f"{name}: {why}" for name, why in results if why]}

    def physics(self) -> Figures:
        """How far each control step of a fall, from the same state, ends from MuJoCo's."""
        skills, errors = SkillModel.load("humanoid"), []
        everyone = torch.ones(self.episodes, dtype=torch.bool)
        with closing(skills.simulator(self.episodes)) as ours, closing(self._simulator(skills, None)) as theirs:
            for targets in 0.4 * torch.randn(_STEPS, self.episodes, skills.character.num_dofs):
                state = ours.read()
                for sim in ours, theirs:
                    sim.write(everyone.to(sim.device), State(*(part.to(sim.device) for part in state)))
                    sim.step(targets.to(sim.device))
                errors.append((theirs.read().pose.cpu() - ours.read().pose).abs().amax(-1))
        error = float(torch.cat(errors).median())
        return {"median_error": error, "failed": _unless(error <= _MOST_STEP_ERROR, "its steps differ from MuJoCo's")}

    def play(self, terrain: Terrain | None) -> Figures:
        """`acrobat` on both: its first actions, the share that stay up, and the control steps a second."""
        on_cpu, there = SkillModel.load("acrobat"), SkillModel.load("acrobat").to(self.device)
        latents = on_cpu.sample_latents(self.episodes)
        if terrain:
            latents = on_cpu.named_latents["walk"].expand_as(latents)
        figures, actions = {}, []
        for prefix, skills in ("cpu_", on_cpu), ("", there):
            sim = skills.simulator(self.episodes, terrain=terrain) if prefix else self._simulator(skills, terrain)
            with closing(sim), torch.no_grad():
                state = skills.initial_state(self.episodes)
                actions.append(skills.step(skills.sense(*sim.read()), latents.to(sim.device), state)[0].cpu())
                began = time.perf_counter()
                alive = rollout(skills, latents, _PLAYED_SECONDS, sim).alive.cpu()
                figures[f"{prefix}samples_per_second"] = alive.numel() / (time.perf_counter() - began)
            figures[f"{prefix}upright"] = float(alive[:, -1].float().mean())
        error = float((actions[0] - actions[1]).abs().amax(1).median())
        failed = _unless(error <= _MOST_ACTION_ERROR, "its actions differ from the CPU's")
        failed += _unless(figures["upright"] >= figures["cpu_upright"] - _MOST_MORE_FALLS, "it falls more often")
        return figures | {"action_error": error, "failed": failed}

    def learner(self, name: str) -> Figures:
        """A few iterations at a laptop's sizes, on both. The two draw different random numbers."""
        command, keys, iterations, key = _LEARNERS[name]
        keys, figures = [*keys, *self._inputs(command), f"+trainer.max_steps={iterations}"], {}
        for prefix, where in ("cpu_", ["sim=mujoco", "trainer.accelerator=cpu"]), ("", self._there()):
            log = self._train(command, [*keys, *where, "report=false"], prefix + name)
            figures[f"{prefix}samples_per_second"] = _rate(log)
            figures[prefix + key] = statistics.fmean(log[key][len(log[key]) // 2 :])
        close = abs(figures[key] - figures[f"cpu_{key}"]) <= self.tolerance * abs(figures[f"cpu_{key}"])
        return figures | {"failed": _unless(close, f"its {key} differs from the CPU's")}

    def large(self, name: str) -> Figures:
        """Some seconds of `preset=gpu`. With the paper's networks, also the report."""
        keys = ["preset=gpu", *_LARGE[name], *self._inputs("pretrain"), *self._there(), f"minutes={_LARGE_MINUTES}"]
        if on_gpu := self.device.type == "cuda":
            torch.cuda.reset_peak_memory_stats(self.device)
        log = self._train("pretrain", [*keys, f"report={name == 'paper'}"], f"large_{name}")
        memory = torch.cuda.max_memory_allocated(self.device) / 1e9 if on_gpu else None
        return {"samples_per_second": _rate(log), "iterations": len(log["samples"]), "torch_gb": memory, "failed": []}

    def _settings(self) -> dict[str, Any]:
        return compose("check", f"sim={self.sim}").values["sim"]

    def _simulator(self, skills: SkillModel, terrain: Terrain | None) -> Simulator:
        character = skills.character
        return make_simulator(self._settings(), [character], self.episodes, skills.physics, self.device, terrain)

    def _there(self) -> list[str]:
        chosen = [f"trainer.devices=[{self.device.index}]"] if self.device.index else []
        return [f"sim={self.sim}", f"trainer.accelerator={self.device.type}", *chosen]

    def _inputs(self, command: str) -> list[str]:
        """Return the keys of what is learned from. The shipped humanoid makes the motions, so none is downloaded."""
        if command == "discover":
            keys = ["method=dsd_tracked", f"motions={stand_in()}", "report=false"]
            self._run("pretrain", keys, "parent")
            return [f"skills={self.work / 'parent'}"]
        return [] if command == "hierarchical" else [f"motions={stand_in()}"]

    def _run(self, command: str, keys: Sequence[str], name: str) -> None:
        own = [f"seed={self.seed}", f"threads={torch.get_num_threads()}", "logger=none", f"out={self.work / name}"]
        import_module(f"dsd_recipes.commands.{command}").run(compose(command, *keys, *own))

    def _train(self, command: str, keys: Sequence[str], name: str) -> dict[str, list[float]]:
        self._run(command, [*keys, *self.keys], name)
        return RunFolder(self.work / name).read_log()


def _rate(log: dict[str, list[float]]) -> float:
    """Return the median samples a second, without the first iteration, which warms up."""
    return statistics.median(log["samples_per_second"][1:] or log["samples_per_second"])


def _unless(good: bool, complaint: str) -> list[str]:
    return [] if good else [complaint]
