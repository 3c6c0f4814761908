"""The reference motions of a set of skills, as they are stored."""

import copy
import hashlib
import json
from collections import Counter
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import torch
from torch import Tensor

from dsd.models.partition import Resizable

LATENT_DIM, ID_BITS = 64, 59


class Kind(IntEnum):
    """The first three repeat without a seam. The first and the last two serve the other skills, and have no name."""

    STANCE = 0
    GAIT = 1
    CYCLE = 2
    """On the spot, such as an idle."""
    ONE_SHOT = 3
    GET_UP = 4
    LIE_DOWN = 5


class Skill(NamedTuple):
    """One reference motion, and where it came from."""

    kind: Kind
    pose: Tensor
    """`[frames + 2, pose_dim]`, with one frame before and one after, from which velocities are taken."""
    clip: str = ""
    seconds: tuple[float, float] | None = None
    """The part of the clip that it is, if that can be found in the clip's file."""
    share: float = 0.0
    """How much of the motion data it stands for: its share of its clip, times that clip's weight."""
    names: tuple[str, ...] = ()
    caption: str = ""

    @property
    def id(self) -> int:
        """A number that depends on this motion alone, and so stays the same whatever else a model holds."""
        content = f"{self.clip} {int(self.kind)}".encode(errors="replace") + self.pose.half().numpy().tobytes()
        return int.from_bytes(hashlib.sha256(content).digest()[:8]) >> (64 - ID_BITS)


class Repertoire(Resizable):
    """`K` skills as tensors, of which the first is the stance. Loading another's state takes on its size."""

    pose: Tensor
    lengths: Tensor
    kinds: Tensor
    ids: Tensor
    shares: Tensor
    usable: Tensor
    """`[K]`: whether each passed its trial in physics. The others are kept, for fine-tuning."""
    steerable: Tensor
    """`[K]`: whether it also passed with each style at both ends of its range."""
    tried: Tensor
    hubs: Tensor
    """`[H]`: the frames through which a transition may lead."""
    earlier_latents: Tensor
    """`[n, LATENT_DIM]`: those of the names that came from another model."""
    text: Tensor
    """The `labels` as the bytes of a JSON text."""

    def __init__(self, pose_dim: int) -> None:
        super().__init__()
        tables = {"pose": torch.empty(0, pose_dim), "earlier_latents": torch.empty(0, LATENT_DIM)}
        tables |= {name: torch.empty(0, dtype=torch.long) for name in ("lengths", "kinds", "ids", "hubs")}
        tables |= {name: torch.empty(0, dtype=torch.bool) for name in ("usable", "steerable", "tried")}
        for name, table in (tables | {"shares": torch.empty(0), "text": torch.empty(0, dtype=torch.uint8)}).items():
            self.register_buffer(name, table)
        self.labels = {"skills": [], "earlier_names": [], "clips": {}}

    def __len__(self) -> int:
        return len(self.lengths)

    @property
    def labels(self) -> dict[str, Any]:
        """`skills` has each one's clip, seconds and names, and `clips` their digests. Any `captions` are by name."""
        return json.loads(self.text.cpu().numpy().tobytes())

    @labels.setter
    def labels(self, labels: Mapping[str, Any]) -> None:
        self.text = torch.frombuffer(bytearray(json.dumps(labels).encode()), dtype=torch.uint8).to(self.text.device)

    def of_kind(self, *kinds: Kind) -> Tensor:
        """Return which skills `[K]` are of one of `kinds`."""
        return torch.stack([self.kinds == kind for kind in kinds]).any(0)

    def discovered(self) -> Tensor:
        """Return which skills `[K]` were discovered, and are not a clip's own. The labels have their `origins`."""
        labels = self.labels
        found = [bool(names) and names[0] in labels.get("origins", ()) for *_, names in labels["skills"]]
        return torch.tensor(found, device=self.kinds.device)

    def first(self, count: int) -> "Repertoire":
        """Return a copy that has only the first so many skills."""
        part, labels, frames = copy.deepcopy(self), self.labels, int(self.lengths[:count].sum())
        for name in "lengths", "kinds", "ids", "shares", "usable", "steerable", "tried":
            setattr(part, name, getattr(part, name)[:count])
        part.pose, part.hubs = part.pose[: frames + 2 * count], part.hubs[part.hubs < frames]
        part.labels = labels | {"skills": labels["skills"][:count]}
        return part

    def routes(self) -> Tensor:
        """Return which skills `[K]` a transition may lead through: the clips', or those that are named as `routes`."""
        labels = self.labels
        chosen = set(labels.get("routes", ()))
        named = [not (chosen and names) or bool(chosen.intersection(names)) for *_, names in labels["skills"]]
        return torch.tensor(named, device=self.kinds.device) & ~self.discovered()

    def extend(self, skills: Sequence[Skill]) -> dict[str, str]:
        """Add those of `skills` that it does not have. Return the names that were taken, each with its replacement."""
        labels, known = self.labels, set(self.ids.tolist())
        new = {number: skill for skill in skills if (number := skill.id) not in known}
        taken = {*labels["earlier_names"], *(name for *_, names in labels["skills"] for name in names)}
        wanted, renamed = {name for skill in new.values() for name in skill.names}, {}
        repeats = Counter[str]()
        for skill in new.values():
            names = []
            for name in skill.names:
                unique = name
                while unique in taken or (unique != name and unique in wanted):
                    repeats[name] += 1
                    unique = renamed[name] = f"{name}-{repeats[name] + 1}"
                taken.add(unique)
                names.append(unique)
            labels["skills"].append([skill.clip, skill.seconds, names])
            if skill.caption:
                labels.setdefault("captions", {}).update(dict.fromkeys(names, skill.caption))
        columns: dict[str, list[Any]] = {
            "lengths": [len(skill.pose) - 2 for skill in new.values()],
            "kinds": [int(skill.kind) for skill in new.values()],
            "ids": list(new),
            "shares": [skill.share for skill in new.values()],
            "usable": [True] * len(new),
            "steerable": [skill.kind == Kind.GAIT for skill in new.values()],
            "tried": [False] * len(new),
        }
        for name, values in columns.items():
            table = getattr(self, name)
            setattr(self, name, torch.cat([table, table.new_tensor(values)]))
        self.pose = torch.cat([self.pose, *(skill.pose.to(self.pose) for skill in new.values())])
        self.labels = labels
        return renamed

    def skills(self, chosen: Tensor) -> list[Skill]:
        """Return those skills that are `chosen` `[K]`."""
        poses, labels = self.pose.cpu().split((self.lengths + 2).tolist()), self.labels["skills"]
        skills = []
        for at in chosen.nonzero()[:, 0].tolist():
            clip, seconds, names = labels[at]
            skills.append(
                Skill(Kind(int(self.kinds[at])), poses[at], clip, seconds, float(self.shares[at]), tuple(names))
            )
        return skills

    def check(self) -> None:
        """Refuse tables, as read from a file, that do not fit together."""
        columns = self.kinds, self.ids, self.shares, self.usable, self.steerable, self.tried, self.labels["skills"]
        frames = int(self.lengths.sum())
        if not (
            len(self)
            and all(len(column) == len(self) for column in columns)
            and self.lengths.min() > 0
            and len(self.pose) == frames + 2 * len(self)
            and ((self.hubs >= 0) & (self.hubs < frames)).all()
            and len(self.earlier_latents) == len(self.labels["earlier_names"])
        ):
            raise RuntimeError("the skills' tables do not fit together")
