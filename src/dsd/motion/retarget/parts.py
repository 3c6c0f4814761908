"""Naming the parts of a take's skeleton: two pairs of limbs, the trunk between them, and a head.

Every run of two long, stiff bones is a possible limb. Its length, its proportions and its joints' names give it a
score, and the best two pairs of twins are the legs and the arms. Names help, but none is needed.

Of several actors in a file, only the one with the best score is found.
"""

import functools
import itertools
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import torch

from dsd.errors import InputError
from dsd.motion.retarget.frames import cross, dot, length, unit
from dsd.motion.take import Take, listed

SIDES = ("left", "right")
LEG, ARM = ("thigh", "shin", "foot"), ("upper_arm", "lower_arm", "hand")
LIMB_PARTS = tuple(f"{side}_{part}" for limb in (ARM, LEG) for side in SIDES for part in limb)
PARTS = ("pelvis", "torso", "head", *LIMB_PARTS)

_MOST_HOPS = 4  # joints along one bone, such as twist joints
_BEST_LIMBS = 60

# Names in the conventions of many exporters. The first that fits gives the parts that such a joint may be.
_KINDS = {
    r" (twist|roll)|(twist|roll) |捩": ("twist",),
    r"thumb|親指": ("thumb",),
    r"index|人指": ("index",),
    r"pinky|pinkie|little|小指": ("pinky",),
    r"toe| ball |つま先": ("toe",),
    r"finger| (middle|ring|ik|pole|target|end|nub|tip|hair|skirt|tail|eye|jaw|heel|top) |指": ("other",),
    r"collar|clav|scapula|buttock|hip ?joint|肩": ("other",),
    r"fore ?arm|lo(w|wer)? ?arm|arm low|elbow|radius|ulna|ひじ": ("lower_arm",),
    r"up(per)? ?arm|arm up|humerus|bicep|腕": ("upper_arm",),
    r"wrist|hand|手首": ("hand",),
    r"knee|shin|calf|tibia|lo(w|wer)? ?leg|leg low|ひざ": ("shin",),
    r"thigh|femur|up(per)? ?leg|leg up": ("thigh",),
    r"ankle|foot|足首": ("foot",),
    r"shoulder|shldr|arm ": ("upper_arm", "other"),
    r"leg |足": ("thigh", "shin"),
    r"head|skull|頭": ("head",),
    r"neck|首": ("neck",),
    r"hip ": ("thigh", "other"),
    r"spine|chest|torso|abdomen|pelvis|hips|thorax|back ": ("other",),
}
_FUSED = r"(?=hip|femur|tibia|thigh|knee|shin|leg|up|low|ankle|foot|sho|shl|humerus|arm|elb|fore|radius|wrist|hand)"


class Meaning(NamedTuple):
    side: str | None
    kinds: tuple[str, ...]


def bare(name: str) -> str:
    """Return a name without its namespace, case or separators."""
    return re.sub(r"[\W_]", "", _own(name).casefold())


def _own(name: str) -> str:
    return re.split(r"[:|]", unicodedata.normalize("NFKC", name))[-1]


