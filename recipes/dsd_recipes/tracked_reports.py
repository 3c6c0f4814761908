"""What a run of `method=dsd_tracked` says at its end, on the terminal and in `report.html`."""

from collections import Counter
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import torch

from dsd import SkillModel
from dsd.control import rollout
from dsd.metrics.motors import motor_use
from dsd.metrics.windows import at_usual_rate
from dsd.references import SkillReference
from dsd.references.repertoire import Kind
from dsd.references.skills import SPEED_RANGE
from dsd.viz.animation import animate
from dsd.viz.report import Report
from dsd.viz.video import gif_bytes
from dsd_recipes import reports
from dsd_recipes.arguments import command_line, printable
from dsd_recipes.motor_reports import motor_rows, motor_verdict
from dsd_recipes.runtime import make_simulator
from dsd_recipes.verdicts import listed

_KINDS = {Kind.GAIT: "gait", Kind.CYCLE: "cycle on the spot", Kind.ONE_SHOT: "one-shot"}
_SHOWN, _SHOWN_SECONDS, _NAMES_ON_TERMINAL, _ROWS = 8, 4, 8, 2000
_MINUTES, _TRIED = 5, 128


def report_tracked(
    folder: Path,
    log: Mapping[str, list[float]],
    sim: Mapping[str, Any],
    device: torch.device,
    set_aside: Mapping[str, str],
) -> str:
    """Write the report of the model in `folder`, and return the same in words. `set_aside` has each clip's failures."""
    skills = SkillModel.load(folder, device)
    reference: Any = skills.policy.reference
    names, failed = list(skills.named_latents), list(set_aside.values())
    lines = [_summary(reference, names)]
    if failed:
        lines.append(f"Set aside, since they fall or stray in physics{listed(failed, _NAMES_ON_TERMINAL)}.")
    more = command_line("pretrain", resume=folder, minutes=_MINUTES)
    steps = [("To learn what was too hard, add minutes=", more)] * bool(failed)
    steps.append(("Watch and steer them", command_line("play", skills=folder)))

    page = Report(f"Skills in {folder.resolve().name}")
    page.section("Verdict", lines[0])
    if failed:
        page.paragraph(f"Set aside, since they fall or stray in physics{listed(failed, _ROWS)}.")
    page.section("What to try next")
    for why, command in steps:
        page.paragraph(f"{why}:")
        page.code(command)
    if shown := names[:_SHOWN]:
        with closing(make_simulator(sim, [skills.character], len(shown), skills.physics, device)) as simulator:
            latents = torch.stack([skills.named_latents[name] for name in shown])
            played = at_usual_rate(rollout(skills, latents, _SHOWN_SECONDS, simulator))
        page.section("The first skills", f"From standing, row by row: {', '.join(shown)}.")
        pose, alive = (part[:, : reports.SHOWN_FRAMES] for part in (played.pose, played.alive))
        page.image(gif_bytes(animate(played.character, pose, alive, columns=4, size=160)), "a grid of skills")
    if skills.character.is_robot and (tried := list(skills.named_latents.values())[:_TRIED]):
        with closing(make_simulator(sim, [skills.character], len(tried), skills.physics, device)) as simulator:
            uses = motor_use([rollout(skills, torch.stack(tried), _SHOWN_SECONDS, simulator)])
        lines.append(motor_verdict(uses))
        page.section("Motors", f"In {_SHOWN_SECONDS} s of each of {len(tried)} skills, from standing. {lines[-1]}")
        page.table(motor_rows(uses))
    page.section("All skills", f"Only the first {_ROWS} are listed." * (len(reference.repertoire) > _ROWS))
    page.table(_rows(reference)[:_ROWS])
    if log:
        reports.add_curves(page, log, reports.CURVES)
    page.save(folder / "report.html")
    following = (f"{why}:\n  {command}" for why, command in steps)
    return "\n".join([*map(printable, lines), f"Report: {folder / 'report.html'}", *following])


def _summary(reference: SkillReference, names: list[str]) -> str:
    repertoire = reference.repertoire
    usable = repertoire.usable & (repertoire.shares > 0)
    counts = Counter(repertoire.kinds[usable].tolist())
    kinds = ", ".join(f"{_KINDS[kind]}: {counts[kind]}" for kind in _KINDS)
    share = float(repertoire.shares[usable].sum() / repertoire.shares.sum())
    getting_up = " A fallen character gets up." * reference.gets_up
    return (
        f"Skills that held for 10 s in physics: {int(usable.sum())} ({kinds}), which stand for {share:.0%} of the "
        f"motion.{getting_up} Names{listed(names, _NAMES_ON_TERMINAL) or ': none'}."
    )


def _rows(reference: SkillReference) -> list[tuple[str, str]]:
    repertoire, rows = reference.repertoire, []
    chosen, captions = repertoire.shares > 0, repertoire.labels.get("captions", {})
    facts = (part[chosen].tolist() for part in (reference.travel, repertoire.usable, repertoire.steerable))
    for skill, (ahead, left, turn), usable, steerable in zip(repertoire.skills(chosen), *facts, strict=True):
        speed, part = (
            (ahead**2 + left**2) ** 0.5,
            ", from {:.1f} to {:.1f} s".format(*skill.seconds) if skill.seconds else "",
        )
        speeds = "{:.2f} to {:.2f}".format(*(speed * end for end in SPEED_RANGE)) if steerable else f"{speed:.2f}"
        about = f"{_KINDS[skill.kind]} of {skill.clip}{part}; {speeds} m/s, {turn:+.2f} rad/s"
        about = f"{caption}: {about}" if (caption := captions.get(skill.names[0])) else about
        rows.append((skill.names[0], about + "; set aside" * (not usable)))
    return rows
