"""Taking a text apart into stems, what they stand for, and the words that go by measured motion."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import snowballstemmer

_MEASURED = {
    "left": "left leftward leftwards anticlockwise counterclockwise",
    "right": "right rightward rightwards clockwise",
    "back": "back backward backwards reverse behind",
    "forward": "forward forwards ahead",
    "fast": "fast faster fastest quick quickly rapid rapidly brisk briskly swift swiftly",
    "slow": "slow slower slowest slowly leisurely",
    "high": "high higher highest",
    "low": "low lower lowest",
}
SENSES = {word: sense for sense, words in _MEASURED.items() for word in words.split()}
_FILLERS = """a an the to of in on at into onto and or with by for from as it its is be do does did make take
    go goes going some something someone your you his her him their my me one please then very can like about around
    variation get up down over out off along while keep s animation character"""
_UNSAID = {*_FILLERS.split(), *SENSES}
_ARTICLES = {"a", "an", "the", "your", "his", "her", "their"}
_LONGEST = 3  # words of an entry of the thesaurus


class Term(NamedTuple):
    """A word, or a few that go together, and each set of stems that it may stand for."""

    stems: frozenset[str]
    meanings: tuple[frozenset[str], ...]
    whole: bool
    """Whether `stems` has all of its words. Of "stand up", it lacks the one that matters."""


def words(text: str) -> list[str]:
    return re.findall(r"[^\s_.,:;!?()\"'\u2019/-]+", unicodedata.normalize("NFKC", text).casefold())


def terms(text: str) -> list[Term]:
    """Return what a text says, apart from fillers and `SENSES`."""
    own, found, thesaurus = [word for word in words(text) if word not in _ARTICLES], [], _thesaurus()
    while own:
        keys = (tuple(map(stem, own[:count])) for count in range(_LONGEST, 0, -1))
        key = next((key for key in keys if key in thesaurus), (stem(own[0]),))
        stems = frozenset(stem(word) for word in own[: len(key)] if word not in _UNSAID)
        if stems or key in thesaurus:
            found.append(Term(stems, tuple(thesaurus.get(key, ())), len(stems) == len(key)))
        own = own[len(key) :]
    return found


@cache
def stem(word: str) -> str:
    return SENSES.get(word) or snowballstemmer.stemmer("english").stemWord(word)


@cache
def vocabulary() -> set[str]:
    """Return the stems that other words stand for."""
    return {each for meanings in _thesaurus().values() for meaning in meanings for each in meaning}


def plain_synonyms() -> dict[str, list[str]]:
    """Return what single words stand for, without stems, for a search that has no stemmer."""
    meanings = defaultdict(list, {word: [sense] for word, sense in SENSES.items() if word != sense})
    for entry, meant in _entries():
        if len(entry) == 1:
            meanings[entry[0]] += meant
    return dict(meanings)


@cache
def _thesaurus() -> dict[tuple[str, ...], list[frozenset[str]]]:
    meanings = defaultdict(list)
    for entry, meant in _entries():
        meanings[tuple(stem(word) for word in entry if word not in _ARTICLES)].append(frozenset(map(stem, meant)))
    return dict(meanings)


def _entries() -> Iterator[tuple[list[str], list[str]]]:
    """Yield the words of each entry of the thesaurus, and those that it stands for."""
    for line in Path(__file__).with_name("synonyms.txt").read_text("utf-8").splitlines():
        meant, _, entries = line.partition("#")[0].partition(":")
        for entry in filter(None, map(words, entries.split(","))):
            yield entry, [word for word in words(meant) if word not in _FILLERS.split()]
