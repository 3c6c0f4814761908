"""What a layout is. With nothing overridden, it is the plain sphere."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import torch
from torch import Tensor, nn

from dsd.models import sample_latents
from dsd.motion import MotionLibrary
from dsd.motion.clip import skill_name

Network = TypeVar("Network", bound=nn.Module)


class Layout(nn.Module):
    """The plain sphere: latents are drawn evenly, and no part of it is tied to any of `motions`.

    A subclass overrides what differs. Its parameters and buffers are saved in a run's checkpoint.

    A latent has `latent_dim` coordinates.

    Examples:
        >>> Layout(motions, latent_dim=12).draw(4).shape
        torch.Size([4, 12])
    """

    group_names: Sequence[str] = ()
    """The kinds of motion, if any, that `labels` and `frames` tell apart for the conditional prior and the guide."""

    on_floor = False
    """Whether any skill puts more than the feet on the floor. If so, `may_touch` says what counts as a fall."""
    gets_up = False
    """Whether the policy is to get up from the floor, so that some episodes begin there."""

    def __init__(self, motions: MotionLibrary, latent_dim: int) -> None:
        super().__init__()
        self.motions, self.latent_dim = motions, latent_dim

    def draw(self, count: int, generator: torch.Generator | None = None, focus: float = 0.0) -> Tensor:
        """Draw latents `[count, latent_dim]`. A layout that records falls draws the share `focus` where they happen."""
        return sample_latents(count, self.latent_dim, generator, self.motions.pose.device)

    def starts(self, latents: Tensor, generator: torch.Generator | None = None) -> Tensor | None:
        """Draw frames `[n]` of the library to start `latents` `[n, latent_dim]` from, or None if any would do."""
        return None

    def may_touch(self, latents: Tensor) -> Tensor:
        """Return the bodies `[n, B]` that `latents` `[n, latent_dim]` may put on the floor."""
        return self.motions.clips[0].character.is_foot.to(latents.device).expand(len(latents), -1)

    def record(self, latents: Tensor, fallen: Tensor) -> None:
        """Take note of a rollout: each step's latent `[n, latent_dim]`, and whether it ended in a fall `[n]`."""

    def named_latents(self) -> dict[str, Tensor]:
        """Return the latents `[latent_dim]` that the saved model is to know by name."""
        return {}

    def captions(self) -> dict[str, str]:
        """Return a few words on some of `named_latents`, by their names."""
        clips = self.motions.clips if self.motions else []
        return {skill_name(clip.name): clip.caption for clip in clips if clip.caption}

    def set_aside(self) -> dict[str, str]:
        """Return the clips that the saved model leaves out, whole or in part, each with the reason."""
        return {}

    def refit(self) -> None:
        """Follow the motions and their weights again, which may differ from those of a checkpoint just loaded."""

    def labels(self, latents: Tensor) -> dict[str, Tensor]:
        """Return what a batch is to hold beside its `latents` `[..., latent_dim]`, for rewards to read."""
        return {}

    def frames(self, groups: Tensor, generator: torch.Generator | None = None) -> Tensor:
        """Draw, for each of `groups` `[n]`, a frame of the library at which a window ends."""
        return self.motions.sample(len(groups), generator)

    def network(self, make: Callable[..., Network]) -> Network:
        """Return a `Policy` or a `Value` that reads these latents. `make` takes the arguments that say how."""
        return make(latent_dim=self.latent_dim)
