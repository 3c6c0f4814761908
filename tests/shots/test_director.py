"""Shots, each checked against its own motion."""

import math

import numpy as np
import pytest
import torch

from dsd import InputError, SkillModel
from dsd.control import shot
from dsd.geometry import heading
from dsd.metrics.sliding import foot_slide
from dsd.motion import Clip, load_clips
from dsd.shots.stepping import stepping_cycle, swing_phase
from dsd_benchmarks.shots import ShotWriter, errors
from dsd_recipes.cli import main
from support import refusal, swaying_clip

SCRIPT = """
- {do: walk, seconds: 3}
- {do: run, to: [10, 4], face: 90}
- {do: a high roundhouse kick, at: 9.0}
- {do: backflip}
- {push: [-6, 0]}
- {do: stand, seconds: 4}
"""


@pytest.fixture(scope="module")
def acrobat():
    return SkillModel.load("acrobat")


def test_the_command_meets_marks_and_times_and_says_so(tmp_path, capsys, humanoid):
    (tmp_path / "shot.yaml").write_text(SCRIPT)
    main(["shot", f"script={tmp_path / 'shot.yaml'}", "tries=24", f"out={tmp_path / 'shot.npz'}"])
    said = capsys.readouterr()
    assert 'roundhouse_high, for "a high roundhouse kick": peaked at' in said.out and "not met" not in said.err
    with np.load(tmp_path / "shot.npz") as file:
        pose, places, alive = torch.from_numpy(file["pose"][0]), file["body_pos"][0], file["alive"]
    stopped = round(30 * float(said.out.partition("stopped at ")[2].split()[0]))
    assert (pose[stopped, :2] - torch.tensor([10, 4])).norm() < 0.2
    assert abs(math.degrees(heading(pose[stopped, 3:7])) - 90) < 15
    assert pose[:, :2].diff(dim=0).norm(dim=1)[90:stopped].max() * 30 > 2.5  # it ran
    feet = places[stopped:290, humanoid.is_foot, 2].max(1)
    assert feet.max() > 1.2 and abs(stopped + feet.argmax() - 270) <= 3
    assert (1 - 2 * pose[300:350, 4:6].square().sum(1)).min() < -0.8  # upside down
    assert pose[-121, 0] - pose[-1, 0] > 1.5 and pose[-1, 2] > 0.8 and alive.all()  # pushed away, and standing
    assert np.linalg.norm(np.diff(places, axis=0), axis=2)[:, 0].max() < 0.3  # in one piece


def test_a_path_a_timed_mark_a_clip_and_going_limp(acrobat):
    points, clip = [[2.0, 0.0], [2.0, 2.0], [0.0, 2.0]], swaying_clip(acrobat.character)
    script = [{"path": points, "seconds": 7}, {"clip": clip}, {"limp": 1.5}, {"do": acrobat.named_latents["stand"]}]
    made = shot(acrobat, script, tries=24)
    path, played, limp, _ = made.steps
    pose, velocity = made.trajectories.pose[0], made.trajectories.velocity[0]
    assert made.met and path.skill == "walk" and abs(path.time - 7) <= 0.1
    assert torch.cdist(torch.tensor(points), pose[:211, :2]).amin(1).max() < 0.5
    assert velocity[210, :2].norm() < 0.4 and velocity[30:165, :2].norm(dim=1).min() > 0.2  # paced, with no wait
    assert (pose[210, :2] - torch.tensor([0, 2])).norm() < 0.2
    angles, wanted = acrobat.character.angles(pose[210 : round(30 * played.end)]), acrobat.character.angles(clip.pose)
    liveliest = wanted.std(0).argmax()
    assert angles[-50:, liveliest].std() > 0.6 * wanted[:, liveliest].std()
    assert pose[round(30 * limp.end), 2] < 0.3 < 0.8 < pose[-1, 2]


