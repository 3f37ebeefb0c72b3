"""The weighted method behind the wall: its mass, linear part and nonlinear terms, each as a finite section.

A vector has each field in an orthonormal weighted basis; then, on a curved domain with boundary data, a function on the
whole domain that has each field's boundary values; and last a multiplier for each point or integral condition.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...equations.data import Load
from ...equations.problem import LinearProblem
from ...equations.split import SplitProblem
from ...errors import UnsupportedProblemError
from ...functions.fun import Fun
from ...linalg.lattice import resized
from ...linalg.maps import LinearMap, combination
from ...operators.operator import terms_of
from ...spaces.space import Space
from ..strong import Block, Run, StrongParts
from ..structure import Square
from .finite_section import bordered_tree

ONE_FUNCTION = "zero data on the boundary; or for second order on a curved domain, values of one function on all of it"


class WeightedParts(StrongParts):
    """Unknown j lies in `trials[j]`, and the row `rows[j]` of the problem is tested in `tests[j]`."""

    structure: Square

    def __init__(
        self,
        split: SplitProblem,
        degree: int,
        trials: Sequence[Space],
        tests: Sequence[Space],
        rows: Sequence[int],
        is_lifted: bool,
    ) -> None:
        super().__init__(split, degree)
        problem, degrees = split.problem, [degree - (space.extra_degree or 0) for space in trials]
        lifted = [place for place in range(len(trials)) if is_lifted and place not in problem.local]
        numbers = [problem.rows[row].range_space for row in problem.constraints]
        runs = [Run(space, n, norms=np.sqrt(space.mean_squares(n))) for space, n in zip(tests, degrees, strict=True)]
        runs += [*(Run(problem.plain_spaces[place], degree) for place in lifted), *(Run(space, 0) for space in numbers)]
        *starts, total = accumulate((run.size for run in runs), initial=0)
        runs = [run._replace(start=start, total=total) for run, start in zip(runs, starts, strict=True)]
        self.size = self.height = total
        self.multipliers = len(numbers)
        self.trials = [run._replace(space=space) for run, space in zip(runs, trials, strict=False)]
        self.lifts = dict(zip(lifted, runs[len(trials) :], strict=False))
        sources = zip(
            [*runs[: len(trials)], *runs[len(runs) - len(numbers) :]], [*rows, *problem.constraints], strict=True
        )
        self.blocks = [Block(run, source) for run, source in sources]
        is_fixed = np.zeros(total, dtype=bool)
        for run in self.lifts.values():
            is_fixed[run.entries] = True
        self.structure = Square(is_fixed, self.tree, self.multipliers, problem.domain.dim)

    def linear(self) -> LinearMap:
        parts = [super().linear()]
        if self.lifts:
            parts.append(LinearMap.of(sparse.diags_array(1.0 * self.structure.is_fixed)))
        for block in self.blocks[len(self.trials) :]:  # a multiplier forces the equations along its own functional
            for place, operator in self.problem.rows[block.source].operators.items():
                functional = next(self.images(place, operator.bind, block.rows))
                parts.append(LinearMap.of(functional.matrix(None).conj().T))
        return combination([(1.0, part) for part in parts])

    def tester(self, row: int, degree: int) -> Callable[[Array], Array]:
        if row not in self.problem.conditions:
            return super().tester(row, degree)
        ((place, operator),) = self.problem.rows[row].operators.items()
        if place not in self.lifts:
            return lambda series: np.zeros(self.height)
        # The facets agree, so the lift is the mean of them all.
        scale, facets = terms_of(operator)[0][0] * self.problem.domain.facet_count, len(self.problem.rows[row].facets)
        return lambda series: self.lifts[place].vector(series.reshape(-1, facets).sum(axis=1) / scale)

    def tree(self, matrix: sparse.csc_array, unknowns: Array) -> Array:
        runs = [*self.trials, *self.lifts.values()]
        chains = np.hstack([run.space.lattice(run.degree).chains for run in runs])
        return bordered_tree(chains[:, unknowns[unknowns < chains.shape[1]]], matrix)

    def vector(self, place: int, series: Array) -> Array:
        return self.lifts[place].vector(series) if place in self.lifts else super().vector(place, series)

    def own_fields(self, vector: Array) -> list[Fun] | None:
        return (
            None if self.lifts else [Fun.from_coefficients(run.space, run.coefficients(vector)) for run in self.trials]
        )

    def boundary_misfit(self, load: Callable[[int], Load]) -> float:
        if self.lifts:
            extensions(self.problem, {row: load(row) for row in self.problem.conditions}, self.degree)
        return 0.0


def extensions(problem: LinearProblem, data: dict[int, Load], degree: int) -> dict[int, Array]:
    """For each field with conditions, the series on the domain that has its boundary values."""
    size, parts = problem.domain.space.dimension(degree), dict[int, list[Array]]()
    for index, load in data.items():
        ((place, operator),) = problem.rows[index].operators.items()
        by_facet = load.value.coefficients.reshape(-1, len(problem.rows[index].facets))
        parts.setdefault(place, []).append(by_facet[:size] / terms_of(operator)[0][0])
    must_agree = not any(load.is_stand_in for load in data.values())
    return {place: _shared_extension(each, must_agree) for place, each in parts.items()}


def _shared_extension(parts: Sequence[Array], must_agree: bool) -> Array:
    columns = np.hstack([resized(part, max(map(len, parts))) for part in parts])
    if must_agree and np.abs(columns - columns[:, :1]).max() > 1e-13 * np.abs(columns).max():
        raise UnsupportedProblemError(
            f"the data differs from facet to facet, but this domain takes only {ONE_FUNCTION}"
        )
    return np.asarray(columns[:, np.abs(columns).sum(axis=0).argmax()])
