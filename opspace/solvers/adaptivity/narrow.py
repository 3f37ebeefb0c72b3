"""Cells on which sampling cannot miss a narrow feature of a problem's data."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from ...arrays import Array
from ...domains.domain import Domain, Region
from ...domains.triangulation import Polytope, meshed
from ...equations.cells import periodic_cells
from ...equations.expression import Equation
from ...equations.time import Timed
from ...errors import OpspaceError
from ...functions.alignment import parts_in
from ...functions.approximation.narrow import revealing, warn_of
from ...operators.arithmetic import Formula
from ...operators.boundary import BoundaryTrace
from ...operators.conditions import FreeEdge, FreeTrace
from ...operators.operator import leaves_of
from ...refinement.narrow.features import Features


class DataTimes(NamedTuple):
    """The times at which `TimeDependent` data is searched."""

    times: Array


def cells_for_narrow_data(
    cells: Region, equations: Sequence[Equation], also: Sequence[Any], degree: int | None, refine: bool | None
) -> Region:
    """The cells, cut around each such feature in the equations and in `also`. If they must be kept, it warns."""
    if not (found := list(_features(cells, equations, also))):
        return cells
    finer = meshed(cells) or cells
    if refine is False or (refine is None and degree is not None) or not isinstance(finer, Polytope):
        warn_of(found[0])
        return cells
    for features in found if finer is cells else list(_features(finer, equations, also)):
        finer = revealing(features, finer)
    return periodic_cells(equations, finer)


def _features(domain: Region, equations: Sequence[Equation], also: Sequence[Any]) -> Iterator[Features]:
    places: dict[tuple[int, Domain], Formula] = {(id(each.function), domain): each for each in parts_in(also, Formula)}
    for equation in equations:
        if formulas := equation.callables + _snapshots(equation, also):
            with suppress(OpspaceError):  # the solver reports an `on=` that is wrong
                region = _region_of(equation, domain)
                places |= {(id(each.function), region): each for each in formulas}
    for (_, region), formula in places.items():
        if found := Features.of(formula.function, region):
            yield found


def _snapshots(equation: Equation, also: Sequence[Any]) -> list[Formula]:
    """The `TimeDependent` data of an equation, at the `DataTimes` if there are any."""
    found = []
    for times in [each.times for each in also if isinstance(each, DataTimes)]:
        parts = [(*part.terms, *part.known, *part.nonlinear) for part in equation.expression.walk()]
        for timed in parts_in(parts, Timed):
            with suppress(OpspaceError):  # the step that meets it reports it
                found += [timed.at(time) for time in times]
    return [each for each in found if isinstance(each, Formula)]


def _region_of(equation: Equation, domain: Region) -> Domain:
    """Where an equation holds: on a part of the boundary if each of its terms takes a trace."""
    traces = []
    for part in equation.expression.walk():
        for _, operator in part.terms:
            own = [leaf for leaf in leaves_of(operator) if isinstance(leaf, BoundaryTrace | FreeTrace | FreeEdge)]
            if not own and part is equation.expression:
                return domain
            traces += own
    traces += [
        leaf for each, _ in equation.expression.nonlinear for leaf in leaves_of(each) if isinstance(leaf, BoundaryTrace)
    ]
    return BoundaryTrace(0, traces[0].on).boundary(domain) if traces else domain
