"""Physics back ends, behind one protocol."""

from dsd.sim.isaac.simulator import IsaacGymSimulator
from dsd.sim.mujoco import MujocoSimulator
from dsd.sim.protocol import Contacts, Physics, Simulator, State
from dsd.sim.warp import WarpSimulator

__all__ = ["Contacts", "IsaacGymSimulator", "MujocoSimulator", "Physics", "Simulator", "State", "WarpSimulator"]
