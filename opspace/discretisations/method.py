"""What a task asks of a method of discretisation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import ClassVar, NamedTuple

import numpy as np

from ..arrays import Array
from ..domains.triangulation import Polytope
from ..equations.data import Load, RightSide
from ..equations.problem import Problem, Row
from ..functions.fun import Fun
from ..functions.norms import L2, Norm
from ..linalg.direct.factorise import Inverse
from ..linalg.eigen.spectrum import Pencil
from ..linalg.iteration import Preconditioner

# By dimension, the degree of a coefficient, or else the entries of the matrix, up to which assembling the whole beats
# iterating. In more dimensions the same entries make far more fill.
_NARROW = {1: 16, 2: 2, 3: 0}
_CHEAP_ENTRIES = {1: 2 * 10**7, 2: 10**6, 3: 10**5}
_AFFORDABLE_ENTRIES = 2 * 10**8  # a few gigabytes, before the fill


class Unsuitable(Exception):
    """A method does not cover a problem. The message says what it would need."""


@dataclass(frozen=True)
class LinearSolution:
    """The result of one linear solve, with one Fun for each unknown.

    `rounding` is a sample of the rounding error. `cancellation` is how far the terms of the equations exceed
    their sum, as they do near a resonance; it magnifies the rounding of the coefficients.
    `residual` and `tau` are as in `SolveInfo`, and
    `misfit` is what least squares leaves of both. `imbalance` is the relative net
    forcing that had to be added to meet point and integral conditions.
    """

    fields: list[Fun]
    rounding: list[Fun]
    cancellation: float
    residual: float
    tau: float = 0.0
    misfit: float = 0.0
    imbalance: float = 0.0
    iterations: int = 0


class Eigenproblem(NamedTuple):
    """A pencil, and what turns one of its vectors into a Fun for each unknown."""

    pencil: Pencil
    fields: Callable[[Array], list[Fun]]


Masses = Sequence[Row]
"""For each equation inside the domain, the terms that the eigenvalue multiplies."""


class System(ABC):
    """A problem discretised at one degree, and factorised."""

    size: int

    @abstractmethod
    def solve(self, data: Sequence[Load]) -> LinearSolution:
        """The solution for one right side per row of the problem."""


class Method(ABC):
    """A way to discretise problems within its scope. The constructor raises `Unsuitable` for one it does not cover."""

    name: ClassVar[str]
    scope: ClassVar[str] = "a domain made of simplices, and unknowns that are polynomials"
    cost: float = 1.0  # the work for each unknown, relative to the weighted basis
    safety: ClassVar[float] = 2.0  # how far the error may exceed what the tail of the solution suggests
    least_degree: int
    norm: Norm = L2

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @staticmethod
    def is_in_scope(problem: Problem) -> bool:
        """Whether the domain and the spaces are those that `scope` describes."""
        return isinstance(problem.domain, Polytope) and problem.is_polynomial

    def check_data(self, sides: Sequence[RightSide]) -> None:
        """Raise `Unsuitable` if it cannot take these right sides."""
        return None

    def degree_with_modes(self, count: int) -> int:
        """The first total degree with so many free modes, counting only those inside the cells if it must."""
        problem, cells = self.problem, self.problem.polytope.triangulation
        if (len(cells.points) - len(np.unique(cells.facets))) * len(problem.unknowns) >= count:
            return self.least_degree
        bubbles = (max(problem.rows[index].order for index in problem.interior) + 1) // 2
        return max(self.least_degree, bubbles * (cells.dim + 1) + self._degree_of(count))

    def bytes_per_coefficient(self, degree: int) -> float:
        """For one unknown. It follows the lowest measured peaks, so that a problem that fits is not refused."""
        space = self.problem.domain.space
        in_solid = max(450 / space.cell_count ** (1 / 3), 42) * space.dimension(degree) ** (1 / 3)
        return float((550, min(max(190 * degree, 750), 1700), in_solid)[space.domain.dim - 1])

    @abstractmethod
    def system(self, degree: int) -> System:
        """The system for solutions of this total degree."""

    @abstractmethod
    def eigenproblems(self, masses: Masses) -> Callable[[int], Eigenproblem]:
        """What gives the eigenproblem at each total degree. It raises `Unsuitable` for masses that it cannot take."""

    def _degree_of(self, count: int) -> int:
        """The least degree at which the unknowns have so many coefficients between them."""
        return int(self.problem.domain.space.degree_of(-(-count // len(self.problem.unknowns))))


def preconditioners(
    factorise: Callable[[int | None], Iterable[Inverse]], dim: int, size: int, coefficient_degree: int
) -> Iterator[Preconditioner]:
    """Factorisations of the operator with its coefficients cut at growing degrees, and last of the whole.

    A coefficient of degree q widens the stencil to about (2q + 5)^dim bands. Wide ones are cheaper to
    apply through transforms, inside an iteration, than to assemble.
    """

    def entries(width: int) -> int:
        return int(size * (2 * width + 5) ** dim)

    width = 0
    narrow = coefficient_degree <= _NARROW[dim] or entries(coefficient_degree) <= _CHEAP_ENTRIES[dim]
    while not narrow and width < coefficient_degree:
        yield from (Preconditioner(inverse, complete=False, iterate=True) for inverse in islice(factorise(width), 1))
        width = min(max(2 * width, 2), coefficient_degree)
        if entries(width) > _AFFORDABLE_ENTRIES:
            return
    yield from (Preconditioner(inverse, complete=True, iterate=False) for inverse in factorise(None))
