"""Carrying out a task, and what is said where it falls short."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from ...domains.domain import Region
from ...equations.cells import cells_for
from ...equations.contents import coefficients_in
from ...equations.expression import Equation, unknowns_in
from ...errors import (
    AccuracyWarning,
    ConvergenceError,
    warn,
)
from ...functions.alignment import funs_in
from ...functions.approximation.refining import can_refine
from ...functions.approximation.resolution import sharing_coefficients
from ...functions.fun import shortfall_of
from ...progress import showing_progress
from ...refinement.indicator import whereabouts
from ...refinement.loop import Ending
from .estimate import ErrorEstimate
from .geometry import with_geometry
from .narrow import cells_for_narrow_data
from .request import WARNING_LEVEL, Request
from .rounds import Maker, Rounds
from .ways import Ways, best_of

Answer = TypeVar("Answer")

_CAUSES = {
    Ending.ROUNDING: "Refining cannot help: that is the level of rounding, or of the time steps, in this problem.",
    Ending.BUDGET: "More would exceed max_unknowns={:,}.",
    Ending.TOO_SLOW: "At the measured rate, it would take more than max_unknowns={:,}.",
    Ending.SMALLEST_CELLS: "Rounding allows no smaller cells.",
    Ending.GEOMETRY: "The curved cells follow their surfaces no better; a mesh with smaller ones would.",
    Ending.SMALL_CURVE: "A curve is so small that the rounding of its coordinates counts; put the origin nearer to it.",
}


def carry_out(
    title: str,
    make: Maker,
    equations: Sequence[Equation],
    request: Request,
    present: Callable[[ErrorEstimate], Answer],
    also: Sequence[Any] = (),
    coefficients: Sequence[Any] = (),
) -> Answer:
    """Do the task that `make` gives on any cells; `present` gives what the user gets.

    Beside those in the equations, it has `also` some data, and some operators with `coefficients`.
    """
    cells, request = starting_cells(equations, request, [*also, *coefficients])
    tried = list[Rounds]()
    with working(title):
        try:
            ending = Ways(make, equations, cells, request).adapt(tried)
        except BaseException as error:
            # A judged result at a lower degree is worth more than part of this one.
            if best := _best_of(tried) or (getattr(error, "best", None) is None and tried and tried[-1].unjudged):
                vars(error)["best"] = present(best)
            raise
    result = _best_of(tried)
    assert result is not None
    return concluded([result], ending, request, tried[-1].allowed, equations, lambda own: present(*own), coefficients)


def starting_cells(equations: Sequence[Equation], request: Request, also: Sequence[Any]) -> tuple[Region, Request]:
    """Those on which all the data can be seen; and the request, with whether they are preferred to finer ones."""
    cells = request.share or cells_for(equations, None, also)
    cells, unknowns = (
        cells_for_narrow_data(cells, equations, also, request.degree, request.refine),
        unknowns_in(equations),
    )
    has_own_basis = any(each.space != each.domain.space for each in unknowns)  # which finer cells would lose
    return cells, request._replace(
        prefers_cells=(request.prefers_cells or has_own_basis) and unknowns[0].domain == cells
    )


@contextmanager
def working(title: str) -> Iterator[None]:
    """The block of all the rounds of a call."""
    with showing_progress(title), sharing_coefficients():
        yield


def concluded(
    results: Sequence[ErrorEstimate],
    ending: Ending,
    request: Request,
    allowed: int,
    equations: Sequence[Equation],
    present: Callable[[Sequence[ErrorEstimate]], Answer],
    coefficients: Sequence[Any] = (),
) -> Answer:
    """What the user gets of some results, with the error or the warning that the worst of them calls for."""
    degree, tol, _, aim, lenient, *_ = request
    results, flaws = zip(*map(with_geometry, results), strict=True)
    result, flaw = max(zip(results, flaws, strict=True), key=lambda pair: pair[0].error)
    ending = flaw or ending
    is_missed, is_poor = not result.error <= (tol or np.inf), not result.error <= max(WARNING_LEVEL, aim)
    message = _shortfall(result, ending, request, allowed) if is_missed or is_poor else ""
    if (cut := coefficient_shortfall(equations, coefficients)) > result.error:
        if cut > (tol or WARNING_LEVEL):
            warn(
                f"a coefficient is a Fun whose degree= or tol= cut it short, by a relative error of {cut:.1e}, and the "
                "result may be as far off. Give the callable itself, or a Fun with neither of those.",
                AccuracyWarning,
            )
        results = [each.at_least(cut) for each in results]
    if is_missed and tol is not None:
        raise ConvergenceError(f"tol={tol:g} was not reached: {message}", present(results))
    is_chosen = (degree is not None and not request.refine) or (lenient and ending is Ending.ROUNDING)
    if is_poor and tol is None and not (is_chosen and not result.error > request.alarm):
        warn(f"the result is not accurate: {message}", AccuracyWarning)
    return present(results)


def coefficient_shortfall(equations: Sequence[Equation], operators: Sequence[Any] = ()) -> float:
    """The error that coefficients which were cut short leave in any solution."""
    return max(map(shortfall_of, [*coefficients_in(equations), *funs_in(operators)]), default=0.0)


def _best_of(tried: Sequence[Rounds]) -> ErrorEstimate | None:
    return rounds.best if (rounds := best_of(tried)) else None


def _shortfall(result: ErrorEstimate, ending: Ending, request: Request, allowed: int) -> str:
    domain, ending = result.problem.domain, Ending.ROUNDING if result.is_at_floor else ending
    subject = "the estimated relative error" + " of the goal" * result.is_for_goal
    cause = _CAUSES.get(ending, "").format(allowed)
    parts = [f"{subject} is {result.error:.1e} at degree {result.degree}", cause]
    parts[0] += f", on {domain.space.cell_count:,} cells." if result.indicators else "."
    if result.obstacle:
        return f"{parts[0]} {result.obstacle}"
    is_open = ending not in (Ending.ROUNDING, Ending.GEOMETRY, Ending.SMALL_CURVE)
    if is_open and result.indicators:
        parts.append(whereabouts(result.problem.polytope.triangulation, result.indicators))
    elif is_open:
        parts.append("The usual causes are corners, rough data, and detail that is small beside the cells.")
        is_kept = can_refine(domain) and not request.share and not (request.tol and request.refine is None)
        parts += ["With refine=True, cells are split where that is."] * is_kept
    return " ".join(filter(None, parts))
