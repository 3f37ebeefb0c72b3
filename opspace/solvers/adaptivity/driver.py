"""What `degree`, `tol` and `refine` mean: whether the cells are kept, how much work is allowed, and what is said."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...arguments import as_count, as_degree, as_switch, as_tolerance
from ...domains.domain import Region
from ...domains.triangulation import Polytope, meshed
from ...equations.cells import cells_for, periodic_cells
from ...equations.contents import coefficients_in, has_free_edges
from ...equations.expression import Equation, unknowns_in
from ...equations.orders import orders_in
from ...equations.sources import has_point_sources
from ...errors import (
    AccuracyWarning,
    ConvergenceError,
    InvalidValueError,
    NonFiniteError,
    OpspaceError,
    UnsupportedProblemError,
    warn,
)
from ...forms.placed_form import stable_cells
from ...functions.alignment import funs_in, parts_in
from ...functions.approximation.expansion import NotResolved
from ...functions.approximation.refining import can_refine
from ...functions.approximation.resolution import check_bounded, placed, sharing_coefficients
from ...functions.fun import shortfall_of
from ...operators.arithmetic import Formula
from ...progress import showing_progress
from ...refinement.indicator import whereabouts
from ...refinement.loop import UNRESOLVED, Ending, Work, adapt, is_out_of_reach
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
# By dimension, the coefficients on one cell that take about as long as a whole run of refinement.
_ONE_CELL_WORTH = {1: 1_000, 2: 20_000, 3: 20_000}
_CHEAP_CELLS = 24  # which spare most problems in the plane a round or two
# The coefficients that a solve may use, by dimension: on one cell; on many, where the degree is lower; and on refined
# ones, where it is lower still. They allow some seconds by default, and up to about a minute for a given `tol`.
_BUDGET = {1: (4_100, 8_000, 100_000), 2: (132_000, 500_000, 600_000), 3: (48_000, 110_000, 250_000)}
_TOL_BUDGET = {1: (33_000, 66_000, 600_000), 2: (502_000, 1_500_000, 3_000_000), 3: (68_000, 300_000, 1_500_000)}

_CAUSES = {
    Ending.ROUNDING: "Refining cannot help: that is the level of rounding, or of the time steps, in this problem.",
    Ending.BUDGET: "More would exceed max_unknowns={:,}.",
    Ending.WORK: "The time steps have used up the work that is allowed.",
    Ending.TOO_SLOW: "At the measured rate, it would take more than max_unknowns={:,}.",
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
    max_unknowns: int | None = None
    prefers_cells: bool = False  # whether the given ones are left only to avoid an error
    is_cheap: bool = False  # whether a few dozen cells cost no more than the setting up of a round

    @staticmethod
    def of(degree: Any, tol: Any, refine: Any, max_unknowns: Any, share: Region | None) -> "Request":
        refine = as_switch(refine, "refine")
        if share and refine:
            raise UnsupportedProblemError("with comm=, the cells cannot be refined")
        most = None if max_unknowns is None else as_count(max_unknowns, "max_unknowns")
        if most == 0:
            raise InvalidValueError("max_unknowns must be at least 1")
        return Request(as_degree(degree), as_tolerance(tol), False if share else refine, share=share, max_unknowns=most)

    def budget(self, task: Task, is_refined: bool) -> float:
        """The coefficients that each field may have."""
        if self.max_unknowns is not None:
            return self.max_unknowns / len(task.problem.unknowns)
        own = (_BUDGET if self.tol is None else _TOL_BUDGET)[task.domain.dim]
        return own[2 if is_refined else task.domain.space.cell_count > 1] / task.relative_cost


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
    unknowns = unknowns_in(equations)
    has_own_basis = any(each.space != each.domain.space for each in unknowns)  # which finer cells would lose
    request = request._replace(prefers_cells=(request.prefers_cells or has_own_basis) and unknowns[0].domain == cells)
    with showing_progress(title), sharing_coefficients():
        run = _Run(make, request, stable(cells), partial(periodic_cells, equations), stable)
        try:
            result, ending = run.result(_asks_for_cells(equations, cells))
        except BaseException as error:
            # A judged result at a lower degree is worth more than part of this one.
            if best := run.best or (getattr(error, "best", None) is None and run.unjudged):
                vars(error)["best"] = present(best)
            raise
    result, flaw = with_geometry(result)
    ending = flaw or ending
    is_missed, is_poor = not result.error <= (tol or np.inf), not result.error <= max(_WARNING_LEVEL, aim)
    message = _shortfall(result, ending, request, run.allowed) if is_missed or is_poor else ""
    if (cut := coefficient_shortfall(equations, coefficients)) > result.error:
        if cut > (tol or _WARNING_LEVEL):
            warn(
                f"a coefficient is a Fun whose degree= or tol= cut it short, by a relative error of {cut:.1e}, and the "
                "result may be as far off. Give the callable itself, or a Fun with neither of those.",
                AccuracyWarning,
            )
        result = result.at_least(cut)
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
    """One cell is kept for as long as raising its degree is the quicker way. Any more are refined from the start."""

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

    @property
    def allowed(self) -> int:
        """The `max_unknowns` of the last work, which has a default if the user gave none."""
        fields = len(self._task.problem.unknowns) if self._task else 1
        return self._request.max_unknowns or (round(fields * self._works[-1].budget) if self._works else 0)

    def _make(self, cells: Region) -> Task:
        self._task = self._maker(cells)
        return self._task

    def result(self, needs_cells: bool) -> tuple[ErrorEstimate, Ending | None]:
        """A disk or the like is meshed where its own bases would raise an error, or converge too slowly."""
        if not (mesh := meshed(self._cells)):
            return self._result(needs_cells)
        degree, _, refine, *_ = self._request
        own, failure = None, None
        try:
            own = self._result(needs_cells)
        except (UnsupportedProblemError, NonFiniteError, NotResolved) as error:
            failure = error
        if own and (degree is not None or refine is False or self._is_final(*own)):
            return own
        self._cells = self._stable(mesh)
        try:
            return min(filter(None, [own, self._result(True)]), key=lambda each: each[0].error)
        except UnsupportedProblemError:
            if own:
                return self._resumed(*own)
            assert failure is not None
            raise failure from None

    def _result(self, needs_cells: bool) -> tuple[ErrorEstimate, Ending | None]:
        (degree, _, refine, *_), cells = self._request, self._cells
        if refine and not can_refine(cells):
            raise UnsupportedProblemError(f"refine=True needs a simplex, a polygon or a mesh, not {cells!r}")
        may_refine, has_many = refine is not False and can_refine(cells), cells.space.cell_count > 1
        is_open = needs_cells or (has_many and not self._request.prefers_cells)
        if refine or (may_refine and degree is None and is_open):
            try:
                return self._refined()
            except UnsupportedProblemError:
                if refine or has_many or self.best:
                    raise
            return self._resumed(*self._kept(may_refine=False))
        try:
            kept = self._kept(may_refine)
        except NotResolved as rough:
            if not may_refine:
                raise
            return self._refined_or(rough)
        if not may_refine or degree is not None or self._is_final(*kept):
            return kept
        try:
            return min(self._refined(), kept, key=lambda each: each[0].error)
        except UnsupportedProblemError:
            return self._resumed(*kept)

    def _is_final(self, kept: ErrorEstimate, ending: Ending | None) -> bool:
        """Whether finer cells are not to be tried after the given ones."""
        is_done = ending in (Ending.REACHED, Ending.ROUNDING) or bool(kept.obstacle)
        return is_done or (self._request.tol is None and ending is not Ending.NEEDS_CELLS)

    def _kept(self, may_refine: bool) -> tuple[ErrorEstimate, Ending | None]:
        task, degree = self._make(self._cells), self._request.degree
        for formula in task.pointwise_coefficients if may_refine and degree is None else ():
            placed(formula, task.domain)  # like any other coefficient, it asks for finer cells if these fail it
        if degree is not None:
            return task.solve_at(degree + task.problem.extra_degree), None
        is_free = self._request.refine is None and not self._request.prefers_cells
        self._raising = _RaisingDegree(task, self._request, is_free and bool(may_refine or meshed(self._cells)))
        kept = self._raised()
        if may_refine and task.domain.dim == 1 and kept[0].error > UNRESOLVED:  # a source may not be integrable
            for formula in parts_in([task.problem.rows[index].static for index in task.problem.interior], Formula):
                check_bounded(formula, task.domain)
        return kept

    def _raised(self) -> tuple[ErrorEstimate, Ending]:
        # A thin layer looks like a singularity until it is resolved, and in one dimension finding out costs little.
        return self._adapted(self._raising, self._request.tol is not None and self._cells.dim > 1)

    def _resumed(self, kept: ErrorEstimate, ending: Ending | None) -> tuple[ErrorEstimate, Ending | None]:
        """For equations that no method takes on finer cells."""
        if ending is not Ending.NEEDS_CELLS:
            return kept, ending
        self._raising.may_yield = False
        return (kept, Ending.BUDGET) if self._raising.is_at_limit else self._raised()

    def _refined(self) -> tuple[ErrorEstimate, Ending | None]:
        request, cells = self._request, self._cells
        assert isinstance(cells, Polytope)
        # The methods for one cell have no degrees by cell, so there must be two at the least.
        least = _CHEAP_CELLS if request.is_cheap and cells.dim == 2 else 2
        budget, enough = partial(request.budget, is_refined=True), _WARNING_LEVEL * (request.tol is None)
        work = Refining(self._make, cells, self._goal, request.degree, budget, least, self._matched, enough)
        if request.degree is None or request.refine or request.tol:
            may_settle = work.shows_rate and work.has_coefficients
            result, ending = self._adapted(work, bool(request.tol) and work.shows_rate, enough * may_settle)
            if ending is not Ending.REACHED:
                work.goals.check_finite(result)
            return result, ending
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
    """Degrees that grow by half, on the same cells. If it `may_yield`, it ends where finer cells would be quicker."""

    def __init__(self, task: Task, request: Request, may_yield: bool) -> None:
        self._is_lenient, self._goal, self.may_yield = request.tol is None, request.tol or request.aim, may_yield
        self._sizes, self._errors, self.is_at_limit = list[float](), list[float](), False
        self._task, space, least = task, task.domain.space, task.least_degree
        allowed = request.budget(task, is_refined=False)
        affordable = bisect_right(range(task.highest_degree + 1), allowed, key=space.dimension) - 1
        self._highest = max(affordable, least + 1 + least // 2)
        usual = max(_FIRST_DEGREE[space.domain.dim] if space.cell_count == 1 else _FIRST_MESH_DEGREE, least + 2)
        self.budget = space.dimension(self._highest)
        self._previous: ErrorEstimate | None = None
        self._go_to(task.first_degree(usual, self._highest))

    def attempt(self) -> ErrorEstimate | None:
        try:
            result = self._task.solve_at(self._degree, self._previous.candidate if self._previous else None)
            if result.error <= 4 * result.floor:  # no offset could ask for more
                return result
            return replace(result, gains=self._task.offset_gains(result.candidate, self._goal))
        except Unresolved:
            if self._is_spent:
                raise
            return None

    def advance(self, latest: ErrorEstimate | None) -> Ending | None:
        if self._is_spent:
            self.is_at_limit = True
            return Ending.WORK if self._task.is_spent else Ending.NEEDS_CELLS if self.may_yield else Ending.BUDGET
        if (
            latest
            and self._is_lenient
            and self._degree > _COSTLY_DEGREE
            and self._task.cost > 1
            and latest.error < _WARNING_LEVEL
        ):
            return Ending.TOO_SLOW
        self._previous = latest
        is_rough = latest is not None and self.may_yield and self._is_rough(latest)
        self._go_to(self._degree + self._degree // 2)
        return Ending.NEEDS_CELLS if is_rough else None

    def _is_rough(self, latest: ErrorEstimate) -> bool:
        """A smooth solution converges ever faster. A singular one has a steady rate, and narrow data stays unseen."""
        self._sizes.append(self.size)
        self._errors.append(latest.error)
        worth = _ONE_CELL_WORTH[self._task.domain.dim] / self._task.relative_cost
        if 10 * self.size < worth:  # smooth data may look singular at first, and going on costs little beside refining
            return False
        has_narrow_data = 4 * self.size > worth and 10 * latest.candidate.unseen.max() > latest.error > 1e-3
        return has_narrow_data or is_out_of_reach(self._sizes, self._errors, worth, self._goal)

    @property
    def _is_spent(self) -> bool:
        return self._degree == self._highest or self._task.is_spent

    def _go_to(self, degree: int) -> None:
        self._degree = degree if degree < 0.85 * self._highest else self._highest
        self.size = self._task.domain.space.dimension(self._degree)


def _shortfall(result: ErrorEstimate, ending: Ending | None, request: Request, allowed: int) -> str:
    domain, ending = result.problem.domain, Ending.ROUNDING if result.is_at_floor else ending
    subject = "the estimated relative error" + " of the goal" * bool(result.candidate.goal)
    cause = _CAUSES.get(ending, "").format(allowed) if ending else ""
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
