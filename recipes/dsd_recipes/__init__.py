"""Lightning recipes and the `dsd-recipe` command."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dsd_recipes.commands.discover import Discover
    from dsd_recipes.commands.hierarchical import Hierarchical
    from dsd_recipes.commands.pretrain import Pretrain

__all__ = ["Discover", "Hierarchical", "Pretrain"]


def __getattr__(name: str) -> Any:
    # On first use, so that `dsd-recipe --help` loads neither torch nor Lightning.
    if name in __all__:
        return getattr(import_module(f"dsd_recipes.commands.{name.lower()}"), name)
    raise AttributeError(f"module 'dsd_recipes' has no attribute {name!r}")
