"""A robot's tracker needs only what the robot measures."""

import pytest
import torch

from dsd import InputError
from dsd.control import Tracker
from dsd.envs.randomising import ONBOARD, Ranges
from dsd.envs.tracking import TrackingEnv
from dsd.features.columns import Columns, size_of
from dsd.features.onboard import TOLD
from dsd.geometry import from_rotvec, multiply
from dsd.learners.fused.tracking import Course, follow
from dsd.learners.replay import Steps
from dsd.learners.rollouts import imagine
from dsd.learners.tracker import course_actor
from dsd.learners.world_model import residuals_of
from dsd.losses import TrackingCost
from dsd.metrics.motors import motor_use
from dsd.motion.standing import from_and_to_stand, off_stand
from dsd.references import ClipReference
from dsd.sim import MujocoSimulator
from robots import biped, onboard_tracker, swaying, written

FINGER = '<body name="finger" pos=".12 0 .1"><joint name="finger_joint" range="-1 1"/><geom size=".01"/></body>'


@pytest.fixture
def tracker(tmp_path):
    return onboard_tracker(tmp_path)


def shaken(robot, count):
    pose = robot.standing_pose + 0.3 * torch.randn(count, robot.pose_dim)
    pose[:, 3:7] = multiply(from_rotvec(0.4 * torch.randn(count, 3)), robot.standing_pose[None, 3:7])
    return pose, torch.randn(count, 6 + robot.num_dofs)


def test_the_policy_heeds_its_sensors_and_last_action_and_nothing_else(tracker):
    physical, (pose, velocity) = tracker.physical, shaken(tracker.character, 8)
    goal, last = torch.randn(8, len(tracker.policy.columns)), torch.randn(8, 10) / 9

    def act(pose=pose, velocity=velocity, last=last, told=0.0, drift=(0.0, 0, 0)):
        state = physical.after(
            physical(physical.features.frame(pose, velocity)), last, torch.full((8, len(TOLD)), told)
        )
        return tracker.policy(state, goal, torch.tensor(drift).expand(8, 3))

    def moved(values, columns):
        return values + torch.isin(torch.arange(values.shape[1]), torch.tensor(columns))

    unseen = act(moved(pose, [0, 1, 2]), moved(velocity, [0, 1, 2]), told=1.0, drift=(1.0, 1, 0))
    torch.testing.assert_close(unseen, act(), atol=1e-5, rtol=0)
    for seen in act(moved(pose, [9])), act(velocity=moved(velocity, [4])), act(last=-last), act(drift=(0, 0, 0.2)):
        assert (seen - act()).abs().max() > 1e-3


def test_the_fused_gradient_is_autograds(tracker):
    policy, model = tracker.policy.requires_grad_(), tracker.model
    torch.nn.init.normal_(model.head.weight, std=0.01)
    reference = ClipReference(tracker.physical, [swaying(tracker.character)])
    cues, targets = reference.window(reference.cursors(torch.arange(6)), 4)
    start = tracker.physical(tracker.physical.features.frame(*shaken(tracker.character, 6)))
    carriers, residuals = reference.carriers(cues.motion[:-1]), 0.01 * torch.randn(4, 6, start.shape[1] + 3)
    course = Course(start, torch.zeros(6, 3), cues.goal, targets.action, targets.root_step, carriers, residuals)
    noise, blur = torch.zeros(4, 6, 10), 0.01 * torch.randn(4, *start.shape)
    rollouts = (
        follow(model, policy, course, noise, blur),
        imagine(model, start, course_actor(policy, course), noise, blur, residuals),
    )
    torch.testing.assert_close(*rollouts, atol=1e-5, rtol=1e-4)
    gradients = (torch.autograd.grad(own.states.square().mean(), [*policy.parameters()]) for own in rollouts)
    torch.testing.assert_close(*gradients, atol=1e-6, rtol=1e-3)


def test_with_its_residuals_any_world_model_repeats_the_real_steps_until_they_are_cut_short(tracker):
    robot, model = tracker.character, tracker.model
    torch.nn.init.normal_(model.head.weight, std=0.01)
    env = TrackingEnv(MujocoSimulator([robot], 2, tracker.physics), ClipReference(tracker.physical, [swaying(robot)]))
    env.reset()
    taken = Steps(*(column.transpose(0, 1) for column in env.run(tracker.policy, 5)))
    taken.done[:] = torch.tensor([[False, step == 2] for step in range(5)])
    residuals, actions = residuals_of(model, taken), iter(taken.action)
    start = taken.state[0].clone().requires_grad_()
    made = imagine(model, start, lambda *_: next(actions), torch.zeros(4, 1, 1), residuals=residuals)
    torch.testing.assert_close(made.states[:, 0], taken.state[:, 0], atol=1e-4, rtol=0)
    torch.testing.assert_close(made.root_steps[:, 0], taken.root_step[:4, 0], atol=1e-4, rtol=0)
    assert residuals[:, 1].any(1).tolist() == [True, True, False, False]


