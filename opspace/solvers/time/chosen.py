"""A march that chooses its steps: how large the local error of each may be.

A step may add the share of the tolerance that its length has of the run, or a part of what the global error leaves
unspent. Nor may it pass over rough data, or be long beside a growing mode.
"""

from bisect import bisect_left
from math import inf, isfinite
from typing import Any, cast

import numpy as np

from ...arrays import TINY, Array
from ...refinement.loop import UNRESOLVED
from .control import ChosenSteps, Step
from .march import March
from .state import Breakdown

_ROUNDING = 3e-14  # that of the local error of a step, relative to the state
_ITERATION_SHARE = 0.05  # of a step's error, for what its iteration leaves
_LOOSEST_ITERATION = 1e-4  # since a contraction cannot be measured much above this
_EARLY = 1 / 32  # of the way to the next result. Diffusion has most of that way to damp an error made before this.
_EASY_STEPS = 512  # stages in a run, beyond which a rough wave gives up digits that nobody asked for
_WAKING = 1e-2  # of its size after a first long step, the scale of a field that starts from zero
_CALM = 1e-6  # of the time, a step so short that nothing but a singularity or an ignition needs it
_CLEAR = 1e3  # times its error, a change that gives the direction of the motion
_NOISE_KEPT = 8  # steps, for which one sample of the rounding serves


