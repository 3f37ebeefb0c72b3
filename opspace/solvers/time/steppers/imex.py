"""The semi-implicit backward difference formula of second order (SBDF2), for M dx/dt + L x + N(x, t) = f(t).

With w the ratio of a step h to the one before, and d the changes in x over the two,

    M ((1 + 2 w) d_new - w^2 d_old) / ((1 + w) h) + L x_new + (1 + w) N_now - w N_before = f_new.

So a step is one solve with a constant matrix and one evaluation of N. With w = 0 it is the first-order formula, which
starts it. N is explicit, so it limits the length of a stable step.
"""

import numpy as np

from ....arrays import Array
from ....assembly.discrete_problem import DiscreteProblem
from ....assembly.inverses.structure import Leftover
from .implicit import Stepper
from .schemes import Scheme

_LARGEST_RATIO = 2.0  # the formula is stable for ratios up to 1 + sqrt(2)


class ImexStepper(Stepper):
    """Its steps must follow one another."""

    def __init__(self, equations: DiscreteProblem, scheme: Scheme) -> None:
        super().__init__(equations, scheme)
        self._jacobian = equations.jacobian()
        self._length, self._change, self._terms = 0.0, np.zeros((equations.size, 1)), np.zeros((1, 1))
        self._right = np.zeros((1, 1))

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
        equations, state = self.equations, start[:, None]
        ratio = length / self._length if length <= _LARGEST_RATIO * self._length else 0.0
        terms = equations.nonlinear_residual(state, [time])
        self._right = equations.linear_residual(state, [time + length]) + (1 + ratio) * terms - ratio * self._terms
        self._right = self._right - equations.mass(self._change) * (ratio**2 / ((1 + ratio) * length))
        if not np.isfinite(self._right).all():
            return None
        self._last_rate = (1 + 2 * ratio) / ((1 + ratio) * length)
        self._change = -self._solver(self._last_rate)(self._right[:, 0], tol)[:, None]
        self._length, self._terms = length, terms
        return np.hstack([state, state + self._change])

    def leftover(self, states: Array, time: float, length: float) -> Leftover:
        assert self._jacobian is not None
        image = self._jacobian.steady.apply(self._change) + self._last_rate * self.equations.mass(self._change)
        return self._solver(self._last_rate).leftover((self._right + image)[:, 0], states[:, -1])
