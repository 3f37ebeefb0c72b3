"""An initial-value problem, solved piece by piece from the end that has its conditions.

Newton's method on the whole interval has no guess for a long solution. On a short piece it has the Taylor polynomial.
Each piece also shows what it makes of an error in what enters it, so the errors of all the pieces are carried along.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ...arrays import EPSILON, TINY, Array
from ...domains.meshes.cutting.splitting import with_points
from ...domains.selection import select_facets
from ...domains.triangulation import Polytope, on_cells
from ...equations.expression import Equation, Expression, Unknown, unknowns_in
from ...equations.orders import orders_in
from ...errors import ConvergenceError, OpspaceError
from ...functions.fun import Fun, with_info
from ...functions.info import SolveInfo
from ...operators.arithmetic import SCALARS
from ...operators.basic import Evaluation
from ...operators.boundary import BoundaryTrace
from ...operators.operator import leaves_of
from ...progress import report
from .window import ROWS, NotPointwise, Window

_TAIL = 1e-14  # of a piece; going to rounding costs a third more pieces than ten digits do, and spares a second pass
_NOISIEST = 1e-11  # the same for a derivative of a product, or data far from the origin
_SHORTEST = 1e-11  # of its coordinates, so that a piece can be a cell
_BROKEN = 1e-8  # a larger tail on so short a piece is not that of a jump in the data
_BLOWN_UP = 1e6  # growth since the pieces began to shrink
_FIRST_PIECES = 4


class InitialValueProblem(NamedTuple):
    """`orders` has that of each unknown. `ends` are those of the interval, from the one with the `conditions`."""

    unknowns: Sequence[Unknown]
    orders: Sequence[int]
    equations: Sequence[Expression]
    conditions: Sequence[Expression]
    ends: tuple[float, float]

    @staticmethod
    def of(equations: Sequence[Equation]) -> "InitialValueProblem | None":
        """None for equations of another kind."""
        unknowns = unknowns_in(equations)
        domain = unknowns[0].domain
        if (
            not isinstance(domain, Polytope)
            or domain.ambient_dim > 1
            or any(u.is_number or u.space != domain.space for u in unknowns)
        ):
            return None
        places = [set(_places(each.expression, domain)) for each in equations]
        inside, conditions = (
            [e.expression for e, own in zip(equations, places, strict=True) if bool(own) == flag]
            for flag in (False, True)
        )
        orders = [max([orders_in(each).get(u.serial, 0) for each in inside], default=0) for u in unknowns]
        low, high = domain.triangulation.points.min().item(), domain.triangulation.points.max().item()
        if (ends := set().union(*places)) not in ({low}, {high}) or (len(inside), len(conditions)) != (
            len(orders),
            sum(orders),
        ):
            return None
        highest = {u.serial: order for u, order in zip(unknowns, orders, strict=True)}
        is_plain = all(order < highest[serial] for each in conditions for serial, order in orders_in(each).items())
        if not is_plain or any(
            not isinstance(data, SCALARS) for e in conditions for part in e.walk() for _, data in part.known
        ):
            return None
        return InitialValueProblem(unknowns, orders, inside, conditions, (low, high) if low in ends else (high, low))


class _Piece(NamedTuple):
    """With the series of each unknown, and its error."""

    start: float
    stop: float
    series: Array
    errors: Array


def marched(problem: InitialValueProblem, cells: Polytope, max_unknowns: int) -> list[Fun] | None:
    """The solution on a refinement of some cells, with its `info`; None if the equations do not suit this method."""
    pieces, size = list[_Piece](), len(problem.orders) * ROWS + sum(problem.orders)
    stops = np.sort(cells.triangulation.points.ravel())[:: 1 if problem.ends[0] < problem.ends[1] else -1].tolist()
    with suppress(NotPointwise, np.linalg.LinAlgError), np.errstate(all="ignore"):
        for piece in _pieces(problem, stops):
            pieces.append(piece)
            report(f"x = {piece.stop:.6g}, piece {len(pieces):,}")
            if len(pieces) * size > max_unknowns:
                raise ConvergenceError(f"max_unknowns={max_unknowns:,} reached only x = {piece.stop:g}")
    return _functions(pieces, cells, size) if pieces and pieces[-1].stop == stops[-1] else None


def _pieces(problem: InitialValueProblem, stops: list[float]) -> Iterator[_Piece]:
    """It ends early where it cannot tell why the pieces vanish."""
    wanted, jets, whole = (stops[-1] - stops[0]) / _FIRST_PIECES, None, abs(stops[-1] - stops[0])
    variance, calm, level, rejected = np.zeros((sum(problem.orders),) * 2), 0.0, _TAIL, np.inf
    for start, target in pairwise(stops):
        while start != target:
            stop = start + wanted if abs(1.2 * wanted) < abs(target - start) else target
            window = Window(problem.unknowns, problem.orders, start, stop)
            jets = _first_jets(problem, window) if jets is None else jets
            is_shortest, tail = abs(stop - start) < _SHORTEST * max(abs(start), whole), np.inf
            if found := window.solved(problem.equations, jets):
                own, series = window.jets(found[0])[..., 0], window.series(found[0])[..., 0]
                sizes, tails = np.abs(own).max(axis=1), np.abs(own[:, ROWS - 3 :]).max(axis=1)
                tail = (tails / np.maximum(sizes, 1e-3 * sizes.max() + TINY)).max()
                tail = max(tail, np.abs(series[:, ROWS - 3 :]).max() / (np.abs(series).max() + TINY))
            if 0.8 * rejected < tail < _NOISIEST:  # a shorter piece has gained nothing, so this is rounding
                level = max(level, 30 * tail)
            if not tail <= (_BROKEN if is_shortest else level):
                if is_shortest and np.abs(jets).max() > _BLOWN_UP * calm > 0:
                    raise ConvergenceError(
                        f"the solution, or a derivative of it, is seen to blow up at x = {start:.6g}"
                    )
                if is_shortest:
                    return
                wanted, rejected = (stop - start) * (0.7 if tail < 1e3 * level else 0.4), tail
                continue
            assert found is not None
            slopes = found[1]
            responses, transfer = window.series(slopes), window.jets(slopes).sum(axis=1)
            inherited = np.einsum(
                "jnk,kl,jnl,n->j", responses, variance, responses.conj(), 1 / (2 * np.arange(len(series.T)) + 1)
            )
            local = np.abs(series[:, ROWS - 3 :]).max(axis=1) + 8 * EPSILON * np.abs(series).max(axis=1)
            yield _Piece(start, stop, series, np.sqrt(np.abs(inherited)) + local)
            variance = transfer @ variance @ transfer.conj().T + np.diag((tails + 8 * EPSILON * sizes) ** 2)
            calm = sizes.max() if abs(stop - start) > 1e-3 * whole else calm
            jets, wanted, start = own.sum(axis=1), (stop - start) * (1.4 if tail < level / 10 else 1), stop
            rejected = np.inf


def _first_jets(problem: InitialValueProblem, window: Window) -> Array:
    """The derivatives that meet the conditions, by Newton's method."""
    count = sum(problem.orders)
    jets = np.zeros((count, 1))
    for _ in range(30):
        step = 1e-7 * (np.abs(jets).max() or 1)
        values = window.at_start(
            window.images(problem.conditions, window.taylor(jets + step * np.eye(count, count + 1, 1)))
        )
        jets = jets - (change := np.linalg.solve((values[:, 1:] - values[:, :1]) / step, values[:, :1]))
        if np.abs(change).max() <= 1e-13 * np.abs(jets).max():
            return np.asarray(jets[:, 0])
    raise NotPointwise


