"""The eigenvalues of a pencil that is only applied, by Davidson's method in blocks.

Each step finds Ritz's pairs in the basis, and adds K (A x - lambda M x) for those that have not converged, where K is
about the inverse of A - shift M. See Crouzeix, Philippe and Sadkane, The Davidson method (1994).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from ...arrays import TINY, Array
from ..direct.factorise import Inverse
from .spectrum import Counted, Pencil, Wanted, eigenpairs, shifted_inverse

_GUARDS = 3  # vectors beyond those wanted, whose gap sets the rate
_NOISE = 0.03  # in the first vectors, so that no class of symmetry is missing from them
# The relative correction at which a vector has converged. A Hermitian value has the square of that for its error.
_HERMITIAN_CHANGE, _CHANGE = 1e-8, 1e-12
_MOST_STEPS = 30  # a preconditioner that needs more costs more than a better one
_DEPENDENT = 1e-13  # an eigenvalue of a Gram matrix that keeps three digits above its rounding


class Products(NamedTuple):
    """A X and M X, for columns X."""

    stiffness: Callable[[Array], Array]
    mass: Callable[[Array], Array]


def from_narrow(products: Products, narrow: Pencil, wanted: Wanted) -> tuple[Array, Array, bool] | None:
    """As `eigenpairs` gives. The pencil with `narrow` coefficients gives the start and K; None if it is too poor."""
    count, target = wanted.count, wanted.target
    values, start, hermitian = eigenpairs(narrow, wanted._replace(count=count + _GUARDS, guesses=None))
    spread, lowest = np.abs(values - values[0]).max(), values[0].real
    way = np.sign((values[-1] - values[0]).real)  # from the end of the spectrum, into it
    inverse = shifted_inverse(narrow, lowest - 0.1 * way * spread if target is None else target - 1e-3 * spread)
    noise = inverse(narrow.mass @ inverse(narrow.mass @ np.random.default_rng(0).standard_normal(start.shape)))

    def chosen(values: Array) -> Array:
        return np.argsort(way * values.real if target is None else np.abs(values - target), kind="stable")[:count]

    block, is_real = _unit(start) + _NOISE * _unit(noise), narrow.stiffness.dtype.kind == "f"
    return _iterated(products, inverse, block, chosen, hermitian, is_real, _HERMITIAN_CHANGE)


def below_shift(products: Products, counted: Counted, start: Array, change: float) -> tuple[Array, Array] | None:
    """All the pairs of a Hermitian definite pencil below a shift, from a `start` near most of them.

    Ritz's values are upper bounds, so once as many lie below the shift as its pivots count, none is missing.
    The vectors are iterated until their relative `change` is this small.
    """
    shift, inverse, below = counted
    if (missing := below - start.shape[1]) > 0:
        noise = np.random.default_rng(0).standard_normal((len(start), missing))
        start = np.hstack([start, inverse(products.mass(inverse(products.mass(noise))))])
    found = _iterated(
        products,
        inverse,
        start,
        lambda values: np.argsort(values.real)[:below],
        True,
        np.isrealobj(start),
        change,
    )
    return found[:2] if found and found[2] and len(found[0]) == below and found[0].max() < shift else None


def _iterated(
    products: Products,
    inverse: Inverse,
    block: Array,
    choose: Callable[[Array], Array],
    hermitian: bool,
    is_real: bool,
    hermitian_change: float,
) -> tuple[Array, Array, bool] | None:
    """The pairs that `choose` takes from Ritz's values, and whether the pencil proved Hermitian."""
    basis = images = weights = np.zeros((len(block), 0))
    previous = np.inf
    for _ in range(_MOST_STEPS):
        block = np.hstack([block.real, block.imag]) if is_real and np.iscomplexobj(block) else block
        for _ in range(2):
            block = _orthonormal(_unit(block - basis @ (basis.conj().T @ block)))
        basis, images = np.hstack([basis, block]), np.hstack([images, products.stiffness(block)])
        weights = np.hstack([weights, products.mass(block)])
        values, mixing, hermitian = _ritz(basis.conj().T @ images, basis.conj().T @ weights, hermitian)
        values, mixing = values[chosen := choose(values)], _unit(mixing[:, chosen])
        vectors, forces, inertias = basis @ mixing, images @ mixing, weights @ mixing
        if hermitian:  # Ritz's values carry the rounding of the largest one, and Rayleigh's quotients do not
            values = (np.vecdot(vectors.T, forces.T) / np.vecdot(vectors.T, inertias.T)).real
        block = inverse(forces - inertias * values)
        changes = np.linalg.norm(block, axis=0)
        has_stalled = hermitian and previous / 2 < changes.max() <= _HERMITIAN_CHANGE
        block, previous = block[:, changes > (hermitian_change if hermitian else _CHANGE)], changes.max()
        if has_stalled or not block.size:
            return values, vectors, hermitian
    return None


def _orthonormal(block: Array) -> Array:
    """A basis for the columns, less those that nearly depend on the others."""
    squares, mixing = np.linalg.eigh(block.conj().T @ block)
    is_kept = squares > _DEPENDENT * squares.max()
    return np.asarray(block @ (mixing[:, is_kept] / np.sqrt(squares[is_kept])))


def _ritz(stiffness: Array, mass: Array, may_be_hermitian: bool) -> tuple[Array, Array, bool]:
    sign = np.sign(mass[0, 0].real)
    hermitian = may_be_hermitian and all(
        abs(each - each.conj().T).max() <= 1e-11 * abs(each).max() for each in (stiffness, mass)
    )
    values, mixing = (scipy.linalg.eigh if hermitian else scipy.linalg.eig)(sign * stiffness, sign * mass)
    return values, mixing, hermitian


def _unit(columns: Array) -> Array:
    return np.asarray(columns / np.maximum(np.linalg.norm(columns, axis=0), TINY))
