"""What every back end must do, as checks that the tests and `dsd-recipe check` both run."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

import torch
from torch import Tensor

from dsd.characters import Character, load_character
from dsd.characters.mjcf import parse_character
from dsd.errors import InputError
from dsd.geometry import from_rotvec, rotate
from dsd.sim.mujoco import MujocoSimulator
from dsd.sim.protocol import Contacts, Physics, Simulator, State

__all__ = ["Result", "check_simulator"]

_SCENES = 4
_ALL = torch.ones(_SCENES, dtype=torch.bool)
_SECOND = torch.arange(_SCENES) == 1
_SHOULDER = (0.8, 0.6, -0.5)
_RIVAL, _BLOCK = 1, 2
_BLOCK_MASS = 2.0
_BLOCK_XML = f"""<mujoco><worldbody><body name="block">
<freejoint/><geom type="box" size=".04 .04 .04" mass="{_BLOCK_MASS}"/></body></worldbody></mujoco>"""


class Result(NamedTuple):
    """The `name` of a check, and how it went.

    Examples:
        >>> [result.name for result in check_simulator(MujocoSimulator) if result.failure]
        []
    """

    name: str
    failure: str | None
    """What went wrong, or None if the check passed."""


def check_simulator(make: Callable[[Sequence[Character], int, Physics], Simulator]) -> Iterator[Result]:
    """Run every check on the back end that `make(actors, num_envs, physics)` builds, such as its class."""
    humanoid = load_character("humanoid")
    crowd = [humanoid, humanoid, parse_character(_BLOCK_XML, "block")]
    for actors, physics, checks in ([humanoid], Physics(), _ALONE), (crowd, Physics(120, self_collision=False), _CROWD):
        with closing(make(actors, _SCENES, physics)) as sim:
            for check in checks:
                yield Result(check.__doc__ or check.__name__, _attempt(check, _Rig(sim, actors, physics)))


def _attempt(check: Callable[["_Rig"], None], rig: "_Rig") -> str | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)  # such as one about dropped contacts
            if check not in (_starts_standing, _starts_with_all_actors):
                rig.clear()
            check(rig)
    except InputError:
        raise
    except Exception as error:  # whatever a faulty back end raises is this check's result
        return str(error) if isinstance(error, _Unmet) else f"{type(error).__name__}: {error}"
    return None


class _Unmet(Exception):
    """A back end did something else than a check expects."""


def _expect(condition: bool | Tensor, failure: str) -> None:
    if not torch.as_tensor(condition).all():
        raise _Unmet(failure)


def _near(what: str, found: Tensor, wanted: Tensor | Sequence[float] | float, tolerance: float) -> None:
    error = (found - torch.as_tensor(wanted)).abs().max()
    _expect(error <= tolerance, f"{what} is off by {error:.3g}, and {tolerance:g} is allowed")


class _Rig:
    """A simulator, driven from the CPU with one row for all scenes or a row for each."""

    def __init__(self, sim: Simulator, actors: Sequence[Character], physics: Physics) -> None:
        self.sim, self.actors, self.physics, self.humanoid = sim, actors, physics, actors[0]
        self.generator = torch.Generator().manual_seed(0)

    def clear(self) -> None:
        """Stand the actors apart."""
        for index, actor in enumerate(self.actors):
            self.place(self.state(index, at=(0, 5 * index, float(actor.standing_pose[2]))), index)

    def angles(self, **joints: Sequence[float] | float) -> Tensor:
        parts = [torch.tensor(joints.get(joint.name, 0.0)).expand(joint.dofs) for joint in self.humanoid.joints]
        return torch.cat(parts).float()

    def state(
        self,
        actor: int = 0,
        at: Sequence[float] | Tensor = (0, 0, 5),
        turn: Sequence[float] = (0, 0, 0),
        angles: Tensor | None = None,
        moving: Sequence[float] | Tensor = (),
    ) -> State:
        """Return a state, by default at rest high above the floor. `moving` is the start of its velocity."""
        character = self.actors[actor]
        angles = torch.zeros(character.num_dofs) if angles is None else angles
        pose = character.make_pose(torch.as_tensor(at).float(), from_rotvec(torch.tensor(turn).float()), angles)
        velocity = torch.zeros(6 + character.num_dofs)
        velocity[: len(moving)] = torch.as_tensor(moving)
        return State(pose.repeat(_SCENES, 1), velocity.repeat(_SCENES, 1))

    def tumbling(self) -> State:
        """Return a different state in the air for each scene."""
        noise = torch.rand(_SCENES, 12 + 2 * self.humanoid.num_dofs, generator=self.generator) - 0.5
        pos, turn, angles, velocity = noise.split([3, 3, self.humanoid.num_dofs, 6 + self.humanoid.num_dofs], -1)
        pose = self.humanoid.make_pose(pos + 5, from_rotvec(2 * turn), self.spread() + 0.2 * angles)
        return State(pose, 2 * velocity)

    def spread(self) -> Tensor:
        """Return angles at which no limb is near another or near a limit."""
        bent = dict.fromkeys(("right_elbow", "left_elbow", "right_knee", "left_knee"), 0.5)
        arms = {"right_shoulder": (-0.8, 0, 0), "left_shoulder": (0.8, 0, 0)}
        return self.angles(**bent, **arms, right_hip=(-0.3, 0, 0), left_hip=(0.3, 0, 0))

    def place(self, state: State, actor: int = 0, mask: Tensor = _ALL) -> None:
        self.sim.write(mask.to(self.sim.device), State(*(part.to(self.sim.device) for part in state)), actor)

    def read(self, actor: int = 0) -> State:
        return State(*(part.to("cpu", copy=True) for part in self.sim.read(actor)))

    def flat(self, actor: int = 0) -> Tensor:
        return torch.cat(self.read(actor), -1)

    def run(self, steps: int, targets: Tensor | None = None, rival: Tensor | None = None) -> Contacts:
        """Return the contacts `[steps, N, ...]`."""
        both = [self.angles() if part is None else part for part in (targets, rival)][: len(self.actors)]
        joined = torch.cat([part.expand(_SCENES, -1) for part in both], -1).to(self.sim.device)
        found = [[part.to("cpu", copy=True) for part in self.sim.step(joined)] for _ in range(steps)]
        return Contacts(*map(torch.stack, zip(*found, strict=True)))

    def bodies(self, *names: str) -> Tensor:
        return torch.tensor([name in names for name in self.humanoid.body_names])


def _starts_standing(rig: _Rig) -> None:
    """starts standing, with the right shapes and types"""
    sim, bodies = rig.sim, sum(len(actor.bodies) for actor in rig.actors)
    _expect(isinstance(sim.name, str) and len(sim.actors) == len(rig.actors), "name or actors is wrong")
    _expect((sim.num_envs, sim.physics) == (_SCENES, rig.physics), "num_envs or physics is not what was given")
    found: list[tuple[str, Tensor, tuple[int, ...]]] = []
    for index, actor in enumerate(rig.actors):
        pose, velocity = sim.read(index)
        found += [("pose", pose, (actor.pose_dim,)), ("velocity", velocity, (6 + actor.num_dofs,))]
        _near("the first pose", pose.cpu(), actor.standing_pose, 1e-5)
        _near("the first velocity", velocity.cpu(), 0, 0)
    rig.clear()
    contacts = sim.step(torch.zeros(_SCENES, sum(actor.num_dofs for actor in rig.actors), device=sim.device))
    for name, values, shape in (*found, ("ground", contacts.ground, (bodies,)), ("force", contacts.force, (bodies, 3))):
        wanted = ((_SCENES, *shape), torch.bool if name == "ground" else torch.float32, sim.device.type)
        actual = (tuple(values.shape), values.dtype, values.device.type)
        _expect(actual == wanted, f"{name} is {actual} and must be {wanted}")


def _reads_what_was_written(rig: _Rig) -> None:
    """reads back what was written, before any step"""
    rig.place(state := rig.tumbling())
    _near("the state", rig.flat(), torch.cat(state, -1), 1e-5)


def _partial_reset(rig: _Rig) -> None:
    """a partial reset leaves the other scenes alone"""
    start, other, ends = rig.tumbling(), rig.tumbling(), []
    other.pose[~_SECOND] = torch.nan
    for reset in False, True:
        rig.place(start)
        rig.run(2, rig.spread())
        if reset:
            rig.place(other, mask=_SECOND)
        rig.run(1, rig.spread())
        ends.append(rig.flat())
    _near("the other scenes' state", ends[1][~_SECOND], ends[0][~_SECOND], 1e-3)
    _near("the reset scene's place", ends[1][1, :3], other.pose[1, :3], 0.1)


def _two_resets(rig: _Rig) -> None:
    """two resets between steps both take effect"""
    rig.run(1)
    state = rig.state(angles=rig.spread())
    for scene in 0, 2:
        rig.place(state, mask=torch.arange(_SCENES) == scene)
    rig.run(1, rig.spread())
    _near("the reset scenes' pose", rig.read().pose[::2], state.pose[::2], 0.05)
    _near("the other scenes' height", rig.read().pose[1::2, 2], rig.humanoid.standing_pose[2], 0.05)


def _no_aliasing(rig: _Rig) -> None:
    """shares no memory with its caller"""
    sim, targets = rig.sim, torch.zeros(_SCENES, rig.humanoid.num_dofs, device=rig.sim.device)
    rig.run(3)
    given = State(*(part.to(sim.device) for part in rig.tumbling()))
    kept = [*sim.step(targets), *sim.read(), *sim.state_dict().values(), *given, targets]
    copies = [values.clone() for values in kept]
    sim.write(_ALL.to(sim.device), given)
    sim.step(targets)
    _expect(all(map(torch.equal, kept, copies)), "a later step changed a tensor that the caller holds")
    sim.write(_ALL.to(sim.device), given)
    before = rig.flat()
    for values in *given, *sim.read():
        values.zero_()
    _expect(torch.equal(rig.flat(), before), "changing a tensor that the caller holds changed the scene")


def _free_fall(rig: _Rig) -> None:
    """falls at 9.81 m/s² and touches nothing"""
    rig.place(rig.state(moving=(1, -2, 0)))
    contacts = rig.run(6)
    _near("the velocity after 0.2 s", rig.read().velocity[:, :3], (1, -2, -0.2 * 9.81), 0.02)
    _expect(~contacts.ground, "a body in the air is on the ground")


def _velocity_frames(rig: _Rig) -> None:
    """the root's velocities are in the right frames"""
    rig.place(start := rig.state(turn=(0.9, -0.7, 1.2), moving=(1, -2, 0.5, 0.5, 4, 0.5)))
    rig.run(1)
    end = rig.read()
    measured = rig.humanoid.velocity(start.pose, end.pose, 1 / rig.physics.control_hz)
    measured[:, 2] += 9.81 / rig.physics.hz / 2  # engines move with the velocity at the end of each substep
    mean = (start.velocity + end.velocity) / 2
    _near("the linear velocity, against the change of pose,", mean[:, :3], measured[:, :3], 0.06)
    _near("the angular velocity, against the change of pose,", mean[:, 3:6], measured[:, 3:6], 0.3)


