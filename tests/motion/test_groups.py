import pytest
import torch
from hypothesis import given, strategies

from dsd import InputError
from dsd.envs import SkillEnv
from dsd.geometry import heading
from dsd.models import sample_latents
from dsd.models.regions import Regions
from dsd.motion import Clip, Groups, MotionLibrary, load_clips
from dsd.motion.edits import Edits
from dsd.sim import MujocoSimulator
from dsd.skills.trajectories import Trajectories
from support import swaying_clip


@pytest.fixture
def listed(motion_file, humanoid, tmp_path):
    def load(keys):
        (tmp_path / "list.yaml").write_text(f"motions:\n  - {{file: '{motion_file}', {keys}}}\n")
        return load_clips(tmp_path / "list.yaml", humanoid)[0]

    return load


def test_a_list_cuts_reverses_bends_and_mirrors(listed):
    whole, turned = listed("group: 01"), lambda clip: float(heading(clip.pose[[0, -1], 3:7]).diff())
    assert whole.group == "01" and turned(whole) == pytest.approx(1, abs=1e-3)
    part = listed("seconds: [0.5, 1.5], speed: -2")
    assert part.seconds == pytest.approx(0.5, abs=1e-3) and torch.equal(part.pose, whole.pose[15:46].flip(0))
    assert listed("seconds: [1, 99]").seconds == pytest.approx(1, abs=1e-3)
    assert turned(listed("turn: 0.25, mirror: yes")) == pytest.approx(-1.5, abs=1e-3)
    steps = [clip.pose[:, :2].diff(dim=0).norm(dim=-1) for clip in (whole, listed("turn: 1"))]
    torch.testing.assert_close(*steps)


def test_a_loop_is_closed_and_keeps_its_travel(listed, humanoid):
    cut, loop = listed("seconds: [0, 1.3]"), listed("seconds: [0, 1.3], loop: true")
    assert loop.loop and humanoid.angles(cut.pose[[0, -1]]).diff(dim=0).abs().max() > 0.1
    assert humanoid.angles(loop.pose[[0, -1]]).diff(dim=0).abs().max() < 1e-4
    torch.testing.assert_close(loop.pose[:, :2], cut.pose[:, :2])


def test_amplitude_scales_swings_and_travel_and_keeps_the_feet_down(listed, humanoid):
    whole, small = listed("name: slight sway, caption: sways a little"), listed("amplitude: 0.5")
    assert (whole.name, whole.caption, small.caption) == ("slight sway", "sways a little", "")
    swings, travels, lowest = zip(
        *(
            (humanoid.angles(own.pose).std(0), own.pose[:, :2].diff(dim=0), humanoid.clearance(own.bodies()).amin(1))
            for own in (whole, small)
        ),
        strict=True,
    )
    torch.testing.assert_close((swings[1], travels[1], lowest[1]), (swings[0] / 2, travels[0] / 2, lowest[0]))


def test_takes_picks_by_name_or_pattern_and_names_what_there_is():
    names = ["Walk_Loop", "walk[2]", "Roll", "Run"]
    assert Edits.parse({"takes": ["WALK*", "Run"]}).choose(names) == [True, True, False, True]
    assert Edits.parse({"takes": "walk[2]"}).choose(names) == [False, True, False, False]
    with pytest.raises(InputError, match=r"takes: there is no Swim\. It has Walk_Loop, .*Run"):
        Edits.parse({"takes": ["Roll", "Swim"]}).choose(names)


def test_takes_picks_among_a_files_episodes(humanoid, tmp_path):
    clips = [swaying_clip(humanoid, speed=speed) for speed in (0.5, 1, 2)]
    pose, velocity = torch.stack([clip.pose for clip in clips]), torch.stack([clip.velocity() for clip in clips])
    Trajectories(humanoid, pose, velocity, pose[..., 0] < 99, pose[..., :0]).save(tmp_path / "three.npz")
    (tmp_path / "list.yaml").write_text("motions:\n  - {file: three.npz, takes: [2, 0]}\n")
    first, last = load_clips(tmp_path / "list.yaml", humanoid)
    assert (first.name, last.name) == ("three-0", "three-2")
    torch.testing.assert_close(last.pose[:, :2], pose[2, :, :2])


