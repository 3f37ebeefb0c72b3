"""The tau method behind the wall. A residual has more rows than a vector has entries, so it takes least squares."""

from itertools import accumulate

import numpy as np

from ...arrays import Array
from ...equations.nonlinear.chain_rule import in_partial_derivatives, order_of, required_form
from ...equations.nonlinear.terms import NonlinearTerm
from ...equations.split import SplitProblem, gathered
from ...functions.fun import Fun
from ...linalg.maps import LinearMap, combination
from ...operators.bound import BoundOperator
from ...operators.operator import Operator
from ...spaces.space import Space
from ..strong import Block, Run, StrongParts, mapped
from ..structure import Tall
from .rows import Stack, net_flux

# The weight of conditions in a time step. If they could give way to the state before, even the shortest step would move
# towards them again. This leaves them 1e-10 of their misfit, and a QR factorisation loses little by it.
_IN_TIME = 1e5


class TauParts(StrongParts):
    """The rows are those of a stack."""

    def __init__(self, split: SplitProblem, stack: Stack) -> None:
        super().__init__(split, degree := stack.degree)
        count = stack.space.dimension(degree)
        *starts, self.height = accumulate(stack.heights, initial=0)
        self.size = stack.fields * count
        self.trials = [Run(stack.space, degree, j * count, self.size) for j in range(stack.fields)]
        runs = [
            (Run(rows.space, degree, start, self.height), rows)
            for rows, start in zip(stack.blocks, starts, strict=True)
        ]
        self.blocks = [
            Block(run, rows.source, self._flux if rows.is_join else Operator.bind)
            for run, rows in runs
            if rows.source is not None
        ]
        self._jumps = [(run, rows) for run, rows in runs if rows.source is None]
        self._joins = {block.source: block for block in self.blocks if block.bind == self._flux}
        self.structure = Tall(
            np.arange(self.size),
            stack.weights,
            stack.layouts(),
            stack.is_condition,
            _IN_TIME if split.duration else 1.0,
        )

    def linear(self) -> LinearMap:
        parts = [super().linear()]
        parts += [mapped(jump, self.trials[j], run) for run, rows in self._jumps for j, jump in rows.operators.items()]
        for index, block in self._joins.items():
            row, space = self.split.rows[index], self.trials[0].space
            fluxes = [self._flux(operator, space) for operator in (*row.linear.values(), *row.mass.values())]
            if not any([*fluxes, *(self.outer(block, term, space) for term in row.nonlinear)]):
                # Terms outside divergence form have no flux, so that of their likeness keeps the slope continuous.
                bound = {j: self._flux(operator, space) for j, operator in gathered(row.stand_in).items()}
                parts += [mapped(flux, self.trials[j], block.rows) for j, flux in bound.items() if flux]
        return combination([(1.0, part) for part in parts])

    def outer(self, block: Block, term: NonlinearTerm, space: Space) -> BoundOperator | None:
        if block.bind != self._flux:
            return super().outer(block, term, space)
        order = 2 - min(order_of(in_partial_derivatives(term.value, self.problem.domain)), 1)
        return net_flux(required_form(term.operator, self.problem.domain), space, order)

    def tested_layer(self, row: int, layer: Fun) -> Array:
        """The fluxes out of two cells sum to minus the layer between them."""
        return -self._joins[row].rows.vector(layer.coefficients) if row in self._joins else np.zeros(self.height)

    def _flux(self, operator: Operator, space: Space) -> BoundOperator | None:
        return net_flux(required_form(operator, self.problem.domain), space)
