"""The eigenvalues of a pencil that can be applied but is too costly to assemble, by Davidson's method in blocks.

A likeness of it that has matrices gives the first vectors, and the preconditioner K = (A' - shift M')^-1. Each step
finds Ritz's pairs in the basis, and adds K (A x - lambda M x) for those that have not converged. See Crouzeix, Philippe
and Sadkane, The Davidson method (1994).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from ...arrays import TINY, Array
from .spectrum import Pencil, Wanted, eigenpairs, shifted_inverse

_GUARDS = 3  # vectors beyond those wanted, whose gap sets the rate
_NOISE = 0.03  # in the first vectors, so that no class of symmetry is missing from them
# The relative correction at which a vector has converged. A Hermitian value has the square of that for its error.
_HERMITIAN_CHANGE, _CHANGE = 1e-8, 1e-12
_MOST_STEPS = 30  # a likeness that needs more costs more than a better one


class Products(NamedTuple):
    """A X and M X, for columns X."""

    stiffness: Callable[[Array], Array]
    mass: Callable[[Array], Array]


def davidson(products: Products, likeness: Pencil, wanted: Wanted) -> tuple[Array, Array, bool] | None:
    """As `eigenpairs` gives; None if the likeness is too poor."""
    count, target = wanted.count, wanted.target
    values, start, hermitian = eigenpairs(likeness, wanted._replace(count=count + _GUARDS, guesses=None))
    spread, lowest = np.abs(values - values[0]).max(), values[0].real
    way = np.sign((values[-1] - values[0]).real)  # from the end of the spectrum, into it
    inverse = shifted_inverse(likeness, lowest - 0.1 * way * spread if target is None else target - 1e-3 * spread)
    noise = inverse(likeness.mass @ inverse(likeness.mass @ np.random.default_rng(0).standard_normal(start.shape)))
    block = _unit(start) + _NOISE * _unit(noise)
    basis = images = weights = np.zeros((likeness.size, 0))
    for _ in range(_MOST_STEPS):
        block = np.hstack([block.real, block.imag]) if likeness.stiffness.dtype.kind == "f" else block
        for _ in range(2):
            block = scipy.linalg.orth(_unit(block - basis @ (basis.conj().T @ block)), 1e-8)
        basis, images = np.hstack([basis, block]), np.hstack([images, products.stiffness(block)])
        weights = np.hstack([weights, products.mass(block)])
        values, mixing, hermitian = _ritz(basis.conj().T @ images, basis.conj().T @ weights, hermitian)
        chosen = np.argsort(way * values.real if target is None else np.abs(values - target), kind="stable")[:count]
        values, mixing = values[chosen], _unit(mixing[:, chosen])
        vectors, forces, inertias = basis @ mixing, images @ mixing, weights @ mixing
        if hermitian:  # Ritz's values carry the rounding of the largest one, and Rayleigh's quotients do not
            values = (np.vecdot(vectors.T, forces.T) / np.vecdot(vectors.T, inertias.T)).real
        block = inverse(forces - inertias * values)
        block = block[:, np.linalg.norm(block, axis=0) > (_HERMITIAN_CHANGE if hermitian else _CHANGE)]
        if not block.size:
            return values, vectors, hermitian
    return None


def _ritz(stiffness: Array, mass: Array, may_be_hermitian: bool) -> tuple[Array, Array, bool]:
    sign = np.sign(mass[0, 0].real)
    hermitian = may_be_hermitian and all(
        abs(each - each.conj().T).max() <= 1e-11 * abs(each).max() for each in (stiffness, mass)
    )
    values, mixing = (scipy.linalg.eigh if hermitian else scipy.linalg.eig)(sign * stiffness, sign * mass)
    return values, mixing, hermitian


def _unit(columns: Array) -> Array:
    return np.asarray(columns / np.maximum(np.linalg.norm(columns, axis=0), TINY))
