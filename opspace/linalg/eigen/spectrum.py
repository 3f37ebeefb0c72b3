"""The lowest eigenvalues of a pencil, or those nearest to a point; many of them slice by slice."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse
from scipy.linalg import eig, eigh, lstsq

from ...arrays import EPSILON, TINY, Array, length
from ...errors import ConvergenceError, SingularProblemError
from ...limits import check_memory
from ...progress import report
from ..direct.factorise import Inverse, factorisations, hermitian_factors, is_hermitian
from ..inner_product import EUCLIDEAN
from ..least_squares import LeastSquares, Ordering
from ..scaling import column_maxima, scaled
from .block_krylov import BlockArnoldi, Window
from .leftmost import by_real_part, leftmost

Pairs = tuple[Array, Array]
"""Values, and their vectors as columns."""
Found = TypeVar("Found")

_SLICE = 400  # eigenvalues from each factorisation; a round choice between more factorisations and a longer basis
# Round sizes. A pencil up to the first is solved densely at once; up to the second, if iteration fails. That costs the
# cube of its size.
_DENSE_SIZE, _LARGEST_DENSE = 250, 2500
_FEW = 32  # eigenvalues, whose blocks are so narrow that solving column by column loses nothing
_SERVED = 1e3  # a value this many times larger than those at a shift loses three digits there, so gets its own
BEYOND_DIAGONAL = 1e3  # values exceed the quotients of the diagonals by about the square of the degree
_INFINITE = 1e11  # times the distance of the nearest value; conditions and constraints give values beyond this
_CLEAR = 0.1  # of the spread of some guesses; a shift this far below them is likely below the true values too
_ATTEMPTS = 6  # at moving a shift or doubling a block; a round bound, so that a hopeless case ends


@dataclass(frozen=True)
class Pencil:
    """A x = lambda M x. A square one has the `tree` of a dissection, and a tall one `orderings` for least squares."""

    stiffness: sparse.csc_array
    mass: sparse.csc_array
    tree: Array | None = None
    orderings: Sequence[Ordering] = ()
    inner = EUCLIDEAN

    @property
    def size(self) -> int:
        return int(self.mass.shape[1])

    @property
    def quotients(self) -> Array:
        """For each basis function that has a mass, about the value that it would have as a mode."""
        if self.orderings:
            energies, masses = ((self.mass.conj() * each).sum(axis=0) for each in (self.stiffness, self.mass))
        else:
            energies, masses = self.stiffness.diagonal(), self.mass.diagonal()
        return np.asarray(energies[masses != 0] / masses[masses != 0])

    @property
    def largest(self) -> float:
        """A rough bound on the modulus of the finite values."""
        return BEYOND_DIAGONAL * float(np.abs(self.quotients).max(initial=_unit(self)))

    @cached_property
    def mass_sign(self) -> float:
        """1 or -1 if M is square, Hermitian and definite, and otherwise 0."""
        return 0.0 if self.orderings else _definite_sign(self)

    def inverse(self, shift: complex) -> Inverse:
        """The inverse of A - shift M, accurate to rounding."""
        return _general_inverse(self, shift)

    def window(self, near: complex, count: int) -> Window:
        """`count` eigenpairs near a point; or fewer, if they stand far from all the others."""

        def enough(radius: float, values: Array) -> bool:
            return len(values) >= count

        shift = _settled(self, near, count, None, approach=True)
        return _window(self, shift, self.inverse(shift), count, enough, hermitian=False, may_stop=True)

    def shifted(self, shift: complex) -> sparse.csc_array:
        return (self.stiffness - shift * self.mass).tocsc()

    def perturbed(self) -> "Pencil":
        """With each entry of A changed at random by a few roundings."""
        stiffness = self.stiffness.copy()
        stiffness.data *= 1 + 4 * EPSILON * np.random.default_rng(0).standard_normal(stiffness.nnz)
        return replace(self, stiffness=stiffness)


class Counted(NamedTuple):
    """A shift, the inverse of A - shift M, and the number of eigenvalues below the shift."""

    shift: float
    inverse: Inverse
    below: int


class Wanted(NamedTuple):
    """`count` values: the partners of some that were `located` before; or those nearest to a `target`; or else those of
    lowest real part, after that is multiplied by the `direction`.

    Without a direction, the matrices tell which end of the spectrum stays bounded. `guesses` only save a search.
    """

    count: int  # type: ignore[assignment]
    target: complex | None = None
    direction: float | None = None
    guesses: Array | None = None
    located: Array | None = None

    @property
    def starts(self) -> list[complex]:
        """Where to look first for the lowest values."""
        return [0.0] if self.guesses is None else _centres(self.guesses)

    def turned(self, direction: float) -> "Wanted":
        """The same values of the pencil whose A is multiplied by `direction`, where they are the lowest."""
        target, guesses, located = (
            None if each is None else direction * each for each in (self.target, self.guesses, self.located)
        )
        return Wanted(self.count, target, 1.0, guesses, located)  # type: ignore[arg-type]


def eigenpairs(pencil: Pencil, wanted: Wanted) -> tuple[Array, Array, bool]:
    """The values in order of preference, their vectors, and whether the pencil is Hermitian and definite.

    Buckling under loads of both signs has no lowest value, and gets those nearest to zero.
    """
    direction = wanted.direction or likely_direction(pencil)
    if direction < 0:
        values, vectors, hermitian = eigenpairs(replace(pencil, stiffness=-pencil.stiffness), wanted.turned(-1.0))
        return -values, vectors, hermitian
    count, target, guesses = min(wanted.count, pencil.size), wanted.target, wanted.guesses
    if wanted.located is not None:
        values, vectors = partners(pencil, wanted.located)
        return values[order := by_real_part(values)], vectors[:, order], False
    if not pencil.orderings and is_hermitian(pencil.stiffness) and (sign := pencil.mass_sign):
        low = None if guesses is None else float(guesses.real.min() - _CLEAR * np.ptp(guesses.real))
        pencil = replace(pencil, stiffness=sign * pencil.stiffness, mass=sign * pencil.mass)
        return *_hermitian(pencil, count, None if target is None else target.real, low), True
    buckles = not pencil.orderings and _buckles(pencil)
    if target is not None or buckles:
        values, vectors = _nearest(pencil, count, target or 0.0)
    else:
        values, vectors = _leftmost(pencil, count, wanted.starts)
    if buckles or (not pencil.orderings and _is_semidefinite(pencil)):
        return _quotients(pencil, vectors), vectors, True
    return values, vectors, False


def likely_direction(pencil: Pencil) -> float:
    """1 if the values seem to grow to the right as the degree does, and -1 if to the left."""
    quotients = pencil.quotients.real
    return 1.0 if quotients.max(initial=0) + quotients.min(initial=0) >= 0 else -1.0


def partners(pencil: Pencil, known: Array) -> Pairs:
    """An eigenpair for each of some approximate values, which may lie far apart."""
    values, vectors = np.zeros(0), np.zeros((pencil.size, 0))
    waiting = known[np.argsort(np.abs(known), kind="stable")]
    asked = min(2 * len(known) + 2, pencil.size)
    while len(waiting):
        near = _centres(waiting)[0]
        centre, radius, found, modes = _by_size(
            pencil, asked, partial(pencil.window, near, asked), partial(_dense_window, pencil, near)
        )
        distances = np.abs(waiting - centre)
        is_served = distances <= min(radius, _SERVED * (abs(waiting[0]) + _unit(pencil)))
        is_served[0] = True
        # The values that are settled already claim their copies here, so that none is taken twice.
        settled = values[np.abs(values - centre) <= radius]
        chosen = pairing(np.append(settled, waiting[is_served]), found)[len(settled) :]
        chosen, waiting = chosen[chosen >= 0], waiting[~is_served]
        values, vectors = np.append(values, found[chosen]), np.hstack([vectors, modes[:, chosen]])
    return values, vectors


def _centres(values: Array) -> list[complex]:
    """A shift for each value, which is real if that is about as near: complex factors cost four times as much."""
    width = np.ptp(values.real) + 1e-6 * np.abs(values).max()
    return [each.real if abs(each.imag) <= width else each for each in values.tolist()]


def pairing(values: Array, others: Array) -> Array:
    """For each value the place of its partner, or -1. Closest pairs go first, and each of the others is used once."""
    table = np.abs(values[:, None] - others)
    places, is_taken = np.full(len(values), -1), np.zeros(len(others), dtype=bool)
    for row in np.argsort(table.min(axis=1, initial=np.inf), kind="stable")[: len(others)]:
        places[row] = np.where(is_taken, np.inf, table[row]).argmin()
        is_taken[places[row]] = True
    return places


def shifted_inverse(pencil: Pencil, shift: complex) -> Inverse:
    """That of A - shift M, for a square pencil."""
    for inverse in factorisations(pencil.shifted(shift), pencil.tree):
        return inverse
    raise SingularProblemError("the shift is an eigenvalue")


def _definite_sign(pencil: Pencil) -> float:
    diagonal = pencil.mass.diagonal().real
    if abs(np.sign(diagonal).sum()) < pencil.size or not is_hermitian(pencil.mass):
        return 0.0
    # The mass matrix is too ill conditioned for the signs of its least eigenvalues to survive rounding.
    unit = scaled(pencil.mass, np.sign(diagonal) * np.abs(diagonal) ** -0.5, np.abs(diagonal) ** -0.5)
    factors = hermitian_factors((unit + 1e-9 * sparse.eye_array(pencil.size)).tocsc(), pencil.tree, 0)
    return float(np.sign(diagonal[0])) if factors and factors[1] == 0 else 0.0


def _nearest(pencil: Pencil, count: int, target: complex) -> Pairs:
    """For any pencil."""
    return _by_size(
        pencil, count, partial(_from_one_shift, pencil, count, target), partial(_dense_nearest, pencil, count, target)
    )


def _leftmost(pencil: Pencil, count: int, starts: Sequence[complex]) -> Pairs:
    """For any square pencil."""

    def dense() -> Pairs:
        values, vectors = dense_eigenpairs(pencil, 0.0)
        chosen = by_real_part(values)[:count]
        is_served = np.abs(values[chosen]) <= _SERVED * np.abs(values).min(initial=np.inf)
        if is_served.all():
            return values[chosen], vectors[:, chosen]
        values, vectors = partners(pencil, values[chosen])
        return values[order := by_real_part(values)], vectors[:, order]

    return _by_size(pencil, count, partial(leftmost, pencil, count, starts), dense)


def _from_one_shift(pencil: Pencil, count: int, target: complex) -> Pairs:
    shift = _settled(pencil, target, count, None, approach=False)

    def enough(radius: float, values: Array) -> bool:
        return int(np.count_nonzero(np.abs(values - target) < radius - abs(shift - target))) >= count

    window = _window(pencil, shift, _general_inverse(pencil, shift), count, enough, hermitian=False)
    chosen = np.argsort(np.abs(window.values - target), kind="stable")[:count]
    return window.values[chosen], window.vectors[:, chosen]


def _hermitian(pencil: Pencil, count: int, target: float | None, low: float | None = None) -> Pairs:
    """For a Hermitian pencil with M positive definite, and a spectrum that is bounded below: likely by `low`."""
    values, vectors = _by_size(
        pencil, count, lambda: _Slicing(pencil, count, target, low).run(), lambda: _dense_hermitian(pencil)
    )
    chosen = np.argsort(values if target is None else np.abs(values - target), kind="stable")[:count]
    return _quotients(pencil, vectors[:, chosen]), vectors[:, chosen]


def _quotients(pencil: Pencil, vectors: Array) -> Array:
    """Rayleigh's, whose errors are the squares of the vectors'."""
    batches = np.array_split(vectors, 1 + vectors.shape[1] // 100, axis=1)
    quotients = [np.vecdot(x.T, (pencil.stiffness @ x).T) / np.vecdot(x.T, (pencil.mass @ x).T) for x in batches]
    return np.asarray(np.concatenate(quotients).real)


def _is_semidefinite(pencil: Pencil) -> bool:
    """Whether it is Hermitian, and M is definite but for some empty rows, such as a pressure's."""
    kept = np.flatnonzero(pencil.mass.diagonal())
    mass = pencil.mass[:, kept][kept]
    if not 0 < len(kept) < pencil.size or mass.count_nonzero() != pencil.mass.count_nonzero() or pencil.tree is None:
        return False
    return is_hermitian(pencil.stiffness) and bool(_definite_sign(Pencil(mass, mass, pencil.tree[kept])))


