"""Physics back ends, behind one protocol."""

from dsd.sim.mujoco import MujocoSimulator
from dsd.sim.protocol import Contacts, Physics, Simulator, State

__all__ = ["Contacts", "MujocoSimulator", "Physics", "Simulator", "State"]
