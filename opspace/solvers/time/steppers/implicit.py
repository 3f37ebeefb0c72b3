"""One step of an implicit scheme, whose equations are those of `schemes.py`.

They are solved by Newton's method with a frozen Jacobian, whose factors serve for many steps. A linear problem takes
the same way, and as a rule one iteration.

The same factors give the errors. The polynomial P through the states has the defect d = M dP/dt + F(P), and its error
obeys M de/dt + (dF/dx) e = d. The defect is zero at the nodes, so it is read between them, where it also has whatever
the step damped or passed over (Enright's defect control; Hairer and Wanner, IV.8, for the filter of stiff modes).
"""

from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np

from ....arrays import EPSILON, TINY, Array
from ....assembly.discrete_problem import NOISY, DiscreteProblem, Jacobian
from ....assembly.inverses.structure import Leftover, Solver
from ....errors import ConvergenceError, NonFiniteError, SingularProblemError
from ....linalg.maps import LinearMap
from .schemes import Scheme, scheme_named

_KEPT_FACTORS = {True: 48, False: 10}  # for a small system and a large one; a length of step takes one for two stages
_MAX_ITERATIONS = 30  # at the slowest contraction that is allowed, these reach rounding
_SLOW = 0.3  # an iteration that contracts by less than this needs a better Jacobian
_ASLEEP = 0.1  # a field that had less than this share of its size has only now begun
_CARE = 1e-3  # of a field's change, the most that an iteration leaves of it however small it is, since it may grow
_INSIDE = 1e-9  # of a step
_MOSTLY = 1e-2  # of a field, an error that leaves no digit to spare
_NUDGE = 1e-6  # a relative change of the state that is far above rounding, and still acts linearly
_CARRIED = 0.03  # the relative accuracy to which an error is carried through a step
_SMALL = 400  # unknowns, up to which the time of an iteration is mostly Python's


