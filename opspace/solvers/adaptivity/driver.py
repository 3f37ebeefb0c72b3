"""What `degree`, `tol` and `refine` mean: whether the cells are kept, how much work is allowed, and what is said."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...arguments import as_degree, as_switch, as_tolerance
from ...domains.domain import Region
from ...domains.triangulation import Polytope, meshed
from ...equations.cells import cells_for, periodic_cells
from ...equations.contents import coefficients_in, has_free_edges
from ...equations.expression import Equation, unknowns_in
from ...equations.orders import orders_in
from ...equations.sources import has_point_sources
from ...errors import AccuracyWarning, ConvergenceError, NonFiniteError, OpspaceError, UnsupportedProblemError, warn
from ...forms.placed_form import stable_cells
from ...functions.alignment import funs_in, parts_in
from ...functions.approximation.expansion import NotResolved
from ...functions.approximation.refining import can_refine, refines_by_default
from ...functions.approximation.resolution import check_bounded, placed, sharing_coefficients
from ...functions.fun import shortfall_of
from ...operators.arithmetic import Formula
from ...progress import showing_progress
from ...refinement.indicator import whereabouts
from ...refinement.loop import UNRESOLVED, Ending, Work, adapt
from .geometry import with_geometry
from .narrow import cells_for_narrow_data
from .refining import Refining
from .task import ErrorEstimate, Task, Unresolved

Answer = TypeVar("Answer")

DEFAULT_TOL = 1e-10  # well clear of rounding in most problems
_COSTLY_DEGREE = 800  # beyond it, dense Jacobians on an interval take seconds; only `tol` or a poor result pays that
_WARNING_LEVEL = 1e-6  # corners often stop one cell short of the aim, and six digits are no cause for alarm
# By dimension, and on many cells: lower degrees cost no less, since setting them up outweighs solving.
_FIRST_DEGREE = {1: 16, 2: 16, 3: 12}
_FIRST_MESH_DEGREE = 4
_CHEAP_CELLS = 24  # which spare most problems in the plane a round or two
# The coefficients that a solve may use, by dimension: on one cell; on many, where the degree is lower; and on refined
# ones, where it is lower still. They allow some seconds by default, and up to about a minute for a given `tol`.
_BUDGET = {1: (4_100, 8_000, 100_000), 2: (132_000, 500_000, 600_000), 3: (48_000, 110_000, 250_000)}
_TOL_BUDGET = {1: (33_000, 66_000, 600_000), 2: (502_000, 1_500_000, 3_000_000), 3: (68_000, 300_000, 1_500_000)}

_CAUSES = {
    Ending.ROUNDING: "Refining cannot help: that is the level of rounding, or of the time steps, in this problem.",
    Ending.BUDGET: "The work that is allowed is spent.",
    Ending.TOO_SLOW: "At the measured rate, the work that is allowed cannot reach it.",
    Ending.SMALLEST_CELLS: "Rounding allows no smaller cells.",
    Ending.GEOMETRY: "The curved cells follow their surfaces no better; a mesh with smaller ones would.",
    Ending.SMALL_CURVE: "A curve is so small that the rounding of its coordinates counts; put the origin nearer to it.",
}


class Request(NamedTuple):
    """What the user asked for. Without `tol` the goal is `aim`. If it is `lenient`, the floor gives no warning."""

    degree: int | None
    tol: float | None
    refine: bool | None
    aim: float = DEFAULT_TOL
    lenient: bool = False
    share: Region | None = None  # the cells of this process, where several share them
    is_cheap: bool = False  # whether a few dozen cells cost no more than the setting up of a round

    @staticmethod
    def of(
        degree: Any, tol: Any, refine: Any, aim: float = DEFAULT_TOL, lenient: bool = False, share: Region | None = None
    ) -> "Request":
        refine = as_switch(refine, "refine")
        if share and refine:
            raise UnsupportedProblemError("with comm=, the cells cannot be refined")
        return Request(as_degree(degree), as_tolerance(tol), False if share else refine, aim, lenient, share)

    @property
    def budgets(self) -> dict[int, tuple[int, int, int]]:
        return _BUDGET if self.tol is None else _TOL_BUDGET


def carry_out(
    title: str,
    make: Callable[[Region], Task],
    equations: Sequence[Equation],
    request: Request,
    present: Callable[[ErrorEstimate], Answer],
    also: Sequence[Any] = (),
    coefficients: Sequence[Any] = (),
) -> Answer:
    """Do the task that `make` gives on any cells; `present` gives what the user gets.

    Beside those in the equations, it has `also` some data, and some operators with `coefficients`.
    """
    cells = request.share or cells_for(equations, None, [*also, *coefficients])
    cells = cells_for_narrow_data(cells, equations, [*also, *coefficients], request.degree, request.refine)

    def stable(cells: Region) -> Region:
        if not request.share and isinstance(cells, Polytope) and len(unknowns_in(equations)) > cells.dim > 1:
            with suppress(OpspaceError):  # the run itself deals with those
                return periodic_cells(equations, stable_cells(cells, lambda each: make(each).problem))
        return cells

    degree, tol, _, aim, lenient, *_ = request
    with showing_progress(title), sharing_coefficients():
        run = _Run(make, request, stable(cells), partial(periodic_cells, equations), stable)
        try:
            result, ending = run.result(unknowns_in(equations)[0].domain, _asks_for_cells(equations, cells))
        except BaseException as error:
            # A judged result at a lower degree is worth more than part of this one.
            if best := run.best or (getattr(error, "best", None) is None and run.unjudged):
                vars(error)["best"] = present(best)
            raise
    result, flaw = with_geometry(result)
    ending = flaw or ending
    is_missed, is_poor = not result.error <= (tol or np.inf), not result.error <= max(_WARNING_LEVEL, aim)
    message = _shortfall(result, ending, request) if is_missed or is_poor else ""
    if (cut := coefficient_shortfall(equations, coefficients)) > result.error:
        if cut > (tol or _WARNING_LEVEL):
            warn(
                f"a coefficient is a Fun whose degree= or tol= cut it short, by a relative error of {cut:.1e}, and the "
                "result may be as far off. Give the callable itself, or a Fun with neither of those.",
                AccuracyWarning,
            )
        result = replace(result, errors=np.maximum(result.errors, cut))
    if is_missed and tol is not None:
        raise ConvergenceError(f"tol={tol:g} was not reached: {message}", present(result))
    is_chosen = (degree is not None and not request.refine) or (lenient and ending is Ending.ROUNDING)
    if is_poor and tol is None and (not is_chosen or (lenient and result.candidate.floor.max() >= 1)):
        warn(f"the result is not accurate: {message}", AccuracyWarning)
    return present(result)


def coefficient_shortfall(equations: Sequence[Equation], operators: Sequence[Any] = ()) -> float:
    """The error that coefficients which were cut short leave in any solution."""
    return max(map(shortfall_of, [*coefficients_in(equations), *funs_in(operators)]), default=0.0)


def _asks_for_cells(equations: Sequence[Equation], cells: Region) -> bool:
    """A point source does. So does a plate, whose corners are nearly always singular, unless it is one cell's task."""
    is_plate = cells.dim == 2 and any(4 in orders_in(each.expression).values() for each in equations)
    return has_point_sources(equations) or (is_plate and (cells.space.cell_count > 1 or has_free_edges(equations)))


