"""Every domain, kind of condition and call is right or is refused, as the table in the manual says."""

import re
from pathlib import Path

import combinations
import pytest
from combinations import KINDS, PLACES

from opspace import DomainError, IllPosedError, UnsupportedProblemError

CALLS = "solve", "eigs", "evolve"
NAMES = {
    "Arc(-1)": ["Circle"],
    "RationalTetrahedron": ["Rational", "Rational mesh"],
}
QUICK = "Interval", "Triangle", "Circle"
REASONS = "needs? |must be elliptic|no condition|too few conditions|homogeneous|no eigenvalues|cannot be solved"


def table():
    """Whether each (place, kind, call) is said to work."""
    page = (Path(__file__).parents[1] / "docs" / "limits.md").read_text(encoding="utf-8")
    header, _, *rows = (line.split("|")[1:-1] for line in re.search(r"(?m)(^\|.*\n)+", page)[0].splitlines())
    groups = [
        [place for name in map("".join, re.findall(r"`(.*?)`( in .D)?", cell)) for place in NAMES.get(name, [name])]
        for cell in header
    ]
    return {
        (place, row[0].split(":")[0].strip(), call): call in cell or "all" in cell
        for row in rows
        for places, cell in zip(groups, row, strict=True)
        for place in places
        for call in CALLS
    }


WORKS = table()


def test_the_table_is_complete():
    assert set(WORKS) == {(place, kind, call) for place in PLACES for kind in KINDS for call in CALLS}


@pytest.mark.parametrize(
    ("place", "kind", "call"),
    [
        pytest.param(*case, marks=[pytest.mark.slow] * (case[0] not in QUICK or case[1:] == ("nonlinear", "evolve")))
        for case in WORKS
    ],
)
def test_a_combination(place, kind, call):
    run = getattr(combinations, call)
    if WORKS[place, kind, call]:
        error, estimate = run(PLACES[place], kind)
        assert error <= min(1e-8, 10 * estimate)
    else:
        with pytest.raises((DomainError, IllPosedError, UnsupportedProblemError), match=REASONS):
            run(PLACES[place], kind)
