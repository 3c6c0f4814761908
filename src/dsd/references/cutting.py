"""Cutting clips into skills: the cycles that they repeat, and one-shot actions for all that is left."""

import math
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from dsd.characters import Character
from dsd.characters.character import USUAL_HZ
from dsd.features import Features
from dsd.features.columns import Columns, importance, size_of
from dsd.features.physical import root_step
from dsd.features.twisting import twisted
from dsd.geometry.heading import twist
from dsd.layouts.cutting import Cut, find_cuts
from dsd.motion import Clip
from dsd.motion.captions import telling_words
from dsd.motion.clip import MIRRORED, skill_name
from dsd.motion.edits import Edits
from dsd.motion.floor import find_get_ups
from dsd.motion.traits import Traits
from dsd.progress import counted
from dsd.references.repertoire import Kind, Skill

# Distances are between weighted features, in which like motions differ by under 1.
_SEAM, _SEAM_FRAMES = 0.75, 1.5  # the most between a cycle's two ends, or if it is more, what so many frames change
_COVERED = 0.75  # a frame this near to one of a cycle is played by that cycle
_ALIKE = 0.3  # cycles of one clip whose means and spreads are this near are one skill
_STILL = 0.35  # the spread under which a cycle is an idle
_STEADY = 0.45  # a cycle never changes more slowly than this share of its mean pace
_TRAVEL = 0.25  # m/s, from which a cycle is a gait
_STRAIGHT, _FACING = 0.2, 0.6  # rad/s of a cycle and radians of a one-shot, under which it is not meant to turn
_SHORTEST, _LONGEST, _LEAD = 8, 120, (3, 20)  # frames at 30 Hz: of an action, and of what it keeps before and after
_LEAD_COST = 0.02  # for each such frame, beside the distance between its two ends
_MOST_GET_UPS = 8  # the quickest are kept
_PIECE = 2**11


def stance(character: Character) -> Skill:
    """Return the skill of standing still, which every episode can begin in."""
    return Skill(Kind.STANCE, character.standing_pose.cpu().repeat(3, 1))


def cut_clips(clips: Sequence[Clip], whole: bool = False) -> list[Skill]:
    """Return the skills of clips at the control rate. Each clip is cut by itself, so the work is linear in them.

    A clip's main skill has its name, and the others are `NAME.2`, `NAME.3` and so on. A group names its best.
    With `whole`, clips are at any rate, and each is one skill: a cycle if it loops, and otherwise a one-shot.
    """
    if not clips:
        return []
    features, skills, get_ups = Features(clips[0].character), list[Skill](), list[Skill]()
    groups: dict[str, tuple[float, int]] = {}
    words = telling_words([clip.name for clip in clips])
    for clip in counted([clip for clip in clips if clip.weight], "Cutting the clips into skills"):
        clip = _in_whole_frames(clip) if whole else clip
        ranked = sorted(_skills_of(clip, features, whole), key=lambda pair: -pair[0])
        if clip.group and ranked[0][0] > groups.get(skill_name(clip.group), (-1.0,))[0]:
            groups[skill_name(clip.group)] = ranked[0][0], len(skills)
        for rank, (_, skill) in enumerate(ranked):
            name = skill_name(clip.name) + f".{rank + 1}" * (rank > 0)
            skills.append(
                skill._replace(names=(name,), caption=_caption(clip, words[clip.name], skill, features, rank == 0))
            )
        # A character may come to rest on either side, so each get-up has its mirror image, but only once.
        for first, last in () if clip.name.endswith(MIRRORED) else find_get_ups(clip):
            sides = clip, clip.mirrored(strict=False)
            get_ups += [Skill(Kind.GET_UP, _with_neighbours(side, first, last), side.name) for side in sides]
    own = {skill.names[0] for skill in skills}
    for group, (_, index) in groups.items():
        skills[index] = skills[index]._replace(names=skills[index].names + (group,) * (group not in own))
    get_ups = sorted(get_ups, key=lambda skill: len(skill.pose))[:_MOST_GET_UPS]
    return skills + get_ups + [skill._replace(kind=Kind.LIE_DOWN, pose=skill.pose.flip(0)) for skill in get_ups]


def _caption(clip: Clip, words: Sequence[str], skill: Skill, features: Features, main: bool) -> str:
    """Return the clip's caption for its main skill. Without one, and for a lesser skill, add what was measured."""
    if main and clip.caption and not clip.name.endswith(MIRRORED):
        return clip.caption
    hz, cyclic = clip.character.control_hz, skill.kind < Kind.ONE_SHOT
    measured = Traits.of(clip.character, skill.pose[1:], hz, size_of(features), cyclic)
    said = clip.caption or " ".join(words)
    return f"{said}{MIRRORED * clip.name.endswith(MIRRORED)}: {measured}" if said else str(measured)


