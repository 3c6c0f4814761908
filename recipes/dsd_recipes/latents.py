"""Reading `latents=`: names and phrases, or a file."""

import re
import warnings
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from dsd import InputError, SkillModel
from dsd.shots.script import is_file, parts_of
from dsd_recipes.arguments import printable

_ADD_SKILLS = "Add skills= with the model that it was saved from."


def read_latents(text: str, episodes: int | None, skills: SkillModel, model_given: bool) -> Tensor:
    """Return the latents `[episodes, latent_dim]` that `text` stands for, and say what each phrase was taken for."""
    if is_file(path := Path(text).expanduser()):
        return _read_file(path, episodes, skills.latent_dim, model_given)
    parts, named = parts_of(text), skills.named_latents
    try:
        if not named.keys() >= set(parts) and (not named or re.search(r"(?i)\.np[yz]$|[/\\]", text)):
            raise InputError("no such file" + ", and this model has no named skills" * (not named) + ".")
        names = {part: skills.find(part) for part in parts}
    except InputError as error:
        raise InputError(f"latents={text}: {error}") from error
    for part, name in names.items():
        if part != name:
            caption = skills.captions.get(name)
            print(printable(f'For "{part}": {name}' + f" ({caption})" * bool(caption)))
    return torch.stack([named[names[parts[index % len(parts)]]] for index in range(episodes or len(parts))])


def _read_file(path: Path, episodes: int | None, latent_dim: int, model_given: bool) -> Tensor:
    try:
        latents = torch.from_numpy(np.atleast_2d(np.load(path, allow_pickle=False).astype(np.float32)))
    except (OSError, ValueError, EOFError, AttributeError) as error:
        raise InputError(f"latents={path}: is not an array of numbers as numpy.save writes it.") from error
    if latents.dim() != 2 or latents.shape[1] != latent_dim or not len(latents) or episodes not in (None, len(latents)):
        wanted, hint = (
            f"[{episodes or 'episodes'}, {latent_dim}]",
            f" {_ADD_SKILLS}" * (latents.shape[-1] != latent_dim),
        )
        raise InputError(f"latents={path}: has the shape {list(latents.shape)}, and must have {wanted}.{hint}")
    lengths = latents.norm(dim=-1, keepdim=True)
    if len(bad := (~(lengths.isfinite() & (lengths > 0))).nonzero()):
        raise InputError(f"latents={path}: row {int(bad[0, 0])} is zero or not finite, so it has no direction.")
    if not model_given:
        warnings.warn(
            f"latents={path}: is played on the default model. If it is another's: {_ADD_SKILLS}", stacklevel=2
        )
    return latents / lengths
