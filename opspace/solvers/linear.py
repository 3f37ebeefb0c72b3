"""Steady linear problems, at one degree."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from ..arrays import EPSILON
from ..discretisations.linear import LinearSystem
from ..discretisations.method import Method
from ..equations.data import RightSide
from ..equations.posedness.conditions import check_one_sign
from ..equations.problem import LinearProblem
from ..functions.fun import Fun
from ..operators.bound import BoundOperator
from ..operators.conversion import convert
from ..spaces.space import Space
from .adaptivity.estimator import relative, unseen_coefficients
from .adaptivity.geometry import is_far
from .adaptivity.task import Candidate, Task
from .choice import first_suitable


class LinearTask(Task):
    """One problem, the method chosen for it, and its systems if it is to `keep` them."""

    def __init__(self, problem: LinearProblem, method: str | None, keep: bool = False) -> None:
        self.problem, self.requested, self._keep = problem, method, keep
        self._methods: dict[str, Method] = {}
        self._systems: dict[tuple[str, int], LinearSystem] = {}
        self._conversions: dict[Space, BoundOperator] = {}  # they keep their matrices for the next solve
        self.sides = [RightSide(row, row.data) for row in problem.rows]
        check_one_sign(problem)
        self.method = first_suitable(problem, method, self._attempt)
        self.method.check_null_space(is_steady=True)

    def with_data(self, sides: Sequence[RightSide]) -> "LinearTask":
        """The task for other right sides, which shares this one's methods and systems."""
        other = copy(self)
        other.sides = list(sides)
        other.method = first_suitable(self.problem, self.requested, other._attempt)
        return other

    def system(self, degree: int) -> LinearSystem:
        """The factorised system at a total degree."""
        system = self._systems.get((self.method.name, degree)) or self.method.system(degree)
        if self._keep:
            self._systems[self.method.name, degree] = system
        return system

    def compute(self, degree: int) -> Candidate:
        system = self.system(degree)
        linear = system.solve([side.load(degree) for side in self.sides])
        fields = self.plain(linear.fields)
        norm = self.method.norm
        rounding = relative([norm.size(part) for part in self.plain(linear.rounding)], fields, norm)
        unseen = np.full(len(fields), norm.largest(unseen_coefficients(self.problem.rows, degree)))
        doubts = [side.uncertainty(degree) for side in self.sides]
        if norm.largest(any(doubt.value.coefficients.any() for doubt in doubts)):
            unseen += relative([norm.size(part) for part in self.plain(system.response(doubts))], fields, norm)
        floor = 2 * self.method.safety * (rounding + EPSILON * (1 + linear.cancellation))
        if norm.largest(is_far(self.problem.domain)):
            changes = self.plain(system.response([side.noise(degree) for side in self.sides]))
            floor += relative([norm.size(part) for part in changes], fields, norm)
        duals = self.duals(lambda data: self.plain(system.response(data)))
        return Candidate(degree, system.size, self.method, linear, fields, floor, unseen, duals=duals)

    def pair(self, degree: int, coarse_degree: int) -> tuple[Candidate, Candidate | None]:
        """The companion comes last, so that its matrix can be cut from the larger one."""
        return self.candidate(degree), self.companion(coarse_degree)

    def plain(self, funs: Sequence[Fun]) -> list[Fun]:
        """The fields in their plain spaces."""
        plain = []
        for fun, space in zip(funs, self.problem.plain_spaces, strict=True):
            if fun.space not in self._conversions:
                self._conversions[fun.space] = convert(fun.space, space)
            plain.append(Fun.from_coefficients(space, self._conversions[fun.space].apply(fun.coefficients)))
        return plain

    def _attempt(self, kind: type[Method]) -> Method:
        method = self._methods.get(kind.name) or self._methods.setdefault(kind.name, kind(self.problem))
        method.check_data(self.sides)
        return method