def _in_whole_frames(clip: Clip) -> Clip:
    """Return a clip at the control rate, stretched by less than a frame so that it loses nothing from its end."""
    hz, steps = clip.character.control_hz, len(clip.pose) - 1
    return replace(clip, fps=steps * hz / max(1, round(clip.seconds * hz)) if steps else hz).resampled(hz)


def _travels(pose: Tensor, features: Features) -> bool:
    speed = root_step(pose[:-1], pose[1:])[:, :2].mean(0).norm() * features.character.control_hz
    return bool(speed > _TRAVEL * size_of(features))


def _skills_of(clip: Clip, features: Features, whole: bool) -> list[tuple[float, Skill]]:
    """Return a clip's skills, each after how well it stands for the clip: by its share and its liveliness."""
    hz, count = clip.character.control_hz, len(clip.pose)
    if count < 4:
        return [(1.0, Skill(Kind.CYCLE, clip.pose[:1].repeat(3, 1), clip.name, None, clip.weight))]
    if whole:
        kind = Kind.ONE_SHOT if not clip.loop else Kind.GAIT if _travels(clip.pose, features) else Kind.CYCLE
        pose = (cycle_of if clip.loop else one_shot_of)(clip, 0, count - 1)
        return [(1.0, Skill(kind, pose, clip.name, None, clip.weight))]
    parts = zip(clip.pose.split(_PIECE), clip.velocity().split(_PIECE), strict=True)
    table = torch.cat([twisted(features(features.frame(*part)), features.vectors) for part in parts])
    table *= importance(features).sqrt()
    cycles, owner = _cycles(clip, table, features)
    cuts = [*cycles]
    for first, last in _actions(owner < 0, table, hz):
        owner[first : last + 1] = len(cuts)
        cuts.append((Kind.ONE_SHOT, _with_leads(first, last, table, hz)))

    # A frame counts for as many of the clip's second-long windows as hold it.
    times = torch.arange(count)
    windows = torch.minimum(times + 1, count - times).clamp_max(hz).float() * (owner >= 0)
    shares = owner.clamp_min(0).bincount(windows / windows.sum(), len(cuts)).tolist()
    found = []
    for (kind, (first, last, _)), share in zip(cuts, shares, strict=True):
        if share:
            pose = (one_shot_of if kind == Kind.ONE_SHOT else cycle_of)(clip, first, last)
            seconds = None if clip.loop else (round(first / hz, 2), round(last / hz, 2))
            liveliness = float(table[first : last + 1].std(0, correction=0).norm())
            found.append((share * (liveliness + 0.1), Skill(kind, pose, clip.name, seconds, clip.weight * share)))
    return found


def _cycles(clip: Clip, table: Tensor, features: Features) -> tuple[list[tuple[Kind, Cut]], Tensor]:
    """Return a clip's unlike cycles, and for each frame `[T]` the one that plays it, or -1."""
    hz, barred = clip.character.control_hz, torch.zeros(len(table), dtype=torch.bool)
    cuts = find_cuts(table * (table.shape[1] ** 0.5 / 2), Columns.of(features).rates, barred, hz, returning=False)
    pace = torch.nn.functional.avg_pool1d(table.diff(dim=0).norm(dim=1)[None], 7, 1, 3, count_include_pad=False)[0]
    kept: list[tuple[Kind, Cut]] = []
    looks, owner = table.new_empty(len(cuts), 2 * table.shape[1]), torch.full((len(table),), -1)
    for seam, cut in sorted((float((table[cut.first] - table[cut.last]).norm()), cut) for cut in cuts):
        own, moving = table[cut.first : cut.last], pace[cut.first : cut.last]
        spread = own.std(0, correction=0)
        if seam > max(_SEAM, _SEAM_FRAMES * float(moving.mean())) or (
            spread.norm() > _STILL and moving.min() < _STEADY * moving.mean()
        ):
            continue
        travels = _travels(clip.pose[cut.first : cut.last + 1], features)
        if not (travels or spread.norm() <= _STILL or _repeats(table, cut)):
            continue
        look = torch.cat([own.mean(0), spread])
        gaps = (looks[: len(kept)] - look).norm(dim=1)
        index = int(gaps.argmin()) if (gaps < _ALIKE).any() else len(kept)
        if index == len(kept):
            looks[index] = look
            kept.append((Kind.GAIT if travels else Kind.CYCLE, cut))
        owner[cut.first : cut.last + 1] = index
    for index, (_, cut) in enumerate(kept):  # the frames beside a cycle are often more of it
        near = slice(max(0, cut.first - 4 * hz), cut.last + 4 * hz)
        alike = torch.cdist(table[near], table[cut.first : cut.last]).amin(1) < _COVERED
        owner[near] = owner[near].masked_fill(alike & (owner[near] < 0), index)
    return kept, owner


