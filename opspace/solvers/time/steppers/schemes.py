"""Implicit one-step schemes for M dx/dt + F(x, t) = 0.

A step of length h from x_0 has the states X_i at the times c_i h, which solve

    M sum_j D_ij (X_j - x_0) / h + F(X_i) + w F(x_0) = 0.

Radau IIA is collocation at the right Radau points: D differentiates there, and w = 0. With one point it is backward
Euler. Crank-Nicolson has D = 2 and w = 1. Diagonalising D turns each Newton step into independent solves with
(eigenvalue / h) M + dF/dx, as in Hairer and Wanner's RADAU5.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from math import factorial
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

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

    @property
    def judge(self) -> "Scheme":
        """The scheme that solves for the error of this one. With one stage, it would see too little of the defect."""
        return self if len(self.nodes) > 2 else _judge()

    @property
    def safety(self) -> float:
        """By which an estimate may fall short. For a stiff mode, a scheme that judges itself gives 0.6 of the error."""
        return 2.0 if self.judge is self else 1.25

    @property
    def power(self) -> int:
        """That of the length, as which the local error grows. Stiffness keeps a high order from showing in full."""
        return min(self.order + 1, len(self.nodes) + 2)

    def reach(self, tol: float) -> float:
        """The e-folds of growth that a step can follow, with this error in each. It is from Pade's error constant."""
        stages = len(self.nodes) - 1
        constant = factorial(stages) * factorial(stages - 1) / (factorial(2 * stages) * factorial(2 * stages - 1))
        return float(min((max(tol, 1e-13) / (1 / 12 if self.carried else constant)) ** (1 / self.order), stages))

    def interpolation(self, fractions: Array, derivative: int = 0) -> Array:
        """Column i weights the states, from x_0 on, to give the value or a derivative at this fraction of the step."""
        series = legendre.legder(
            np.linalg.inv(legendre.legvander(2 * self.nodes - 1, len(self.nodes) - 1)), derivative, 2
        )
        return np.asarray(legendre.legval(2 * fractions - 1, series))

    @lru_cache(maxsize=16)  # noqa: B019
    def continuation(self, ratio: float) -> Array:
        """The `interpolation` at the nodes of the next step, which is longer by this ratio."""
        return self.interpolation(1 + self.nodes * ratio)

    def rule(self, cuts: Sequence[float]) -> tuple[Array, Array]:
        """Points and weights for the defect, on each piece between some fractions of a step.

        They are the left Radau points: the stages have the right end, and a term may switch just after the left one.
        """
        count, ends = len(self.judge.nodes), np.array([0, *cuts, 1])[:, None]
        points = np.append(-1, 2 * gauss_jacobi(count - 1, 0, 1).nodes - 1)
        weights = np.linalg.solve(legendre.legvander(points, count - 1).T, 2 * np.eye(count)[0])
        lengths = np.diff(ends, axis=0)
        return (ends[:-1] + lengths * (1 + points) / 2).ravel(), (lengths * weights / 2).ravel()

    @lru_cache(maxsize=16)  # noqa: B019
    def defect(self, cuts: tuple[float, ...]) -> "Defect":
        """How to find that of a step's polynomial, where the data is smooth between these fractions."""
        (points, weights), nodes = self.rule(cuts), self.judge.nodes[1:]
        first, second = (legendre.legvander(2 * each - 1, len(nodes) - 1) for each in (points, nodes))
        projection = (weights[:, None] * first * (2 * np.arange(len(nodes)) + 1)) @ second.T
        fractions = np.append(points, nodes)
        return Defect(fractions, self.interpolation(fractions)[1:], self.interpolation(fractions, 1)[1:], projection)


class Defect(NamedTuple):
    """It is read at some `fractions` of a step: first those of the `rule`, and then the nodes of the judge.

    `values` and `slopes` weight the changes of the stages from x_0. `projection` takes it from the first to those
    nodes, by way of its L2 projection on the polynomials that they determine.
    """

    fractions: Array
    values: Array
    slopes: Array
    projection: Array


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
def _judge() -> Scheme:
    return _radau("radau", 2, 0.0)


@lru_cache(maxsize=1)
def scheme_for_linear() -> Scheme:
    """Radau's with more stages. In a linear equation, no iteration limits the length of a step."""
    return _radau("radau", _LINEAR_STAGES, scheme_named(None).default_tol)


def scheme_named(name: Any) -> Scheme:
    """A scheme by its name; by default Radau's."""
    if name is not None and (not isinstance(name, str) or name not in _schemes()):
        raise InvalidValueError(f"method must be one of {[*_schemes()]}, or None, not {name!r}")
    return _schemes()[name or "radau"]