class ChosenMarch(March):
    """The control of its pace is a `ChosenSteps`."""

    _noise: Array | float = 0.0
    _slope: Any = None
    _misses = 0
    _noise_step = _undefined_at = -inf

    def _advance(self, step: Step, length: float, end: float) -> bool:
        control = cast(ChosenSteps, self.pace.control)
        if (excess := self._try(control, step, length, end)) <= 1:
            control.accept(excess, min(self.pace.longest, self._plan.end / 8 if self.pace.is_oscillatory else inf))
            return True
        control.reject(excess)
        self._undefined_at = end if self.stepper.is_undefined else self._undefined_at
        if self.pace.collapse.is_over(self.state, length):
            raise self._breakdown()
        return False

    def _try(self, control: ChosenSteps, step: Step, length: float, end: float) -> float:
        """The error of a step over what is allowed. If that is one or less, the step is taken."""
        stepper, pace, state = self.stepper, self.pace, self._ready(length)
        scales = state.scales.working()
        share = self._share(length, scales)
        rough = self.equations.norm.largest(self._data.error(state.time, end)) / max(pace.tol * share, _ROUNDING)
        if (excess := max(rough, (length / pace.longest) ** 2)) > 1:
            return excess
        allowed = self._allowed(share, scales, state.scales.sizes)
        precision = (_ITERATION_SHARE * allowed / np.maximum(scales, TINY))[self._judged].min()
        # A linear solve that iterates keeps totals only as well as it converges, so it gets no slack.
        loosest = max(_ITERATION_SHARE * share * pace.tol, _ROUNDING / 3) if stepper.has_constant_jacobian else inf
        precision = min(max(precision, _ROUNDING / 3), _LOOSEST_ITERATION, loosest)
        limits = np.minimum(scales, allowed / precision)
        states = stepper.step(state.vector, state.time, length, self._guess(length), limits, precision, renewals=1)
        if states is None:
            return inf
        errors, sizes, local = self._local_errors(states, length, [])
        if not isfinite(errors.sum()):
            return inf
        if not state.scales.peaks.all():
            waking = np.maximum(state.scales.foreseen, _WAKING * sizes * (state.scales.peaks == 0) * (errors < sizes))
            self.state = state = state._replace(scales=state.scales._replace(foreseen=waking))
        after = state.scales.after(sizes)
        scales = np.maximum(scales, after.working())
        allowed = self._allowed(share, scales, np.maximum(after.sizes, state.scales.sizes))
        excess = self._excess(errors, allowed, states, end)
        if excess > 1 and (horizon := self._horizon(length, end)):
            left = self._scheme.safety * self.equations.sizes(stepper.damped(local, horizon)[:, None])[:, 0]
            excess = self._excess(errors := np.minimum(errors, left), allowed, states, end)
        if excess > 1:
            control.measure(excess)
            if not self._yields(control, length, excess * share * pace.tol):
                return excess
            pace.tol, pace.has_yielded, excess = 2 * excess * pace.tol, True, 0.5
        # Shorter steps mend a Jacobian that changes too fast, but not a term with a kink.
        slope = self._slope_of(states, length, errors, scales)
        delay = self._delay(scales) if slope is not None else 0.0
        rest = state.error - delay * self._slope if delay else state.error
        carried = stepper.carried(states, state.time, length, rest, scales, must=self._misses >= 2)
        self._misses = self._misses + 1 if carried is None else 0
        if carried is None:
            return inf
        if growth := self._growth(length, scales):
            pace.longest = self._scheme.reach(pace.tol) / growth
            if length > pace.longest:
                return (length / pace.longest) ** 2
        carried, self._slope = carried + delay * slope if delay else carried, slope
        state = state._replace(scales=after._replace(noise=self.state.scales.noise))
        self._accept(step, states, length, self._summed(state, states, end, carried, local, errors))
        pace.collapse = pace.collapse.after(self.state, length, states, self.equations)
        self.calm = self.state.vector if pace.collapse.depth > _CALM else self.calm
        if pace.collapse.is_over(self.state, length):
            raise self._breakdown()
        return excess

    def _slope_of(self, states: Array, length: float, errors: Array, scales: Array) -> Any:
        """dx/dt at the end of a step, if that solves the linearised equations and is known to some digits."""
        if self._data.has_terms or self.stepper.has_constant_jacobian or self._scheme.judge is not self._scheme:
            return None
        change, units = (states[:, 1:] - states[:, :1]) @ self._scheme.derivative[-1], 1 / (scales + TINY)
        size = (self.equations.sizes(change[:, None])[:, 0] * units)[self._judged].max()
        return change / length if size > _CLEAR * max((errors * units)[self._judged].max(), _ROUNDING) else None

    def _delay(self, scales: Array) -> float:
        """The part of the error that is only a shift in time.

        In a sudden change that grows and then shrinks again by many orders, so it is carried along exactly.
        """
        if self._slope is None:
            return 0.0
        equations, units = self.equations, (scales > _ROUNDING * scales.max()) / (scales + TINY)
        series = equations.series(np.array([self._slope, self.state.error]).T)
        series = series * np.repeat(units, equations.series_lengths)[:, None]
        square, product = equations.summed((series[:, 0].conj() @ series).real)
        return float(product / square) if square else 0.0

    def _breakdown(self) -> Breakdown:
        return Breakdown(time := self.state.time, self._undefined_at > (1 - _CALM) * time)

    def _share(self, length: float, scales: Array) -> float:
        """Of the tolerance, for one step. The least lets short steps through a transient.

        A rough wave loses its shortest parts once, in its first steps, so those may be bold.
        """
        state, end, has_waves = self.state, self._plan.end, self.stepper.has_waves
        spent = (state.errors / (self._limits(scales) + TINY))[self._judged].max()
        unspent = ((1 + state.time / end) / 2 - spent) / (2 if has_waves else 16)
        # Diffusion forgets old errors, and at a high order few steps come near what they are allowed.
        is_summed = self.pace.is_oscillatory or self._scheme.judge is not self._scheme
        return float(max(length / end, unspent, 1 / (16 * (state.steps + 10)) if is_summed else 1 / 32))

    def _limits(self, scales: Array) -> Array:
        limits = self.pace.tol * self._held(scales)
        return np.maximum(limits, self.slack.of(self.state)) if self.slack else limits

    def _allowed(self, share: float, scales: Array, sizes: Array) -> Array:
        return np.asarray(np.maximum(share * self._limits(scales), _ROUNDING * sizes + TINY))

    def _excess(self, errors: Array, allowed: Array, states: Array, end: float) -> float:
        """An error that rounding explains does not count. That is sampled where it might, and kept for a few steps."""
        state, ratios = self.state, errors / allowed
        is_faint = (errors < 1e5 * _ROUNDING * state.scales.sizes.max()) & (ratios > 1e-3)
        if (ratios.max() > 1 or state.steps >= self._noise_step + _NOISE_KEPT) and (is_faint.any() or ratios.max() > 1):
            noise = self.stepper.rounding(states[:, -1], end)
            self._noise, self._noise_step = noise, state.steps
            self.state = state._replace(scales=state.scales._replace(noise=np.maximum(state.scales.noise, noise)))
        if state.steps < self._noise_step + _NOISE_KEPT:
            ratios = ratios * (errors > self._noise)
        return float(ratios[self._judged].max())

    def _horizon(self, length: float, end: float) -> float:
        """For how long diffusion will surely damp the error of a step soon after a rough start; 0 for other steps."""
        span, since = self._times[bisect_left(self._times, end)] - self.pace.jumped, end - self.pace.jumped
        return span / 2 * (not self.stepper.has_waves and since <= min(_EARLY * span, 16 * length))

    def _yields(self, control: ChosenSteps, length: float, error: float) -> bool:
        """Whether a wave is so rough that halving the steps gains little, and no `tol` asks for that."""
        is_short = length * _EASY_STEPS < self._plan.end * (len(self._scheme.nodes) - 1)
        is_slow = 0.3 < control.rate < min(self._scheme.order / 2, 5)  # below that, a faster wave is still unresolved
        return self.stepper.has_waves and not self._plan.is_strict and is_short and is_slow and error < UNRESOLVED / 10
