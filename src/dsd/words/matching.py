"""Ranking skills by how well they fit a phrase."""

import difflib
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsd.motion.captions import words_of
from dsd.motion.traits import Traits
from dsd.words.encoder import Encoder
from dsd.words.stems import SENSES, Term, terms, vocabulary, words

_WAYS = ("left", "right", "back", "forward")
_LOW = {"sneak", "crouch"}  # which say what is done, and also that it is low
_SENSES = set(SENSES.values())

# What a stem counts for in a name, a caption and the measured motion; by a synonym; and as what those stand for.
_PLACES, _SYNONYM, _KIND = (1.0, 0.85, 0.6), 0.9, 0.75
_STRANGE = 0.25  # what a word counts for that neither the thesaurus nor any skill has
# Parts of a score, beside the share of a phrase that a skill has.
_MEANING, _WHOLE_NAME, _WAY, _DEGREE, _CROUCHED, _SAID = 0.6, 0.2, 0.25, 0.17, 0.3, 0.08
_UNASKED, _LESSER = 0.1, 0.2
_PEERS = 0.2  # about how much less a skill may score, and be among those of which the fastest or lowest is chosen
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
        texts = [(" ".join(words_of(own.name)), own.caption, str(own.traits)) for own in entries]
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
        self._crouched = np.array([own.low for own in traits])
        self._acts = np.array([bool(own.action) for own in traits])

    def __call__(self, phrase: str) -> list[Ranked]:
        """Return all skills, the best first."""
        said, asked = terms(phrase), {SENSES[word] for word in words(phrase) if word in SENSES}
        said = said or terms("walk" * bool(asked))
        meant = {each for term in said for meaning in (term.stems, *term.meanings) for each in meaning}
        asked |= (meant & _SENSES) | ({"low"} if meant & _LOW else set())
        shares = self._shares(said)
        score = shares + _WHOLE_NAME * np.array(
            [sum(bool(term & meant) for term in own) / max(1, len(own)) for own in self._named]
        )
        fits = shares >= _LEAST_SHARE
        if self.encoder and said:
            each = self._vectors @ self.encoder([_plain(phrase) or "walk"])[0]
            meaning = (each.max(1) + each[:, 2]) / 2
            score, fits = score + _MEANING * meaning, fits | (meaning >= _LEAST_MEANING)
        score += _CROUCHED * self._crouched * bool(meant & _LOW)
        score -= _UNASKED * np.array([own.traits.action == "kick" and "kick" not in meant for own in self.entries])
        score -= _LESSER * np.array([own.lesser for own in self.entries])
        for way, goes in self._ways.items():
            if way in asked:
                score, fits = score + _WAY * goes, fits & (goes >= 0)
            elif way != "forward":
                score -= _UNASKED * (goes > 0) * (~self._acts | (way == "back"))
        score += _SAID * np.array([len(asked & own) - len(own - asked - {None, "forward"}) / 4 for own in self._said])
        if not fits.any():  # the nearest may be a name that was mistyped
            spelt = np.array(
                [difflib.SequenceMatcher(None, phrase.lower(), own.name.lower()).ratio() for own in self.entries]
            )
            score += spelt * ((spelt > 0.7) | (self.encoder is None))
        else:
            utmost = bool(re.search(r"\b(very|really|as \w+ as|(fast|slow|high|low)est)\b", phrase.lower()))
            weights = np.exp((score - score.max()) / _PEERS) * fits + 1e-12
            for sense in sorted(asked & self._degrees.keys()):
                values = self._degrees[sense] - np.average(self._degrees[sense], weights=weights)
                score += (
                    _DEGREE
                    * (1 + utmost)
                    * np.clip(values / math.sqrt(np.average(values**2, weights=weights) + 1e-6), -2, 2)
                )
        return [Ranked(self.entries[row].name, bool(fits[row])) for row in np.lexsort((-score, ~fits))]

    def _shares(self, said: Sequence[Term]) -> np.ndarray:
        """Return the share `[K]` of a phrase that each skill has. A term that few skills have counts for more."""
        total, found = 1e-9, np.zeros(len(self.entries))
        for term in said:
            forms = [(1.0, term.stems), *((_SYNONYM, meaning - _SENSES) for meaning in term.meanings)]
            if not (forms := [(worth, stems) for worth, stems in forms if stems]):
                continue
            each = np.array(
                [
                    [worth * sum(own.get(one, 0) for one in stems) / len(stems) for own in self._stems]
                    for worth, stems in forms
                ]
            ).max(0)
            weight = 1 + math.log(len(each) / max(1, (each > each.max() / 2).sum())) / 3
            if not (each.any() or term.meanings or term.stems & vocabulary()):
                weight *= _STRANGE
            total, found = total + weight, found + weight * each
        return found / total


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
