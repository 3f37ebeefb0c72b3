"""Steps that shrink to nothing: when to give up, and what is then said.

Growth may level off however fast it is. So while the state grows, steps go on far below the rounding of the time.
"""

from typing import NamedTuple

from ...arrays import Array
from ...assembly.discrete_problem import DiscreteProblem
from ...errors import ConvergenceError
from .state import Breakdown, State

# Lengths of a step, as shares of the time reached:
_COLLAPSED = 1e-3  # from here on, the run may be closing in on a singularity
_SINGULAR = 1e-9  # a state that outruns all cells from here on is taken to be singular
_SHORTEST = 2.0**-48  # nearly the rounding of the time
_SHORTEST_GROWING = 2.0**-100  # the ignitions of real reactions end well before
_BLOWN_UP = 30  # growth since the steps began to shrink, which at most quadruples a state that stays bounded


class Collapse(NamedTuple):
    """The `size` of the state and the `length` of a step, when that was last ordinary; and what came of it since."""

    size: float = 0.0
    length: float = 0.0
    growth: float = 1.0
    speed_up: float = 1.0
    depth: float = 1.0

    def after(self, state: State, length: float, states: Array, equations: DiscreteProblem) -> "Collapse":
        """With one more step, which had these states."""
        size = float(state.scales.sizes.max())
        if length > _COLLAPSED * state.time or not self.size:
            return Collapse(size, length)
        speed = float(equations.sizes(states[:, -1:] - states[:, :1]).max()) / length
        return Collapse(self.size, self.length, size / self.size, speed * self.length / self.size, length / state.time)

    def is_over(self, state: State, length: float) -> bool:
        """Whether a step of this length is too short to go on with."""
        is_growing = self.growth > 2 or not state.time
        return length < (_SHORTEST_GROWING if is_growing else _SHORTEST) * (state.time or self.length or 1)

    @property
    def is_singular(self) -> bool:
        """Whether the state runs away, as far as it has been followed."""
        return self.depth < _SINGULAR and (self.growth > _BLOWN_UP or self.speed_up > _BLOWN_UP**2)

    def explained(self, failure: Breakdown) -> ConvergenceError:
        """The error to raise, if the state was resolved."""
        when = f"t = {failure.time:.6g}"
        if self.growth > _BLOWN_UP**2:
            return ConvergenceError(
                f"the solution is seen to blow up at {when}: as the steps vanished, it grew {self.growth:.0e} times"
            )
        if self.speed_up > _BLOWN_UP**2:
            return ConvergenceError(
                f"the rate of change of the solution is seen to blow up at {when}, where the steps vanish"
            )
        if failure.is_undefined:
            return ConvergenceError(f"the steps stop at {when}, beyond which a nonlinear term is NaN or infinite")
        return ConvergenceError(
            f"the steps stop at {when}: none, however short, could be solved for and meet the tolerance"
        )
