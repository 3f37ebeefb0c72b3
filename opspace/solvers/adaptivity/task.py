"""What `solve`, `eigs` and `evolve` share: a `Task` gives a `Candidate` at any degree, and comparing two of those gives
an `ErrorEstimate`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import cycle, product
from typing import Any, ClassVar

import numpy as np

from ...arrays import EPSILON, Array, share
from ...assembly.inverses.structure import Leftover
from ...assembly.method import Method
from ...domains.domain import Region
from ...errors import AccuracyWarning, ConvergenceError, InvalidValueError, SingularProblemError, warn
from ...forms.data import Load, RightSide
from ...forms.placed_form import PlacedForm
from ...forms.posedness.compatibility import incompatible, unbounded_fields
from ...functions.alignment import moved
from ...functions.fun import Fun, Solution, with_info
from ...functions.info import SolveInfo
from ...limits import check_size
from ...linalg.lattice import resized
from ...operators.arithmetic import Formula
from ...refinement.indicator import Indicator
from . import indicators as by_cell
from .estimator import discretisation_error, relative, relative_tail
from .goals import GoalValues

_SMALL_SYSTEM = 400  # up to this many coefficients, a finer solve is the cheapest sure estimate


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

    def errors(self, coarse: "Candidate") -> Array:
        """The estimated relative error of each field."""
        pairs = zip(self.fields, coarse.fields, (self.floor / coarse.floor).tolist(), strict=True)
        truncation = self.relative(
            [discretisation_error(a, self.degree, b, coarse.degree, self.method.norm, surge) for a, b, surge in pairs]
        )
        if numbers := list(self.method.problem.numbers):
            is_number = np.isin(np.arange(len(truncation)) % self.method.field_count, numbers)
            # A number has no tail, so its error is its change, continued at the rate at which the functions converge.
            changes = self.distance(coarse)
            rate = share(truncation[~is_number].max(initial=0), changes[~is_number].max(initial=0))
            truncation = np.where(is_number, min(rate, 1) * changes, truncation)
        return self.method.safety * (truncation + self.unseen) + self.floor


@dataclass(frozen=True)
class ErrorEstimate:
    """A candidate with the relative error of each field; and if it has a goal, the absolute one of each entry."""

    problem: PlacedForm
    candidate: Candidate
    errors: Array
    fields_per_solution: int
    inconsistent: bool = False
    indicators: Sequence[Indicator] = ()
    obstacle: str = ""
    goal_errors: Array | None = None
    gains: Array | float = 1.0
    """By which the error of each field counts for more, since most of its norm is a constant offset."""

    @staticmethod
    def unjudged(problem: PlacedForm, candidate: Candidate, fields_per_solution: int) -> "ErrorEstimate":
        """A candidate with NaN for its errors."""
        return ErrorEstimate(problem, candidate, np.full(len(candidate.fields), np.nan), fields_per_solution)

    @property
    def is_final(self) -> bool:
        return self.inconsistent

    @property
    def error(self) -> float:
        """What `tol` is for."""
        if self.candidate.goal is None:
            return float((self.gains * self.errors)[self.counted].max())
        return float(self._relative_goal_errors.max())

    @property
    def field_error(self) -> float:
        """The largest among the fields."""
        return float(self.errors[self.counted].max())

    @property
    def floor(self) -> float:
        """The part of `error` that no refinement removes."""
        if (goal := self.candidate.goal) is None:
            return float((self.gains * self.candidate.floor).max())
        return float((self.candidate.floor.max() * goal.by_part(goal.sensitivities) / self.goal_scales).max())

    @property
    def goal_scales(self) -> Array:
        """What the error of each part of the goal is relative to."""
        assert self.candidate.goal is not None
        return self.candidate.goal.scales(self._absolute_goal_errors, self.candidate.floor.max())

    @property
    def _absolute_goal_errors(self) -> Array:
        """Without an estimate of its own, a goal errs as much as the fields let it."""
        assert self.candidate.goal is not None
        own = self.candidate.goal.quadrature + self.field_error * self.candidate.goal.sensitivities
        return own if self.goal_errors is None else self.goal_errors

    @property
    def _relative_goal_errors(self) -> Array:
        assert self.candidate.goal is not None
        return np.asarray(self.candidate.goal.by_part(self._absolute_goal_errors) / self.goal_scales)

    def no_better_than(self, finer: "ErrorEstimate") -> "ErrorEstimate":
        """With errors in its goal that are at least its change to a finer one, plus the errors of that."""
        if not (self.candidate.goal and finer.candidate.goal):
            return self
        least = np.abs(self.candidate.goal.values - finer.candidate.goal.values) + finer._absolute_goal_errors
        return replace(self, goal_errors=np.maximum(0 if self.goal_errors is None else self.goal_errors, least))

    def at_least(self, errors: Array | float) -> "ErrorEstimate":
        """With a further relative error in the fields, which its goal feels too."""
        raised, goal = replace(self, errors=np.maximum(self.errors, errors)), self.candidate.goal
        if goal is None or self.goal_errors is None:
            return raised
        return replace(raised, goal_errors=np.maximum(self.goal_errors, np.max(errors) * goal.sensitivities))

    @cached_property
    def counted(self) -> Array:
        """The fields that `tol` is for, which are those that have an L2 norm."""
        is_counted = np.ones(self.fields_per_solution, dtype=bool)
        unbounded, norm = unbounded_fields(self.problem), self.candidate.method.norm
        for place, element in enumerate(self.problem.elements):
            if element.is_multiplier:
                is_counted[place] = not norm.largest(place in unbounded)
        return np.resize(is_counted, len(self.errors))

    @property
    def is_at_floor(self) -> bool:
        """Whether a higher degree could not help."""
        return bool(self.error <= 2 * self.floor)

    @property
    def degree(self) -> int:
        """The degree as the user counts it."""
        return self.candidate.degree - self.problem.extra_degree

    def solutions(self) -> list[Solution | tuple[Solution, ...]]:
        """For each mode or time, a Fun or a tuple of them: in the spaces of the unknowns, with their `info`."""
        candidate, leftover, funs, count = self.candidate, self.candidate.leftover, [], self.fields_per_solution
        if self.inconsistent:
            warn(
                f"the equations and conditions contradict each other: the closest fit leaves a residual of "
                f"{leftover.residual:.1e} and tau terms of {leftover.tau:.1e}, which a higher degree does not reduce",
                AccuracyWarning,
            )
        of_goal: tuple[Any, ...] = ()
        if found := candidate.goal:
            of_goal = found.goal.shaped(found.values), found.goal.listed(self._relative_goal_errors.tolist())
        for space, own, plain, error in zip(
            cycle(self.problem.spaces[:count]), candidate.own_fields, candidate.fields, self.errors.tolist()
        ):
            fun = next((each for each in (own, plain) if each.space == space), None) or Fun(plain, space, self.degree)
            info = SolveInfo(
                self.degree,
                candidate.size,
                candidate.method.name,
                error,
                leftover.residual,
                float(leftover.tau),
                candidate.corrections,
                candidate.iterations,
                *of_goal,
            )
            funs.append(with_info(space, resized(fun.coefficients, space.dimension(self.degree)), info))
        return [
            funs[first] if count == 1 else tuple(funs[first : first + count]) for first in range(0, len(funs), count)
        ]


class Task(ABC):
    """Something to be computed at any degree, on the cells of `problem.domain`."""

    problem: PlacedForm
    method: Method
    cost: float = 1.0  # the work of a candidate, relative to one linear solve
    factors_held: ClassVar[float] = 1.0  # the memory of a candidate, likewise
    solutions_held: int = 1
    is_steady: ClassVar[bool] = True
    gain: int = 1  # the error falls as this power of that of the fields
    sides: Sequence[RightSide] = ()  # the data of each row that is constant in time
    _latest: Candidate | None = None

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
        return len(self.problem.unknowns) * (self.cost * self.method.cost if self.domain.dim > 1 else 1)

    @property
    def is_spent(self) -> bool:
        """Whether the last degree took so much work that adaptivity should try no higher one."""
        return False

    @property
    def share_spent(self) -> float:
        """Of the work that is allowed, by the last degree; 0 where the size alone tells the work."""
        return 0.0

    @property
    def has_waves(self) -> bool:
        """Whether errors travel undamped, so that a cell of low degree spoils all that passes through it."""
        return False

    @property
    def obstacle(self) -> str:
        """Why no refinement can help, if that is why it is spent."""
        return ""

    def offset_gains(self, candidate: Candidate, tol: float) -> Array | float:
        """As `ErrorEstimate.gains`."""
        return 1.0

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
        """Those of a candidate, from what solves its linear equations for other data."""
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
        self._latest = self.compute(degree)
        return self._latest

    @property
    def unjudged(self) -> ErrorEstimate | None:
        """The latest candidate, which is what is left if something ends the work before that is judged."""
        latest = self._latest
        return ErrorEstimate.unjudged(self.problem, latest, self.fields_per_solution) if latest else None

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

    def judge(self, candidate: Candidate, coarse: Candidate) -> ErrorEstimate:
        """A candidate with its errors, on the same cells as a coarser one."""
        result = ErrorEstimate(self.problem, candidate, candidate.errors(coarse), self.fields_per_solution)
        if candidate.goal and coarse.goal:
            # Its change is continued at the rate of the fields, less the square of the degree for a derivative.
            rest = (self.method.safety * candidate.unseen + candidate.floor).max()
            rate = share(max(result.field_error - rest, 0), candidate.distance(coarse).max())
            rate = min(rate * (candidate.degree / coarse.degree) ** 2, 0.75)
            change = np.abs(candidate.goal.values - coarse.goal.values)
            chance = result.field_error**2  # its change may be small by chance, but no goal converges faster than this
            errors = 2 * change * rate / (1 - rate) + (rest + chance) * candidate.goal.sensitivities
            result = replace(result, goal_errors=errors + candidate.goal.quadrature)
        return self.with_misfits(result, coarse)

    def with_misfits(self, result: ErrorEstimate, coarse: Candidate) -> ErrorEstimate:
        """With errors that include what it leaves unmet of the equations."""
        candidate, errors, leftover = result.candidate, result.errors, result.candidate.leftover
        imbalance = leftover.imbalance * (len(self.problem.constraints) > len(self.problem.supports))
        before = imbalance * share(coarse.leftover.multiplier, leftover.multiplier)
        # Where Dirichlet data jumps, its fit misses the flux by about the square of the misfit.
        has_jumps = candidate.method.is_square and leftover.tau > imbalance
        explained = max(candidate.unseen.max(), leftover.tau**2 * has_jumps)
        if imbalance and _persists(imbalance, before, explained):
            raise incompatible(self.problem, imbalance)
        inconsistent = _persists(leftover.misfit, coarse.leftover.misfit, errors.max())
        result = result.at_least(max(candidate.method.safety * leftover.misfit, imbalance))
        if leftover.misfit > 1000 * EPSILON:  # the coarse solve shows what error a given misfit brings
            gain = min(leftover.misfit / (coarse.leftover.misfit or 1), 1)
            result = result.at_least(candidate.distance(coarse) * gain)
        return replace(result, inconsistent=inconsistent, obstacle=self.obstacle)

    def solve_at(self, degree: int, coarse: Candidate | None = None) -> ErrorEstimate:
        """The result at a total degree, judged against `coarse`, or else against a degree chosen here."""
        self.check_degree(degree)
        return self.estimate(degree, coarse)

    def estimate(self, degree: int, coarse: Candidate | None) -> ErrorEstimate:
        """The work of `solve_at`."""
        least, space = self.least_degree, self.domain.space
        finer_degree = degree + (max(4, degree // 2) if space.cell_count == 1 else 2)
        is_small = degree < 32 and space.dimension(finer_degree) <= _SMALL_SYSTEM
        needs_companion = coarse is None and degree > least and not is_small
        candidate, coarse = (
            self.pair(degree, max(least, self.coarser(degree))) if needs_companion else (self.candidate(degree), coarse)
        )
        if coarse is not None:
            return self.judge(candidate, coarse)
        return self.judge_alone(candidate) or self.judge_by_finer(candidate, finer_degree)

    def judge_alone(self, candidate: Candidate) -> ErrorEstimate | None:
        """A candidate with its errors, if no other degree could tell more about them."""
        return None

    def judge_by_finer(self, candidate: Candidate, degree: int) -> ErrorEstimate:
        """A candidate with its errors, from its distance to one of a higher degree."""
        finer = self.judge(self.candidate(degree), candidate)
        errors = finer.candidate.distance(candidate) + finer.errors
        return replace(finer, candidate=candidate, errors=errors, goal_errors=None).no_better_than(finer)


def _persists(misfit: float, coarse_misfit: float, explained: float) -> bool:
    """Whether a misfit is a contradiction in the problem: well above what can explain it, at both degrees alike."""
    return bool(misfit > max(1e-9, 10 * explained) and 0.8 * coarse_misfit < misfit < 2 * coarse_misfit)
