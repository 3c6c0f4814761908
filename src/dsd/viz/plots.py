"""Figures, made without pyplot so that no display is looked for."""

import io
import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from torch import Tensor

_MOST_PATHS = 256


def learning_curves(samples: Sequence[float], curves: Mapping[str, Sequence[float]]) -> Figure:
    """Plot each curve against the number of samples, in a panel of its own."""
    columns = 3
    rows = max(1, math.ceil(len(curves) / columns))
    figure = Figure(figsize=(9.5, 2.2 * rows), layout="constrained")
    for index, (title, values) in enumerate(curves.items(), 1):
        axes = figure.add_subplot(rows, columns, index)
        axes.plot(np.asarray(samples) / 1e6, values, linewidth=1, marker="." if len(values) < 20 else None)
        axes.set_title(title, fontsize=10, parse_math=False)
        axes.set_xlabel("million samples", fontsize=8)
        axes.grid(alpha=0.3)
    return figure


def root_maps(root: Tensor, alive: Tensor) -> Figure:
    """Show where root positions `[E, T, 3]` lie on the ground while `alive` `[E, T]`: as a heatmap, and as paths."""
    x, y = root[alive][:, :2].T.numpy()
    reach = max(1.0, 1.05 * float(np.abs([x, y]).max()))
    figure = Figure(figsize=(9.5, 4.3), layout="constrained")
    limits = {"xlim": (-reach, reach), "ylim": (-reach, reach), "aspect": "equal", "xlabel": "ahead at the start (m)"}
    counts, paths = figure.subplots(1, 2, subplot_kw=limits)
    counts.set_ylabel("to the left (m)")
    *_, image = counts.hist2d(x, y, bins=81, range=[[-reach, reach]] * 2, norm=LogNorm(), cmap="magma_r")
    figure.colorbar(image, label="frames")
    paths.plot(*root[:_MOST_PATHS, :, :2].masked_fill(~alive[:_MOST_PATHS, :, None], math.nan).permute(2, 1, 0), lw=0.6)
    return figure


def png_bytes(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()
