"""What the user asked for, and how many unknowns that allows."""

from math import comb
from typing import Any, NamedTuple

from ...arguments import as_count, as_degree, as_switch, as_tolerance
from ...domains.domain import Region
from ...errors import InvalidValueError, UnsupportedProblemError
from .task import Task

DEFAULT_TOL = 1e-10  # well clear of rounding in most problems
WARNING_LEVEL = 1e-6  # corners often stop short of the aim, and six digits are no cause for alarm
_MAX_UNKNOWNS = {1: 500_000, 2: 2_000_000, 3: 600_000}  # by dimension, what one linear equation solves within a minute
_HIGHEST_DEGREE = {1: 32_768, 2: 1_000, 3: 90}  # the same for one cell
_UNASKED = 5  # digits that no `tol` asked for get this much less, which takes seconds


class Request(NamedTuple):
    """What the user asked for. Without `tol` the goal is `aim`. If it is `lenient`, the floor gives no warning."""

    degree: int | None
    tol: float | None
    refine: bool | None
    aim: float = DEFAULT_TOL
    lenient: bool = False
    share: Region | None = None  # the cells of this process, where several share them
    max_unknowns: int | None = None
    alarm: float = float("inf")  # an error that gives a warning even where the user chose the degree or the steps
    share_of_goal: float = 1.0  # for the cells and the degrees
    prefers_cells: bool = False  # whether the given ones are left only to avoid an error
    is_cheap: bool = False  # whether a few dozen cells cost no more than the setting up of a round

    @staticmethod
    def of(degree: Any, tol: Any, refine: Any, max_unknowns: Any, share: Region | None) -> "Request":
        refine = as_switch(refine, "refine")
        if share and refine:
            raise UnsupportedProblemError("with comm=, the cells cannot be refined")
        most = None if max_unknowns is None else as_count(max_unknowns, "max_unknowns")
        if most == 0:
            raise InvalidValueError("max_unknowns must be at least 1")
        return Request(as_degree(degree), as_tolerance(tol), False if share else refine, share=share, max_unknowns=most)

    @property
    def goal(self) -> float:
        """The error at which the work ends."""
        return self.tol or self.aim

    @property
    def enough(self) -> float:
        """An error that is worth no costly round, if that gains little."""
        return WARNING_LEVEL * (self.tol is None)

    def budget(self, task: Task, cells: float = float("inf")) -> float:
        """The unknowns that each field may have, if it must keep to so many cells."""
        if self.max_unknowns is not None:
            return self.max_unknowns / len(task.problem.unknowns)
        dim = task.domain.dim
        most = min(_MAX_UNKNOWNS[dim] / task.repeats, cells * comb(_HIGHEST_DEGREE[dim] + dim, dim))
        return most / task.relative_cost / (_UNASKED if self.tol is None else 1)