def _buckles(pencil: Pencil) -> bool:
    """Whether it is Hermitian, and A is definite. The values are then real, whatever the signs of M."""
    return is_hermitian(pencil.mass) and bool(_definite_sign(replace(pencil, mass=pencil.stiffness)))


class _Slicing:
    """Widens an interval whose eigenvalues are all known, one shift at a time.

    The signs of each shift's pivots count the eigenvalues below it, which shows that none was missed.
    """

    def __init__(self, pencil: Pencil, count: int, target: float | None, low: float | None) -> None:
        self._pencil, self._count, self._target = pencil, count, target
        # Values converge more slowly at the end of the spectrum, where a shift has them on one side only.
        first = _SLICE // 3 if target is None and count > _SLICE // 2 else min(count, _SLICE)
        counted = lru_cache(maxsize=1)(partial(_counted, pencil, is_low=target is None and count <= _FEW))
        if (start := target) is None:
            start = low if low is not None and not counted(low).below else _below_spectrum(pencil, first, counted)
        shift, inverse, below = counted(_settled(pencil, start, first, counted, approach=target is None).real)
        window = _window(
            pencil, shift, inverse, first, lambda _, values: len(values) >= first, hermitian=True, may_stop=True
        )
        self._values, self._vectors = [window.values], [window.vectors]
        # For the sides -1 and 1: the edge of the interval, the eigenvalues beyond it, and the last radius.
        self._edges = {side: shift + side * window.radius for side in (-1, 1)}
        self._beyond = {-1: below - int(np.count_nonzero(window.values < shift))}
        self._beyond[1] = pencil.size - self._beyond[-1] - len(window.values)
        self._spacings = dict.fromkeys((-1, 1), np.ptp(np.append(window.values, shift)) / len(window.values))

    def run(self) -> Pairs:
        """At least the wanted values, and their vectors."""
        while True:
            values = np.concatenate(self._values)
            reaches = {
                side: side * (self._edges[side] - (self._target or 0)) if self._beyond[side] else np.inf
                for side in (-1, 1)
            }
            if self._target is None:
                side, sure = (-1, 0) if self._beyond[-1] else (1, len(values))
            else:
                side = min(reaches, key=lambda side: reaches[side])
                sure = int(np.count_nonzero(np.abs(values - self._target) < reaches[side]))
            if sure >= self._count:
                return values, np.hstack(self._vectors)
            report(f"{sure:,} of {self._count:,} eigenvalues")
            self._extend(side, min(self._count - sure + 2, _SLICE, self._beyond[side]))

    def _extend(self, side: int, wanted: int) -> None:
        edge, step = self._edges[side], 0.4 * wanted * self._spacings[side]
        while True:
            shift, inverse, below = _counted(self._pencil, edge + side * step)
            between = self._beyond[side] - (self._pencil.size - below if side == 1 else below)
            if between <= 0.7 * wanted + 8:
                break
            step *= 0.5 * wanted / between

        def enough(radius: float, values: Array) -> bool:
            new = side * (values - edge) > 0
            return bool(
                new.sum() >= min(wanted, 1.8 * between + 8)
                and np.count_nonzero(new & (side * (values - shift) < 0)) == between
            )

        window = _window(self._pencil, shift, inverse, 2 * between + 8, enough, hermitian=True)
        new = side * (window.values - edge) > 0
        self._values.append(window.values[new])
        self._vectors.append(window.vectors[:, new])
        self._edges[side], self._spacings[side] = shift + side * window.radius, (step + window.radius) / new.sum()
        self._beyond[side] -= int(new.sum())


