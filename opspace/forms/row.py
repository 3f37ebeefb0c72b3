"""One equation, split into the parts that are discretised separately:  M du/dt + L u + N(u, t) = f + g(t)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from ..equations.expression import Known
from ..errors import UnsupportedProblemError
from ..operators.operator import Operator, sum_of
from .graph.terms import NonlinearTerm

Operators = dict[int, Operator]
"""The operator on each unknown that takes part, by its place."""


@dataclass(frozen=True, eq=False)
class Row:
    """L, M, N, f and g. An eigenproblem has only L and M, and a steady problem no M."""

    linear: Operators
    mass: Operators = field(default_factory=dict)
    nonlinear: Sequence[NonlinearTerm] = ()
    static: Known = ()
    timed: Known = ()

    @staticmethod
    def sum(rows: Sequence["Row"]) -> "Row":
        """The sum of the equations."""
        return Row(
            by_unknown(term for row in rows for term in row.linear.items()),
            by_unknown(term for row in rows for term in row.mass.items()),
            [term for row in rows for term in row.nonlinear],
            sum((row.static for row in rows), ()),
            sum((row.timed for row in rows), ()),
        )

    @property
    def is_homogeneous(self) -> bool:
        """Whether it says only that L u is zero."""
        return not (self.mass or self.nonlinear or self.static or self.timed)

    def under(self, operator: Operator) -> "Row":
        """An operator applied to both sides."""
        linear, mass = ({j: operator * each for j, each in table.items()} for table in (self.linear, self.mass))
        static, timed = (tuple((operator * each, value) for each, value in own) for own in (self.static, self.timed))
        return Row(
            linear, mass, [each._replace(operator=operator * each.operator) for each in self.nonlinear], static, timed
        )

    def rate(self) -> "Row":
        """The derivative in time."""
        if self.mass or self.nonlinear or self.timed:
            raise UnsupportedProblemError(
                "Dt can act on Free only if the flux is linear, and has neither Dt nor the time"
            )
        return Row({}, self.linear)


def by_unknown(terms: Iterable[tuple[int, Operator]]) -> Operators:
    """The sum of the terms on each unknown."""
    groups: dict[int, list[Operator]] = {}
    for place, operator in terms:
        groups.setdefault(place, []).append(operator)
    return {j: own[0] if len(own) == 1 else sum_of((1.0, each) for each in own) for j, own in groups.items()}
