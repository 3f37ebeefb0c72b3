"""Solving with the finite section of a steady linear operator, which may be too large to factorise."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import sparse

from ...arrays import TINY, Array
from ...forms.expansion import Expansion
from ...forms.placed_form import PlacedForm
from ...functions.fun import Fun
from ...linalg.direct.factorise import Inverse
from ...linalg.iteration import CheckedSolver, Preconditioner
from ...linalg.lattice import Lattice
from ...linalg.maps import Entries, LinearMap, dense
from ...linalg.scaling import column_maxima, scaled
from ...spaces.space import Space
from ..inverses.ladder import is_narrow, preconditioners
from ..inverses.separable import is_worth_iterating, tetrahedron_inverses
from ..inverses.square import BlockSolver, Square, block_of, inverses_of, weakly
from ..inverses.structure import Cost
from ..strong import Run


def is_separable(problem: PlacedForm, lattice: Lattice) -> bool:
    """Whether the separable preconditioner is tried before any factorisation."""
    return is_worth_iterating(lattice) and (form := _only_expansion(problem)) is not None and form.order == 2


class SectionSolver(BlockSolver):
    """Rows and columns have one scale, so the block is symmetric for a self-adjoint operator."""

    def __init__(
        self, problem: PlacedForm, trial: Run, test: Space, structure: Square, operator: LinearMap, checked: bool
    ) -> None:
        super().__init__(structure, operator)
        first = block_of(operator.matrix(0 if operator.width else None), self._free)
        count = len(self._free) - structure.multipliers
        largest = column_maxima(first[:count, :count] if structure.multipliers else first)
        scales = 1 / np.sqrt(np.where(largest > 0, largest, largest[largest > 0].min(initial=1)))
        if structure.multipliers:
            scales = np.append(
                scales, 1 / np.hypot.reduce(np.abs(dense(first[count:, :count])) * scales, axis=1, initial=TINY)
            )
        self._rows = self._columns = scales
        self.cost = Cost.of(first, not sparse.issparse(first))
        ladder = _Ladder(problem, trial, test, structure, operator, scales).rungs([first])
        self._solver = CheckedSolver(weakly(self._apply), len(scales), ladder)


@dataclass(frozen=True)
class _Ladder:
    problem: PlacedForm
    trial: Run
    test: Space
    structure: Square
    operator: LinearMap
    scales: Array

    def rungs(self, held: list[Entries]) -> Iterator[Preconditioner]:
        """Approximate inverses, from the cheapest to the surest. The narrowest matrix is `held` until it is used."""
        lattice, width, free = self.trial.space.lattice(self.trial.degree), self.operator.width, self.structure.free

        def block(cut: int | None) -> Entries:
            return held.pop() if held else block_of(self.operator.matrix(cut), free)

        def layer(top: slice) -> sparse.csc_array:
            return scaled(sparse.csc_array(block(0)[top, top]), self.scales[top], self.scales[top])

        def factorise(cut: int | None) -> Iterator[Inverse]:
            inverses = inverses_of(scaled(block(cut), self.scales, self.scales), self.structure.tree, free)
            return map(self._levelled, inverses) if cut == 0 else inverses

        if is_separable(self.problem, lattice):
            form = _only_expansion(self.problem)
            assert form is not None
            for inverse in islice(tetrahedron_inverses(form, lattice, layer, self.scales), 1):
                yield Preconditioner(self._levelled(inverse) if width else inverse, complete=False, iterate=True)
        if width and is_narrow(lattice.dim, len(free), width):
            held.clear()
        yield from preconditioners(factorise, lattice.dim, len(free), width)

    def _levelled(self, inverse: Inverse) -> Inverse:
        """An inverse for the means of the coefficients, which first divides the equation by its leading one, a.

        In divergence form, the equation and the unknown each take the root of a, which leaves no term of first order
        (Concus and Golub, 1973).
        """
        terms = form.principal.terms if (form := _only_expansion(self.problem)) else ()
        leading = sum(value for _, axes, value in terms if len(set(axes)) == 1)
        if not isinstance(leading, Fun):
            return inverse
        space, degree = self.test, self.trial.degree
        grid = space.quadrature(degree)
        ratios = leading.space.sample(leading.coefficients, grid) * (space.domain.measure / (leading.integral() or 1))
        if np.abs(ratios).min() < 1e-8:
            return inverse
        units = self.trial.norms * self.scales

        def divided(vector: Array, divisors: Array) -> Array:
            return space.project(space.sample(vector, grid) / divisors, grid, degree)

        if not (form and any(outer for outer, _, _ in form.terms) and np.isrealobj(ratios) and ratios.min() > 0):
            return lambda vector: inverse(divided(vector / units, ratios) * units)
        roots, sizes = np.sqrt(ratios), self.scales / self.trial.norms
        return lambda vector: divided(inverse(divided(vector / units, roots) * units) * sizes, roots) / sizes


def _only_expansion(problem: PlacedForm) -> Expansion | None:
    """That of a single steady linear equation with no point or integral conditions."""
    is_alone = problem.is_steady_linear and len(problem.interior) == 1 and not problem.constraints
    return (problem.rows[problem.interior[0]].forms or {}).get(0) if is_alone else None