@functools.lru_cache(maxsize=4096)
def meaning(name: str) -> Meaning:
    """Return the side and the kinds of joint that a name suggests."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|[\W\d_]+", " ", _own(name))
    words = f" {' '.join(spaced.lower().split())} "
    left, right = (
        re.search(rf" ({letter}|{short}) |{word}| {letter}{_FUSED}|{sign}", words)
        for letter, short, word, sign in (("l", "lf", "left", "左"), ("r", "rt", "right", "右"))
    )
    kinds = next((kinds for pattern, kinds in _KINDS.items() if re.search(pattern, words)), ())
    return Meaning("left" if left and not right else "right" if right and not left else None, kinds)


class _Limb(NamedTuple):
    joints: tuple[int, ...]
    upper: float
    lower: float
    score: float = 1.0
    side: str | None = None

    @property
    def size(self) -> float:
        return self.upper + self.lower


class _Pair(NamedTuple):
    limbs: tuple[_Limb, _Limb]
    fork: int
    score: float


def find_parts(take: Take, given: Mapping[str, int]) -> dict[str, int]:
    """Return the joint of each of `PARTS`, keeping those that are `given`. There may be no head."""
    search = _Search(take, given)
    options = itertools.product(search.pairs(LEG), search.pairs(ARM))
    score, legs, arms = max(((search.fit(*option), *option) for option in options), default=(0, None, None))
    if not score or legs is None or arms is None:
        raise search.failure()
    left_leg, right_leg = search.sided_legs(legs)
    left_arm, right_arm = search.sided_arms(arms, left_leg, right_leg)
    joints = [joint for limb in (left_arm, right_arm, left_leg, right_leg) for joint in limb.joints]
    # 3ds Max's Biped hangs the arms from the neck.
    on_neck = "neck" in meaning(take.names[arms.fork]).kinds and take.parents[arms.fork] not in (-1, legs.fork)
    parts = {"pelvis": legs.fork, "torso": take.parents[arms.fork] if on_neck else arms.fork}
    if (head := search.head(arms.fork, joints)) is not None:
        parts["head"] = head
    return parts | dict(zip(LIMB_PARTS, joints, strict=True)) | dict(given)


def find_toe(take: Take, foot: int) -> int | None:
    """Return the joint below a foot that is furthest from it, up to the first that is named as a toe."""
    places, tiny = take.unturned.world.pos[:, 0], 1e-3 * float(length(take.bones).max())
    distances = length(places - places[foot])[:, 0].tolist()
    below = [joint for joint in take.below(foot) if distances[joint] > tiny]
    named = [joint for joint in below if "toe" in meaning(take.names[joint]).kinds]
    return named[0] if named else max(below, key=distances.__getitem__, default=None)


class _Search:
    def __init__(self, take: Take, given: Mapping[str, int]) -> None:
        self.take, self.given = take, given
        self.pos = take.sampled(48).world.pos
        self.start = self.pos[:, 0].tolist()
        self.lines = [take.line(joint) for joint in range(len(take.names))]
        self.meanings = [meaning(name) for name in take.names]
        self.bones = length(take.bones)[:, 0].tolist()
        self.reach = [sum(self.bones[joint] for joint in line) for line in self.lines]
        self.runs = list(self._runs())

    def _runs(self) -> Iterator[_Limb]:
        tiny = 1e-3 * max(self.bones)
        spans = [
            (line[-1 - hops], line[-1]) for line in self.lines for hops in range(1, min(_MOST_HOPS + 1, len(line)))
        ]
        ends = torch.tensor(spans, dtype=torch.long).view(-1, 2)
        chords = length(self.pos[ends[:, 0]] - self.pos[ends[:, 1]])[..., 0].quantile(0.1, -1).tolist() if spans else []
        into: dict[int, list[tuple[int, float, float]]] = {}
        for (start, end), chord in zip(spans, chords, strict=True):
            between = self.lines[end][len(self.lines[start]) : -1]
            if self.bones[end] > tiny and chord > (0.95 if between else 0.8) * (self.reach[end] - self.reach[start]):
                plain = sum("twist" not in self.meanings[joint].kinds for joint in between)
                straightness = min(chord / (self.reach[end] - self.reach[start]), 1) if between else 1
                into.setdefault(end, []).append((start, chord, 0.8**plain * straightness**20))
        beyond = [0.0] * len(self.bones)
        for joint, parent in reversed(list(enumerate(self.take.parents))):
            if parent >= 0:
                beyond[parent] = max(beyond[parent], beyond[joint] + self.bones[joint])
        for end, lowers in into.items():
            for middle, lower, lower_score in lowers:
                for top, upper, upper_score in into.get(middle, []):
                    if 0.3 < lower / upper < 2 and self.take.parents[top] >= 0:
                        proportion = math.exp(-2 * math.log(lower / upper / 0.92) ** 2)
                        proportion *= 0.6 if beyond[end] > 0.6 * (upper + lower) else 1  # too much for a hand
                        yield _Limb((top, middle, end), upper, lower, upper_score * lower_score * proportion)

    def limbs(self, kind: tuple[str, ...]) -> list[_Limb]:
        """Return the likeliest arms or legs."""
        limbs = []
        for run in self.runs:
            score = run.score * run.size
            for joint, part in zip(run.joints, kind, strict=True):
                kinds = () if joint in self.take.tips else self.meanings[joint].kinds
                score *= 1 if not kinds else 0.5 if part not in kinds else 1.6 if len(kinds) == 1 else 1.3
            sides = {self.meanings[joint].side for joint in run.joints} - {None}
            limbs.append(run._replace(score=score, side=sides.pop() if len(sides) == 1 else None))
        chosen = []
        for side in SIDES:
            if any(fixed := [f"{side}_{part}" in self.given for part in kind]):
                joints = [self.given.get(f"{side}_{part}", -1) for part in kind]
                fits = [limb for limb in limbs if all(j in (-1, k) for j, k in zip(joints, limb.joints, strict=True))]
                best = self._as_given(joints) if all(fixed) else max(fits, key=lambda limb: limb.score, default=None)
                if best is None:
                    raise InputError(f"joints: those given do not show a limb. Give all of {side}_{', '.join(kind)}.")
                chosen.append(best._replace(score=math.inf, side=side))
        # What the user has put on one side is not there again under its own name.
        others = [limb for limb in limbs if all(limb.joints[1] != fixed.joints[1] for fixed in chosen)]
        others = [limb._replace(side=None) for limb in others] if chosen else others
        return chosen + sorted(others, key=lambda limb: -limb.score)[: _BEST_LIMBS * (len(chosen) < 2)]

    def _as_given(self, joints: list[int]) -> _Limb:
        upper, lower = length(self.pos[joints].diff(dim=0))[..., 0].median(-1).values.tolist()
        if min(upper, lower) <= 0:
            names = listed([self.take.names[joint] for joint in joints], 3)
            raise InputError(f"joints: {names} are no limb, because two of them are in one place.")
        return _Limb(tuple(joints), upper, lower)

    def pairs(self, kind: tuple[str, ...]) -> list[_Pair]:
        """Return the best pair of twin limbs on each two branches of the tree."""
        limbs, best = self.limbs(kind), dict[frozenset[int], _Pair]()
        for a, b in itertools.combinations(limbs, 2):
            first, second = self.lines[a.joints[0]], self.lines[b.joints[0]]
            shared = sum(i == j for i, j in zip(first, second, strict=False))
            if not 0 < shared < min(len(first), len(second)) or (a.side and a.side == b.side):
                continue
            unlike = (
                abs(a.upper - b.upper) + abs(a.lower - b.lower) + abs(self.reach[first[-1]] - self.reach[second[-1]])
            )
            if limbs[0].score == math.inf and a.score < math.inf:
                continue
            if b.score == math.inf or (unlike < 0.25 * a.size and self._apart(first[-1], second[-1]) > 0.05 * a.size):
                score = min(b.score, 1e9) * math.exp(-3 * unlike / a.size) * (1.5 if a.side and b.side else 1)
                branches = frozenset((first[shared], second[shared]))
                if branches not in best or score > best[branches].score:
                    best[branches] = _Pair((a, b), first[shared - 1], score)
        return sorted(best.values(), key=lambda pair: -pair.score)[:12]

    def _apart(self, a: int, b: int) -> float:
        return math.dist(self.start[a], self.start[b])

    def fit(self, legs: _Pair, arms: _Pair) -> float:
        """Return how well two pairs make a human; 0 if they cannot."""
        tops = [limb.joints[0] for limb in (*legs.limbs, *arms.limbs)]
        if any(a in self.lines[b] for a, b in itertools.permutations(tops, 2)):
            return 0
        if self.lines[legs.fork][0] != self.lines[arms.fork][0]:
            return 0
        leg, arm = legs.limbs[0].size, arms.limbs[0].size
        trunk = float(length(self.pos[tops[:2]].mean(0) - self.pos[tops[2:]].mean(0)).median())
        if not (0.3 < arm / leg < 1.8 and 0.2 < trunk / leg < 2):
            return 0
        nearer_root = len(self.lines[legs.fork]) < len(self.lines[arms.fork])
        return legs.score * arms.score * (1.3 if nearer_root else 1) * (1.5 if leg > arm else 1)

    def sided_legs(self, legs: _Pair) -> tuple[_Limb, _Limb]:
        """Return the left leg and the right. Knees bend backwards and toes point forwards."""
        a, b = legs.limbs
        toward_a, knees, toes = unit(self.pos[a.joints[0]] - self.pos[b.joints[0]]), 0.0, 0.0
        for limb in legs.limbs:
            thigh, shin = unit(self.pos[list(limb.joints)].diff(dim=0))
            knees += float(dot(cross(thigh, shin), toward_a).mean()) / 2
            if (toe := find_toe(self.take, limb.joints[2])) is not None:
                toes += float(dot(cross(unit(self.pos[toe] - self.pos[limb.joints[2]]), shin), toward_a).mean()) / 2
        named = _named(a, b)
        # A mirrored file, as from a left-handed program, has its names the wrong way round.
        mirrored = named * knees < -0.1 and named * toes < -0.3 and a.score < math.inf
        return (a, b) if (named if named and not mirrored else knees + toes) >= 0 else (b, a)

    def sided_arms(self, arms: _Pair, left_leg: _Limb, right_leg: _Limb) -> tuple[_Limb, _Limb]:
        """Return the left arm and the right."""
        a, b = arms.limbs
        shoulders, hips = (self.pos[i.joints[0]] - self.pos[j.joints[0]] for i, j in ((a, b), (left_leg, right_leg)))
        return (a, b) if (_named(a, b) if a.score == math.inf else float(dot(shoulders, hips).mean())) >= 0 else (b, a)

    def head(self, chest: int, limbs: list[int]) -> int | None:
        taken = {joint for limb in limbs for joint in self.lines[limb]} - set(self.lines[chest])
        free = [joint for joint in self.take.below(chest)[1:] if not taken.intersection(self.lines[joint])]
        if named := [joint for joint in free if "head" in self.meanings[joint].kinds]:
            return named[0]
        if not free:
            return None
        # Up the longest branch, as far as it neither forks nor ends.
        head = None
        for joint in self.lines[max(free, key=lambda joint: self.reach[joint])][len(self.lines[chest]) :]:
            head = head if joint in self.take.tips else joint
            if list(self.take.parents).count(joint) > 1:
                break
        return head

    def failure(self) -> InputError:
        found = dict(self.given)
        for kind in LEG, ARM:
            for limb in self.limbs(kind):
                if limb.side and kind[1] in self.meanings[limb.joints[1]].kinds:
                    found |= {f"{limb.side}_{part}": joint for part, joint in zip(kind, limb.joints, strict=True)}
        missing = [part for part in LIMB_PARTS if part not in found] or list(LIMB_PARTS)
        names = [name for joint, name in enumerate(self.take.names) if joint not in self.take.tips]
        return unmapped(names, missing)


def unmapped(names: list[str], missing: list[str], onto: str = "") -> InputError:
    return InputError(
        f"cannot be mapped{onto}. Missing: {listed(missing, 15)}. Its joints: {listed(names, 70)}.\n"
        f"Give a map in the file's entry of a YAML list, `joints: {{{missing[0]}: NAME, ...}}`, "
        f"or to dsd-recipe motions as 'joints={{{missing[0]}:NAME}}'."
    )


def _named(a: _Limb, b: _Limb) -> int:
    """Return 1 if `a` is said to be on the left, -1 if on the right, or else 0."""
    return 1 if a.side == "left" or b.side == "right" else -1 if a.side or b.side else 0
