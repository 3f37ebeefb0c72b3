"""One line of progress, shown only on a terminal or in a notebook, and only once a run has proved long."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from importlib import import_module
from typing import Any

_QUIET_SECONDS = 2.0  # about when a user starts to wonder; a shorter run prints nothing
_REDRAW_SECONDS = 0.1  # often enough to look alive, and too seldom to slow the work


@dataclass
class _Line:
    title: str
    next_drawing: float
    drawn: bool = False

    def draw(self, text: str) -> None:
        print(f"\r{text}\033[K", end="", file=sys.stderr, flush=True)


@dataclass
class _NotebookLine(_Line):
    """One output of the cell, which is replaced each time."""

    handle: Any = None

    def draw(self, text: str) -> None:
        content = {"text/plain": text} if text else {}
        if self.handle is None:
            self.handle = import_module("IPython.display").display(content, raw=True, display_id=True)
        else:
            self.handle.update(content, raw=True)


_current: ContextVar[_Line | None] = ContextVar("progress", default=None)


@contextmanager
def showing_progress(title: str) -> Iterator[None]:
    """Let `report` draw within the block, and wipe its line afterwards."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    in_notebook = type(sys.stderr).__module__.partition(".")[0] == "ipykernel"
    line = (_NotebookLine if in_notebook else _Line)(title, time.monotonic() + _QUIET_SECONDS)
    token = _current.set(line if on_terminal or in_notebook else None)
    try:
        yield
    finally:
        _current.reset(token)
        if line.drawn:
            line.draw("")


def report(text: str) -> None:
    """Say how far the work has come."""
    line = _current.get()
    if line is not None and time.monotonic() >= line.next_drawing:
        line.draw(f"{line.title}: {text}")
        line.next_drawing, line.drawn = time.monotonic() + _REDRAW_SECONDS, True
