"""`dsd-recipe discover`, from a stand and a walk."""

import json

import pytest
import torch

from dsd import SkillModel
from dsd.control import rollout
from dsd.discovery.judging import Judge
from dsd.discovery.search import Discovery
from dsd.features import JIDS, Features
from dsd.motion import Clip
from dsd.motion.formats.npz import write_npz
from dsd.rewards import LearnedReward
from dsd_benchmarks.cli import main as benchmark
from dsd_recipes.arguments import compose
from dsd_recipes.cli import main
from dsd_recipes.training.folder import RunFolder
from support import assert_same, checkpoint, refusal

SMALL = ["rounds.proposals=12", "rounds.shortlist=4", "rounds.keep=3", "rounds.practice=0", "sampler.updates=1"]
SMALL += ["novelty.train.updates=1", "prior.train.updates=1", "num_envs=4", "logger=none"]
PRACTICE = ["rounds.practice=1", "training.batch=8", "training.steps=4", "model.batch=8", "model.updates=1"]


class Lowness(LearnedReward):
    def __init__(self, out_key):
        super().__init__([("next", "filtered_history")], out_key)

    def score(self, batch):
        return -batch[self.in_keys[0]][..., :1].mean(-2)


@pytest.fixture(autouse=True)
def short_trials(monkeypatch):
    monkeypatch.setattr("dsd.discovery.search._HELD_SECONDS", 5)
    monkeypatch.setattr("dsd.skills.trial._HELD_SECONDS", 3)
    monkeypatch.setattr("dsd.skills.trial._STYLED_SECONDS", 1)


@pytest.fixture(scope="module")
def start(tmp_path_factory, humanoid):
    folder, acrobat = tmp_path_factory.mktemp("discover"), SkillModel.load("acrobat")
    for skill in acrobat.policy.reference.repertoire.skills(acrobat.policy.reference.repertoire.shares > 0):
        if skill.names[0] in ("stand", "walk"):
            write_npz(Clip("", humanoid, skill.pose[1:], 30, loop=True), folder / f"{skill.names[0]}.npz")
    keys = ["method=dsd_tracked", "layout.cut=false", "layout.get_ups=false", "report=false", "logger=none"]
    main(["pretrain", *keys, "num_envs=4", f"motions={folder}", f"out={folder / 'run'}"])
    return folder / "run"


def discover(start, out, *keys, rounds=1):
    main(["discover", f"skills={start}", *SMALL, f"out={out}", f"+trainer.max_steps={rounds}", "report=false", *keys])
    return SkillModel.load(out)


def new_skills(model):
    repertoire = model.policy.reference.repertoire
    return repertoire.skills(repertoire.discovered())


def test_it_adds_named_skills_and_earlier_ones_keep_their_motion(start, tmp_path, capsys):
    before, after = SkillModel.load(start), discover(start, tmp_path / "more", "report=true", "propose.sampled=0.5")
    new = [name for name in after.named_latents if name not in before.named_latents]
    assert len(new) == 3 and all(after.captions[name].startswith("a") for name in new)
    latents = torch.stack([before.named_latents[name] for name in ("stand", "walk")])
    assert all(torch.equal(after.named_latents[name], own) for name, own in before.named_latents.items())
    torch.testing.assert_close(rollout(after, latents, 2).pose, rollout(before, latents, 2).pose)
    assert rollout(after, torch.stack([after.named_latents[name] for name in new]), 3).alive.all()
    page = (tmp_path / "more/report.html").read_text()
    assert page.count("Nearest: ") == 3 and page.count("<img") == 4
    assert "Their last step came from: edits" in capsys.readouterr().out


def test_it_resumes_exactly_with_the_tracker_trained(start, tmp_path):
    keys = [*PRACTICE, "rounds.miss_cost=0.7", "samples=1000000"]
    discover(start, tmp_path / "parts", *keys)
    more = RunFolder(tmp_path / "parts").read_checkpoint()["samples"] + 1
    main(["discover", f"resume={tmp_path / 'parts'}", f"samples={more}", "report=false"])
    whole = discover(start, tmp_path / "whole", *keys, rounds=2)
    assert_same(*(checkpoint(tmp_path / name)["state_dict"] for name in ("whole", "parts")))
    weights = (model.policy.tracker.policy.net.parameters() for model in (whole, SkillModel.load(start)))
    assert not any(map(torch.equal, *weights))


