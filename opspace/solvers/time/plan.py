"""What the user asked of `evolve`."""

from dataclasses import dataclass

from ...arrays import Array
from ...forms.evolution import Evolution
from ...forms.goal import Goal
from .steppers.schemes import Scheme


@dataclass(frozen=True)
class Plan:
    """If it `may_choose_scheme`, there was neither a `method` nor a `dt`. If it `is_strict`, there was a `tol`."""

    evolution: Evolution
    scheme: Scheme
    times: Array
    dt: float | None
    max_steps: int
    steps_for_fronts: int
    goal: Goal | None
    may_choose_scheme: bool
    is_strict: bool

    @property
    def end(self) -> float:
        return float(self.times[-1])

    @property
    def first(self) -> float:
        """The first of the times after 0."""
        return float(self.times[self.times > 0].min(initial=self.end))

    @property
    def count(self) -> int:
        """The fields that the user gets. Any others are the velocities of unknowns under Dt**2."""
        return len(self.evolution.orders)
