"""The line of progress."""

import io
import sys

import pytest

from opspace import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def written_to(stream, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream)
    with progress.showing_progress("solve"):
        progress.report("step {1}")
    progress.report("outside any run")
    return stream and stream.getvalue()


def test_a_short_run_is_silent_and_needs_no_tqdm(monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", float("inf"))
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    assert written_to(Terminal(), monkeypatch) == ""


def test_a_long_run_wipes_its_line(monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    *lines, blank, rest = written_to(Terminal(), monkeypatch).split("\r")
    assert (set(lines), blank, rest) == ({"", "solve: step {1}"}, " " * len("solve: step {1}"), "")


@pytest.mark.parametrize("stream", [io.StringIO(), None], ids=["file", "no console"])
def test_a_long_run_is_silent_without_a_terminal(stream, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    assert not written_to(stream, monkeypatch)
