"""How a character lies in the file that it was read from, so that its policy can run there."""

from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True)
class Freedom:
    """A hinge of the file, or one axis of a ball joint."""

    joint: str
    number: int
    """The joint's place among those below the root."""
    dof: int
    """The character's degree of freedom whose gains it takes."""
    ball: bool
    axis: list[float]
    drawn: float
    """The angle at which the file draws it."""
    standing: float
    joint_stiffness: float
    joint_damping: float
    """What is left of the joint's own spring and damping, once those that stood for gains are gone."""
    actuator: int | None
    """The file's actuator that drives it."""
    ctrl: int | None
    gear: float


@dataclass(frozen=True)
class Original:
    file: str
    root: str | int
    """The root body's name, or else its number."""
    world_quat: list[float]
    """The turn that takes the file's world to one with Z up."""
    floor: float
    """The floor's height."""
    freedoms: list[Freedom]
    """In the order of the file's `qvel`."""

    @classmethod
    def from_stored(cls, stored: dict[str, Any], dofs: int) -> "Original":
        """Undo `dataclasses.asdict`, for a character with so many degrees of freedom."""
        original = replace(cls(**stored), freedoms=[Freedom(**each) for each in stored["freedoms"]])
        if sorted(freedom.dof for freedom in original.freedoms) != list(range(dofs)):
            raise ValueError("the original file's joints are not the character's")
        return original
