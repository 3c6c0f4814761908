"""How a pretraining run went, in plain words: whether it learns, which clips it can do, and what to try next."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dsd.metrics.nearest import Match
from dsd.metrics.trends import Trend, trend
from dsd_recipes.arguments import command_line

_COST = "tracking/cost"  # only a method that follows the clips logs it
_WATCHED = {  # what a column is called, how it is written, and the least change that counts
    _COST: ("the tracking cost", "{:.3g}", 0.03),
    "upright": ("the chance of staying upright", "{:.0%}", 0.05),
    "encoder/cosine": ("latent recovery", "{:.2f}", 0.02),
}
_PART_SHARE = 0.5  # of a clip, from which it is done in part: less is often just the standing at its ends
_TELLING_MINUTES = 1  # before which the log has no trend, however many rows it has
_LEAST_MINUTES = 5
_UPRIGHT = 0.9  # the share of skills that stay up in a run which needs no more training


@dataclass
class Verdict:
    """Judges a run by its `log`, the `figures` of `summarise` and the `matches` of its clips.

    `set_aside` has the reason for each clip, by its name, that training left out in whole or in part.
    """

    log: Mapping[str, Sequence[float]]
    figures: Mapping[str, float]
    matches: Sequence[Match]
    set_aside: Mapping[str, str]

    def __post_init__(self) -> None:
        self._grounded, self._minutes = _COST in self.log, (self.log.get("seconds") or [0])[-1] / 60
        # With a tracking cost, only part of the latent shows in a window, so its recovery says little.
        watched = (key for key in _WATCHED if key in self.log and not (self._grounded and key == "encoder/cosine"))
        found = {key: trend(self.log[key], _WATCHED[key][2], cost=key == _COST) for key in watched}
        self._trends = {key: value for key, value in found.items() if value and self._minutes >= _TELLING_MINUTES}
        directions = {value.direction for value in self._trends.values()}
        self._direction = 1 if 1 in directions else min(directions, default=None)
        self._undone = [match for match in self.matches if not match.done and match.name not in self.set_aside]

    def learning(self) -> str:
        """Say whether it is learning, by the log and then by the trial."""
        if self._direction is None:
            return f"The run is too short to tell whether it is learning. {self._trial()}"
        level = "It has levelled off" if self.figures["upright"] >= 0.5 else "It shows no progress at present"
        answer = {1: "It is still improving", 0: level, -1: "It is getting worse"}[self._direction]
        changes = " and ".join(_change(key, value) for key, value in self._trends.items())
        return f"{answer}: by the last quarter of training, {changes}. {self._trial()}"

    def _trial(self) -> str:
        upright = f"In the trial, {self.figures['upright']:.0%} of random skills stay upright"
        if self.figures["upright"] < 0.5:
            return f"{upright}. Most still fall: train for longer."
        if self._undone and not self._grounded and self.figures["cosine"] < 0.5:
            return f"{upright}, but the latent has little say in what the character does."
        if self._undone and self.figures["speed_p90"] < 0.2:
            return f"{upright}, but none of them travels."
        return f"{upright}."

    def clips(self, most: int) -> list[str]:
        """Say which clips it can do and which not, naming up to `most` of each kind."""
        done, count = [match.name for match in self.matches if match.done], len(self.matches)
        undone = sorted(self._undone, key=lambda match: -match.share)
        kinds = {
            "It does part of": [f"{m.name} ({m.share:.0%})" for m in undone if m.share >= _PART_SHARE],
            "It cannot do": [match.name for match in undone if match.share < _PART_SHARE],
            "Training set aside all or part of": [f"{name} ({why})" for name, why in self.set_aside.items()],
        }
        lines = [f"It can do {len(done)} of {count} clip{'s' * (count != 1)}{listed(done, most)}."]
        return lines + [f"{kind} {len(names)}{listed(names, most)}." for kind, names in kinds.items() if names]

    def steps(self, folder: Path, config: Mapping[str, Any]) -> list[tuple[str, str]]:
        """Return what to try next with the run in `folder`, whose settings are `config`: reasons with commands."""
        steps = []
        judged = len(self._undone) + sum(match.done for match in self.matches)
        if not self._grounded and 2 * len(self._undone) > judged:
            data = _given(config, "motions", "character", "key_bodies", "foot_bodies", "mirror")
            command = command_line("pretrain", method="dsd_tracked", **data)
            steps.append(("Most clips are not done. Try the method that plays each clip as a skill", command))
        more = {"resume": folder, "minutes": max(_LEAST_MINUTES, round(self._minutes))}
        if self._direction == -1:
            why = "It may recover. Train on in a copy, which keeps this model"
            steps.append((why, command_line("pretrain", **more, out=f"{folder.resolve()}-longer")))
        elif self._direction != 0 or self.figures["upright"] < _UPRIGHT:
            steps.append(("Train for longer", command_line("pretrain", **more)))
        elif self._undone and not steps:
            steps.append(("More training may add a few clips, but slowly", command_line("pretrain", **more)))
        if self.set_aside or (self._grounded and self._undone and self._direction == 0):
            which = "were set aside" if self.set_aside else "it cannot do"
            command = command_line("motions", **_given(config, "motions", "character", "foot_bodies"))
            steps.append((f"Check the import of the clips that {which}", command))
        return [*steps, ("Watch the skills", command_line("rollout", skills=folder, out=folder / "skills.gif"))]


def _change(key: str, value: Trend) -> str:
    name, form, _ = _WATCHED[key]
    before, now = form.format(value.before), form.format(value.now)
    if not value.direction:
        return f"{name} stayed near {now}"
    return f"{name} {'rose' if value.now > value.before else 'fell'} from {before} to {now}"


def listed(names: Sequence[str], most: int) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return f": {', '.join(names[:most])}{rest}" if names else ""


def _given(config: Mapping[str, Any], *keys: str) -> dict[str, str]:
    """Return those of `keys` that are set, as they would be typed."""
    values = {key: config[key] for key in keys if config.get(key) is not None}
    return {key: f"[{','.join(value)}]" if isinstance(value, list) else str(value) for key, value in values.items()}
