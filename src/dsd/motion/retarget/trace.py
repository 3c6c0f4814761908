"""What is kept of a source once its motion is on a character, for planting and for the check."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from torch import Tensor

from dsd.characters.character import Bodies


@dataclass(frozen=True)
class Trace:
    """A source's joints in the clip's world: turned, scaled, and over a floor at 0."""

    places: Mapping[int, Tensor]
    """`[T, 3]`: the source's joint for each body that has its like there."""
    hips: Sequence[int]
    """The bodies whose middle should be as high as the source's."""
    flesh: Sequence[int]
    """The bodies that must stay out of the floor. What a hand holds or an arm wears may dip below it."""
    copied: bool
    """Whether the source has the character's proportions, so that the poses are its own."""
    doubts: Sequence[str] = ()
    """Sentences about guesses that may be wrong."""

    def hips_above(self, bodies: Bodies) -> Tensor:
        """Return how much higher `[T]` than the source's the hips of `bodies` are."""
        gaps = [bodies.pos[:, body, 2] - self.places[body][:, 2] for body in self.hips]
        return sum(gaps[1:], gaps[0]) / len(gaps)
