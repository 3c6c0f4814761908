"""How much one skill of a repertoire varies with its style."""

import torch
from torch.nn.functional import normalize

from dsd import SkillModel
from dsd.control import rollout
from dsd.features.columns import Columns
from dsd.models.partition import PLACE

_STYLES, _SECONDS, _SETTLING = 8, 8, 2


def measure_variation(skills: SkillModel, episodes: int, seed: int) -> dict[str, float]:
    """Hold eight styles at each of some random places. Return the median over places of the spread between styles.

    Each is the standard deviation of an episode's mean: of ground velocity, turning, the root's height, and a key
    body's offset from the root. Places at which a style falls are left out. Other methods have no styles or figures.
    """
    if skills.repertoire() is None:
        return {}
    places = max(1, episodes // _STYLES)
    latents = skills.sample_latents(places * _STYLES, torch.Generator().manual_seed(seed)).view(places, _STYLES, -1)
    latents[..., :PLACE] = normalize(latents[:, :1, :PLACE], dim=-1) * latents[..., :PLACE].norm(dim=-1, keepdim=True)
    held = rollout(skills, latents.flatten(0, 1), _SECONDS)
    means = (
        skills.observe(held.pose, held.velocity)[:, _SETTLING * skills.character.control_hz :]
        .mean(1)
        .view(places, _STYLES, -1)
    )
    spread, columns = means.std(1)[held.alive[:, -1].view(places, _STYLES).all(1)], Columns.of(skills.features)
    figures = {
        "speed": spread[:, columns.velocity[:2]].norm(dim=1),
        "turning": spread[:, columns.spin[2]],
        "height": spread[:, columns.height[0]],
        "reach": spread[:, columns.keys].norm(dim=1).mean(1),
    }
    return {name: float(values.median()) for name, values in figures.items()}
