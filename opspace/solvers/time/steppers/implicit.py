"""One step of an implicit scheme, whose equations are those of `schemes.py`.

They are solved by Newton's method with a frozen Jacobian, whose factors serve for many steps. A linear problem takes
the same way, and as a rule one iteration.
"""

from collections import OrderedDict
from collections.abc import Callable

import numpy as np

from ....arrays import EPSILON, TINY, Array
from ....assembly.discrete_problem import NOISY, DiscreteProblem, Jacobian
from ....assembly.inverses.structure import Leftover, Solver
from ....errors import ConvergenceError, NonFiniteError, SingularProblemError
from .schemes import Scheme, scheme_named

_KEPT_FACTORS = {True: 48, False: 10}  # for a small system and a large one; a length of step takes one for two stages
_MAX_ITERATIONS = 30  # at the slowest contraction that is allowed, these reach rounding
_SLOW = 0.3  # an iteration that contracts by less than this needs a better Jacobian
_ASLEEP = 0.1  # a field that had less than this share of its size has only now begun
_CARE = 1e-3  # enough for two runs to show what the equations make of their difference
_SMALL = 400  # unknowns, up to which the time of an iteration is mostly Python's


class Stepper:
    """States are columns: a step has x_0 and then each stage. `work` is the sum of its `Cost`s.

    `ending` gives the time at which a step that ends at some time takes its last data. An iteration leaves at most the
    share `care` of each field's change, however small that is, since it may grow again.
    """

    def __init__(
        self, equations: DiscreteProblem, scheme: Scheme, ending: Callable[[float], float] = float, care: float = 1.0
    ) -> None:
        self.equations, self.scheme, self.work, self._ending = equations, scheme, 0.0, ending
        self.remaining = 0.0  # the relative error that the last step's iteration left
        self._care = min(care, _CARE)
        self.is_undefined = False  # whether the last step failed because a nonlinear term was not defined
        self._jacobian: Jacobian | None = equations.jacobian() if equations.problem.is_linear else None
        self._solvers: OrderedDict[complex, Solver] = OrderedDict()
        self._is_exact = self._is_complex = False
        self._contraction, self._fewest = 1.0, _MAX_ITERATIONS
        # The Jacobian is renewed once the iterations beyond the fewest that it has needed cost as much as that does.
        self._wasted = self._renewal = self._iterating = 0.0
        self._is_noisy, self._last_rate = False, 0.0 + 0j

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
        """The states, to within `tol` times the larger of each field's size and its scale.

        It is None if they are not found with so many `renewals` of the Jacobian. A rough one does not count.
        """
        moments, is_linear = self._moments(time, length), self.equations.problem.is_linear
        at_rest: Array = np.zeros((len(start), len(moments)))
        increments = at_rest if guess is None or is_linear else guess[:, 1:] - start[:, None]
        carried, middle = self._carried(start, time), len(moments) // 2
        is_fresh = not is_linear and (self._jacobian is None or self._wasted > self._renewal)
        while True:
            try:
                if is_fresh:
                    self.renew(start + increments[:, middle], moments[middle])
                nearer, is_done = self._iterate(start, moments, length, increments, carried, scales, tol)
            except _Failure:
                nearer, is_done = None, False
            increments = at_rest if nearer is None else nearer
            if is_done:
                return np.column_stack([start, start[:, None] + increments])
            if is_fresh and not self._is_exact and self._jacobian is not None and self._jacobian.is_rough:
                self._is_exact = True
            elif is_linear or (renewals := renewals - is_fresh) == 0:
                self._wasted = np.inf  # the Jacobian of a failed step is of no use to the next
                return None
            is_fresh = True

    def renew(self, state: Array, time: float) -> None:
        """Take the Jacobian of a state."""
        try:
            self._jacobian = self.equations.jacobian(state, time, self._is_exact)
        except NonFiniteError as error:
            self.is_undefined = True
            raise _Failure from error
        self._solvers.clear()
        self._wasted, self._fewest = 0.0, _MAX_ITERATIONS

    def consistent(self, start: Array, length: float) -> Array:
        """The nearest state that meets the conditions, from a backward step too short to change anything else.

        Local unknowns stay as they are, since a velocity would take the jump for a motion.
        """
        if not self.equations.is_constrained:
            return start
        scales = self.equations.sizes(start[:, None])[:, 0]
        scales[list(self.equations.problem.local)] = np.inf
        for shortening in 1e12, 1e8, 1e4:  # the mass matrix alone may be too ill conditioned
            stepper = Stepper(self.equations, scheme_named("backward-euler"))
            if (states := stepper.step(start, 0.0, length / shortening, None, scales, 1e-12)) is not None:
                return np.where(self.equations.is_local, start, states[:, -1])
        return start

    def rounding(self, state: Array, time: float) -> Array:
        """For each field, the difference that rounding could make in a step like the last."""
        return NOISY * self.equations.rounding(state, time, self._solver(self._last_rate))

    @property
    def rate(self) -> complex:
        """The r of a matrix r M + dF/dx that the last step factorised."""
        return self._last_rate

    def resolvent(self, rate: complex, vector: Array) -> Array:
        """(r M + dF/dx)^-1 r M times a vector."""
        return self._solver(rate)(self.equations.mass(vector[:, None])[:, 0] * rate, 1e-6)

    def damped(self, errors: Array, duration: float) -> Array:
        """About what diffusion leaves of some errors after a time, from two backward steps."""
        for _ in range(2):
            errors = self._solver(2 / duration)(self.equations.mass(errors[:, None])[:, 0] * (2 / duration), 1e-2)
        return errors

    def leftover(self, states: Array, time: float, length: float) -> Leftover:
        """What a step from this time left unmet of its equations."""
        start, moments = states[:, 0], self._moments(time, length)
        residuals = self._residuals(start, moments, length, states[:, 1:] - start[:, None], self._carried(start, time))
        rates, mixing, _ = self.scheme.diagonalised_real
        return self._solver(rates[0] / length).leftover(residuals @ mixing[:, 0], states[:, 1:] @ mixing[:, 0])

    def _moments(self, time: float, length: float) -> list[float]:
        return [*(time + length * self.scheme.nodes[1:-1]).tolist(), self._ending(time + length)]

    def _iterate(
        self,
        start: Array,
        moments: list[float],
        length: float,
        increments: Array,
        carried: Array | float,
        scales: Array,
        tol: float,
    ) -> tuple[Array | None, bool]:
        """The increments if they came nearer to a solution, and whether they reached it."""
        equations, previous, noise, ratio, earlier = self.equations, np.inf, None, 0.0, scales
        # A contraction is remembered, but trusted less and less until it is measured again.
        self._contraction = max(self._contraction, 1e-16) ** (0.99 if equations.problem.is_linear else 0.8)
        for count in range(1, _MAX_ITERATIONS):
            correction = self._correction(self._residuals(start, moments, length, increments, carried), length, tol)
            increments = increments - correction
            sizes = equations.sizes(np.column_stack([correction, increments[:, -1], start + increments[:, -1]]))
            changes, limits = sizes[:, :-2].max(axis=1), np.maximum(np.maximum(scales, sizes[:, -1]), TINY)
            if not np.isfinite(sizes).all():
                return None, False
            # A field that is zero may be fed by one that was, and so begin to move only an iteration later.
            if count <= len(limits) and (earlier < _ASLEEP * limits).any():
                previous = np.inf
            earlier = limits
            if not equations.problem.is_linear:
                least = np.maximum(2 * EPSILON * sizes[:, -1], TINY)
                limits = np.minimum(limits, np.maximum(self._care * sizes[:, -2], least) / tol)
            change = float((changes / limits).max())
            if change > tol and (self._is_noisy or change > _SLOW * previous):
                noise = self.rounding(start + increments[:, -1], moments[-1]) if noise is None else noise
                is_rounding = (changes <= noise) & (changes > tol * limits) & (changes < 1e-5 * sizes[:, -1].max())
                self._is_noisy |= bool(is_rounding.any())
                change = float((changes * ~is_rounding / limits).max())
            if previous < np.inf:
                self._contraction = ratio = change / previous
            if (remaining := change * min(2 * self._contraction, 1)) <= tol:
                self.remaining = remaining * min(1.0, (changes / earlier).max() / (change or 1))
                self._fewest = min(self._fewest, max(count, 2))
                self._wasted += max(count - self._fewest, 0) * self._iterating
                return increments, True
            if ratio > _SLOW:
                break
            previous = change
        self._contraction = 1.0
        return increments if ratio < 1 else None, False

    def _residuals(
        self, start: Array, moments: list[float], length: float, increments: Array, carried: Array | float
    ) -> Array:
        self.work += self._iterating
        residuals = self.equations.residual(start[:, None] + increments, moments) + carried
        return np.asarray(residuals + self.equations.mass(increments) @ (self.scheme.derivative.T / length))

    def _correction(self, residuals: Array, length: float, tol: float) -> Array:
        self.is_undefined = not np.isfinite(residuals).all()
        if self.is_undefined:
            raise _Failure
        self._is_complex = not (is_real := np.isrealobj(residuals))
        rates, mixing, unmixing = self.scheme.diagonalised_real if is_real else self.scheme.diagonalised
        mixed, self._last_rate = (residuals @ mixing).T, rates[0] / length
        reduction = tol if self.equations.problem.is_linear else 1e-3
        solved = np.array(
            [self._solver(rate / length)(right, reduction) for rate, right in zip(rates, mixed, strict=True)]
        )
        correction = solved.T @ unmixing
        return np.asarray(correction.real if is_real else correction)

    def _carried(self, start: Array, time: float) -> Array | float:
        return self.scheme.carried and self.scheme.carried * self.equations.residual(start[:, None], [time])

    def _solver(self, rate: complex) -> Solver:
        assert self._jacobian is not None
        if rate not in self._solvers:
            three_lengths = 3 * len(self.scheme.diagonalised_real[0]) + 2  # and those that only estimate
            kept = max(_KEPT_FACTORS[self.equations.unknowns <= _SMALL], three_lengths)
            if len(self._solvers) >= kept * (1 + self._is_complex):
                self._solvers.popitem(last=False)
            try:
                self._solvers[rate] = self._jacobian.solver(rate)
            except SingularProblemError as error:
                raise _Failure from error
            factorising, self._iterating = self._solvers[rate].cost
            self._contraction, self._renewal, self.work = 1.0, 4 * factorising, self.work + factorising
        self._solvers.move_to_end(rate)
        return self._solvers[rate]


class _Failure(ConvergenceError):
    """A step met a singular matrix, or left the region where its terms are defined."""

    def __init__(self) -> None:
        super().__init__("a step in time met a singular matrix, or a term that is not defined")
