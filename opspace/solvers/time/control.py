"""Step-size control: how large the local error of a step may be, and what the errors of the steps add up to.

Step n of length h, in a run of length T, may err by  tol * max(h / T, 1 / (n + 10))  of each field's scale. The second
share lets short steps through a transient, and its sum grows only as a logarithm.

Where the degree does not resolve the state, the steps need be no more accurate than it is. They are then *slack*, which
makes a run cheap if its degree is too low.
"""

import numpy as np

from ...arrays import TINY, Array, length
from ...assembly.discrete_problem import DiscreteProblem
from ...functions.fun import Fun
from ..adaptivity.indicators import series_of, shares_of
from ..adaptivity.tails import tails_of

ROUNDING = 3e-14  # the difference that rounding makes between one step and two half steps

_ITERATION_SHARE = 0.2  # of a step's error, for what its iteration leaves
_LOOSEST_ITERATION = 1e-3  # however slack the steps, since a contraction cannot be measured much above this


class StepControl:
    """Only the first `judged` fields count; any others are the velocities of unknowns under Dt**2."""

    def __init__(
        self,
        equations: DiscreteProblem,
        order: int,
        tol: float,
        judged: int,
        is_oscillatory: bool,
        cell_degrees: Array | None,
    ) -> None:
        self._cell_degrees = cell_degrees
        self._equations, self._order, self.tol, self._is_oscillatory = equations, order, tol, is_oscillatory
        self._judged, self.is_slack = slice(judged), False
        self._tails, self._roughest, self._missed = np.zeros((3, len(equations.series_lengths)))
        self._least_tails = self._tails + np.inf

    def watch(self, state: Array) -> None:
        """Measure what the degree leaves out.

        Diffusion forgets what it could not resolve at a rough start, so there only a tail that has grown counts.
        """
        tails, halves = np.transpose([self._tails_of(*each) for each in enumerate(self._equations.fields(state))])
        self._least_tails = np.minimum(self._least_tails, tails)
        if not self._is_oscillatory:
            self._tails = tails * (tails > 2 * self._least_tails)
            return
        # Halving the step gains 2^order on a smooth wave. On a rough one it gains only what doubling the degree does,
        # so there a whole step may differ from its halves by far more.
        gain = 2 ** min(self._order, 7)
        self._roughest = np.maximum(self._roughest, gain * tails * (tails / np.maximum(halves, tails + TINY)))
        self._tails = np.maximum(self._tails, tails)  # one that the steps have damped is still an error

    def allowed(self, share: float, scales: Array, sizes: Array | None = None) -> Array:
        """For each field, the difference between a whole step and its halves. Its `sizes` set the rounding."""
        limits = np.maximum(self.tol * scales, self._slack(share))
        return np.asarray(np.maximum(share * limits, np.maximum(ROUNDING * (scales if sizes is None else sizes), TINY)))

    def precision(self, share: float, scales: Array) -> float:
        """The relative error that the iteration of a step may leave."""
        relative = (self.allowed(share, scales) / np.maximum(scales, TINY))[self._judged].min()
        return float(np.clip(_ITERATION_SHARE * relative, ROUNDING / 3, max(_LOOSEST_ITERATION * share, ROUNDING)))

    def excess(self, gaps: Array, allowed: Array) -> float:
        """The largest of some differences, over what is allowed."""
        return float((gaps / allowed)[self._judged].max())

    def total(self, share: float, scales: Array, gaps: Array, unseen: Array, drift: Array) -> Array:
        """Take in a step, and give the error so far.

        `drift` is the distance from a run of whole steps. That shares what is `unseen` by both, and its errors may
        cancel by chance, so the local errors are added up as well.
        """
        is_slack = bool((self._slack(share) > self.tol * scales)[self._judged].any())
        self.is_slack |= is_slack
        self._missed += (unseen + gaps / 2**self._order * (1 if is_slack else 4)) / np.maximum(scales, TINY)
        # The drift is 2^order - 1 times the error, but less where the solution is rough.
        gain = min(2**self._order - 1, 2 if self._is_oscillatory else 4) / 2
        return np.asarray(
            np.maximum(drift / gain, self._missed * scales + self._tails * (is_slack & self._is_oscillatory))
        )

    def _tails_of(self, place: int, fun: Fun) -> tuple[float, float]:
        """The sizes of the terms beyond the degree, and beyond half of it. Cells of lower degree have their own."""
        equations, problem = self._equations, self._equations.problem
        whole = tails_of(fun, equations.degree, equations.degree // 2, equations.norm)
        if self._cell_degrees is None:
            return whole
        series, roots = series_of(fun, problem.elements[place].degrees(self._cell_degrees)), np.sqrt(shares_of(problem))
        return max(whole, (length(roots * series.tails), length(roots * series.beyond(series.degrees // 2))))

    def _slack(self, share: float) -> Array:
        return np.asarray(np.clip(self._roughest, self._tails, self._tails / share))