def _functions(pieces: Sequence[_Piece], cells: Polytope, size: int) -> list[Fun]:
    starts, stops, series, errors = (np.array(each) for each in zip(*pieces, strict=True))
    inner = np.setdiff1d(stops, cells.triangulation.points)[:, None]
    domain = on_cells(cells, with_points(cells.triangulation, inner)) if len(inner) else cells
    degree, lengths, sign = series.shape[2] - 1, np.abs(stops - starts), np.sign(stops[0] - starts[0])
    grid = domain.space.quadrature(degree)
    (points,) = grid.coordinates
    owners = np.searchsorted(sign * stops, sign * points).clip(0, len(pieces) - 1)
    table = legendre.legvander(2 * (points - starts[owners]) / (stops - starts)[owners] - 1, degree)
    sizes = np.sqrt(lengths @ (np.abs(series) ** 2 @ (1 / (2 * np.arange(degree + 1) + 1))))
    # The errors of the pieces were added in squares, but those of rounding may all have one sign.
    relative = np.sqrt((len(pieces) + 8) * lengths @ errors**2) / np.where(
        sizes > 1e-12 * sizes.max(), sizes, sizes.max() or 1
    )
    return [
        with_info(
            domain.space,
            domain.space.project((table * series[owners, place]).sum(axis=-1), grid, degree),
            SolveInfo(degree, size * len(pieces), "tau", float(error), _TAIL, 0.0),
        )
        for place, error in enumerate(np.nan_to_num(relative, nan=np.inf))
    ]


def _places(expression: Expression, domain: Polytope) -> Iterator[float]:
    """The points at which it takes a trace or a value."""
    mesh = domain.triangulation
    for part in expression.walk():
        for leaf in (
            leaf
            for each in [*(op for _, op in part.terms), *(op for op, _ in part.nonlinear)]
            for leaf in leaves_of(each)
        ):
            if isinstance(leaf, Evaluation):
                yield leaf.point[0]
            elif isinstance(leaf, BoundaryTrace):
                with suppress(OpspaceError):  # the solver reports an `on=` that is wrong
                    yield from mesh.points[mesh.facets[select_facets(domain, leaf.on)]].ravel().tolist()
