"""Joint and torque limits, applied to PD targets in the same way for every back end."""

from torch import Tensor

from dsd.characters.character import Character

# A servo pushes hardest as a control step starts and eases off within it, so it may start above the limit.
_TORQUE_HEADROOM = 1.5
# A robot's starts just under it. At the limit MuJoCo takes the force as constant for a whole step, and a long step
# would then fling a light limb.
_ROBOT_HEADROOM = 0.99
# Radians by which a target may pass a joint's limit, so that the servo can still hold a load there.
_ANGLE_HEADROOM = 0.5
_UNLIMITED = 1e6  # rad/s


class TargetLimiter:
    """Moves targets `[..., num_dofs]` until each servo's kp·error − kd·velocity starts within its torque limit.

    Above a motor's corner speed, the torque that would speed it up falls in a line, to none at its top speed.
    """

    def __init__(self, character: Character) -> None:
        self.character = character
        self.lower, self.upper = character.lower - _ANGLE_HEADROOM, character.upper + _ANGLE_HEADROOM
        if character.is_robot:
            taken = self.lower.new_tensor([joint.target_range for joint in character.joints]).T
            self.lower, self.upper = self.lower.clamp(*taken), self.upper.clamp(*taken)
        self.lag = character.damping / character.stiffness
        headroom = _ROBOT_HEADROOM if character.is_robot else _TORQUE_HEADROOM
        self.reach = headroom * character.torque_limit / character.stiffness
        corner, top = character.motor_speeds
        self._curve = (top.where(top > 0, _UNLIMITED), (top - corner).where(top > 0, 1.0)) if character.motors else None

    def __call__(self, state: tuple[Tensor, Tensor], targets: Tensor) -> Tensor:
        pose, velocity = state
        idle = self.character.angles(pose).addcmul_(velocity[..., 6:], self.lag)  # the target of no torque
        back = ahead = self.reach
        if self._curve:
            top, span = self._curve
            back, ahead = (self.reach * ((top + way * velocity[..., 6:]) / span).clamp(-1, 1) for way in (1, -1))
        return targets.clamp(self.lower, self.upper).clamp_(idle - back, idle + ahead)
