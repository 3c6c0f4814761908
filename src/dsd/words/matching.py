"""Ranking skills by how well they fit a phrase."""

import math
import re
from collections.abc import Sequence
from difflib import SequenceMatcher
from typing import NamedTuple

import numpy as np

from dsd.motion.captions import telling_words
from dsd.motion.traits import Traits
from dsd.words.encoder import Encoder
from dsd.words.stems import SENSES, Term, terms, vocabulary, words

_WAYS = ("left", "right", "back", "forward")
_LOW = {"sneak", "crouch"}  # which say what is done, and also that it is low
_SENSES = set(SENSES.values())

_PLACES = 1.0, 0.85, 0.6  # what a stem counts for in a name, in a caption, and in the words for the measured motion
_SYNONYM, _BROADER = 0.9, 0.6  # the same for what a phrase's word stands for, if no skill has that word and if one has
_KIND = 0.75  # and for what a skill's word stands for, as `sprint` does for `run`
_STRANGE = 0.25  # the weight of a word that neither the thesaurus nor any skill has
# Parts of a score, beside the share of a phrase that a skill has.
_MEANING, _WHOLE_NAME, _WAY, _DEGREE, _CROUCHED, _SAID = 0.6, 0.2, 0.25, 0.8, 0.3, 0.08
_UNASKED, _LESSER = 0.1, 0.3
_PEERS, _EVENED = 0.72, 0.4  # of the best skill's share, which its peers have, and of its lead, which they are let off
_SPREAD = 0.3  # the least range of speed or height among peers that counts in full
_LEAST_SHARE, _LEAST_MEANING = 0.3, 0.5  # either of which a skill must reach, to fit at all


class Entry(NamedTuple):
    """What is known of a skill. A `lesser` one is a variation or a piece of another, and is chosen less readily."""

    name: str
    caption: str
    traits: Traits
    lesser: bool = False


class Ranked(NamedTuple):
    name: str
    fits: bool


