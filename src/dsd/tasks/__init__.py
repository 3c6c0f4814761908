"""Goals and rewards, as functions of state. The tasks themselves are in `hierarchical` and `zero_shot`."""

from dsd.tasks.hierarchical.base import HierarchicalTask
from dsd.tasks.markers import Marker
from dsd.tasks.states import States
from dsd.tasks.zero_shot.base import ZeroShotTask

__all__ = ["HierarchicalTask", "Marker", "States", "ZeroShotTask"]