def _joint_velocities(rig: _Rig) -> None:
    """joint velocities are in the frame of the child"""
    start = rig.angles(right_shoulder=(-1.5, 0, 0), left_shoulder=(1, 0, 0), left_elbow=0.3)
    rate = rig.angles(right_shoulder=(0, 2, 0), left_elbow=2) / rig.physics.control_hz
    rig.place(rig.state(angles=start))
    for step in range(12):
        before = rig.read()
        rig.run(1, start + step * rate)
    after = rig.read()
    measured = rig.humanoid.velocity(before.pose, after.pose, 1 / rig.physics.control_hz)[:, 6:]
    _expect(measured.abs().amax(-1) > 1, "the joints do not follow their targets")
    _near("a joint's velocity, against the change of pose,", after.velocity[:, 6:], measured, 0.4)


def _servos(rig: _Rig) -> None:
    """servos reach their targets as fast as MuJoCo's"""
    targets = rig.spread() + 0.3 * torch.rand(_SCENES, rig.humanoid.num_dofs, generator=rig.generator) - 0.15
    reference = _Rig(MujocoSimulator(rig.actors, _SCENES, rig.physics), rig.actors, rig.physics)
    for each in rig, reference:
        each.place(rig.state(angles=rig.spread()))
        each.run(3, targets)
    found, wanted = (rig.humanoid.angles(each.read().pose) for each in (rig, reference))
    _near("an angle after 0.1 s", found, wanted, 0.03)
    rig.run(12, targets)
    _near("an angle after 0.5 s", rig.humanoid.angles(rig.read().pose), targets, 0.02)


