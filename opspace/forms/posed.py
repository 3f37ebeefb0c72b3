"""The arguments of a `Problem`, and the symbolic work on them that all its calls share."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

from ..arrays import Array
from ..domains.domain import Region
from ..equations.cells import cells_for
from ..equations.expression import Expression
from ..equations.time import check_time_is_marked
from ..equations.vectors.eigenproblem import posed_eigenproblem
from ..equations.vectors.system import System
from ..equations.vectors.tensor import Tensor
from ..errors import InvalidTypeError
from .evolution import Evolution
from .form import Form, PerDomain
from .placed_form import Linearisation, PlacedForm


class Posed:
    """Each reading of the arguments is made when it is first needed, and holds no state of any solve."""

    def __init__(self, arguments: Sequence[Any], cells: Region | None = None) -> None:
        """`cells` stand in for the domain of the unknowns."""
        if not arguments:
            raise InvalidTypeError("there are no equations to solve")
        self.arguments = [list(each) if isinstance(each, list) else each for each in arguments]
        self._cells = cells

    def on(self, share: Region | None) -> "Posed":
        """The same arguments on one process's share of the cells, if there are several processes."""
        return self if share is None else Posed(self.arguments, share)

    @property
    def is_eigenproblem(self) -> bool:
        """Whether the first argument is an expression, or a list of those."""
        first = self.arguments[0]
        return isinstance(first[0] if isinstance(first, list | tuple) and first else first, Expression | Tensor)

    @cached_property
    def system(self) -> System:
        """The arguments as equations."""
        if self.is_eigenproblem:
            raise InvalidTypeError(
                f"argument 1 is {self.arguments[0]!r:.80}, not an equation: only eigs takes an expression, and "
                "solve and evolve need a right side, as in Laplacian * u == f"
            )
        return System(self.arguments, cells=self._cells)

    @cached_property
    def _forms(self) -> PerDomain[Form]:
        return PerDomain(partial(Form, (self.eigenproblem[0] if self.is_eigenproblem else self.system).equations))

    def form(self, cells: Region) -> Form:
        """The steady equations, or the expressions of an eigenproblem with their conditions, for such cells."""
        return self._forms(cells)

    def steady(self, state: Sequence[Any] = ()) -> Callable[[Region], PlacedForm]:
        """What places the steady equations on any cells. Nonlinear ones need a first `state`."""
        equations, linearised = self.system.equations, PerDomain(lambda cells: Linearisation(self.form(cells), state))

        def on(cells: Region) -> PlacedForm:
            return PlacedForm(linearised(cells := cells_for(equations, cells)), cells)

        return on

    @cached_property
    def evolution(self) -> Evolution:
        """The equations, brought to first order in time."""
        equations = self.system.equations
        check_time_is_marked((each.expression for each in equations), self.system.unknowns[0].domain.ambient_dim)
        return Evolution.of(equations)

    @cached_property
    def eigenproblem(self) -> tuple[System, list[Array]]:
        """The arguments as expressions with their conditions; and the entries of each expression."""
        return posed_eigenproblem(self.arguments[0], self.arguments[1:], self._cells)
