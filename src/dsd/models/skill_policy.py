"""What a `SkillModel` asks of its policy."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from torch import Tensor, nn

from dsd.characters import Character
from dsd.errors import InputError
from dsd.features.frames import Ground
from dsd.models.partition import LatentPartition

if TYPE_CHECKING:  # the networks and rewards load without a simulator
    from dsd.sim import Physics


class Senses(NamedTuple):
    """What a policy with state may read of `n` characters.

    `ground` gives the terrain's height under places `[..., 2]`, and is None on the flat.

    Examples:
        >>> senses = skills.sense(*skills.simulator(4).read())
        >>> action, state = skills.step(senses, skills.sample_latents(4), skills.initial_state(4))
    """

    observation: Tensor
    """`[n, F]`: the features, which do not say where a character is or which way it faces."""
    frame: Tensor
    """`[n, frame_dim]`: the pose, the velocity and the key bodies' offsets, in the world."""
    ground: Ground | None = None


class SkillPolicy(nn.Module):
    """A low-level policy. In the simple case it has no state, and `forward(observation, latent)` gives PD targets.

    One that remembers, such as where it is in a motion, sets `state_dim` and writes `step`. The caller keeps the state,
    which is all zeros when an episode begins. So a state can be copied, to try ahead, and exported.

    A subclass has a `latent_dim`, and `settings`: the plain values from which `from_settings` builds it again. It is
    stored under its class's name, and loads wherever that class is defined or can be imported.

    Examples:
        >>> class Still(SkillPolicy):
        ...     latent_dim, settings = 2, {}
        ...     def forward(self, observation, latent):
        ...         return observation.new_zeros(len(observation), 28)
        >>> made = rollout(SkillModel(character, Still(), Physics()), sample_latents(4, 2), seconds=1)
    """

    latent_dim: int
    settings: dict[str, Any]
    state_dim = 0

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], character: Character, physics: "Physics") -> Self:
        """Return a policy that is ready to load the weights of one with these `settings`."""
        return cls(**settings)

    def step(self, senses: Senses, latent: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """Return PD targets `[n, num_dofs]`, and the state `[n, state_dim]` for the next step."""
        return self(senses.observation, latent), state

    @property
    def gets_up(self) -> bool:
        """Whether a fallen character gets up by itself."""
        return False

    @property
    def partition(self) -> LatentPartition | None:
        """The cells of the sphere, if a latent's first three coordinates pick its skill from such cells."""
        return None

    def may_touch(self, latent: Tensor) -> Tensor | None:
        """Return the bodies `[n, B]` that each latent puts on the floor on purpose, or None for the feet alone."""
        return None

    def styled(self, latent: Tensor, speed: float | None, turn: float | None) -> Tensor:
        """Return latents `[n, latent_dim]` that ask for the same skills at a `speed` in m/s and a `turn` in rad/s."""
        raise InputError("speed and turn: only the skills of method=dsd_tracked take them.")

    def play_once(self, state: Tensor, mask: Tensor) -> Tensor:
        """Return the state in which those of `mask` `[n]` play each one-shot skill once, and the others repeat it."""
        raise InputError("once: only the skills of method=dsd_tracked have an end.")

    def repertoire(self) -> Tensor | None:
        """Return a latent `[K, latent_dim]` for each skill, if there is a finite set of them."""
        return None
