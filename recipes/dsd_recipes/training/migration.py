"""Bringing the settings and checkpoints of earlier releases up to date."""

from typing import Any

import torch

from dsd.references import ClipReference

_SPHERE, _GROUPS = ({"_target_": f"dsd.layouts.{name}"} for name in ("Layout", "GroupLayout"))


def settings_of(command: str, stored: dict[str, Any]) -> dict[str, Any]:
    """Return a run's stored settings, with the keys that came later at the values that keep it as it was."""
    if command == "hierarchical":
        return {"menu": False} | stored
    return with_parts(stored) if command == "pretrain" else stored


def with_parts(settings: dict[str, Any]) -> dict[str, Any]:
    """Return the settings of `pretrain` with a learner and a layout.

    Version 1 had neither: it trained by PPO, and `groups` chose between the two layouts, as it still does.
    A run without `robot` is from before a robot kept its file's physics, and goes on without that.
    """
    settings = {"learner": {"_target_": "dsd.learners.PPOLearner"}, "layout": _SPHERE} | settings
    settings.setdefault("robot", None if settings.get("character") in ("humanoid", "sword_shield") else False)
    settings.setdefault("randomise", False)
    if settings["layout"] in (_SPHERE, _GROUPS):
        settings["layout"] = dict(_SPHERE if settings.get("groups") is None else _GROUPS)
    return settings


def track_snapshot(snapshot: dict[str, Any]) -> dict[str, Any]:
    """Return a snapshot of `track` in today's form. In version 2, characters were at rows, and never changed skill."""
    if snapshot.get("format_version") != 2 or "env" not in snapshot:
        return snapshot
    rows, *rest = snapshot["env"]["running"]
    running = [ClipReference.cursors(rows), *rest, torch.zeros_like(rows)]
    return snapshot | {"env": snapshot["env"] | {"running": running}}


def pretrain_snapshot(snapshot: dict[str, Any]) -> dict[str, Any]:
    """Return a snapshot of `pretrain` in today's form. In version 1, the recipe held what the learner now holds."""
    if snapshot.get("format_version") != 1:
        return snapshot
    weights, env = snapshot["state_dict"], dict(snapshot["env"])
    falls = env.pop("falls")
    layout = {"falls": falls, "regions.bias": weights["ppo.policy.regions.bias"]} if len(falls) else {}
    parts = {"learner": weights, "layout": layout}
    return snapshot | {
        "state_dict": {f"{part}.{key}": value for part, own in parts.items() for key, value in own.items()},
        "env": env | {"layout": layout, "frame": env["past"][0][:, -1], "unseen": []},
        "learner": {},
    }
