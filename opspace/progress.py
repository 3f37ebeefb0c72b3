"""One line of progress, shown only on a terminal and only once a run has proved long."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

_QUIET_SECONDS = 2.0  # about when a user starts to wonder; a shorter run prints nothing
_REDRAW_SECONDS = 0.1  # often enough to look alive, and too seldom to slow the work


@dataclass
class _Line:
    title: str
    next_drawing: float
    drawn: bool = False


_current: ContextVar[_Line | None] = ContextVar("progress", default=None)


@contextmanager
def showing_progress(title: str) -> Iterator[None]:
    """Let `report` draw within the block, and wipe its line afterwards."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    line = _Line(title, time.monotonic() + _QUIET_SECONDS)
    token = _current.set(line if on_terminal else None)
    try:
        yield
    finally:
        _current.reset(token)
        if line.drawn:
            print("\r\033[K", end="", file=sys.stderr, flush=True)


def report(text: str) -> None:
    """Say how far the work has come."""
    line = _current.get()
    if line is not None and time.monotonic() >= line.next_drawing:
        print(f"\r{line.title}: {text}\033[K", end="", file=sys.stderr, flush=True)
        line.next_drawing, line.drawn = time.monotonic() + _REDRAW_SECONDS, True
