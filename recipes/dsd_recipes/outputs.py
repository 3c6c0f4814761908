"""Figures for a result file."""

import math
from typing import Any


def plain(value: Any) -> Any:
    """Round figures for a JSON file, and turn those that are not defined into null: JSON has no NaN."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [plain(item) for item in value]
    return (round(value, 4) if math.isfinite(value) else None) if isinstance(value, float) else value
