"""Diffusion Skill Discovery: reusable motor skills for simulated characters."""

from typing import TYPE_CHECKING, Any

from dsd.errors import InputError

if TYPE_CHECKING:
    from dsd.skills.model import SkillModel

__all__ = ["InputError", "SkillModel"]


def __getattr__(name: str) -> Any:
    # On first use, so that `import dsd.rewards` loads no MuJoCo and `dsd-recipe --help` no torch.
    if name == "SkillModel":
        from dsd.skills.model import SkillModel

        return SkillModel
    raise AttributeError(f"module 'dsd' has no attribute {name!r}")