def test_an_earlier_skill_that_practice_spoiled_is_practised_at_the_end(start, tmp_path, monkeypatch):
    practised, practise, limits = [], Discovery._practise, iter([0.0, 9.0])
    repeated = Discovery._repeated

    def spoiled(self, reference, rows, most_cost):
        return repeated(self, reference, rows, next(limits) if reference is self.reference else most_cost)

    def noted(self, hard, *others):
        practised.append({skill.names[0] for skill in hard if skill.names})
        return practise(self, hard, *others)

    monkeypatch.setattr(Discovery, "_repeated", spoiled)
    monkeypatch.setattr(Discovery, "_practise", noted)
    discover(start, tmp_path / "run", *PRACTICE)
    assert practised == [set(), {"stand", "walk"}]


def test_only_the_given_parents_are_varied(start, tmp_path):
    origins = discover(start, tmp_path / "run", "parents=W*k").policy.reference.repertoire.labels["origins"]
    assert [parents[0] for _, _, parents, _ in origins.values()] == ["walk"] * 3


def test_a_task_joins_the_choice(start, tmp_path):
    """Neither clip leaves the floor, and the root stands 0.88 m high."""
    edits = [f"propose.edits.{name}=0" for name in compose("discover").values["propose"]["edits"] if name != "spring"]
    model = discover(start, tmp_path / "higher", "task=jump", "goal=1.3", "rounds.proposals=24", *edits)
    log = RunFolder(tmp_path / "higher").read_log()
    assert log["first_fitness"][0] < 0.2 and log["fitness"][0] > 0.28
    assert max(float(skill.pose[:, 2].max()) for skill in new_skills(model)) > 0.94


def test_a_reward_of_ones_own_chooses(start, tmp_path):
    (tmp_path / "novelty").mkdir()
    (tmp_path / "novelty/low.yaml").write_text(f"_target_: {__name__}.Lowness")
    keys = [key for key in SMALL if not key.startswith(("novelty", "prior"))]
    keys += ["novelty=low", "prior=null", "propose.edits.height=100", "rounds.like_with_like=0", "report=false"]
    keys += [f"skills={start}", "samples=1", f"out={tmp_path / 'low'}"]
    main(["discover", *keys, "--config-dir", str(tmp_path)])
    assert max(float(skill.pose[:, 2].mean()) for skill in new_skills(SkillModel.load(tmp_path / "low"))) < 0.82


def test_shaking_earns_nothing_behind_the_filter(humanoid):
    features, reward = Features(humanoid), compose("discover", "novelty.train.updates=20").values["novelty"]
    times = torch.arange(150.0)[:, None] / 30

    def arms(hz, size):
        angles = size * (2 * torch.pi * hz * times).sin() * (torch.arange(28) < 14)
        pose = humanoid.make_pose(humanoid.standing_pose[:3], humanoid.standing_pose[3:7], angles)
        return features.frame(pose, Clip("", humanoid, pose, 30).velocity())

    def gains(jids):
        judge = Judge(features, reward, None, jids)
        judge.begin(torch.stack([arms(0.5, size) for size in (0, 0.1, 0.2)]), torch.ones(3, dtype=torch.bool), 2)
        scores = judge.score("novelty", judge.windows(torch.stack([arms(0.5, 0.1), arms(7, 0.25), arms(0.5, 0.6)])))
        return scores[1:] / scores[0]

    (shaking, swinging), (unfiltered, _) = gains(JIDS()), gains(None)
    assert shaking < swinging / 3 and shaking < unfiltered / 3


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (["skills=athlete"], "skills=athlete: was not made by method=dsd_tracked"),
        (["goal=1"], "Give task= too"),
        (["task=reach"], "sword"),
        (["+propose.edits.melt=1"], "propose.edits.melt: no such edit"),
        (["parents=[walk,*kick*]"], "parents=*kick*: fits no skill"),
        (["rounds.keep=0"], "rounds.keep=0"),
    ],
)
def test_mistakes_are_refused(start, tmp_path, capsys, keys, words):
    assert words in refusal(["discover", f"skills={start}", *SMALL, *keys, f"out={tmp_path / 'run'}"], capsys)
    assert not (tmp_path / "run").exists()


def test_the_benchmark_measures_the_clips_and_each_variant(start, tmp_path, capsys):
    keys = [key for key in SMALL if not key.startswith("novelty")]
    given = [f"skills={start}", f"others={start.parent / 'walk.npz'}", "minutes=1e-6", "seeds=0", "variants=random"]
    benchmark(["discovery", *given, f"keys={json.dumps(keys)}", f"work={tmp_path}", f"results={tmp_path}"])
    clips, more = (json.loads((tmp_path / f"{name}-0.json").read_text()) for name in ("clips", "random"))
    clips, more = clips["figures"]["discovery"], more["figures"]["discovery"]
    assert (clips["skills"], more["skills"], clips["covered"]) == (2, 5, 1) and more["fitness"] >= clips["fitness"]
    assert "| random | 5 |" in capsys.readouterr().out
