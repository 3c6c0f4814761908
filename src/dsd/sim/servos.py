"""Joint and torque limits, applied to PD targets in the same way for every back end."""

from torch import Tensor

from dsd.characters import Character
from dsd.sim.protocol import State

# A servo pushes hardest as a control step starts and eases off within it, so it may start above the limit.
_TORQUE_HEADROOM = 1.5
# Radians by which a target may pass a joint's limit, so that the servo can still hold a load there.
_ANGLE_HEADROOM = 0.5


def limit_targets(character: Character, state: State, targets: Tensor) -> Tensor:
    """Move targets `[..., num_dofs]` until each servo's kp·error − kd·velocity starts within its torque limit."""
    targets = targets.clamp(character.lower - _ANGLE_HEADROOM, character.upper + _ANGLE_HEADROOM)
    idle = character.angles(state.pose).addcmul(state.velocity[..., 6:], character.damping / character.stiffness)
    reach = _TORQUE_HEADROOM * character.torque_limit / character.stiffness
    return targets.clamp(idle - reach, idle + reach)
