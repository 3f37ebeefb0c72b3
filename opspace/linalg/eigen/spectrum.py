"""The lowest eigenvalues of a pencil, or those nearest to a point; many of them slice by slice."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import eig, eigh, lstsq

from ...arrays import EPSILON, TINY, Array, length
from ...errors import ConvergenceError, SingularProblemError
from ...progress import report
from ..direct.factorise import Inverse, factorisations, hermitian_factors, is_hermitian
from ..least_squares import LeastSquares, Ordering
from ..scaling import column_maxima, scaled
from .block_krylov import BlockArnoldi, Window

Pairs = tuple[Array, Array]
"""Values, and their vectors as columns."""

_SLICE = 400  # eigenvalues from each factorisation; a round choice between more factorisations and a longer basis
# Round sizes. A pencil up to the first is solved densely at once; up to the second, if iteration fails. That costs the
# cube of its size.
_DENSE_SIZE, _LARGEST_DENSE = 250, 2500
_FEW = 32  # eigenvalues, whose blocks are so narrow that solving column by column loses nothing
_FAR = 10  # times the size of the low eigenvalues
_CLEAR = 0.1  # of the spread of some guesses; a shift this far below them is likely below the true values too
_ATTEMPTS = 6  # at moving a shift or doubling a block; a round bound, so that a hopeless case ends


@dataclass(frozen=True)
class Pencil:
    """A x = lambda M x. A square one has the `tree` of a dissection, and a tall one `orderings` for least squares."""

    stiffness: sparse.csc_array
    mass: sparse.csc_array
    tree: Array | None = None
    orderings: Sequence[Ordering] = ()

    @property
    def size(self) -> int:
        return int(self.mass.shape[1])

    def shifted(self, shift: complex) -> sparse.csc_array:
        return (self.stiffness - shift * self.mass).tocsc()

    def perturbed(self) -> "Pencil":
        """With each entry of A changed at random by a few roundings."""
        stiffness = self.stiffness.copy()
        stiffness.data *= 1 + 4 * EPSILON * np.random.default_rng(0).standard_normal(stiffness.nnz)
        return replace(self, stiffness=stiffness)


class _Counted(NamedTuple):
    """A shift, the inverse of A - shift M, and the number of eigenvalues below the shift."""

    shift: float
    inverse: Inverse
    below: int


def eigenpairs(
    pencil: Pencil, count: int, target: complex | None, guesses: Array | None = None
) -> tuple[Array, Array, bool]:
    """`count` values in order of preference, their vectors, and whether the pencil is Hermitian and definite.

    Without a target they are those at the end of the spectrum that stays bounded as the degree grows; or
    if the mass is not definite, those nearest to zero. `guesses` at them only save a search for that end.
    """
    if pencil.orderings or not (sign := _definite_sign(pencil)):
        values, vectors = _nearest(pencil, count, target or 0.0)
        if pencil.orderings or not (_is_semidefinite(pencil) or _buckles(pencil)):
            return values, vectors, False
        return _quotients(pencil, vectors), vectors, True
    pencil = replace(pencil, stiffness=sign * pencil.stiffness, mass=sign * pencil.mass)
    quotients = (pencil.stiffness.diagonal() / pencil.mass.diagonal()).real
    direction = 1.0 if quotients.max() + quotients.min() >= 0 else -1.0
    pencil = replace(pencil, stiffness=direction * pencil.stiffness)
    if hermitian := is_hermitian(pencil.stiffness):
        low = None if guesses is None else float((direction * guesses.real).min() - _CLEAR * np.ptp(guesses.real))
        values, vectors = _hermitian(pencil, count, None if target is None else direction * target.real, low)
    elif target is None:  # no eigenvalue lies to the left of the lowest of the Hermitian part
        edge = _hermitian(
            replace(pencil, stiffness=(pencil.stiffness + pencil.stiffness.conj().T).tocsc() / 2), 1, None
        )[0]
        values, vectors = _nearest(
            pencil, min(count + max(4, count // 2), pencil.size), _nearer(pencil, float(edge[0]))
        )
        lowest = np.argsort(values.real, kind="stable")[:count]
        values, vectors = values[lowest], vectors[:, lowest]
    else:
        values, vectors = _nearest(pencil, count, direction * target)
    return direction * values, vectors, hermitian


def shifted_inverse(pencil: Pencil, shift: complex) -> Inverse:
    """That of A - shift M, for a square pencil."""
    for inverse in factorisations(pencil.shifted(shift), pencil.tree):
        return inverse
    raise SingularProblemError("the shift is an eigenvalue")


def is_definite(pencil: Pencil) -> bool:
    """Whether M is."""
    return not pencil.orderings and bool(_definite_sign(pencil))


def _definite_sign(pencil: Pencil) -> float:
    """1 or -1 if M is Hermitian and definite, and otherwise 0."""
    diagonal = pencil.mass.diagonal().real
    if abs(np.sign(diagonal).sum()) < pencil.size or not is_hermitian(pencil.mass):
        return 0.0
    # The mass matrix is too ill conditioned for the signs of its least eigenvalues to survive rounding.
    unit = scaled(pencil.mass, np.sign(diagonal) * np.abs(diagonal) ** -0.5, np.abs(diagonal) ** -0.5)
    factors = hermitian_factors((unit + 1e-9 * sparse.eye_array(pencil.size)).tocsc(), pencil.tree, True)
    return float(np.sign(diagonal[0])) if factors and factors[1] == 0 else 0.0


def _nearest(pencil: Pencil, count: int, target: complex) -> Pairs:
    """For any pencil."""
    return _by_size(
        pencil, count, partial(_from_one_shift, pencil, count, target), partial(_dense_nearest, pencil, count, target)
    )


def _nearer(pencil: Pencil, edge: float) -> float:
    """A bound on the left of the spectrum, from one that may be far too low, as a coefficient like 1 / r makes it."""
    while edge < -_FAR * _unit(pencil):
        try:
            values = BlockArnoldi(_general_inverse(pencil, edge), pencil.mass, edge, 4, False).estimates(6)
        except (SingularProblemError, np.linalg.LinAlgError):
            break
        if (clear := min(abs(values[0] - edge), -edge)) < -edge / 2:
            break
        edge += 0.8 * clear
    return edge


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


def _by_size(pencil: Pencil, count: int, iterated: Callable[[], Pairs], dense: Callable[[], Pairs]) -> Pairs:
    """Values with many copies need wide blocks, for which a modest pencil may have no room."""
    if pencil.size > max(_DENSE_SIZE, 8 * count):
        try:
            return iterated()
        except ConvergenceError:
            if pencil.size > _LARGEST_DENSE:
                raise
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


def _below_spectrum(pencil: Pencil, allowed: int, counted: Callable[[float], _Counted]) -> float:
    """A shift that has no more than `allowed` eigenvalues below it."""
    shift = -1e-3 * _unit(pencil)
    while counted(shift).below > allowed:
        shift *= 8
    return shift


def _settled(
    pencil: Pencil, shift: complex, count: int, counted: Callable[[float], _Counted] | None, approach: bool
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


def _counted(pencil: Pencil, shift: float, is_low: bool = False) -> _Counted:
    """At a shift very near this one, whose factors are sound. One that `is_low` is likely below the whole spectrum."""
    for attempt in range(_ATTEMPTS):
        matrix = pencil.shifted(shift)
        factors = hermitian_factors(matrix, pencil.tree, is_low)
        if factors and (error := _backward_error(matrix, factors[0])) <= 1e-9:
            # Refining doubles the cost, and the Rayleigh quotients square this error.
            return _Counted(shift, factors[0] if error <= 1e-10 else partial(_refined, matrix, factors[0]), factors[1])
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
    shift = target - 0.0123 * _unit(pencil)  # the target may well be an eigenvalue
    shifted = pencil.shifted(shift).toarray()
    scales = 1 / np.maximum(np.linalg.norm(shifted, axis=0), TINY)
    inverses, vectors = eig(scales[:, None] * lstsq(shifted * scales, pencil.mass.toarray())[0])
    finite = np.flatnonzero(np.abs(inverses) > 1e-13 * np.abs(inverses).max())  # conditions give infinite ones
    values = shift + 1 / inverses[finite]
    chosen = np.argsort(np.abs(values - target), kind="stable")[:count]
    return values[chosen], vectors[:, finite[chosen]]
