"""One line of progress, which tqdm draws once a run has proved long."""

import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from importlib import import_module
from typing import Any

_QUIET_SECONDS = 2.0  # about when a user starts to wonder; a shorter run prints nothing, and does not import tqdm


@dataclass
class _Run:
    title: str
    start: float
    line: Any = None


_current: ContextVar[_Run | None] = ContextVar("progress", default=None)


@contextmanager
def showing_progress(title: str) -> Iterator[None]:
    """Let `report` draw within the block, and wipe its line afterwards."""
    token = _current.set(run := _Run(title, time.monotonic()))
    try:
        yield
    finally:
        _current.reset(token)
        if run.line is not None:
            run.line.close()


def report(text: str) -> None:
    """Say how far the work has come."""
    if (run := _current.get()) is None or time.monotonic() - run.start < _QUIET_SECONDS or sys.stderr is None:
        return
    description = f"{run.title}: {text}"
    if run.line is None:
        with warnings.catch_warnings(action="ignore"):  # in a notebook without widgets, the import asks for them
            tqdm = import_module("tqdm.auto").tqdm
        run.line = tqdm(desc=description, bar_format="{desc}", disable=None, leave=False, miniters=0)
    run.line.set_description_str(description, refresh=False)
    run.line.update()