def _joint_limits(rig: _Rig) -> None:
    """a knee does not bend backwards"""
    rig.place(rig.state())
    rig.run(10, rig.angles(left_knee=-0.4))
    _near("the knee's angle", rig.humanoid.angles(rig.read().pose)[:, rig.angles(left_knee=1) > 0], 0, 0.15)


def _standing(rig: _Rig) -> None:
    """stands on its feet alone, and they grip"""
    rig.place(rig.state(at=rig.humanoid.standing_pose[:3], moving=(0, 0.1, 0)))
    contacts = rig.run(15)
    _expect(contacts.ground[-1] == rig.humanoid.is_foot, "the bodies on the ground are not the two feet")
    _near("the force from other actors", contacts.force, 0, 0)
    _near("the root's place", rig.read().pose[:, :3], rig.humanoid.standing_pose[:3], 0.03)


def _lying(rig: _Rig) -> None:
    """lies flat on the floor, and that is a fall"""
    rig.place(rig.state(at=(0, 0, 0.13), turn=(0, -torch.pi / 2, 0)))
    ground = rig.run(15).ground[-1]
    _expect(ground[:, rig.bodies("torso", "head")].any(-1), "neither torso nor head is on the ground")
    _near("the lowest point", rig.humanoid.clearance(rig.humanoid.kinematics(rig.read().pose)).amin(-1), 0, 0.02)