def _by_size(pencil: Pencil, count: int, iterated: Callable[[], Found], dense: Callable[[], Found]) -> Found:
    """Values with many copies need wide blocks, for which a modest pencil may have no room."""
    if pencil.size > (3 if pencil.orderings else 1) * max(
        _DENSE_SIZE, 8 * count
    ):  # least squares solves far more slowly
        try:
            return iterated()
        except ConvergenceError:
            if pencil.size > _LARGEST_DENSE:
                raise
    check_memory(f"a dense eigenproblem of {pencil.size:,} unknowns", 48 * pencil.size**2)
    return dense()


def _dense_hermitian(pencil: Pencil) -> Pairs:
    """Factorising A - shift M, and not M, keeps the low eigenvalues accurate."""
    shift = _below_spectrum(pencil, 0, partial(_counted, pencil))
    shift -= 0.1 * (pencil.stiffness.diagonal().real / pencil.mass.diagonal().real - shift).min()
    inverses, vectors = eigh(pencil.mass.toarray(), pencil.shifted(shift).toarray(), driver="gvd")
    return shift + 1 / np.maximum(inverses, TINY), vectors


def _unit(pencil: Pencil) -> float:
    """A rough size for the low eigenvalues, from the columns alone."""
    stiffness, mass = column_maxima(pencil.stiffness), column_maxima(pencil.mass)
    present = (stiffness > 0) & (mass > 0)
    return float((stiffness[present] / mass[present]).min()) if present.any() else 1.0


