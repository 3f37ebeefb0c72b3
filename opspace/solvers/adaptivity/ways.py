"""Whether a task keeps its cells or refines them: the ways to try, in their order."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import NamedTuple

from ...domains.domain import Region
from ...domains.triangulation import Polytope, meshed
from ...equations.cells import periodic_cells
from ...equations.contents import has_free_edges
from ...equations.expression import Equation, unknowns_in
from ...equations.orders import orders_in
from ...equations.sources import has_point_sources
from ...errors import ConvergenceError, NonFiniteError, OpspaceError, UnsupportedProblemError
from ...forms.placed_form import stable_cells
from ...functions.approximation.expansion import NotResolved
from ...functions.approximation.refining import can_refine
from ...refinement.loop import Ending, adapt
from .degrees import RaisingDegree
from .refining import Refining
from .request import Request
from .rounds import Maker, Rounds


class _TooSlow(Exception):
    """Raising the degree fell short on the given cells."""


_UNSUITED = UnsupportedProblemError, NonFiniteError, NotResolved


class _Way(NamedTuple):
    """What starts some rounds; and the troubles of the way before, of which those may be free."""

    start: Callable[[], Rounds]
    mends: tuple[type[Exception], ...]


class Ways:
    """Those for one call, which keeps to a way for as long as that suits the problem."""

    def __init__(self, make: Maker, equations: Sequence[Equation], cells: Region, request: Request) -> None:
        self._ways, self._cells, self._request = _ways(make, equations, cells, request), cells, request
        self._current = list[_Way]()

    def adapt(self, tried: list[Rounds]) -> Ending:
        """Run the adaptive loop in the first way that suits. Each set of rounds is added to those `tried`."""
        return _adapted(chain(self._current, self._ways), self._cells, self._request, tried)

    def resume(self, rounds: Rounds, goal: float) -> None:
        """Have the next loop go on from the rounds that were tried last."""
        rounds.resume(goal)
        self._current = [_Way(lambda: rounds, ())]


def best_of(tried: Sequence[Rounds]) -> Rounds | None:
    """Those with the least error, if any has a result."""
    return min(
        (each for each in tried if each.best), key=lambda each: each.best.error if each.best else 0, default=None
    )


def _adapted(ways: Iterator[_Way], cells: Region, request: Request, tried: list[Rounds]) -> Ending:
    resumed, troubles, ending = list[_Way](), list[Exception](), Ending.REACHED
    for start, mends in chain(ways, resumed):
        if troubles and not isinstance(troubles[-1], mends):
            continue
        try:
            tried.append(rounds := start())
            if (ending := adapt(rounds)) is not Ending.REACHED:
                rounds.check_shortfall()
        except _UNSUITED as trouble:
            troubles.append(trouble)
            continue
        if not (isinstance(rounds, RaisingDegree) and _wants_cells(rounds, ending, request)):
            return ending
        troubles.append(_TooSlow())
        resumed.append(_Way(partial(_resumed, rounds), (UnsupportedProblemError,) * (ending is Ending.NEEDS_CELLS)))
    first, last = troubles[0], troubles[-1]
    if resumed and isinstance(last, _TooSlow | UnsupportedProblemError):
        return ending
    if not isinstance(last, UnsupportedProblemError):
        raise last
    if isinstance(first, NotResolved) and can_refine(cells):
        raise ConvergenceError(f"{first} Its cells cannot be refined, since {last}") from None
    raise first from None


def _ways(make: Maker, equations: Sequence[Equation], given: Region, request: Request) -> Iterator[_Way]:
    """One cell is kept for as long as raising its degree is the quicker way. Any more are refined from the start.

    A disk or the like is meshed where its own bases would raise an error, or converge too slowly.
    """
    degree, refine, mesh = request.degree, request.refine, meshed(given)
    if refine and not (mesh or can_refine(given)):
        raise UnsupportedProblemError(f"refine=True needs a simplex, a polygon or a mesh, not {given!r}")

    def kept(cells: Region) -> Rounds:
        may_be_cut = refine is None and can_refine(cells)
        may_yield = refine is None and not request.prefers_cells and (may_be_cut or bool(meshed(cells)))
        return RaisingDegree(make(cells), request, may_be_cut, may_yield)

    def refined(cells: Region) -> Rounds:
        assert isinstance(cells, Polytope)
        return Refining(make, cells, request, partial(periodic_cells, equations))

    for place in filter(None, [given, mesh]):
        cells = _stable(make, equations, place, request)
        mends = _UNSUITED if degree is not None or refine is False else (*_UNSUITED, _TooSlow)
        may_refine, has_many = refine is not False and can_refine(cells), cells.space.cell_count > 1
        is_open = place is mesh or _asks_for_cells(equations, cells) or (has_many and not request.prefers_cells)
        if may_refine and (refine or (degree is None and is_open)):
            yield _Way(partial(refined, cells), mends)
            if not (refine or has_many):
                yield _Way(partial(kept, cells), (UnsupportedProblemError,))
        elif not refine:
            yield _Way(partial(kept, cells), mends)
            if may_refine:
                yield _Way(partial(refined, cells), (NotResolved, _TooSlow))


def _wants_cells(rounds: RaisingDegree, ending: Ending, request: Request) -> bool:
    is_short = ending in (Ending.BUDGET, Ending.TOO_SLOW) and request.tol is not None
    return ending is Ending.NEEDS_CELLS or (is_short and not (rounds.best and rounds.best.obstacle))


def _resumed(rounds: RaisingDegree) -> Rounds:
    """For equations that no method takes on finer cells."""
    rounds.may_yield = False
    return rounds


def _stable(make: Maker, equations: Sequence[Equation], cells: Region, request: Request) -> Region:
    """Cells on which a pressure is determined."""
    if not request.share and isinstance(cells, Polytope) and len(unknowns_in(equations)) > cells.dim > 1:
        with suppress(OpspaceError):  # the rounds themselves deal with those
            return periodic_cells(equations, stable_cells(cells, lambda each: make(each).problem))
    return cells


def _asks_for_cells(equations: Sequence[Equation], cells: Region) -> bool:
    """A point source does. So does a plate, whose corners are nearly always singular, unless it is one cell's task."""
    is_plate = cells.dim == 2 and any(4 in orders_in(each.expression).values() for each in equations)
    return has_point_sources(equations) or (is_plate and (cells.space.cell_count > 1 or has_free_edges(equations)))
