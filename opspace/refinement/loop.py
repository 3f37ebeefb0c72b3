"""The adaptive loop: compute, estimate, mark and refine, until the error is small enough or cannot be made so."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import Enum, auto
from typing import Generic, Protocol, TypeVar

import numpy as np

from ..progress import report

# An extrapolation must be sure before it ends the work: the rate may grow by this much and still count as steady, and
# is then taken to be this much better than was measured.
_STEADY = 1.25
_SLOWEST = 0.1  # powers of the size; a lower rate is a plateau, which ends once a wave or a peak is resolved
UNRESOLVED = 0.1  # larger estimates say little: they cannot be ranked, and show no rate
_TRIAL_SHARE = 1 / 40  # of the budget, which takes a second or two, before any rate is believed
_COSTLY_SHARE = 1 / 5  # of the budget; a larger round takes seconds
_STALLED = 4  # two rounds that gain less than this have stalled
_MOST_ROUNDS = 200  # a point is reached to rounding in about 50


class Ending(Enum):
    """Why the loop stopped."""

    REACHED = auto()
    CHOSEN = auto()
    ROUNDING = auto()
    BUDGET = auto()
    OBSTACLE = auto()
    TOO_SLOW = auto()
    NEEDS_CELLS = auto()
    SMALLEST_CELLS = auto()
    GEOMETRY = auto()
    SMALL_CURVE = auto()


class Round(Protocol):
    """What one round gives."""

    @property
    def error(self) -> float:
        """The estimated relative error."""

    @property
    def is_at_floor(self) -> bool:
        """Whether refinement could not help."""

    @property
    def is_final(self) -> bool:
        """Whether it shows that there is nothing better to look for."""


Result = TypeVar("Result", bound=Round)


class Work(ABC, Generic[Result]):
    """Something that can be computed ever more finely. `size` is that of the next attempt, and `budget` bounds it.

    If it `may_give_up`, it stops once the measured rate cannot get to its `goal`. Once the error is below `enough`, it
    also stops where rounds are costly and gain little.
    """

    size: float
    budget: float
    goal: float
    may_give_up: bool = False
    enough: float = 0.0
    best: Result | None = None

    @abstractmethod
    def attempt(self) -> Result | None:
        """The result as things stand; None if there is none yet, though refining may give one."""

    @abstractmethod
    def advance(self, latest: Result | None) -> Ending | None:
        """Refine; or say why that cannot be done."""


def adapt(work: Work[Result]) -> Ending:
    """Refine until `work.best` is good enough."""
    sizes, errors, goal = list[float](), list[float](), work.goal
    for _ in range(_MOST_ROUNDS):
        if (latest := work.attempt()) is not None:
            report(f"error {latest.error:.0e} with {work.size:,.0f} coefficients")
            is_done, best = latest.is_final or latest.error <= goal, work.best
            # While nothing is resolved, the finest result is the best guess.
            if is_done or best is None or latest.error < best.error or best.error > UNRESOLVED:
                work.best = latest
            if is_done or latest.is_at_floor:
                return Ending.REACHED if is_done else Ending.ROUNDING
            sizes.append(work.size), errors.append(latest.error)  # type: ignore[func-returns-value]
            if (
                work.may_give_up
                and work.size > _TRIAL_SHARE * work.budget
                and is_out_of_reach(sizes, errors, work.budget, goal)
            ):
                return Ending.TOO_SLOW
            is_stalled = len(errors) > 2 and _STALLED * errors[-1] > errors[-3]
            if is_stalled and latest.error < work.enough and work.size > _COSTLY_SHARE * work.budget:
                return Ending.TOO_SLOW
        if ending := work.advance(latest):
            return ending
    return Ending.BUDGET


def is_out_of_reach(sizes: Sequence[float], errors: Sequence[float], limit: float, goal: float) -> bool:
    """Whether the error has fallen steadily as a power of the size, too slowly to reach the goal within the limit."""
    picked = [len(sizes) - 1]
    for index in reversed(range(len(sizes))):  # rounds that add little show no rate
        picked += [index] * (len(picked) < 3 and 1.5 * sizes[index] <= sizes[picked[-1]])
    if len(picked) < 3 or min(errors) <= 0 or np.take(errors, picked).max() > UNRESOLVED:
        return False
    later, earlier = -np.diff(np.log(np.take(errors, picked))) / np.diff(np.log(np.take(sizes, picked)))
    is_steady = _SLOWEST < later <= _STEADY * earlier and earlier <= 2 * later
    return bool(is_steady and errors[-1] * (sizes[-1] / limit) ** (_STEADY * max(earlier, later)) > goal)