def _below_spectrum(pencil: Pencil, allowed: int, counted: Callable[[float], Counted]) -> float:
    """A shift that has no more than `allowed` eigenvalues below it."""
    shift = -1e-3 * _unit(pencil)
    while counted(shift).below > allowed:
        shift *= 8
    return shift


def _settled(
    pencil: Pencil, shift: complex, count: int, counted: Callable[[float], Counted] | None, approach: bool
) -> complex:
    """A shift near this one, but clear of every eigenvalue; with `approach`, not far below the nearest either.

    A Hermitian pencil comes with what gives its `counted` factors.
    """
    for _ in range(_ATTEMPTS):
        try:
            inverse = counted(shift.real).inverse if counted else _general_inverse(pencil, shift)
            values = BlockArnoldi(inverse, pencil.mass, shift, 4, counted is not None).estimates(6)[:8]
        except (SingularProblemError, np.linalg.LinAlgError):
            shift -= 1e-4 * (abs(shift) + _unit(pencil))
            continue
        nearest, spread = abs(values[0] - shift), float(np.abs(values - values[0]).max())
        if nearest < 1e-4 * spread:
            shift -= 0.01 * min(spread, abs(shift) + _unit(pencil))
        elif approach and nearest > 3 * spread * max(1, count / 8) > 0:
            shift = values[0] - spread
        else:
            break
    return shift


