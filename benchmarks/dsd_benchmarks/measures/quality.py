"""The paper's metrics, with what its pictures of the root's travel need."""

from typing import Any

import numpy as np

from dsd import SkillModel
from dsd.metrics import Yardstick, evaluate
from dsd.motion import load_clips

_CELLS, _PATHS = 25, 24


def measure_quality(skills: SkillModel, motions: str, episodes: int, steps: int, seed: int) -> dict[str, Any]:
    yardstick = Yardstick(load_clips(motions, skills.character), steps=steps)
    figures, held = evaluate(skills, yardstick, episodes, seed)
    places = held.pose[..., :2][held.alive].numpy()
    reach = float(np.ceil(np.abs(places).max() + 1e-3))
    counts = np.histogram2d(places[:, 0], places[:, 1], bins=_CELLS, range=[[-reach, reach]] * 2)[0]
    paths = [
        pose[alive][:: held.character.control_hz, :2]
        for pose, alive in zip(held.pose[:_PATHS], held.alive, strict=False)
    ]
    return figures | {
        "dataset": yardstick.own(),
        "heatmap": {"reach": reach, "counts": counts.astype(int).tolist()},
        "paths": [path.double().round(decimals=1).flatten().tolist() for path in paths],
    }
