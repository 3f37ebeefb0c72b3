"""Implicit one-step schemes for M du/dt + L u = d, each as a few independent solves with rate * M + L."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InvalidValueError
from ...polynomials.gauss import gauss_jacobi

_RADAU_STAGES = 4


@dataclass(frozen=True, eq=False)
class Scheme:
    """A step of length h has states U_j at the times `nodes[j] * h`, of which U_0 is given.

    Each combination W_k = sum_j mixing[k, j] U_j solves, with r = rates[k] / h,

        (r M + L) W_k = sum_j mixing[k, j] (r M U_0 + d_j).
    """

    name: str
    order: int
    default_tol: float
    nodes: Array
    rates: Array
    mixing: Array

    @property
    def uses_start(self) -> bool:
        """Whether U_0 takes part itself, and not only as M U_0; then it must meet the conditions."""
        return bool(self.mixing[:, 0].any())

    @cached_property
    def unmixing(self) -> Array:
        """Row j weights the combinations, and last U_0, to give the state U_(j+1)."""
        inverse = np.linalg.inv(self.mixing[:, 1:])
        return np.column_stack([inverse, -inverse @ self.mixing[:, 0]])

    def conjugate_of(self, k: int) -> int | None:
        """An earlier combination whose complex conjugate this one is, when the problem is real."""
        return next((j for j in range(k) if self.rates[k].imag and self.rates[j] == np.conj(self.rates[k])), None)

    def interpolation(self, fractions: Array) -> Array:
        """Row i weights the states to give the value at this fraction of the step."""
        powers = np.arange(len(self.nodes))
        return np.asarray(np.linalg.solve((self.nodes[:, None] ** powers).T, (fractions[:, None] ** powers).T).T)


def _radau(name: str, stages: int, default_tol: float) -> Scheme:
    """Radau IIA: collocation at the right Radau points, decoupled by diagonalising its derivative matrix."""
    nodes = np.concatenate([[0], gauss_jacobi(stages - 1, 1, 0).nodes if stages > 1 else [], [1]])
    gaps = nodes[:, None] - nodes + np.eye(stages + 1)
    derivative = gaps.prod(axis=1)[:, None] / gaps.prod(axis=1) / gaps
    derivative -= np.diag(derivative.sum(axis=1))
    rates, left_vectors = np.linalg.eig(derivative[1:, 1:].T)
    return Scheme(name, 2 * stages - 1, default_tol, nodes, rates, np.pad(left_vectors.T, ((0, 0), (1, 0))))


@cache
def _schemes() -> dict[str, Scheme]:
    trapezoidal = Scheme("crank-nicolson", 2, 1e-5, np.array([0.0, 1.0]), np.array([2.0]), np.array([[0.5, 0.5]]))
    return {
        each.name: each
        for each in (_radau("radau", _RADAU_STAGES, 1e-8), trapezoidal, _radau("backward-euler", 1, 1e-2))
    }


def scheme_named(name: Any) -> Scheme:
    """A scheme by its name; by default Radau's."""
    if name is not None and (not isinstance(name, str) or name not in _schemes()):
        raise InvalidValueError(f"method must be one of {[*_schemes()]}, or None, not {name!r}")
    return _schemes()[name or "radau"]
