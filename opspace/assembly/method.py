"""A way to discretise: which problems it covers, what it costs, and its assembler at each degree."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import ClassVar

import numpy as np

from ..arrays import Array
from ..domains.domain import Region
from ..domains.triangulation import Polytope
from ..forms.data import RightSide
from ..forms.placed_form import PlacedForm
from ..forms.posedness.null_space import check_null_space
from ..functions.fun import Fun
from ..functions.norms import L2, Norm, VectorNorm
from ..limits import MAX_DEGREE
from .assembler import Assembler
from .discrete_problem import DiscreteProblem


class Unsuitable(Exception):
    """A method does not cover a problem. The message says what it would need."""


class Method(ABC):
    """A way to discretise problems within its scope. The constructor raises `Unsuitable` for one it does not cover."""

    name: ClassVar[str]
    scope: ClassVar[str] = "a domain made of simplices, and unknowns that are polynomials"
    subject: ClassVar[str] = ""  # what it solves, if no method that is tried later takes that
    cost: float = 1.0  # the work for each unknown, relative to the weighted basis
    safety: ClassVar[float] = 2.0  # how far the error may exceed what the tail of the solution suggests
    is_square: ClassVar[bool] = True  # whether it has as many equations as unknowns
    takes_cell_degrees: ClassVar[bool] = False
    cell_degrees: Array | None = None  # while cells are refined. At a lower total degree, each is that much lower.
    least_degree: int
    highest_degree: int = MAX_DEGREE  # that adaptivity may try
    norm: Norm = L2
    viscosities: Mapping[int, float] = {}  # for each pressure, its size where the velocity has a unit gradient

    def __init__(self, problem: PlacedForm) -> None:
        self.problem, self.field_count = problem, sum(each.rate_of is None for each in problem.unknowns)
        if problem.vectors:
            self.norm = VectorNorm(problem.vectors, self.field_count, {})

    @staticmethod
    def is_in_scope(problem: PlacedForm) -> bool:
        """Whether the domain and the spaces are those that `scope` describes."""
        return isinstance(problem.domain, Polytope) and problem.is_polynomial

    @classmethod
    def is_required(cls, problem: PlacedForm) -> bool:
        """Whether any other method would misread the problem."""
        return False

    @property
    def domain(self) -> Region:
        """All the cells, of which the problem may have only a share."""
        return self.problem.domain

    def in_step(self) -> AbstractContextManager[None]:
        """A block whose errors may be caught. Where processes share the cells, it fails on all of them or on none."""
        return nullcontext()

    def check_null_space(self, is_steady: bool) -> None:
        """Refuse a problem whose conditions leave a simple motion free."""
        self.problem.once("motions", lambda: self._check_motions(is_steady))

    def check_straight(self) -> None:
        """For a method that takes no curved cells."""
        if self.problem.polytope.triangulation.bend:
            raise Unsuitable("straight cells")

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

    def discretised(self, degree: int, start: Sequence[Fun] = ()) -> DiscreteProblem:
        """The problem at a total degree. The state at the `start` tells whether the solution is complex."""
        return DiscreteProblem(self.assembler(degree), start)

    @abstractmethod
    def assembler(self, degree: int) -> Assembler:
        """What gives the matrices and the loads at a total degree."""

    def singular_cause(self) -> str | None:
        """Why a matrix may be singular to working precision, if the problem itself need not be."""
        return None

    def _check_motions(self, is_steady: bool) -> None:
        check_null_space(self.problem, is_steady)

    def _degree_of(self, count: int) -> int:
        """The least degree at which the unknowns have so many coefficients between them."""
        return int(self.domain.space.degree_of(-(-count // len(self.problem.unknowns))))