def _counted(pencil: Pencil, shift: float, is_low: bool = False) -> Counted:
    """At a shift very near this one, whose factors are sound. One that `is_low` is likely below the whole spectrum."""
    for attempt in range(_ATTEMPTS):
        matrix = pencil.shifted(shift)
        factors = hermitian_factors(matrix, pencil.tree, 0 if is_low else None)
        if factors and (error := _backward_error(matrix, factors[0])) <= 1e-9:
            # Refining doubles the cost, and the Rayleigh quotients square this error.
            return Counted(shift, factors[0] if error <= 1e-10 else partial(_refined, matrix, factors[0]), factors[1])
        shift -= 1e-7 * 10**attempt * (abs(shift) + _unit(pencil))
    raise ConvergenceError(f"no shift near {shift:g} could be factorised")


def _general_inverse(pencil: Pencil, shift: complex) -> Inverse:
    matrix = pencil.shifted(shift)
    if pencil.orderings:
        solver = LeastSquares(matrix, pencil.orderings)
        return lambda block: np.column_stack([solver.solve(column).solution for column in block.T])
    for inverse in factorisations(matrix, pencil.tree):
        if _backward_error(matrix, refined := partial(_refined, matrix, inverse)) <= 100 * EPSILON:
            return refined
    raise SingularProblemError("the eigenproblem is singular: every number is an eigenvalue")


def _refined(matrix: sparse.csc_array, inverse: Inverse, right: Array) -> Array:
    solution = inverse(right)
    return solution + inverse(right - matrix @ solution)


def _backward_error(matrix: sparse.csc_array, inverse: Inverse) -> float:
    right = np.random.default_rng(0).standard_normal(matrix.shape[0])
    with np.errstate(all="ignore"):
        solution = inverse(right)
        return length(right - matrix @ solution) / length(abs(matrix) @ np.abs(solution))


def _window(
    pencil: Pencil,
    shift: complex,
    inverse: Inverse,
    expected: int,
    enough: Callable[[float, Array], bool],
    hermitian: bool,
    may_stop: bool = False,
) -> Window:
    block = int(np.clip(expected // 8, 4, 24))
    for _ in range(_ATTEMPTS):
        if 4 * block > pencil.size:
            break
        if window := BlockArnoldi(inverse, pencil.mass, shift, block, hermitian).window(expected, enough, may_stop):
            return window
        block *= 2
    raise ConvergenceError(f"the eigenvalues near {shift:g} did not converge; they may be dense there, or too few")


def _dense_nearest(pencil: Pencil, count: int, target: complex) -> Pairs:
    values, vectors = dense_eigenpairs(pencil, target)
    chosen = np.argsort(np.abs(values - target), kind="stable")[:count]
    return values[chosen], vectors[:, chosen]


def _dense_window(pencil: Pencil, centre: complex) -> Window:
    return Window(centre, np.inf, *dense_eigenpairs(pencil, centre))


def dense_eigenpairs(pencil: Pencil, target: complex) -> Pairs:
    """All the finite ones, which are most accurate near a target."""
    shift = target - 0.0123 * (_unit(pencil) + 0.01 * abs(target))  # the target may well be an eigenvalue
    shifted, mass = pencil.shifted(shift).toarray(), pencil.mass.toarray()
    scales, kept = 1 / np.maximum(np.linalg.norm(shifted, axis=0), TINY), np.flatnonzero(mass.any(axis=0))
    if not len(kept):
        return np.zeros(0), np.zeros((pencil.size, 0))
    images = scales[:, None] * lstsq(shifted * scales, mass[:, kept], lapack_driver="gelsy")[0]
    # Unknowns without mass would give Jordan blocks at infinity, which rounding turns into large finite values.
    inverses, vectors = eig(images[kept])
    finite = np.flatnonzero(_INFINITE * np.abs(inverses) > np.abs(inverses).max())
    return shift + 1 / inverses[finite], images @ (vectors[:, finite] / inverses[finite])