def _self_collision(rig: _Rig) -> None:
    """its legs collide with each other"""
    targets = rig.angles(right_hip=(0.2, 0, 0), left_hip=(-0.2, 0, 0))
    rig.place(rig.state())
    contacts = rig.run(10, targets)
    feet = rig.humanoid.kinematics(rig.read().pose).pos[:, rig.humanoid.is_foot, 1]
    crossed, wanted = feet[:, 0] > feet[:, 1], not rig.physics.self_collision
    _expect(crossed == wanted, "the feet did not cross" if wanted else "the feet passed through each other")
    _near("the force from other actors", contacts.force, 0, 0)


def _nan(rig: _Rig) -> None:
    """a scene that blows up is NaN until reset, and harms no other"""
    rig.place(start := rig.tumbling())
    rig.run(2, rig.spread())
    expected = rig.flat()
    for fault in "state", "target":
        state, targets = State(*(part.clone() for part in start)), rig.spread().repeat(_SCENES, 1)
        (state.velocity if fault == "state" else targets)[1, 7] = torch.nan
        rig.place(state)
        for step_targets in targets, rig.spread():
            contacts = rig.run(1, step_targets)
            _expect(rig.flat()[1].isnan(), f"a scene with a NaN {fault} does not read as NaN")
            _expect(contacts.force.isfinite(), "a force is not finite")
        _near("the other scenes' state", rig.flat()[~_SECOND], expected[~_SECOND], 1e-3)
    rig.place(start)
    rig.run(2, rig.spread())
    _near("the state after a reset", rig.flat(), expected, 1e-3)


def _resumes(rig: _Rig) -> None:
    """carries on from state_dict"""
    actors = range(len(rig.actors))
    rig.run(2)
    rig.place(rig.tumbling(), mask=_SECOND)
    saved, ends = rig.sim.state_dict(), []
    for _ in range(2):
        rig.run(3, rig.angles(left_elbow=0.3))
        ends.append(torch.cat([rig.read(actor).pose for actor in actors], -1))
        for actor in actors:
            rig.place(rig.state(actor, at=(3 * actor, 9, 9)), actor)
        rig.sim.load_state_dict({name: values.cpu() for name, values in saved.items()})
    _near("the pose, three steps on,", ends[1], ends[0], 2e-3)


def _starts_with_all_actors(rig: _Rig) -> None:
    """holds a second humanoid and a prop"""
    _starts_standing(rig)