class _Run:
    """Programs count on the cells of a mesh or a simplex, so by default those are refined only to avoid an error."""

    def __init__(
        self,
        make: Callable[[Region], Task],
        request: Request,
        cells: Region,
        matched: Callable[[Region], Region],
        stable: Callable[[Region], Region],
    ) -> None:
        """Cells are `matched` for periodic conditions, and made `stable` for a pressure."""
        self._matched, self._stable = matched, stable
        self._maker, self._request, self._cells = make, request, cells
        self._task: Task | None = None
        self._goal, self._works = request.tol or request.aim, list[Work[ErrorEstimate]]()

    @property
    def best(self) -> ErrorEstimate | None:
        return min((work.best for work in self._works if work.best), key=lambda each: each.error, default=None)

    @property
    def unjudged(self) -> ErrorEstimate | None:
        return self._task.unjudged if self._task else None

    def _make(self, cells: Region) -> Task:
        self._task = self._maker(cells)
        return self._task

    def result(self, first: Any, needs_cells: bool) -> tuple[ErrorEstimate, Ending | None]:
        """`first` is the domain of the unknowns.

        A disk or the like is meshed where its own bases would raise an error.
        """
        if not (mesh := meshed(self._cells)):
            return self._result(first, needs_cells)
        own, failure = None, None
        try:
            own = self._result(first, needs_cells)
        except (UnsupportedProblemError, NonFiniteError, NotResolved) as error:
            failure = error
        if own and (
            own[0].error <= (self._request.tol or np.inf)
            or self._request.degree is not None
            or self._request.refine is False
            or own[1] is Ending.ROUNDING
        ):
            return own
        self._cells = self._stable(mesh)
        try:
            return min(filter(None, [own, self._result(first, needs_cells)]), key=lambda each: each[0].error)
        except UnsupportedProblemError:
            if own:
                return own
            assert failure is not None
            raise failure from None

    def _result(self, first: Any, needs_cells: bool) -> tuple[ErrorEstimate, Ending | None]:
        (degree, tol, refine, *_), cells = self._request, self._cells
        if refine and not can_refine(cells):
            raise UnsupportedProblemError(f"refine=True needs a simplex, a polygon or a mesh, not {cells!r}")
        may_refine = refine is not False and can_refine(cells)
        is_open = needs_cells or cells != first or refines_by_default(cells)
        if refine or (may_refine and degree is None and is_open):
            try:
                return self._refined()
            except UnsupportedProblemError:
                if refine or cells.space.cell_count > 1 or self.best:
                    raise
            return self._kept(may_refine=False)
        try:
            kept = self._kept(may_refine)
        except NotResolved as rough:
            if not may_refine:
                raise
            return self._refined_or(rough)
        is_final = kept[1] in (Ending.REACHED, Ending.ROUNDING) or kept[0].obstacle
        if not may_refine or degree is not None or tol is None or is_final:
            return kept
        try:
            return min(self._refined(), kept, key=lambda each: each[0].error)
        except UnsupportedProblemError:
            return kept

    def _kept(self, may_refine: bool) -> tuple[ErrorEstimate, Ending | None]:
        task, degree = self._make(self._cells), self._request.degree
        for formula in task.pointwise_coefficients if may_refine and degree is None else ():
            placed(formula, task.domain)  # like any other coefficient, it asks for finer cells if these fail it
        if degree is not None:
            return task.solve_at(degree + task.problem.extra_degree), None
        # A thin layer looks like a singularity until it is resolved, and in one dimension finding out costs little.
        may_give_up = self._request.tol is not None and task.domain.dim > 1
        kept = self._adapted(_RaisingDegree(task, self._request), may_give_up)
        if may_refine and task.domain.dim == 1 and kept[0].error > UNRESOLVED:  # a source may not be integrable
            for formula in parts_in([task.problem.rows[index].static for index in task.problem.interior], Formula):
                check_bounded(formula, task.domain)
        return kept

    def _refined(self) -> tuple[ErrorEstimate, Ending | None]:
        request, cells = self._request, self._cells
        assert isinstance(cells, Polytope)
        # The methods for one cell have no degrees by cell, so there must be two at the least.
        least = _CHEAP_CELLS if request.is_cheap and cells.dim == 2 else 2
        budget, enough = request.budgets[cells.dim][2], _WARNING_LEVEL * (request.tol is None)
        work = Refining(self._make, cells, self._goal, request.degree, budget, least, self._matched, enough)
        if request.degree is None or request.refine or request.tol:
            may_settle = work.shows_rate and work.has_coefficients
            return self._adapted(work, bool(request.tol) and work.shows_rate, enough * may_settle)
        return work.once(), None

    def _refined_or(self, rough: NotResolved) -> tuple[ErrorEstimate, Ending | None]:
        try:
            return self._refined()
        except UnsupportedProblemError as reason:
            raise ConvergenceError(f"{rough} Its cells cannot be refined, since {reason}") from None

    def _adapted(
        self, work: Work[ErrorEstimate], may_give_up: bool, enough: float = 0.0
    ) -> tuple[ErrorEstimate, Ending]:
        self._works.append(work)
        ending = adapt(work, self._goal, may_give_up, enough)
        assert work.best is not None
        return work.best, ending


