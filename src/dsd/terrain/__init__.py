"""Ground that is not flat."""

from dsd.terrain.ground import Terrain
from dsd.terrain.loading import load_terrain

__all__ = ["Terrain", "load_terrain"]
