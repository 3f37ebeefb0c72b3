"""Numbers from text or bytes, a whole array at a time. `what` names them in errors."""

import re
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from ...arrays import Array
from .source import damaged, unsupported

_RUN = 2**18  # words that are split off at once, each of which is a Python object
_BLANK = re.compile(rb"\s*")
_FORTRAN = bytes.maketrans(b"dD", b"ee")


def _parsed(words: list[bytes], what: str) -> Array:
    with suppress(ValueError):
        return np.array(words, dtype=float)
    values = []
    for word in words:
        try:
            values.append(float(word.translate(_FORTRAN)))
        except ValueError:
            raise damaged(f"{word.decode('latin-1')!r:.40} stands where a number should, in {what}") from None
    return np.array(values)


def whole(values: Any, what: str) -> Array:
    """As integers."""
    values = np.asarray(values)
    if values.dtype.kind == "f" and (is_wrong := ~(np.abs(values) <= 2.0**53) | (values != np.rint(values))).any():
        if 2.0**53 < abs(wrong := values[is_wrong].flat[0]) <= 2.0**64:
            raise unsupported(f"a whole number as large as {wrong:g} in {what}")
        raise damaged(f"{wrong:g} stands where a whole number should, in {what}")
    return np.asarray(values.astype(np.int64, copy=False))


def count_of(word: bytes | str | None, what: str) -> int:
    """A size that a file declares."""
    text = (word.decode("latin-1") if isinstance(word, bytes) else word or "").strip()
    if not re.fullmatch(r"\+?[0-9]{1,18}", text):
        raise damaged(f"{text!r:.40} stands for the number of {what}")
    return int(text)


def numbers_in(text: bytes, what: str) -> Array:
    """All the words of a text."""
    stream, parts = Stream(text), [np.zeros(0)]
    while words := stream.words(_RUN):
        parts.append(_parsed(words, what))
    return np.concatenate(parts)


class Stream:
    """A place in a file. Numbers are text; or with a byte `order`, they are binary."""

    def __init__(self, data: bytes, order: str | None = None) -> None:
        self.data, self.order, self.place = data, order, 0

    def line(self) -> bytes:
        """The next one that is not blank, stripped; nothing at the end."""
        start = self._after_blanks()
        self.place = self.data.find(b"\n", start) + 1 or len(self.data)
        return self.data[start : self.place].strip()

    def lines(self, most: int) -> list[bytes]:
        """Fewer only at the end."""
        return list(islice(iter(self.line, b""), most))

    def skip(self, word: bytes) -> bool:
        """Pass over a line if it starts with this word, in any case."""
        start = self._after_blanks()
        return self.data[start : start + len(word)].upper() == word and bool(self.line())

    def until(self, mark: bytes) -> bytes:
        """All before a mark."""
        start, end = self.place, self.data.find(mark, self.place)
        if end < 0:
            raise damaged(f"{mark.decode('latin-1'):.40} is missing")
        self.place = end
        return self.data[start:end]

    def words(self, most: int) -> list[bytes]:
        """Fewer only at the end."""
        size = 8 * most + 64
        while len(words := self.data[self.place : self.place + size].split(None, most)) <= most:
            if self.place + size >= len(self.data):
                self.place = len(self.data)
                return words
            size *= 3
        self.place = min(self.place + size, len(self.data)) - len(words.pop())
        return words

    def take(self, count: int, kind: Any, what: str) -> Array:
        """So many numbers, which in a binary file have this dtype."""
        dtype = np.dtype(kind)
        is_there = 0 <= count * (dtype.itemsize if self.order else 1) <= len(self.data) - self.place
        if is_there and self.order:
            values = np.frombuffer(self.data, dtype.newbyteorder(self.order), count, self.place)
            self.place += values.nbytes
        elif is_there:
            runs = [_parsed(self.words(min(_RUN, count - done)), what) for done in range(0, count, _RUN)]
            values = np.concatenate([np.zeros(0), *runs])
        if not is_there or len(values) < count:
            raise damaged(f"it declares {count:,} numbers for {what}, but does not have them")
        if dtype.names:
            return values
        return whole(values, what) if dtype.kind in "iu" else values.astype(float, copy=False)

    def one(self, kind: Any, what: str) -> int:
        """A single whole number."""
        return int(self.take(1, kind, what)[0])

    def _after_blanks(self) -> int:
        found = _BLANK.match(self.data, self.place)
        return found.end() if found else self.place


class Lines:
    """The numbers of a text, by its lines that are not blank."""

    def __init__(self, text: bytes, what: str, declared: int | None = None) -> None:
        codes = np.frombuffer(b" " + text, np.uint8)
        is_blank = (codes == 32) | ((codes >= 9) & (codes <= 13))
        lines = np.searchsorted(np.flatnonzero(codes == 10), np.flatnonzero(is_blank[:-1] & ~is_blank[1:]), "right")
        self.values, self._what = numbers_in(text, what), what
        self.starts = np.flatnonzero(np.diff(lines, prepend=-1))
        self.widths = np.diff(self.starts, append=len(lines))
        if declared not in (None, len(self.starts)):
            raise damaged(f"it declares {declared:,} of {what}, but has {len(self.starts):,}")

    def columns(self, start: int, stop: int, default: float | None = None) -> Array:
        """Some of each line. Only with a `default` may a line be shorter."""
        columns = np.arange(start, stop)
        if default is None and (self.widths < stop).any():
            raise damaged(f"line {np.argmax(self.widths < stop) + 1} of {self._what} has too few numbers")
        found = self.values.take(self.starts[:, None] + columns, mode="clip")
        return np.where(columns < self.widths[:, None], found, default or 0)

    def integers(self, column: int) -> Array:
        """One column."""
        return whole(self.columns(column, column + 1)[:, 0], self._what)


def record_starts(values: Array, head: int, length: Callable[[list[int]], int], what: str) -> Array:
    """Where each record starts, and the last one ends. Its first `head` entries tell its `length`.

    Like records mostly come in runs, which are passed at once.
    """
    starts, place, window = [], 0, 16
    while place < len(values):
        first = values[place : place + head]
        size = length(first.tolist()) if len(first) == head else 0
        if not head <= size <= len(values) - place:
            raise damaged(f"one of {what} is incomplete")
        count = min(window, (len(values) - place) // size)
        is_alike = (values[place : place + count * size].reshape(count, size)[:, :head] == first).all(axis=1)
        count = count if is_alike.all() else int(is_alike.argmin())
        starts.append(place + size * np.arange(count))
        place, window = place + size * count, max(16, 4 * count)
    return np.concatenate([*starts, [place]])