def _repeats(table: Tensor, cut: Cut) -> bool:
    """Return whether the clip goes on like its cycle for half a cycle either way, as far as it goes on at all."""
    half = (cut.last - cut.first) // 2
    steps = torch.arange(-min(half, cut.first), min(half, len(table) - 1 - cut.last) + 1)
    return bool((table[cut.first + steps] - table[cut.last + steps]).norm(dim=1).mean() < _SEAM)


def _actions(left: Tensor, table: Tensor, hz: int) -> list[tuple[int, int]]:
    """Return the first and last frames of the stretches that are `left` `[T]`, with long ones split where calmest."""
    shortest, longest = (round(frames * hz / USUAL_HZ) for frames in (_SHORTEST, _LONGEST))
    edges = torch.nn.functional.pad(left.int(), (1, 1)).diff().nonzero().view(-1, 2).tolist()
    joined: list[list[int]] = []
    for first, end in edges:
        if joined and first - joined[-1][1] < shortest:
            joined[-1][1] = end
        else:
            joined.append([first, end])
    pace, actions = table.diff(dim=0).norm(dim=1), []
    for first, end in joined:
        while end - first > longest:
            middle = first + longest // 3 + int(pace[first + longest // 3 : min(first + longest, end - hz)].argmin())
            actions.append((first, middle - 1))
            first = middle
        if end - first >= min(shortest, len(left)):
            actions.append((first, end - 1))
    return actions


def _with_leads(first: int, last: int, table: Tensor, hz: int) -> Cut:
    """Widen an action to the two frames that are most alike, between which it repeats."""
    least, most = (round(frames * hz / USUAL_HZ) for frames in _LEAD)
    firsts = torch.arange(first - most, first - least + 1).clamp_min(1)
    lasts = torch.arange(last + least, last + most + 1).clamp_max(len(table) - 2)
    costs = torch.cdist(table[firsts], table[lasts]) + _LEAD_COST * USUAL_HZ / hz * (lasts - firsts[:, None])
    start, end = divmod(int(costs.argmin()), len(lasts))
    return Cut(int(firsts[start]), int(lasts[end]))


def _with_neighbours(clip: Clip, first: int, last: int) -> Tensor:
    return clip.pose[torch.arange(first - 1, last + 2).clamp(0, len(clip.pose) - 1)]


def cycle_of(clip: Clip, first: int, last: int, turn: float | None = None) -> Tensor:
    """Return the poses of a cycle whose ends are made to meet, and which is bent to `turn` by so many radians.

    By default it goes straight, unless it clearly turns.
    """
    cycle = replace(clip, pose=clip.pose[first : last + 1], loop=False)
    if turn is not None:
        cycle = Edits(turn=_wrapped(turn - net_turn(cycle.pose)) / cycle.seconds)(cycle)
    elif abs(rate := float(root_step(cycle.pose[:-1], cycle.pose[1:])[:, 2].sum()) / cycle.seconds) < _STRAIGHT:
        cycle = Edits(turn=-rate)(cycle)
    return Edits(loop=True)(cycle).repeated(3).pose[last - first - 1 : 2 * (last - first) + 1].clone()


def one_shot_of(clip: Clip, first: int, last: int, turn: float | None = None) -> Tensor:
    """Return the poses of an action that is bent to `turn` by so many radians.

    By default it ends facing as it began, unless it clearly turns.
    """
    action = replace(clip, pose=_with_neighbours(clip, first, last))
    turned = net_turn(action.pose[1:-1])
    turn = turned * (abs(turned) >= _FACING) if turn is None else turn
    return Edits(turn=_wrapped(turn - turned) * clip.fps / max(1, last - first))(action).pose


def net_turn(pose: Tensor) -> float:
    """Return by how many radians the last of some poses is turned from the first, whatever flips lie between."""
    return _wrapped(float(twist(pose[-1, 3:7]) - twist(pose[0, 3:7])))


def _wrapped(angle: float) -> float:
    return math.remainder(angle, math.tau)
