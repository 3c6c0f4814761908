"""Isaac Gym, in a process of its own."""

from dsd.sim.isaac.simulator import IsaacGymSimulator

__all__ = ["IsaacGymSimulator"]
