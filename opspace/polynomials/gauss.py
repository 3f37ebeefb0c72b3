"""Quadrature rules on [0, 1]."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from ..arrays import Array, read_only
from .jacobi import orthonormal_recurrence


@dataclass(frozen=True, eq=False)
class Rule:
    """Nodes, and weights that sum to one: a rule gives the weighted mean of a function."""

    nodes: Array
    weights: Array


@lru_cache(maxsize=256)
def gauss_jacobi(count: int, alpha: float, beta: float) -> Rule:
    """The Gauss rule of `count` points for (1 - t)^alpha t^beta, exact to degree 2 count - 1."""
    diagonal, coupling = orthonormal_recurrence(np.array([alpha]), beta, count)
    return gauss_rule(diagonal[:, 0], coupling[:, 0])


def gauss_rule(diagonal: Array, coupling: Array) -> Rule:
    """The rule of a Jacobi matrix on [-1, 1], with one coupling more than the matrix itself has."""
    roots = eigvalsh_tridiagonal(diagonal, coupling[:-1])
    # Eigenvectors give small weights with no relative accuracy, so the recurrence gives them instead.
    roots -= _newton_step_and_weights(roots, diagonal, coupling)[0]
    weights = _newton_step_and_weights(roots, diagonal, coupling)[1]
    return Rule(read_only((1 + roots) / 2), read_only(weights / weights.sum()))


@lru_cache(maxsize=32)
def gauss_radau(count: int, alpha: float) -> Rule:
    """The rule for (1 - t)^alpha that has the node 0, exact to degree 2 count - 2."""
    if count == 1:
        return Rule(read_only(np.zeros(1)), read_only(np.ones(1)))
    inner, first = gauss_jacobi(count - 1, alpha, 1.0), (alpha + 1) / (count * (count + alpha))
    weights = inner.weights / inner.nodes / (alpha + 2)
    return Rule(read_only(np.append(0, inner.nodes)), read_only(np.append(first, weights)))


@lru_cache(maxsize=64)
def gauss_lobatto(count: int) -> Rule:
    """The rule that has the nodes 0 and 1, exact to degree 2 count - 3. With one point it is the midpoint rule."""
    if count <= 2:
        return gauss_jacobi(1, 0.0, 0.0) if count == 1 else Rule(read_only(np.arange(2.0)), read_only(np.full(2, 0.5)))
    inner, end = gauss_jacobi(count - 2, 1.0, 1.0), 1 / (count * (count - 1))
    weights = inner.weights / (6 * inner.nodes * (1 - inner.nodes))
    return Rule(read_only(np.hstack([0, inner.nodes, 1])), read_only(np.hstack([end, weights, end])))


@lru_cache(maxsize=32)
def cosine_rule(count: int, alpha: float) -> Rule:
    """The midpoint rule in the angle, for (1 - t)^alpha. It is rough, but free at any size."""
    angles = np.pi * (np.arange(count) + 0.5) / count
    nodes = np.sin(angles / 2) ** 2
    weights = np.sin(angles) * (1 - nodes) ** alpha
    return Rule(read_only(nodes), read_only(weights / weights.sum()))


def _newton_step_and_weights(x: Array, diagonal: Array, coupling: Array) -> tuple[Array, Array]:
    """Run the orthonormal recurrence at the points x of [-1, 1]."""
    previous, current, squares = np.zeros_like(x), np.ones_like(x), np.zeros_like(x)
    exponent = np.zeros(len(x), dtype=np.int32)
    for m, (centre, forward) in enumerate(zip(diagonal, coupling, strict=True)):
        if m % 16 == 15:  # large parameters overflow otherwise
            shift = np.frexp(squares)[1] // 2
            previous, current = np.ldexp(previous, -shift), np.ldexp(current, -shift)
            squares = np.ldexp(squares, -2 * shift)
            exponent += shift
        squares += current * current
        previous, current = current, ((x - centre) * current - coupling[m - 1] * previous) / forward
    # At a root, the Christoffel-Darboux formula gives the derivative from the sum of squares.
    return coupling[-1] * current * previous / squares, np.ldexp(1 / squares, -2 * exponent)