def test_a_state_says_how_its_scene_differs_and_what_was_last_asked(tracker):
    robot, physical = tracker.character, tracker.physical
    sim = MujocoSimulator([robot], 32, tracker.physics)
    env = TrackingEnv(sim, ClipReference(physical, [swaying(robot)]), randomise=Ranges(**ONBOARD))
    env.reset()
    states, actions, _, _, done, _ = env.run(tracker.policy, 2)
    idle, told = states[:, 1, physical.sizes[0] : physical.soles.start], states[:, 1, physical.told]
    free = ~done[:, 0, None] & ((actions[:, 0] - idle).abs() < 0.4)
    torch.testing.assert_close((states[:, 1, physical.pull] + idle)[free], actions[:, 0][free])
    assert free.float().mean() > 0.5 and not states[:, 0, physical.pull].any()

    told, model, torso = dict(zip(TOLD, told.double().T, strict=True)), sim.scene.model, 1 + robot.body_index("torso")
    scenes = {name: torch.tensor(sim.batch.expand(name)) for name in ("dof_armature", "body_ipos", "body_mass")}
    torch.testing.assert_close(scenes["dof_armature"][:, -1], 0.03 * (1 + told["armature"]))
    assert torch.corrcoef(torch.stack([scenes["body_ipos"][:, torso, 1], told["centre_y"]]))[0, 1] > 0.999
    load = (scenes["body_mass"][:, torso] - model.body_mass[torso]) / model.body_mass.sum()
    assert (load - told["payload"] / 10).abs().max() < 0.02 < load.std()
    spread = env.blur(4000).std(0)
    assert spread[physical.sizes[0] - 20 : physical.sizes[0]].tolist() == pytest.approx(
        [0.006] * 10 + [0.029] * 10, rel=0.1
    )


def test_weights_alone_fit_the_same_robot_in_any_order_and_no_other(tracker, tmp_path):
    tracker.save(folder := tmp_path / "bare", bare=True)
    assert b"mujoco" not in (folder / "tracker.json").read_bytes()
    swapped = Tracker.load(folder, robot=written(tmp_path, biped(("right", "left")), "swapped.xml"))
    takes = [own.play([swaying(own.character, 15)])[0].trajectories for own in (tracker, swapped)]
    order = [swapped.character.body_index(name) for name in tracker.character.body_names]
    torch.testing.assert_close(takes[0].bodies.pos, takes[1].bodies.pos[:, :, order], atol=1e-4, rtol=0)
    others = {
        biped(shin=0.4): "limbs of another length",
        biped().replace("torso_joint", "chest_joint"): "lacks the joint torso_joint",
        biped().replace('size=".1" pos', 'size=".15" pos'): "it weighs",
    }
    for text, said in others.items():
        with pytest.raises(InputError, match=f"other.xml: is not the robot of the tracker .*{said}"):
            Tracker.load(folder, robot=written(tmp_path, text, "other.xml"))
    fingered = biped().replace('<body name="left_hand"', f'{FINGER}<body name="left_hand"')
    with pytest.raises(InputError, match="also has the joint finger_joint, which locked= can weld"):
        Tracker.load(folder, robot=written(tmp_path, fingered, "other.xml"))
    fewer = Tracker.load(folder, robot=tmp_path / "other.xml", locked=["finger*", "waist*"])
    assert torch.equal(fewer.policy.net[-1].weight, tracker.policy.net[-1].weight[[0, 1, 2, 3, 4, 5, 7, 8, 9]])
    with pytest.raises(InputError, match="holds no robot"):
        Tracker.load(folder)


def test_a_foot_that_drags_costs_more_if_the_references_swings(tracker):
    physical, cost, still = tracker.physical, TrackingCost(tracker.physical), torch.zeros(3)
    standing = ClipReference(physical, [swaying(tracker.character)]).states[0]
    swinging, size = standing.clone(), size_of(physical.features)
    swinging[physical.soles.start] = size  # half way from a foot that may drag to one that must clear 4 cm
    squares = [float(cost.cost(standing, wanted, still)) ** 2 for wanted in (standing, swinging)]
    assert squares == pytest.approx([0.1, 0.1 + 600 * 0.02**2], abs=2e-3)


def test_a_jump_that_is_too_low_costs_at_every_hand_and_foot_and_gets_more_practice(tracker):
    physical, cost = tracker.physical, TrackingCost(tracker.physical)
    reference, size = ClipReference(physical, [swaying(tracker.character)]), size_of(physical.features)
    low = reference.states[0].repeat(3, 1)
    low[:, 0] -= size * torch.tensor([0.1, 0.2, 0.2])
    low[2, Columns.of(physical.features).keys[2, 0]] -= 0.2 * size
    assert cost.cost(low[0], reference.states[0], torch.zeros(3)) ** 2 == pytest.approx(0.1 + 0.8 + 4 * 1, abs=2e-3)
    assert reference.missed(torch.zeros(3, 2), low[:, : physical.features.dim]).tolist() == [False, False, True]


def test_a_motors_figures_are_those_of_its_pd_law(tracker):
    (take,) = tracker.play([swaying(tracker.character, 12)])
    made = take.trajectories
    made.pose[..., 7:], made.velocity[..., 6:], made.extras["targets"][:] = 0, 0, 0
    made.velocity[0, 3, 6], made.extras["targets"][0, 10, 1:3] = -2, torch.tensor([0.1, 1])
    hip, knee, foot = motor_use([made])[:3]
    assert hip[1:5] == pytest.approx((2 * 7.54, 60, 2, 20), abs=0.01) and foot.torque == 60
    assert (knee.torque, knee.target_rate) == pytest.approx((11.84, 5 / 10**0.5), abs=0.01)


def test_a_clip_can_begin_and_end_in_a_stand(tracker):
    robot, clip = tracker.character, swaying(tracker.character)
    clip.pose[:, 7:13] *= 4
    clip.pose[:, 2] -= robot.clearance(clip.bodies()).amin(1)
    longer = from_and_to_stand(clip, 1)
    assert off_stand(clip) == pytest.approx([0.6, 0.6]) and off_stand(longer) == pytest.approx([0, 0], abs=1e-6)
    assert torch.equal(longer.pose[75:-75], clip.pose) and longer.pose.diff(dim=0).abs().max() < 0.05
    assert robot.clearance(longer.bodies()).amin(1).abs().max() < 1e-5
