"""The matrices of the tau method. A residual has more rows than a vector has entries, so it takes least squares."""

from dataclasses import dataclass
from itertools import accumulate, chain

import numpy as np

from ...arrays import Array
from ...forms.data import Load
from ...forms.graph.derivatives import order_of
from ...forms.graph.terms import NonlinearTerm
from ...forms.lowering import in_partial_derivatives, required_differential
from ...forms.placed_form import PlacedForm
from ...forms.row import Operators, by_unknown
from ...linalg.maps import LinearMap, combination
from ...operators.bound import BoundOperator
from ...operators.operator import Operator
from ...spaces.space import Space
from ..inverses.tall import Tall
from ..strong import Block, Run, StrongAssembler, map_between
from .joins import layer
from .rows import Stack

# The weight of conditions in a time step. If they could give way to the state before, even the shortest step would move
# towards them again. This leaves them 1e-10 of their misfit, and a QR factorisation loses little by it.
_IN_TIME = 1e5


@dataclass(frozen=True)
class _Join:
    """Binds an operator to the layer that it leaves between cells."""

    singularity: int

    def __call__(self, operator: Operator, space: Space, order: int = 2) -> BoundOperator | None:
        return layer(required_differential(operator, space.domain), space, self.singularity, order)


class TauAssembler(StrongAssembler):
    """The rows are those of a stack."""

    def __init__(self, problem: PlacedForm, stack: Stack) -> None:
        super().__init__(problem, degree := stack.degree)
        count = stack.space.dimension(degree)
        *starts, self.height = accumulate(stack.heights, initial=0)
        self.size = stack.fields * count
        self.trials = [Run(stack.space, degree, j * count, self.size) for j in range(stack.fields)]
        runs = [
            (Run(rows.space, degree, start, self.height), rows)
            for rows, start in zip(stack.blocks, starts, strict=True)
        ]
        self.blocks = [
            Block(run, rows.source, _Join(rows.singularity)) if rows.is_join else Block(run, rows.source)
            for run, rows in runs
            if rows.source is not None
        ]
        self._jumps = [(run, rows) for run, rows in runs if rows.source is None]
        self.structure = Tall(
            np.arange(self.size),
            stack.weights,
            stack.orderings(),
            stack.is_condition,
            _IN_TIME if problem.duration else 1.0,
            stack.means,
        )

    def linear(self) -> LinearMap:
        parts = [super().linear()]
        parts += [
            map_between(jump, self.trials[j], run) for run, rows in self._jumps for j, jump in rows.operators.items()
        ]
        for block in (block for block in self.blocks if isinstance(block.bind, _Join)):
            bound = {j: block.bind(operator, self.trials[j].space) for j, operator in self._frozen(block).items()}
            parts += [map_between(flux, self.trials[j], block.rows) for j, flux in bound.items() if flux]
        return combination([(1.0, part) for part in parts])

    def outer(self, block: Block, term: NonlinearTerm, space: Space) -> BoundOperator | None:
        if not isinstance(block.bind, _Join):
            return super().outer(block, term, space)
        return block.bind(term.operator, space, 2 - min(order_of(in_partial_derivatives(term.value, space.domain)), 1))

    def tested(self, row: int, load: Load) -> Array:
        """The fluxes out of two cells sum to minus the layer between them."""
        join = next((block for block in self.blocks if block.source == row and block.bind == _Join(0)), None)
        vector = super().tested(row, load)
        return vector if load.layer is None or join is None else vector - join.rows.vector(load.layer.coefficients)

    def _frozen(self, block: Block) -> Operators:
        """Derivatives inside a nonlinear term have no flux, so that of their linearisation keeps them continuous."""
        row, space, join = self.problem.rows[block.source], self.trials[0].space, block.bind
        assert isinstance(join, _Join)
        if space.domain.dim == 1:
            orders = (required_differential(term.operator, space.domain).order for term in row.nonlinear)
            return by_unknown(
                chain(*(own for own, order in zip(row.frozen, orders, strict=True) if order <= join.singularity))
            )
        fluxes = [join(operator, space) for operator in (*row.linear.values(), *row.mass.values())]
        has_flux = any([*fluxes, *(self.outer(block, term, space) for term in row.nonlinear)])
        return {} if has_flux else by_unknown(chain(*row.frozen))
