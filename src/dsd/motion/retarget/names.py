"""What a joint's name says about it, in the conventions of many exporters."""

import functools
import re
import unicodedata
from typing import NamedTuple

# The first that fits decides. Each gives the parts that such a joint may be.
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
