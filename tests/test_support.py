"""Every domain, kind of condition and call is right or is refused, as the table in the manual says."""

import re
from pathlib import Path

import combinations
import field_combinations
import pytest
from combinations import KINDS, PLACES

from opspace import Circle, Divergence, DomainError, Free, IllPosedError, Unknown, UnsupportedProblemError, eigs

CALLS = "solve", "eigs", "evolve"
NAMES = {
    "Arc(-1)": ["Circle"],
    "RationalTetrahedron": ["Rational", "Rational mesh"],
}
QUICK = "Interval", "Triangle", "Circle"
REASONS = "needs? |must be elliptic|no condition|too few conditions|homogeneous|no eigenvalues|cannot be solved"
REASONS += "|matches no facet|not translates"


def table(place):
    """Whether each (place, kind, call) is said to work, in the first table or the second."""
    page = (Path(__file__).parents[1] / "docs" / "limits.md").read_text(encoding="utf-8")
    lines = re.findall(r"(?m)(?:^\|.*\n)+", page)[place].splitlines()
    header, _, *rows = (line.split("|")[1:-1] for line in lines)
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


WORKS, FIELDS = table(0), table(1)


def is_slow(place, kind, call):
    return place not in QUICK or (call == "evolve" and (place == "Triangle" or kind == "nonlinear"))


def test_the_table_is_complete():
    assert set(WORKS) == {(place, kind, call) for place in PLACES for kind in KINDS for call in CALLS}
    assert {kind for _, kind, _ in FIELDS} == set(field_combinations.KINDS)


@pytest.mark.parametrize(
    ("place", "kind", "call"),
    [pytest.param(*case, marks=[pytest.mark.slow] * is_slow(*case)) for case in WORKS | FIELDS],
)
def test_a_combination(place, kind, call):
    run = getattr(combinations if kind in KINDS else field_combinations, call)
    if (WORKS | FIELDS)[place, kind, call]:
        error, estimate = run(PLACES[place], kind)
        assert error <= min(1e-8, 10 * estimate)
    else:
        with pytest.raises((DomainError, IllPosedError, UnsupportedProblemError), match=REASONS):
            run(PLACES[place], kind)


@pytest.mark.parametrize("radius", [0.2, 0.6, 1])
def test_an_exact_copy_of_a_value_does_not_vouch_for_an_inexact_one(radius):
    """On curved cells of low degree a translation is exact, and a rotation is not."""
    u = Unknown(Circle((0, 0), radius), shape=2)
    (value,), (mode,) = eigs(u - Divergence * field_combinations.stress(u), Free * u == 0, k=1, sigma=1.001, degree=4)
    assert 1e-12 < abs(value - 1) <= mode.info.error_estimate <= 10 * abs(value - 1)
