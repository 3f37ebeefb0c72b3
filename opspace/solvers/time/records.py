"""What a run is asked for, what it starts from, and what it gives."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...arrays import TINY, Array
from ...assembly.discrete_problem import DiscreteProblem
from ...forms.evolution import Evolution
from ..adaptivity.tails import Decay, tails_of
from ..adaptivity.task import Candidate
from .marching import Schedule
from .steppers.schemes import Scheme
from .witness import Worst

_EXPLAINED = 10  # a change of up to this many times the terms that a coarser degree lacks is due to those


@dataclass(frozen=True)
class Plan:
    """What the user asked for. `goal` is the tolerance, and `budget` the `Stepper.work` of any chosen degree."""

    evolution: Evolution
    scheme: Scheme
    times: Array
    dt: float | None
    goal: float
    budget: float
    may_choose_scheme: bool


class Built(NamedTuple):
    """The equations at one degree, and their vector at t = 0."""

    equations: DiscreteProblem
    start: Array


@dataclass(frozen=True)
class EvolveCandidate(Candidate):
    """Errors are relative to the `scales` of the run, and `schedule` has its steps, unless it needed none."""

    scales: Array = field(kw_only=True)
    time_errors: Array = field(kw_only=True)
    schedule: Schedule | None = field(kw_only=True)
    worst: Sequence[Worst] = field(kw_only=True, default=())
    is_solution = False

    def relative(self, errors: Sequence[float]) -> Array:
        return np.asarray(np.array(errors) / np.maximum(self.scales, TINY))

    def decay(self, coarse: Candidate) -> Decay:
        """A field may be smooth by now, yet carry the error of a time when it was not, which its tail cannot show."""
        change, norm = self.distance(coarse), self.method.norm
        beyond = self.relative([tails_of(each, self.degree, coarse.degree, norm)[1] for each in self.fields])
        is_inherited = change > _EXPLAINED * beyond + self.floor + coarse.floor
        errors, factors = super().decay(coarse)
        return Decay(errors, factors + is_inherited)
