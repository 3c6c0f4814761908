"""Choosing the rates of control and of physics for a new run."""

from dsd.characters import Character
from dsd.characters.mjcf import with_control_hz
from dsd.sim.protocol import Physics

_ROBOT_CONTROL_HZ = 50
_ONBOARD_SIM_HZ = 200


def timed(
    character: Character, control_hz: int | None, sim_hz: int | None, self_collision: bool, onboard: bool = False
) -> tuple[Character, Physics]:
    """Return the character at its control rate, and its physics.

    If neither rate is given, a robot gets the 50 Hz at which real ones usually run. For an `onboard`
    policy, which must work outside dsd, the physics is finer.
    """
    if control_hz is None:
        control_hz = _ROBOT_CONTROL_HZ if character.is_robot and sim_hz is None else character.control_hz
    character = with_control_hz(character, control_hz)
    if onboard and sim_hz is None:
        sim_hz = control_hz * max(2, -(-_ONBOARD_SIM_HZ // control_hz))
    return character, Physics.of(character, sim_hz, self_collision)
