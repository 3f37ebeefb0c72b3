"""The mass, the linear part and the nonlinear terms of the weighted method, each as a finite section.

A vector has each field in an orthonormal weighted basis; then, on a curved domain with boundary data, a function on the
whole domain that has each field's boundary values; and last a multiplier for each point or integral condition.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate

import numpy as np
from scipy import sparse

from ...arrays import EPSILON, Array
from ...errors import UnsupportedProblemError
from ...forms.data import Load
from ...forms.placed_form import PlacedForm
from ...functions.approximation.expansion import trimmed
from ...functions.fun import Fun
from ...functions.norms import size_of
from ...linalg.direct.dissection import ROOT, lattice_tree
from ...linalg.lattice import resized
from ...linalg.maps import Entries, LinearMap, combination
from ...operators.operator import terms_of
from ...spaces.space import Space
from ..inverses.square import Square
from ..strong import Block, Run, StrongAssembler
from .solver import SectionSolver

ONE_FUNCTION = "zero data on the boundary; or for second order on a curved domain, values of one function on all of it"


class WeightedAssembler(StrongAssembler):
    """Unknown j lies in `trials[j]`, and the row `rows[j]` of the problem is tested in `tests[j]`."""

    structure: Square

    def __init__(
        self,
        problem: PlacedForm,
        degree: int,
        trials: Sequence[Space],
        tests: Sequence[Space],
        rows: Sequence[int],
        is_lifted: bool,
        latest: list[Entries],
    ) -> None:
        """`latest` has the matrix of the assembler before, if that may serve this one."""
        self._latest = latest
        super().__init__(problem, degree)
        problem, degrees = problem, [degree - (space.extra_degree or 0) for space in trials]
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
        self.structure = Square(
            is_fixed,
            partial(_tree, [*self.trials, *self.lifts.values()]),
            self.multipliers,
            problem.domain.dim,
            is_local=self.is_local() if problem.local else None,
            short_cuts=[partial(SectionSolver, problem, self.trials[0], tests[0])] * problem.is_steady_linear,
        )

    def linear(self) -> LinearMap:
        if self.problem.is_steady_linear and self.size == self.trials[0].size:
            return self._section()
        parts = [super().linear()]
        if self.lifts:
            parts.append(LinearMap.of(sparse.diags_array(1.0 * self.structure.is_fixed)))
        for block in self.blocks[len(self.trials) :]:  # a multiplier forces the equations along its own functional
            for place, operator in self.problem.rows[block.source].operators.items():
                functional = next(self.images(place, operator.bind, block.rows))
                parts.append(LinearMap.of(functional.matrix(None).conj().T))
        return combination([(1.0, part) for part in parts])

    def _section(self) -> LinearMap:
        """The matrix of a single field is the leading block of that at any higher degree."""
        if self._latest and self._latest[0].shape[0] >= self.size:
            return LinearMap.of(self._latest.pop()[: self.size, : self.size])
        self._latest.clear()
        linear = super().linear()
        self._latest += [] if linear.entries is None else [linear.entries]
        return linear

    def tested(self, row: int, load: Load) -> Array:
        if row not in self.problem.conditions:
            return super().tested(row, load)
        ((place, operator),) = self.problem.rows[row].operators.items()
        if place not in self.lifts:
            return np.zeros(self.height)
        # The facets agree, so the lift is the mean of them all.
        scale, facets = terms_of(operator)[0][0] * self.problem.domain.facet_count, len(self.problem.rows[row].facets)
        return self.lifts[place].vector(load.value.coefficients.reshape(-1, facets).sum(axis=1) / scale)

    def tree(self, matrix: sparse.csc_array, unknowns: Array) -> Array:
        return self.structure.tree(matrix, unknowns)

    def lift_rounding(self, vector: Array) -> float:
        """The rounding in a series is larger on the boundary than inside, by about its degree."""
        lifts = [trimmed(run.space, run.coefficients(vector), EPSILON) for run in self.lifts.values()]
        return sum(size_of(lift) * (lift.degree + 1) for lift in lifts)

    def vector(self, place: int, series: Array) -> Array:
        return self.lifts[place].vector(series) if place in self.lifts else super().vector(place, series)

    def own_fields(self, vector: Array) -> list[Fun] | None:
        return (
            None if self.lifts else [Fun.from_coefficients(run.space, run.coefficients(vector)) for run in self.trials]
        )

    def boundary_misfit(self, load: Callable[[int], Load]) -> float:
        if self.lifts:
            _check_one_function(self.problem, {row: load(row) for row in self.problem.conditions}, self.degree)
        return 0.0


def _tree(runs: Sequence[Run], matrix: sparse.csc_array, unknowns: Array) -> Array:
    """A dissection of the lattice. The constants stand with any multipliers, without which they may have no pivot."""
    chains = np.hstack([run.space.lattice(run.degree).chains for run in runs])
    chains = chains[:, unknowns[unknowns < chains.shape[1]]]
    if (count := chains.shape[1]) == matrix.shape[0]:
        return lattice_tree(chains, matrix)
    tree = np.where(chains[0] > 0, lattice_tree(chains, matrix[:count, :count]), ROOT)
    return np.append(tree, np.full(matrix.shape[0] - count, ROOT))


def _check_one_function(problem: PlacedForm, data: dict[int, Load], degree: int) -> None:
    """Refuse boundary values that are not those of one series on the whole domain."""
    size, parts = problem.domain.space.dimension(degree), dict[int, list[Array]]()
    for index, load in data.items():
        ((place, operator),) = problem.rows[index].operators.items()
        by_facet = load.value.coefficients.reshape(-1, len(problem.rows[index].facets))
        parts.setdefault(place, []).append(resized(by_facet, size) / terms_of(operator)[0][0])
    for columns in map(np.hstack, parts.values()):
        if np.abs(columns - columns[:, :1]).max() > 1e-13 * np.abs(columns).max():
            raise UnsupportedProblemError(
                f"the data differs from facet to facet, but this domain takes only {ONE_FUNCTION}"
            )