class Stepper:
    """States are columns: a step has x_0 and then each stage.

    `within` gives the times at which a step between two times takes its first and its last data.
    """

    def __init__(
        self,
        equations: DiscreteProblem,
        scheme: Scheme,
        within: Callable[[float, float], tuple[float, float]],
        has_waves: bool,
    ) -> None:
        self.equations, self.scheme, self._within, self.has_waves = equations, scheme, within, has_waves
        self.has_constant_jacobian = equations.problem.is_linear
        # Of solves for errors, where those iterate. After a rough start, what lasts is a tiny part of the whole.
        self._reduction = 1e-10 if equations.problem.is_linear else 1e-3
        self.response: Solver | None = None  # for the duals, which all the slabs share
        self.is_undefined = False  # whether the last step failed because a nonlinear term was not defined
        self._jacobian: Jacobian | None = equations.jacobian() if equations.problem.is_linear else None
        self._solvers: OrderedDict[complex, Solver] = OrderedDict()
        self._is_exact = self._is_complex = False
        self._contraction, self._fewest = 1.0, _MAX_ITERATIONS
        self._measured, self._age = 0.0, 0  # any contraction that the last step showed, and the steps since a renewal
        # The Jacobian is renewed once the iterations beyond the fewest that it has needed cost as much as that does.
        self._wasted = self._renewal = self._iterating = 0.0
        self._is_noisy, self._last_rate = False, 0.0 + 0j
        self._stages: tuple[Array, list[float], Array, Array | float] | None = None

    def restart(self) -> None:
        """Forget any earlier steps, and their Jacobian."""
        self._wasted = np.inf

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
        carried, middle = self._weighted_start(start, time), len(moments) // 2
        is_fresh = not is_linear and (self._jacobian is None or self._wasted > self._renewal)
        self._age += 1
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
        self._wasted, self._fewest, self._age = 0.0, _MAX_ITERATIONS, 0

    def consistent(self, start: Array, time: float, length: float) -> Array:
        """The nearest state that meets the conditions, from a backward step too short to change anything else.

        Diffusion by Radau's schemes needs only M x_0. Local unknowns and multipliers stay as they are, since a velocity
        would take the jump for a motion, and a pressure for a blow.
        """
        equations, problem = self.equations, self.equations.problem
        is_needed = self.scheme.carried or self.scheme.is_imex or self.has_waves or problem.local or problem.multipliers
        if not (is_needed and equations.is_constrained):
            return start
        scales, kept = equations.sizes(start[:, None])[:, 0], [*problem.local, *problem.multipliers]
        scales[kept], time = np.inf, self._within(time, time + length)[0]
        for shortening in 1e12, 1e8, 1e4:  # the mass matrix alone may be too ill conditioned
            stepper = Stepper(equations, scheme_named("backward-euler"), lambda *ends: ends, self.has_waves)
            if (states := stepper.step(start, time, length / shortening, None, scales, 1e-12)) is not None:
                return np.where(equations.entries_of(kept), start, states[:, -1])
        return start

    def is_due(self, states: Array, length: float, is_needed: bool) -> bool:
        """Whether the errors are to be found after this step."""
        return True

    def is_settled(self, is_fresh: bool) -> Array:
        """The fields whose x_0 is part of the solution, where that of the others is only a guess."""
        problem = self.equations.problem
        has_mass = {place for row in problem.rows for place in row.mass} - (set(problem.local) if is_fresh else set())
        return np.array([place in has_mass for place in range(len(problem.unknowns))])

    def local_error(
        self, states: Array, time: float, length: float, cuts: list[float], is_fresh: bool
    ) -> tuple[Array, Array]:
        """The error that the step made: whole, and without what the equations damp at once.

        The data is smooth between the `cuts`. What the iteration left is no part of it; `carried` has that.
        """
        equations, judge, defect = self.equations, self.scheme.judge, self.scheme.defect(tuple(cuts))
        count, is_linear = len(defect.projection), self.equations.problem.is_linear
        used = slice(count if is_linear else None)
        increments, moments = (
            states[:, 1:] - states[:, :1],
            self._moments_of(defect.fractions[used], time, length, cuts),
        )
        values = states[:, :1] + increments @ defect.values[:, used]
        defects = equations.linear_residual(values, moments) + equations.mass(increments) @ (
            defect.slopes[:, used] / length
        )
        left: Array | float = 0.0
        if not is_linear:
            terms = equations.nonlinear_residual(values, moments)
            defects = defects + terms
            left = defects[:, count:] * (judge is self.scheme)
            self._stages = values[:, count:], moments[count:], terms[:, count:], left
        if equations.norm.largest(not np.isfinite(defects).all()):
            self.is_undefined = True
            return np.nan * states[:, 0], np.nan * states[:, 0]
        errors = self._solved(judge, defects[:, :count] @ defect.projection - left, length, self._reduction)
        # The errors of the stages cancel at the end, but for a power of the Jacobian: also of the part that is stale.
        whole = errors[:, -1] + (2 * self._measured) ** (len(judge.nodes) - 2) * errors[:, 0] * (judge is self.scheme)
        if judge is not self.scheme or (self.has_waves and self.is_settled(is_fresh).all()):
            return whole, whole
        rate = max(judge.diagonalised_real[0], key=np.real) / length
        filtered = self.solver(rate)(equations.mass(whole[:, None])[:, 0] * rate, self._reduction)
        return whole, filtered.real if np.isrealobj(whole) else filtered

    def carried(
        self, states: Array, time: float, length: float, error: Array, scales: Array, must: bool = False
    ) -> Array | None:
        """What the step of the last `local_error` makes of an earlier error.

        Differences of the nonlinear terms correct for the age of the Jacobian. It is None if even a new one is too far
        from those, unless it `must` give something.
        """
        equations, judge = self.equations, self.scheme.judge
        inertia = equations.mass(error[:, None]) * (judge.derivative.sum(axis=1) / length)
        if equations.problem.is_linear:
            return self._solved(judge, inertia, length, self._reduction)[:, -1]
        assert self._stages is not None
        (stages, moments, terms, left), (nudge, units) = self._stages, self._nudge(error, scales)
        for is_renewed in False, True:
            errors, previous = np.repeat(error[:, None], len(moments), axis=1), np.inf
            for _ in range(4):
                slopes = (equations.nonlinear_residual(stages + nudge * errors, moments) - terms) / nudge
                if equations.norm.largest(not np.isfinite(slopes).all()):  # at the edge of where the terms are defined
                    return self._solved(judge, inertia + np.nan_to_num(left), length, self._reduction)[:, -1]
                residuals = self._linear.apply(errors) + equations.mass(errors) @ (judge.derivative.T / length)
                errors = errors - (
                    correction := self._solved(judge, residuals + slopes - inertia - left, length, self._reduction)
                )
                sizes = equations.sizes(np.array([correction[:, -1], errors[:, -1], error]).T)
                change, *own = (sizes * units[:, None]).max(axis=0)
                ratio = change / previous if previous < np.inf else 2 * self._measured or 1
                if change * ratio <= _CARRIED * max(own):
                    return errors[:, -1]
                if previous < np.inf and ratio > 0.7:
                    break
                previous = change
            with suppress(_Failure):
                if not is_renewed:
                    self._is_exact |= self._jacobian is not None and self._jacobian.is_rough and self._age == 0
                    self.renew(stages[:, len(moments) // 2], moments[len(moments) // 2])
        return errors[:, -1] if must or change <= max(own) / 4 else None

    def _nudge(self, error: Array, scales: Array) -> tuple[float, Array]:
        """The multiple of an error that acts linearly on the nonlinear terms, and what makes each field's relative.

        A tiny field that is mostly error, as one that should be zero is, must not push the others down to rounding.
        """
        sizes, units = self.equations.sizes(error[:, None])[:, 0], 1 / np.where(scales > TINY, scales, np.inf)
        units = units * ((sizes * units < _MOSTLY) | (scales > _NUDGE * scales.max()))
        size = float((sizes * units).max())
        return _NUDGE / size if size > TINY else 1.0, units

    @cached_property
    def _linear(self) -> LinearMap:
        return self.equations.jacobian().steady

    def rounding(self, state: Array, time: float) -> Array:
        """For each field, the difference that rounding could make in a step like the last."""
        return NOISY * self.equations.rounding(state, time, self.solver(self._last_rate))

    @property
    def rate(self) -> complex:
        """The r of a matrix r M + dF/dx that the last step factorised."""
        return self._last_rate

    def damped(self, errors: Array, duration: float) -> Array:
        """About what diffusion leaves of some errors after a time, from two backward steps."""
        for _ in range(2):
            errors = self.solver(2 / duration)(self.equations.mass(errors[:, None])[:, 0] * (2 / duration), 1e-2)
        return errors

    def leftover(self, states: Array, time: float, length: float) -> Leftover:
        """What a step from this time left unmet of its equations."""
        start, moments = states[:, 0], self._moments(time, length)
        residuals = self._residuals(
            start, moments, length, states[:, 1:] - start[:, None], self._weighted_start(start, time)
        )
        rates, mixing, _ = self.scheme.diagonalised_real
        return self.solver(rates[0] / length).leftover(residuals @ mixing[:, 0], states[:, 1:] @ mixing[:, 0])

    def _moments(self, time: float, length: float) -> list[float]:
        return [*(time + length * self.scheme.nodes[1:-1]).tolist(), self._within(time, time + length)[1]]

    def _moments_of(self, fractions: Array, time: float, length: float, cuts: list[float]) -> list[float]:
        """Those at the start of a piece are just within it, where data that jumps or is singular there has a value."""
        first, last = self._within(time, time + length)
        inside = fractions + _INSIDE * np.isin(fractions, cuts) if cuts else fractions
        moments: list[float] = (time + length * inside).tolist()
        moments[0], moments[-1] = first or EPSILON * length, min(moments[-1], last)
        return moments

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
        if tol < 1e3 * EPSILON and not equations.problem.is_linear:  # what is so near to rounding may be magnified
            self._contraction = 1.0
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
                limits = np.minimum(limits, np.maximum(_CARE * sizes[:, -2], least) / tol)
            change = float((changes / limits).max())
            if change > tol and (self._is_noisy or change > _SLOW * previous):
                noise = self.rounding(start + increments[:, -1], moments[-1]) if noise is None else noise
                is_rounding = (changes <= noise) & (changes > tol * limits) & (changes < 1e-5 * sizes[:, -1].max())
                self._is_noisy |= bool(is_rounding.any())
                change = float((changes * ~is_rounding / limits).max())
            if previous < np.inf:
                self._contraction = ratio = change / previous
            if change * min(2 * self._contraction, 1) <= tol:
                self._fewest, self._measured = min(self._fewest, max(count, 2)), min(ratio, _SLOW)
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
        residuals = self.equations.residual(start[:, None] + increments, moments) + carried
        return np.asarray(residuals + self.equations.mass(increments) @ (self.scheme.derivative.T / length))

    def _correction(self, residuals: Array, length: float, tol: float) -> Array:
        self.is_undefined = bool(self.equations.norm.largest(not np.isfinite(residuals).all()))
        if self.is_undefined:
            raise _Failure
        self._last_rate = self.scheme.diagonalised_real[0][0] / length
        return self._solved(self.scheme, residuals, length, tol if self.equations.problem.is_linear else 1e-3)

    def _solved(self, scheme: Scheme, rights: Array, length: float, reduction: float) -> Array:
        """The stages y of a linear step from zero, for which M D y / h + (dF/dx) y has these columns."""
        self._is_complex = not (is_real := rights.dtype.kind == "f")
        rates, mixing, unmixing = scheme.diagonalised_real if is_real else scheme.diagonalised
        mixed = (rights @ mixing).T
        solved = [self.solver(rate / length)(right, reduction) for rate, right in zip(rates, mixed, strict=True)]
        stages = np.array(solved).T @ unmixing
        return np.asarray(stages.real if is_real else stages)

    def _weighted_start(self, start: Array, time: float) -> Array | float:
        if not self.scheme.carried:
            return 0.0
        return self.scheme.carried * self.equations.residual(start[:, None], [self._within(time, np.inf)[0]])

    def solver(self, rate: complex) -> Solver:
        """That of r M + dF/dx, for the Jacobian that it has."""
        assert self._jacobian is not None
        if rate not in self._solvers:
            three_lengths = 3 * max(len(self.scheme.diagonalised_real[0]), 2) + 2  # and those that only estimate
            kept = max(_KEPT_FACTORS[self.equations.unknowns <= _SMALL], three_lengths)
            if len(self._solvers) >= kept * (1 + self._is_complex):
                self._solvers.popitem(last=False)
            try:
                self._solvers[rate] = self._jacobian.solver(rate)
            except SingularProblemError as error:
                raise _Failure from error
            factorising, self._iterating = self._solvers[rate].cost
            self._contraction, self._renewal = 1.0, 4 * factorising
        self._solvers.move_to_end(rate)
        return self._solvers[rate]


class _Failure(ConvergenceError):
    """A step met a singular matrix, or left the region where its terms are defined."""

    def __init__(self) -> None:
        super().__init__("a step in time met a singular matrix, or a term that is not defined")