def _separate_actors(rig: _Rig) -> None:
    """each actor has its own state, targets and ground contacts"""
    rig.place(rig.state(_RIVAL, at=(0, 5, 5)), _RIVAL, _SECOND)
    contacts = rig.run(12, rig.angles(left_elbow=0.3), rival=rig.angles(right_elbow=0.4))
    for actor, targets in (0, rig.angles(left_elbow=0.3)), (_RIVAL, rig.angles(right_elbow=0.4)):
        _near(f"an angle of actor {actor}", rig.humanoid.angles(rig.read(actor).pose), targets, 0.05)
    feet = rig.humanoid.is_foot.expand(_SCENES, -1)
    wanted = torch.cat([feet, feet & ~_SECOND[:, None], _ALL[:, None]], -1)
    _expect(contacts.ground[-1] == wanted, "the bodies on the ground are not the standing feet and the prop")
    _near("the prop's place", rig.read(_BLOCK).pose[:, :3], (0, 10, 0.04), 0.01)
    _near("the force between actors that are apart", contacts.force, 0, 0)


def _shoulder(rig: _Rig) -> None:
    """a shoulder at (0.8, 0.6, -0.5) is an exponential map"""
    angles = rig.angles(left_shoulder=_SHOULDER)
    rig.place(state := rig.state(angles=angles))
    hand = rig.humanoid.kinematics(state.pose[0]).pos[rig.humanoid.body_index("left_hand")]
    # Only a touch shows where the engine itself has the hand, so the prop comes straight at it, along the arm.
    along = rotate(from_rotvec(torch.tensor(_SHOULDER)), torch.tensor([0.0, 0, -1]))
    rig.place(rig.state(_BLOCK, at=hand + 0.1 * along, turn=_SHOULDER, moving=-0.5 * along), _BLOCK)
    felt = rig.run(4, angles).force.norm(dim=-1).sum(0)[:, : len(rig.humanoid.bodies)] > 0
    _expect(felt == rig.bodies("left_hand"), "a prop aimed at the hand did not touch it, and it alone")
    _near("an angle", rig.humanoid.angles(rig.read().pose), angles, 0.05)


def _forces(rig: _Rig) -> None:
    """forces between actors are equal, opposite and in newtons"""
    rig.place(rig.state(turn=(0, 0, 1)))
    rig.place(rig.state(_BLOCK, at=(0.2, 0, 5.356), moving=(-2, 0, 0)), _BLOCK, _SECOND)
    impulse = rig.run(4).force.sum(0) / rig.physics.control_hz
    gained = _BLOCK_MASS * (rig.read(_BLOCK).velocity[1, 0] + 2)
    _expect(gained > 2, "the prop passed through the torso")
    _near("the impulse on the prop, in N s,", impulse[1, -1], (float(gained), 0, 0), 0.5)
    _near("the impulse on the torso, in N s,", impulse[1, rig.humanoid.body_index("torso")], -impulse[1, -1], 0.5)
    _near("the impulse in other scenes", impulse[~_SECOND], 0, 0)


def _humanoids_collide(rig: _Rig) -> None:
    """two humanoids collide"""
    rig.place(rig.state())
    rig.place(rig.state(_RIVAL, at=(0.35, 0, 5), turn=(0, 0, torch.pi), moving=(-2, 0, 0)), _RIVAL)
    own, rivals = rig.run(6).force.sum(0)[:, :-1, 0].unflatten(-1, (2, -1)).sum(-1).T / rig.physics.control_hz
    _expect(rig.read().velocity[:, 0] < -0.5, "the one that was hit was not pushed back")
    _expect(own < -20, "it felt too little force")
    _near("the sum of the two impulses, in N s,", own + rivals, 0, 5)


def _no_self_collision(rig: _Rig) -> None:
    """without self_collision, legs pass through each other"""
    _self_collision(rig)


def _resumes_all_actors(rig: _Rig) -> None:
    """state_dict holds every actor"""
    _resumes(rig)


_ALONE = (
    *(_starts_standing, _reads_what_was_written, _partial_reset, _two_resets, _no_aliasing, _free_fall),
    *(_velocity_frames, _joint_velocities, _servos, _joint_limits, _standing, _lying, _self_collision, _nan, _resumes),
)
_CROWD = (
    *(_starts_with_all_actors, _separate_actors, _shoulder, _forces, _humanoids_collide, _no_self_collision),
    _resumes_all_actors,
)
