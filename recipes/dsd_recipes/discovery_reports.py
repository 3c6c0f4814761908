"""What a run of `discover` says at its end, on the terminal and in `report.html`."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import torch

from dsd import SkillModel
from dsd.characters.character import USUAL_HZ
from dsd.control import rollout
from dsd.discovery.parents import SOURCES, Origin
from dsd.metrics.nearest import nearest_skills
from dsd.metrics.windows import at_usual_rate
from dsd.motion import Clip
from dsd.progress import counted
from dsd.references.repertoire import Kind, Skill
from dsd.viz.report import Report
from dsd.viz.strips import film_strips
from dsd_recipes import reports
from dsd_recipes.arguments import command_line, printable
from dsd_recipes.runtime import make_simulator
from dsd_recipes.verdicts import listed

_CURVES = {
    "skills": "New skills",
    "fitness": "Best fitness, as a mean over the goals",
    "proposals/close": "Share of proposals that play as meant",
    "unsteady": "Share of takes that do not repeat",
    "novelty/loss_denoiser": "Denoiser loss",
    "tracking/cost": "Tracking cost in practice",
}
_MET = 0.97  # of the fitness
_SECONDS, _MOST_COMPARED, _MOST_PICTURED, _PIXELS, _NAMES_ON_TERMINAL = 5, 512, 1000, 72, 5


def report_discovery(
    folder: Path, log: Mapping[str, list[float]], sim: Mapping[str, Any], device: torch.device, earlier: int
) -> str:
    """Write the report of the model in `folder`, whose first skills are `earlier` ones. Return its gist."""
    skills = SkillModel.load(folder, device)
    repertoire = skills.policy.reference.repertoire
    later = torch.arange(len(repertoire), device=device) >= earlier
    new, stored = repertoire.skills(later & repertoire.usable), repertoire.labels.get("origins", {})
    origins = [Origin.of(skill.names[0], stored) for skill in new]
    lines = _verdict(new, origins, int((later & ~repertoire.usable).sum()), log)
    steps = [("Watch and steer them", command_line("play", skills=folder))]
    steps.append(("Discover more", command_line("discover", resume=folder, minutes=5)))

    page = Report(f"Discoveries in {folder.resolve().name}")
    page.section("Verdict", lines[0])
    for line in lines[1:]:
        page.paragraph(line)
    page.section("What to try next")
    for why, command in steps:
        page.paragraph(f"{why}:")
        page.code(command)
    if log:
        reports.add_curves(page, log, _CURVES)
    own = repertoire.skills(repertoire.usable & (repertoire.shares > 0) & ~repertoire.discovered())
    if new and (own := own[:: 1 + len(own) // _MOST_COMPARED]):
        _add_skills(page, skills, new, origins, [skill.names[0] for skill in own], sim)
    page.save(folder / "report.html")
    following = (f"{why}:\n  {command}" for why, command in steps)
    return "\n".join([*map(printable, lines), f"Report: {folder / 'report.html'}", *following])


def _verdict(new: Sequence[Skill], origins: Sequence[Origin], failed: int, log: Mapping[str, list[float]]) -> list[str]:
    names = listed([skill.names[0] for skill in new], _NAMES_ON_TERMINAL)
    lines = [f"New skills that held for 10 s in physics: {len(new)}{names}."]
    if new:
        sources, edits = (
            Counter(each.source for each in origins),
            Counter(edit for each in origins for edit in {*each.edits}),
        )
        shares = ", ".join(f"{source} {sources[source] / len(new):.0%}" for source in SOURCES)
        lines.append(f"Their last step came from: {shares}.")
        if edits:
            used = sorted(edits.items(), key=lambda pair: (-pair[1], pair[0]))
            lines[-1] += f" Edits used: {', '.join(f'{edit} {count / len(new):.0%}' for edit, count in used)}."
    if failed:
        lines.append(f"Set aside, since they fall or stray with the tracker as it is now: {failed}.")
    if log.get("fitness"):
        first, last, own = log["first_fitness"][0], log["fitness"][-1], log["new_fitness"][-1]
        lines.append(
            f"The task's best fitness went from {first:.2f} to {last:.2f}. The new skills alone have {own:.2f}."
        )
        lines[-1] += " The goals were met from the start: goal= can ask for more." * (first > _MET)
    return lines


def _add_skills(
    page: Report,
    skills: SkillModel,
    new: Sequence[Skill],
    origins: Sequence[Origin],
    names: Sequence[str],
    sim: Mapping[str, Any],
) -> None:
    """Add each new skill above the nearest of the clips' own, which have the `names`."""
    latents = torch.stack([skills.named_latents[name] for name in names])
    with closing(make_simulator(sim, [skills.character], len(names), skills.physics, skills.device)) as simulator:
        played = at_usual_rate(rollout(skills, latents, _SECONDS, simulator))
    clips = []
    for skill in new:
        clip = Clip(skill.names[0], played.character, skill.pose[1:], skills.character.control_hz)
        clips.append((clip if skill.kind == Kind.ONE_SHOT else clip.repeated(3)).resampled(USUAL_HZ))
    found = sorted(
        zip(nearest_skills([[clip] for clip in clips], played), origins, strict=True),
        key=lambda pair: -pair[0].distance,
    )
    about = "Each is above the nearest skill of the clips, for a second in which they differ. The farthest come first."
    page.section("New skills", about + f" Only {_MOST_PICTURED} have pictures." * (len(found) > _MOST_PICTURED))
    for number, (match, origin) in enumerate(counted(found, "Drawing the new skills")):
        made = f"{', '.join(origin.edits) or origin.source} of {' and '.join(origin.parents)}"
        nearest = f"Nearest: {names[match.episode]}, {match.distance:.2f} m away."
        page.section(match.name, f"{skills.captions.get(match.name, '')}. Made by {made}. {nearest}", level=3)
        if number < _MOST_PICTURED:
            page.image(film_strips(match, played, _PIXELS), f"{match.name} above {names[match.episode]}")