class _RaisingDegree(Work[ErrorEstimate]):
    """Degrees that grow by half, on the same cells."""

    def __init__(self, task: Task, request: Request) -> None:
        budgets, self._is_lenient = request.budgets, request.tol is None
        self._task, space, least = task, task.domain.space, task.least_degree
        allowed = budgets[space.domain.dim][space.cell_count > 1] / task.relative_cost
        affordable = bisect_right(range(task.highest_degree + 1), allowed, key=space.dimension) - 1
        self._highest = max(affordable, least + 1 + least // 2)
        usual = max(_FIRST_DEGREE[space.domain.dim] if space.cell_count == 1 else _FIRST_MESH_DEGREE, least + 2)
        self.budget = space.dimension(self._highest)
        self._previous: ErrorEstimate | None = None
        self._go_to(task.first_degree(usual, self._highest))

    def attempt(self) -> ErrorEstimate | None:
        try:
            return self._task.solve_at(self._degree, self._previous.candidate if self._previous else None)
        except Unresolved:
            if self._is_spent:
                raise
            return None

    def advance(self, latest: ErrorEstimate | None) -> Ending | None:
        if self._is_spent:
            return Ending.BUDGET
        if (
            latest
            and self._is_lenient
            and self._degree > _COSTLY_DEGREE
            and self._task.cost > 1
            and latest.error < _WARNING_LEVEL
        ):
            return Ending.TOO_SLOW
        self._previous = latest
        self._go_to(self._degree + self._degree // 2)
        return None

    @property
    def _is_spent(self) -> bool:
        return self._degree == self._highest or self._task.is_spent

    def _go_to(self, degree: int) -> None:
        self._degree = degree if degree < 0.85 * self._highest else self._highest
        self.size = self._task.domain.space.dimension(self._degree)


def _shortfall(result: ErrorEstimate, ending: Ending | None, request: Request) -> str:
    domain, ending = result.problem.domain, Ending.ROUNDING if result.is_at_floor else ending
    parts = [f"the estimated relative error is {result.error:.1e} at degree {result.degree}", _CAUSES.get(ending, "")]  # type: ignore[arg-type]
    parts[0] += f", on {domain.space.cell_count:,} cells." if result.indicators else "."
    if result.obstacle:
        return f"{parts[0]} {result.obstacle}"
    is_open = ending not in (Ending.ROUNDING, Ending.GEOMETRY, Ending.SMALL_CURVE)
    if is_open and result.indicators:
        parts.append(whereabouts(result.problem.polytope.triangulation, result.indicators))
    elif is_open:
        parts.append("The usual causes are corners, rough data, and detail that is small beside the cells.")
        parts += ["With refine=True, cells are split where that is."] * (
            can_refine(domain) and not (request.tol or request.share)
        )
    return " ".join(filter(None, parts))