class Matcher:
    """Scores a phrase against each skill's name, caption and measured motion.

    What is done goes by the words: by their stems and synonyms, and with an `encoder` also by their meaning. Where to,
    how fast and how high go by what was measured, whatever a name says.
    """

    def __init__(self, entries: Sequence[Entry], encoder: Encoder | None) -> None:
        self.entries, self.encoder = entries, encoder
        names = telling_words([own.name for own in entries])
        texts = [(" ".join(names[own.name]), own.caption, str(own.traits)) for own in entries]
        self._stems = [_weighed(own) for own in texts]
        self._named = [[term.stems.union(*term.meanings) for term in terms(own[0])] for own in texts]
        self._said = [{SENSES.get(word) for word in words(" ".join(own[:2]))} for own in texts]
        if encoder:
            forms = [(name, caption, f"{name}: {caption or measured}") for name, caption, measured in texts]
            self._vectors = encoder([_plain(text) for own in forms for text in own]).reshape(len(entries), 3, -1)
        traits = [own.traits for own in entries]
        speeds = np.log([0.1 + (own.pace if own.action or own.speed < 0.2 else own.speed) for own in traits])
        heights = np.array([own.reach if own.action else own.height + own.reach / 4 for own in traits])
        self._degrees = {"fast": speeds, "slow": -speeds, "high": heights, "low": -heights}
        self._ways = {way: np.array([own.goes(way) for own in traits]) for way in _WAYS}

    def __call__(self, phrase: str) -> list[Ranked]:
        """Return all skills, the best first."""
        said, asked = terms(phrase), {SENSES[word] for word in words(phrase) if word in SENSES}
        said = said or terms("walk" * bool(asked))
        meant = {each for term in said for meaning in (term.stems, *term.meanings) for each in meaning}
        asked |= meant & _SENSES
        has, weights = self._in_common(said)
        shares = weights @ has / (weights.sum() + 1e-9)
        plain = np.array([sum(bool(term & meant) for term in own) / len(own) if own else 1 for own in self._named])
        score, fits = shares + _WHOLE_NAME * plain + self._bonuses(meant, asked), shares >= _LEAST_SHARE
        if self.encoder and said:
            each = self._vectors @ self.encoder([_plain(phrase) or "walk"])[0]
            meaning = (each.max(1) + each[:, 2]) / 2
            score, fits = score + _MEANING * meaning, fits | (meaning >= _LEAST_MEANING)
        for way in sorted(asked & self._ways.keys()):
            score, fits = score + _WAY * self._ways[way], fits & (self._ways[way] >= 0)
        if not fits.any():  # the nearest may be a name that was mistyped
            spelt = np.array([SequenceMatcher(None, phrase.lower(), own.name.lower()).ratio() for own in self.entries])
            score += spelt * ((spelt > 0.7) | (self.encoder is None))
        elif senses := sorted(asked & self._degrees.keys()):
            utmost = bool(re.search(r"\b(very|really|as \w+ as|(fast|slow|high|low)est)\b", phrase.lower()))
            best = int(np.where(fits, score, -np.inf).argmax())
            peers = self._alike(best, asked) & fits & (has >= _PEERS * has[:, [best]]).all(0) & (plain >= plain[best])
            score[peers] += _EVENED * (score[peers].max() - score[peers])
            for sense in senses:
                values = self._degrees[sense][peers]
                score[peers] += _DEGREE * (1 + 3 * utmost) * (values - values.min()) / max(np.ptp(values), _SPREAD)
        return [Ranked(self.entries[row].name, bool(fits[row])) for row in np.lexsort((-score, ~fits))]

    def _in_common(self, said: Sequence[Term]) -> tuple[np.ndarray, np.ndarray]:
        """Return how far each skill has each term `[n, K]`, and the terms' weights `[n]`. Rare ones weigh more."""
        rows, weights = [], []
        for term in said:
            if not (term.stems or any(meaning - _SENSES for meaning in term.meanings)):
                continue
            each = self._has(term.stems) * (1 if term.whole else _BROADER)
            worth = _BROADER if each.max() > _KIND else _SYNONYM  # where a skill has the very word, others count less
            each = np.max([each, *(worth * self._has(meaning - _SENSES) for meaning in term.meanings)], 0)
            weight = 1 + math.log(len(each) / max(1, (each > each.max() / 2).sum())) / 3
            if not (each.any() or term.meanings or term.stems & vocabulary()):
                weight *= _STRANGE
            rows.append(each)
            weights.append(weight)
        return np.reshape(rows, (-1, len(self.entries))), np.array(weights)

    def _has(self, stems: frozenset[str]) -> np.ndarray:
        return np.array([sum(own.get(each, 0) for each in stems) / max(1, len(stems)) for own in self._stems])

    def _bonuses(self, meant: set[str], asked: set[str]) -> np.ndarray:
        """Favour a skill that does nothing more than was asked, and whose own words agree."""
        bonuses = []
        for entry, stems, said in zip(self.entries, self._stems, self._said, strict=True):
            traits, ways = entry.traits, ("back",) if entry.traits.action else ("left", "right", "back")
            unasked = sum(traits.goes(way) > 0 for way in ways if way not in asked)
            unasked += 2 * ("kick" in stems.keys() - meant)  # so that "spin" or "jump" gets no kick
            bonus = _SAID * (len(asked & said) - len(said - asked - {None, "forward"}) / 4)
            bonus += _CROUCHED * (traits.low and bool(meant & _LOW))
            bonuses.append(bonus - _UNASKED * unasked - _LESSER * entry.lesser)
        return np.array(bonuses)

    def _alike(self, best: int, asked: set[str]) -> np.ndarray:
        """Return the skills `[K]` that move as the `best` does, and so can be compared with it."""

        def kind(traits: Traits) -> tuple[object, ...]:
            ways = [traits.goes(way) > 0 for way in _WAYS if way in asked or not traits.action]
            return traits.cyclic, traits.action, traits.low and "low" not in asked, ways

        return np.array([kind(own.traits) == kind(self.entries[best].traits) for own in self.entries])


def _weighed(texts: Sequence[str]) -> dict[str, float]:
    """Return the stems of a skill's name, caption and measured motion, and those that they stand for."""
    stems: dict[str, float] = {}
    for text, worth in zip(texts, _PLACES, strict=True):
        for term in terms(text):
            for own, share in (term.stems, 1.0), *((meaning, _KIND) for meaning in term.meanings):
                stems |= {each: max(stems.get(each, 0), worth * share) for each in own}
    return stems


def _plain(text: str) -> str:
    """Return a text without the words that go by what is measured."""
    return re.sub(r"\b(to|on|in)( the)?$", "", " ".join(word for word in words(text) if word not in SENSES)).strip()