@pytest.mark.parametrize(
    "keys",
    [
        *("seconds: 3", "seconds: [2, 1]", "seconds: [5, 6]", "speed: 0", "loop: maybe", "turn: nan", "group: [a]"),
        *("amplitude: 9", "takes: []", "name: [a]", "caption: {a: b}"),
    ],
)
def test_a_bad_edit_names_its_key(listed, keys):
    with pytest.raises(InputError, match=keys.partition(":")[0] + "="):
        listed(keys)


def test_a_list_can_name_the_starter_set_or_a_part_of_it(humanoid, tmp_path):
    pytest.importorskip("pybullet_data")
    (tmp_path / "list.yaml").write_text("motions:\n- {file: starter/turn_left*, weight: 2}\n- starter\n")
    clips = load_clips(tmp_path / "list.yaml", humanoid)
    assert [(clip.name, clip.weight) for clip in clips[:2]] == [("turn_left0", 2), ("turn_left1", 2)]
    assert len(clips) == 17 and not any(clip.fallen().any() for clip in clips)


def test_labels_are_kept_and_the_rest_is_clustered_in_pieces(humanoid):
    slow, fast = (swaying_clip(humanoid, 4, speed=speed, turning=0) for speed in (0.2, 3))
    both = Clip("both", humanoid, torch.cat([slow.pose[:-1], fast.pose[:-1] + slow.pose[-1] * torch.eye(43)[0]]), 30)
    clips = [
        swaying_clip(humanoid, group="own", weight=2),
        both,
        fast,
        swaying_clip(humanoid, group="unused", weight=0),
    ]
    motions = MotionLibrary(clips)
    groups = Groups(motions, 2)
    assert groups.names == ["own", "cluster_1", "cluster_2"]
    assert groups.shares.tolist() == pytest.approx([0.5, 111 / 231 / 4, (1 + 120 / 231) / 4])
    for group, (low, high) in enumerate([(0.9, 1.2), (0.1, 1.7), (1.5, 3.1)]):
        speed = motions.velocity[groups.sample(torch.full((200,), group)), :2].norm(dim=-1)
        assert low < speed.min() and speed.max() < high
    assert Groups(MotionLibrary([fast, fast]), 8).shares.sum() == pytest.approx(1)  # fewer kinds than clusters


@given(strategies.lists(strategies.floats(0.05, 1), min_size=1, max_size=12), strategies.integers(0, 20))
def test_each_group_has_its_share_of_the_sphere(weights, spare):
    shares, dim = torch.tensor(weights) / sum(weights), len(weights) + 1 + spare
    found = Regions([str(weight) for weight in weights], dim).fit(shares)(sample_latents(20_000, dim))
    assert (found.bincount(minlength=len(weights)) / 20_000).tolist() == pytest.approx(shares.tolist(), abs=0.02)


def test_an_episode_starts_in_its_latents_group_and_focus_follows_the_falls(humanoid):
    motions = MotionLibrary([swaying_clip(humanoid, speed=v, turning=0, group=str(v)) for v in (0, 3)])
    env = SkillEnv(MujocoSimulator([humanoid], 128), motions, 4, groups=Groups(motions), standing=0, focus=1)
    start = env.reset()
    speed = env.world.features.root_velocity(start["observation"])[:, 0]
    assert speed.tolist() == pytest.approx((3.0 * env.layout.regions(start["latent"])).tolist(), abs=0.01)
    assert env.world.features.root_velocity(env.references(torch.tensor([1, 0])))[:, -1, 0].round().tolist() == [3, 0]
    for _ in range(100):
        env.layout.record(torch.eye(4)[:2].repeat(500, 1), torch.tensor([0.01, 0.09]).repeat(500))
    assert env.layout.regions(env.reset()["latent"]).float().mean() > 0.75
    with pytest.raises(InputError, match="latent_dim=1"):
        SkillEnv(env.world.sim, motions, 1, groups=Groups(motions))
