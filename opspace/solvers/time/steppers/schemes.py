"""Implicit one-step schemes for M dx/dt + F(x, t) = 0.

A step of length h from x_0 has the states X_i at the times c_i h, which solve

    M sum_j D_ij (X_j - x_0) / h + F(X_i) + w F(x_0) = 0.

Radau IIA is collocation at the right Radau points: D differentiates there, and w = 0. With one point it is backward
Euler. Crank-Nicolson has D = 2 and w = 1. Diagonalising D turns each Newton step into independent solves with
(eigenvalue / h) M + dF/dx, as in Hairer and Wanner's RADAU5.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np

from ....arrays import Array
from ....errors import InvalidValueError
from ....polynomials.gauss import gauss_jacobi

_RADAU_STAGES = 4  # its eigenvalues are two conjugate pairs, so a real problem needs just two solves
# At eight digits, a step is then ten times as long, for twice the solves. With more, D's eigenvectors lose digits.
_LINEAR_STAGES = 8


@dataclass(frozen=True, eq=False)
class Scheme:
    """`nodes` are 0 and the c_i, `derivative` is D, and `carried` is w. One that `is_imex` has its own stepper."""

    name: str
    order: int
    default_tol: float
    nodes: Array
    derivative: Array
    carried: float = 0.0
    is_imex: bool = False

    @cached_property
    def diagonalised(self) -> tuple[list[complex], Array, Array]:
        """The eigenvalues of D; and the matrices that take a row of stages to its eigenvectors' parts, and back."""
        rates, mixing = np.linalg.eig(self.derivative.T)
        return [rate if rate.imag else rate.real for rate in rates.tolist()], mixing, np.linalg.inv(mixing)

    @cached_property
    def diagonalised_real(self) -> tuple[list[complex], Array, Array]:
        """The same with one of each conjugate pair, for a real problem, which takes the real part of the result."""
        rates, mixing, unmixing = self.diagonalised
        kept = np.flatnonzero(np.imag(rates) >= 0)
        return [rates[k] for k in kept], mixing[:, kept], unmixing[kept] * (1 + (np.imag(rates)[kept, None] > 0))

    def interpolation(self, fractions: Array) -> Array:
        """Column i weights the states, from x_0 on, to give the value at this fraction of the step."""
        return np.asarray(self._from_powers @ fractions ** np.arange(len(self.nodes))[:, None])

    @cached_property
    def halves(self) -> list[Array]:
        """The `interpolation` at the nodes of each half of a step."""
        return [self.interpolation((half + self.nodes) / 2) for half in range(2)]

    @cached_property
    def jump(self) -> Array:
        """The weights of the states in x_0 less what the stages alone extrapolate to; zero for one stage."""
        highest = self._from_powers[:, -1:]
        return np.asarray(highest / highest[0] * (len(self.nodes) > 2))

    @cached_property
    def _from_powers(self) -> Array:
        return np.linalg.inv(self.nodes ** np.arange(len(self.nodes))[:, None])


def _radau(name: str, stages: int, default_tol: float) -> Scheme:
    nodes = np.concatenate([[0], gauss_jacobi(stages - 1, 1, 0).nodes if stages > 1 else [], [1]])
    gaps = nodes[:, None] - nodes + np.eye(stages + 1)
    derivative = gaps.prod(axis=1)[:, None] / gaps.prod(axis=1) / gaps
    derivative -= np.diag(derivative.sum(axis=1))
    return Scheme(name, 2 * stages - 1, default_tol, nodes, derivative[1:, 1:])


@cache
def _schemes() -> dict[str, Scheme]:
    """Each aims by default at what it reaches in some hundreds of steps."""
    ends = np.array([0.0, 1.0])
    schemes = [
        _radau("radau", _RADAU_STAGES, 1e-8),
        Scheme("crank-nicolson", 2, 1e-5, ends, np.array([[2.0]]), carried=1.0),
        _radau("backward-euler", 1, 1e-2),
        Scheme("sbdf2", 2, 1e-5, ends, np.array([[1.5]]), is_imex=True),
    ]
    return {each.name: each for each in schemes}


@lru_cache(maxsize=1)
def scheme_for_linear() -> Scheme:
    """Radau's with more stages. In a linear equation, no iteration limits the length of a step."""
    return _radau("radau", _LINEAR_STAGES, scheme_named(None).default_tol)


def scheme_named(name: Any) -> Scheme:
    """A scheme by its name; by default Radau's."""
    if name is not None and (not isinstance(name, str) or name not in _schemes()):
        raise InvalidValueError(f"method must be one of {[*_schemes()]}, or None, not {name!r}")
    return _schemes()[name or "radau"]
