"""The syntax of an Abaqus file, and where it puts its nodes."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy

from ....arrays import Array
from ....errors import FormatError
from ..source import Source, damaged, unsupported
from ..stream import Lines

_COMMENT = re.compile(r"(?m)^[ \t]*\*\*.*\n?")
# A keyword's line goes on after a comma, but some programs end it with one before their data.
_KEYWORD = re.compile(r"(?m)^[ \t]*\*(.*(?:(?<=,)\n[ \t]*[A-Za-z][A-Za-z ]*=.*)*)\n?")
_FIELD = re.compile(r'((?:"[^"]*"|[^,])*)(?:,|$)')
_WITH_INPUT = "NODE", "ELEMENT"
_DEEPEST = 50  # files within files


class Card(NamedTuple):
    """A keyword with its options, whose names are in capitals and without spaces; and the lines of data below it."""

    keyword: str
    options: dict[str, str]
    text: str

    def option(self, name: str) -> str:
        """One that it must have."""
        if not self.options.get(name):
            raise damaged(f"*{self.keyword} lacks its {name}")
        return self.options[name]

    def rows(self) -> Iterator[list[str]]:
        """The words of each line."""
        return (_fields(line) for line in self.text.splitlines() if line.strip())

    def lines(self) -> Lines:
        """The numbers. An empty field between two commas is zero."""
        if "<" in self.text:
            raise unsupported(f"a *PARAMETER in the data of *{self.keyword}")
        return Lines(
            re.sub(r",(?=[ \t]*,[ \t,]{0,99}[^\s,])", ",0", self.text).replace(",", " ").encode(), f"*{self.keyword}"
        )


def cards_of(source: Source) -> Iterator[Card]:
    """With the files that it includes in their places."""
    parts = _KEYWORD.split(_text_of(source, source, ()))
    for line, text in zip(parts[1::2], parts[2::2], strict=True):
        card = _card(line, text)
        if card.keyword in _WITH_INPUT and "INPUT" in card.options:
            card = card._replace(text=_included(source, source, card, ()) + text)
        yield card


def _text_of(source: Source, main: Source, within: tuple[Path, ...]) -> str:
    def expanded(found: re.Match[str]) -> str:
        card = _card(found[1], "")
        return _included(source, main, card, within) if card.keyword == "INCLUDE" else found[0]

    text = _COMMENT.sub("", source.decode(source.data))
    return _KEYWORD.sub(expanded, re.sub(r"(?<=,)[ \t]+\n", "\n", text))


def _included(source: Source, main: Source, card: Card, within: tuple[Path, ...]) -> str:
    """Abaqus looks beside the main file; other programs look beside the one that includes it."""
    paths = [each.beside(card.option("INPUT")) for each in (main, source)]
    path = next(filter(os.path.exists, paths), paths[0])
    if path in within or len(within) > _DEEPEST:
        raise FormatError(f"the file {path.name} includes itself")
    return _text_of(source.other(path), main, (*within, path))


def _card(line: str, text: str) -> Card:
    keyword, *options = _fields(line.replace("\n", ""), keeps_quotes=True)
    pairs = (option.partition("=") for option in options)
    return Card(_plain(keyword), {_plain(name): value.strip().strip('"') for name, _, value in pairs}, text)


def _fields(line: str, keeps_quotes: bool = False) -> list[str]:
    words = _FIELD.findall(line) if '"' in line else line.split(",")
    return [word.strip() if keeps_quotes else word.strip().replace('"', "") for word in words]


def _plain(name: str) -> str:
    return "".join(name.upper().split())


def nodes_of(cards: list[Card]) -> tuple[Array, Array]:
    """Their labels, and their Cartesian coordinates."""
    labels, points, (origin, axes) = [np.zeros(0, dtype=int)], [np.zeros((0, 3))], _system(np.zeros(0))
    for card in cards:
        if card.keyword == "SYSTEM":
            origin, axes = _system(card.lines().values)
        elif card.keyword == "NODE":
            lines = card.lines()
            labels.append(lines.integers(0))
            own = lines.columns(1, 4, default=0)
            points.append(origin + _cartesian(own, card.options.get("SYSTEM", "R").upper()) @ axes)
    return np.concatenate(labels), np.vstack(points)


def _cartesian(points: Array, system: str) -> Array:
    if system not in ("R", "C", "S"):
        raise unsupported(f"nodes in the system {system!r:.20}")
    if system == "R":
        return points
    (radii, angles, third), cos, sin = points.T, scipy.special.cosdg, scipy.special.sindg
    radii, heights = (radii, third) if system == "C" else (radii * cos(third), radii * sin(third))
    return np.column_stack([radii * cos(angles), radii * sin(angles), heights])


def _system(values: Array) -> tuple[Array, Array]:
    """An origin, then a point on the new x axis, then one in the new x-y plane; all are optional."""
    origin, on_axis, in_plane = np.pad(values[:9], (0, 9 - len(values[:9]))).reshape(3, 3)
    if len(values) <= 3:
        return origin, np.eye(3)
    along = on_axis - origin
    normal = np.cross(along, in_plane - origin) if len(values) > 6 else np.array([0, 0, 1.0])
    across = np.cross(normal, along)
    return origin, np.array([_unit(np.cross(across, normal)), _unit(across), _unit(normal)])


def placed(points: Array, instance: Card) -> Array:
    """Moved, and then turned by some degrees about the line through two points."""
    rows = instance.lines().columns(0, 7, default=0)
    if len(rows) > 2 or not np.isfinite(rows).all():
        raise damaged("an instance is placed by more than a shift and a turn")
    shift, turn = np.vstack([rows, np.zeros((2, 7))])[:2]
    if not turn[6]:
        return np.asarray(points + shift[:3])
    axis, arms = _unit(turn[3:6] - turn[:3]), points + shift[:3] - turn[:3]
    along, cos, sin = np.outer(arms @ axis, axis), scipy.special.cosdg(turn[6]), scipy.special.sindg(turn[6])
    return np.asarray(turn[:3] + along + cos * (arms - along) + sin * np.cross(axis, arms))


def _unit(vector: Array) -> Array:
    if not 0 < (size := np.linalg.norm(vector)) < np.inf:
        raise damaged("an axis has no direction")
    return np.asarray(vector / size)
