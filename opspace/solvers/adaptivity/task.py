"""What `solve` and `eigs` share: a `Task` gives a `Candidate` at any degree, for the `Estimator` to judge."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import ClassVar

import numpy as np

from ...arrays import Array, share
from ...assembly.inverses.structure import Leftover
from ...assembly.method import Method
from ...domains.domain import Region
from ...errors import ConvergenceError, InvalidValueError, SingularProblemError
from ...forms.data import Load, RightSide
from ...forms.placed_form import PlacedForm
from ...functions.alignment import moved
from ...functions.fun import Fun
from ...limits import check_size
from ...operators.arithmetic import Formula
from ...refinement.indicator import Indicator
from . import indicators as by_cell
from .goals import GoalValues
from .tails import Decay, decay_of, relative, relative_tail


class Unresolved(ConvergenceError):
    """A degree gave no solution, though a higher one may."""


@dataclass(frozen=True)
class Candidate:
    """A solution at one total degree, whose error is not yet known.

    `fields` are in the default space, and `own_fields` in the method's: one for each unknown, for each mode or time in
    turn. For each, `floor` is the relative error that no higher degree removes, and `unseen` the one from data and
    coefficients that this degree does not resolve. While cells are refined, it has the `duals` of its unknowns.
    """

    degree: int
    size: int
    method: Method
    own_fields: list[Fun]
    fields: list[Fun]
    leftover: Leftover
    floor: Array
    unseen: Array
    corrections: tuple[float, ...] = ()
    duals: dict[int, Fun] = field(default_factory=dict)
    iterations: int = 0
    goal: GoalValues | None = None
    is_solution: ClassVar[bool] = True  # whether its fields solve steady equations, and are judged themselves

    @cached_property
    def tails(self) -> Array:
        """For each field, the relative size of its terms beyond the degree, as extrapolated."""
        return relative_tail(self.fields, self.degree, self.method.norm)

    def distance(self, other: "Candidate") -> Array:
        """The relative difference of each field."""
        pairs = zip(self.fields, moved(other.fields, self.fields[0].domain), strict=True)
        return self.relative([self.method.norm.size(a - b) for a, b in pairs])

    def relative(self, errors: Sequence[float]) -> Array:
        """An absolute error for each field, made relative."""
        return relative(errors, self.fields, self.method.norm)

    def decay(self, coarse: "Candidate") -> Decay:
        """What the series of each field predicts, beside a candidate of lower degree on the same cells."""
        pairs = zip(self.fields, coarse.fields, (self.floor / coarse.floor).tolist(), strict=True)
        tails, factors = np.transpose(
            [decay_of(a, self.degree, b, coarse.degree, self.method.norm, c) for a, b, c in pairs]
        )
        if numbers := list(self.method.problem.numbers):  # they have no tails, and converge as the functions do
            is_number, changes = (
                np.isin(np.arange(len(tails)) % self.method.field_count, numbers),
                self.distance(coarse),
            )
            errors = np.maximum(self.relative(tails), factors * changes)
            rate = share(errors[~is_number].max(initial=0), changes[~is_number].max(initial=0))
            tails, factors = tails * ~is_number, np.where(is_number, min(rate, 1), factors)
        return Decay(self.relative(tails), factors)

    def errors_beside(self, finer: "Candidate", its_errors: Array) -> Array:
        """Its errors, from those of a finer candidate."""
        return np.asarray(finer.distance(self) + its_errors)


class Task(ABC):
    """Something to be computed at any degree, on the cells of `problem.domain`."""

    problem: PlacedForm
    method: Method
    cost: float = 1.0  # the work of a candidate, relative to one linear solve
    factors_held: ClassVar[float] = 1.0  # the memory of a candidate, likewise
    repeats: float = 1.0  # how many such tasks make up the call
    prefers_degrees: bool = False  # whether a solution that converges slowly would gain nothing from small cells
    most_on_one_cell: float = np.inf  # coefficients of each field, beyond which many cells are surely quicker
    solutions_held: int = 1
    is_steady: ClassVar[bool] = True
    has_errors: bool = True  # unlike one that only assembles
    gain: int = 1  # the error falls as this power of that of the fields
    sides: Sequence[RightSide] = ()  # the data of each row that is constant in time
    latest: Candidate | None = None

    @property
    def least_degree(self) -> int:
        """The lowest total degree that can give a result."""
        return self.method.least_degree

    @property
    def highest_degree(self) -> int:
        """The highest total degree that adaptivity may try, whatever its budget."""
        return self.method.highest_degree

    @property
    def domain(self) -> Region:
        """All the cells, for which degrees are chosen."""
        return self.method.domain

    @property
    def fields_per_solution(self) -> int:
        """The unknowns that the user gets, which come first."""
        return len(self.problem.unknowns)

    @property
    def relative_cost(self) -> float:
        """The work for each coefficient of one unknown, beside that of one linear equation."""
        return len(self.problem.unknowns) * self.cost * (self.method.cost if self.domain.dim > 1 else 1)

    @property
    def is_spent(self) -> bool:
        """Whether the last candidate showed that no refinement can help."""
        return False

    @property
    def start(self) -> Sequence[tuple[Fun, float]]:
        """The fields that it goes on from, each with its scale. Its cells must hold those."""
        return ()

    @property
    def has_waves(self) -> bool:
        """Whether errors travel undamped, so that a cell of low degree spoils all that passes through it."""
        return False

    @property
    def obstacle(self) -> str:
        """Why no refinement can help, if that is why it is spent."""
        return ""

    def first_degree(self, usual: int, highest: int) -> int:
        """Where adaptivity starts."""
        return usual

    def coarser(self, degree: int) -> int:
        """The degree that judges this one."""
        return degree // 2

    def all_sides(self) -> Iterator[RightSide]:
        """All its data, which cells must resolve."""
        return iter(self.sides)

    @property
    def pointwise_coefficients(self) -> Sequence[Formula]:
        """The callables in its nonlinear terms on the cells."""
        return ()

    def first_candidate(self, degree: int) -> Candidate:
        """One that may become the result, where others only judge it."""
        return self.candidate(degree)

    def duals(self, respond: Callable[[Sequence[Load]], Sequence[Fun]]) -> dict[int, Fun]:
        """Those of a candidate, from what solves the adjoint of its linear equations for other data."""
        loads = () if self.method.cell_degrees is None else by_cell.dual_loads(self.problem)
        return {place: respond(data)[place] for place, data in loads}

    def reader(self, candidate: Candidate, degrees: Array) -> by_cell.Reader:
        """What reads the errors off the cells of a candidate."""
        return by_cell.Reader(self.problem, degrees, candidate.duals, self.sides)

    def indicators(self, candidate: Candidate, degrees: Array) -> list[list[Indicator]]:
        """For each field, the parts of its error on each cell."""
        units, count = candidate.relative(np.ones(len(candidate.fields)).tolist()), self.fields_per_solution
        reader = self.reader(candidate, degrees)
        found = [
            list(reader.of_field(index % count, fun, unit))
            for index, (fun, unit) in enumerate(zip(candidate.fields, units, strict=True))
        ]
        for first, (pressure, viscosity) in product(range(0, len(found), count), self.method.viscosities.items()):
            velocities = set(self.problem.rows[self.problem.multipliers[pressure]].operators) - {pressure}
            found[first + pressure] += [
                reader.of_pressure(j, candidate.fields[first + j], viscosity, units[first + pressure])
                for j in velocities
            ]
        for first, number in product(range(0, len(found), count), self.problem.numbers):
            if number < count:  # it has no series of its own to judge, and errs as the functions do
                found[first + number] = max(found[first : first + count], key=lambda own: by_cell.totals([own])[0])
        return found

    @abstractmethod
    def compute(self, degree: int) -> Candidate:
        """The work of `candidate`."""

    def candidate(self, degree: int) -> Candidate:
        """The solution at a total degree."""
        self.latest = self.compute(degree)
        return self.latest

    def check_degree(self, degree: int) -> None:
        """Refuse a total degree before any work is done on it."""
        least, extra = self.least_degree, self.problem.extra_degree
        if degree < least:
            raise InvalidValueError(
                f"degree must be at least {least - extra} for this problem, but is {degree - extra}"
            )
        sizes = [space.dimension(degree) for space in self.problem.plain_spaces]
        # Coupled unknowns share their fronts, so the factors grow as the square of their number.
        each = self.factors_held * len(sizes) * self.method.bytes_per_coefficient(degree) + 32 * self.solutions_held
        check_size("the problem", degree - self.problem.extra_degree, sum(sizes), each * sum(sizes))

    def companion(self, degree: int) -> Candidate | None:
        """A candidate that serves only to judge another; None if this degree alone fails."""
        with suppress(SingularProblemError, ConvergenceError), self.method.in_step():
            return self.candidate(degree)
        return None

    def pair(self, degree: int, coarse_degree: int) -> tuple[Candidate, Candidate | None]:
        """A candidate and its companion. That comes first, since it may serve as a guess."""
        coarse = self.companion(coarse_degree)
        return self.candidate(degree), coarse
