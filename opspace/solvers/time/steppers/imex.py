"""The semi-implicit backward difference formula of second order (SBDF2), for M dx/dt + L x + N(x, t) = f(t).

With w the ratio of a step h to the one before, and d the changes in x over the two,

    M ((1 + 2 w) d_new - w^2 d_old) / ((1 + w) h) + L x_new + (1 + w) N_now - w N_before = f_new.

So a step is one solve with a constant matrix and one evaluation of N. With w = 0 it is the first-order formula, which
starts it. N is explicit, so it limits the length of a stable step.

Its defect is the next divided difference of the states (Milne's device), and what the extrapolation missed of N. The
error obeys the same formula with that for its data, in strides of several steps where N allows those.
"""

from typing import Any

import numpy as np

from ....arrays import TINY, Array
from ....assembly.discrete_problem import DiscreteProblem
from ....assembly.inverses.structure import Leftover
from ....errors import ConvergenceError
from .implicit import Stepper

_LARGEST_RATIO = 2.0  # the formula is stable for ratios up to 1 + sqrt(2)
_STRIDE = 8  # steps, for one of the error
_EXPLICIT = 0.4  # the most that N may change the error in a stride


class _History:
    """The last step of a sequence, with the `rate` and the `right` side of its solve, and its `extrapolation` of N."""

    length: float = 0.0
    change: Any = 0.0
    terms: Any = 0.0
    rate: float = 0.0
    right: Any = 0.0
    extrapolation: Any = 0.0


class ImexStepper(Stepper):
    """Its steps must follow one another."""

    def __init__(self, equations: DiscreteProblem, *arguments: Any) -> None:
        super().__init__(equations, *arguments)
        self._jacobian, self.has_constant_jacobian = equations.jacobian(), True

    def restart(self) -> None:
        self._steps, self._strides = _History(), _History()
        self._differences, self._ages = list[Array](), list[float]()
        self._extrapolated: Array | None = None
        self._truncation: Any = 0.0  # the integral of the defect since the last stride: its part under M, and the rest
        self._missed: Any = 0.0
        self._span, self._count, self._stride, self._longest = 0.0, 0, 1, _STRIDE

    def step(
        self,
        start: Array,
        time: float,
        length: float,
        guess: Array | None,
        scales: Array,
        tol: float,
        renewals: int = 4,
    ) -> Array | None:
        state, terms = start[:, None], self._terms(start, time)
        data = self.equations.linear_residual(state, self._moments(time, length))
        if (change := self._advance(self._steps, data, terms, length, tol)) is None:
            return None
        self._last_rate = self._steps.rate
        return np.hstack([state, state + change])

    def is_due(self, states: Array, length: float, is_needed: bool) -> bool:
        """It also takes in the defect of the step."""
        before, self._ages = self._differences, [length, *(length + each for each in self._ages[:2])]
        self._differences = differences = [(states[:, 1] - states[:, 0]) / length]
        for earlier, age in zip(before, self._ages[1:], strict=False):
            differences.append((differences[-1] - earlier) / age)
        if len(before) == 1:  # only now can the first step be judged, whose error the next ones add half to
            self._truncation = self._truncation + 1.5 * (self._ages[1] - length) ** 2 * differences[1]
        if len(differences) > (order := 1 + (self._steps.rate * length > 1 + 1e-9)):
            self._truncation = self._truncation + length * np.prod(self._ages[:order]) * differences[order]
        if self._extrapolated is not None:
            self._missed = self._missed + self._ages[1] * (self._steps.terms - self._extrapolated) / 2
        if not before and is_needed:  # nothing is known of the curvature, so the change itself must do
            self._truncation = length * differences[0] / 2
        self._extrapolated, self._span, self._count = self._steps.extrapolation, self._span + length, self._count + 1
        return is_needed or self._count >= self._stride

    def local_error(
        self, states: Array, time: float, length: float, cuts: list[float], is_fresh: bool
    ) -> tuple[Array, Array]:
        """Only waves need it apart from the error that is carried."""
        if cuts:
            fractions, weights = self.scheme.rule(cuts)
            moments = self._moments_of(np.append(fractions, 1), time, length, cuts)
            values = self.equations.residual(np.repeat(states[:, 1:], len(moments), axis=1), moments)
            self._missed = self._missed + length * (values[:, :-1] @ weights - values[:, -1])[:, None]
        local = (self._truncation + 0 * states[:, 0]) * self.has_waves
        return local, local

    def carried(
        self, states: Array, time: float, length: float, error: Array, scales: Array, must: bool = False
    ) -> Array:
        equations, span, size = self.equations, self._span, self.equations.norm.length
        assert self._jacobian is not None
        truncation = (self._truncation + 0 * error)[:, None] * (not self.has_waves)
        data = self._jacobian.steady.apply(error[:, None]) - (equations.mass(truncation) + self._missed) / span
        nudge, _ = self._nudge(error, scales)
        moved = equations.nonlinear_residual(states[:, :1] + nudge * error[:, None], [time])
        terms = np.nan_to_num((moved - self._steps.terms) / nudge)
        change = self._advance(self._strides, data, terms, span, 1e-3)
        speed = equations.norm.largest(size(terms) / max(size(equations.mass(error[:, None])), TINY))
        # A stride that is too long lets some mode of the error grow, so it is never tried again.
        while self._longest > 1 and speed * length * self._longest > _EXPLICIT and len(self._ages) == 3:
            self._longest //= 2
        self._stride = self._longest if len(self._ages) == 3 else 1
        self._truncation, self._missed, self._span, self._count = 0.0, 0.0, 0.0, 0
        if change is None or (speed * length > 1 and equations.sizes(error[:, None]).max() > scales.max()):
            raise ConvergenceError(
                f"with dt={length:g} the explicit terms are unstable; lower dt, or take another method"
            )
        return np.asarray(error + change[:, 0])

    def leftover(self, states: Array, time: float, length: float) -> Leftover:
        assert self._jacobian is not None
        change = self._steps.change
        image = self._jacobian.steady.apply(change) + self._last_rate * self.equations.mass(change)
        return self.solver(self._last_rate).leftover((self._steps.right + image)[:, 0], states[:, -1])

    def _terms(self, state: Array, time: float) -> Array:
        return self.equations.nonlinear_residual(state[:, None], [self._within(time, np.inf)[0]])

    def _advance(self, history: _History, data: Array, terms: Array, length: float, tol: float) -> Array | None:
        """The change over one more step."""
        ratio = length / history.length if length <= _LARGEST_RATIO * history.length else 0.0
        history.extrapolation = (1 + ratio) * terms - ratio * history.terms
        history.right = data + history.extrapolation
        if ratio:
            history.right = history.right - self.equations.mass(history.change) * (ratio**2 / ((1 + ratio) * length))
        if self.equations.norm.largest(not np.isfinite(history.right).all()):
            return None
        history.rate = (1 + 2 * ratio) / ((1 + ratio) * length)
        history.change = -self.solver(history.rate)(history.right[:, 0], tol)[:, None]
        history.length, history.terms = length, terms
        return np.asarray(history.change)
