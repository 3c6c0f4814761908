"""What reports say of a robot's motors."""

from collections.abc import Sequence

from dsd.metrics.motors import MotorUse, motor_use
from dsd.skills.trajectories import Trajectories
from dsd_recipes.arguments import printable
from dsd_recipes.task_reports import as_table

_FULL = 0.98


def motor_summary(takes: Sequence[Trajectories]) -> str:
    """Return the table and the verdict, for the terminal."""
    uses = motor_use(takes)
    return f"{as_table(motor_rows(uses))}\n{motor_verdict(uses)}"


def motor_rows(uses: Sequence[MotorUse]) -> list[list[str]]:
    def row(use: MotorUse) -> list[str]:
        speed = f"{use.speed:.1f}" + f" of {use.top_speed:.1f}" * bool(use.top_speed)
        return [printable(use.joint), f"{use.torque:.1f} of {use.torque_limit:.1f}", speed, f"{use.target_rate:.2f}"]

    return [["motor", "peak N m", "peak rad/s", "targets, rad/s"], *map(row, uses)]


def motor_verdict(uses: Sequence[MotorUse]) -> str:
    strained = [use.joint for use in uses if use.torque >= _FULL * use.torque_limit or 0 < use.top_speed <= use.speed]
    unknown = " Some top speeds are not known: give them with gains=." * any(not use.top_speed for use in uses)
    return printable(f"At a limit: {', '.join(strained) or 'no motor'}.{unknown}")