@pytest.mark.filterwarnings("ignore:step 2")
def test_what_cannot_be_met_is_named_with_its_reason(acrobat):
    with pytest.warns(UserWarning, match="step 1: not met: .* 12.0 m in 1.0 s is 12.0 m/s. jog goes at most 3.6 m/s"):
        made = shot(acrobat, [{"do": "jog", "to": [12, 0], "seconds": 1}, {"do": "kick", "at": 2}], tries=8)
    assert not made.met and made.steps[0].distance < 0.2 and "NOT MET" in str(made)
    assert f"the step before ends at {made.steps[0].end:.1f} s, and kick peaks" in made.steps[1].problem


def test_a_seed_gives_its_own_take_and_an_action_may_follow_itself(acrobat):
    script, before = [{"face": 40}, "kick", "kick"], torch.get_rng_state()
    first, again, other = (shot(acrobat, script, tries=4, seed=seed).trajectories for seed in (0, 0, 1))
    assert torch.equal(first.pose, again.pose) and not torch.equal(first.pose[0, 30], other.pose[0, 30])
    high = first.bodies.pos[0, :, acrobat.character.is_foot, 2].amax(1) > 0.6
    assert (high[1:] & ~high[:-1]).sum() == 2 and torch.equal(torch.get_rng_state(), before)
    assert len(acrobat.policy.reference.repertoire) == len(SkillModel.load("acrobat").policy.reference.repertoire)


def test_a_random_shot_is_met_and_its_errors_are_measured(acrobat):
    script = ShotWriter(acrobat)(3)
    made = shot(acrobat, script, tries=24)
    assert errors(script, made)["met"]
    mark = next(step for step in script if "to" in step)
    mark["to"] = [mark["to"][0] + 1, mark["to"][1]]
    assert not (found := errors(script, made))["met"] and found["distance"] == pytest.approx(1, abs=0.2)


def test_stepping_on_the_spot_lifts_each_foot_in_turn_and_slides_none(acrobat):
    physical, character = acrobat.policy.reference.physical, acrobat.character
    pose = stepping_cycle(physical, character.standing_pose)
    lift = character.clearance(character.kinematics(pose[1:-1]))[:, physical.bodies[0]]
    assert lift.amax(0).tolist() == pytest.approx([0.12, 0.12], abs=0.015) and lift.amin(1).abs().max() < 0.01
    assert lift.argmax(0).tolist() in ([0, 13], [0, 14]) and foot_slide([Clip("", character, pose, 30)]) < 0.02
    walk = acrobat.policy.reference.repertoire
    (walk,) = (skill for skill in walk.skills(walk.usable) if skill.names == ("walk",))
    speeds = character.kinematics(walk.pose).pos[:, physical.bodies[0][0], :2].diff(dim=0).norm(dim=1)
    assert speeds[round(swing_phase(physical, walk.pose) * 33)] > 0.8 * speeds.max()


def test_any_model_takes_a_line_of_skills_and_only_tracked_ones_take_marks(tmp_path, capsys, humanoid):
    main(["rollout", "latents=standing still:1,sprinting:2.5", f"out={tmp_path / 'a.bvh'}"])
    assert 'run, for "sprinting"' in capsys.readouterr().out
    (clip,) = load_clips(tmp_path / "a.bvh", humanoid)
    assert clip.seconds == pytest.approx(3.5, abs=0.01) and clip.pose[30, 0] < 0.3 and clip.pose[-1, :2].norm() > 3
    with pytest.warns(UserWarning, match="step 2: not met: .* cannot get up"):
        shot(SkillModel.load("humanoid"), [{"push": [8, 0]}, "walk:3"], tries=2)
    with pytest.raises(InputError, match="step 2: to: needs tracked skills"):
        shot(SkillModel.load("humanoid"), ["walk", {"to": [1, 1]}])
    for keys, words in (
        (["shot"], "either script="),
        (["shot", "latents=walk:3,swim"], 'step 2: no skill fits "swim". The nearest are'),
        (["shot", "latents=walk:soon"], "step 1: seconds: soon must be"),
        (["shot", "latents=walk", "tries=9999"], "tries=9999"),
        (["rollout", "latents=walk:3", "episodes=2"], "one timeline"),
    ):
        assert words in refusal(keys, capsys)
