"""The rows of the tau method: equations, conditions, and the joins between cells."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ...arrays import Array
from ...forms.gathering import bind_gathered
from ...forms.placed_form import PlacedForm
from ...linalg.least_squares import Ordering
from ...linalg.maps import Entries, dense
from ...operators.basic import Evaluation
from ...operators.bound import BoundOperator, compose
from ...operators.conversion import convert, in_common_range
from ...operators.differential import Partial
from ...operators.search import meeting_point
from ...spaces.space import Space
from .joins import jump, layer


@dataclass(frozen=True)
class Rows:
    """The operator on each unknown that takes part, all with one orthogonal range."""

    operators: dict[int, BoundOperator]
    source: int | None  # the row of the problem that gives the data, if any does
    is_condition: bool
    is_join: bool = False
    singularity: int = 0  # for a join, which derivative of a delta it keeps out of its equation

    @property
    def space(self) -> Space:
        return next(iter(self.operators.values())).range_space

    @property
    def order(self) -> int:
        return max(part.order for part in self.operators.values())


def stated_rows(problem: PlacedForm, space: Space) -> Iterator[Rows]:
    """Each row of the problem, in a range where the norm of a residual is that of its scaled coefficients."""
    for index, row in enumerate(problem.rows):
        if index in map(problem.local.get, problem.numbers):  # a number is a function whose gradient is zero
            slopes = (Partial(axis).bind(space) for axis in range(space.domain.dim))
            yield from (Rows(dict.fromkeys(row.operators, _orthogonal(each)), None, False) for each in slopes)
            continue
        if index in problem.periodic:
            yield from _across_ends(problem, index, space)
            continue
        parts = in_common_range([bind_gathered(operator, space) for operator in row.operators.values()])
        operators = dict(zip(row.operators, map(_orthogonal, parts), strict=True))
        yield Rows(operators, index, is_condition=index not in problem.interior)


def _across_ends(problem: PlacedForm, index: int, space: Space) -> Iterator[Rows]:
    """A periodic condition on an interval, as one between its ends for each derivative below the order."""
    place, trace = problem.periodic[index]
    cells = [part.triangulation for part in trace.parts(problem.domain)]
    first, second = (Evaluation(each.points[each.cells[0, 0]]) for each in cells)
    for order in range(problem.joined_orders(index)):
        yield Rows({place: ((second - trace.phase * first) * Partial(0) ** order).bind(space)}, None, True)


def _orthogonal(part: BoundOperator) -> BoundOperator:
    shared = part.range_space
    target = shared if shared.is_numbers else meeting_point([shared, shared.domain.space]) or shared
    return compose(convert(shared, target), part)


def joining_rows(problem: PlacedForm, space: Space) -> Iterator[Rows]:
    """Those that make the equations hold where cells meet."""
    if space.cell_count == 1:
        return
    differentiated = [j for j in range(len(problem.unknowns)) if j not in problem.local and problem.domain.dim > 1]
    yield from (Rows({j: jump(space)}, None, True, is_join=True) for j in (*differentiated, *problem.numbers))
    for index in problem.differential:
        row = problem.rows[index]
        forms = {j: found for j in row.forms or {} if (found := problem.form.differential(row.operators[j]))}
        for singularity in range(problem.rows[index].order if problem.domain.dim == 1 else 1):
            if layers := {j: own for j, form in forms.items() if (own := layer(form, space, singularity))}:
                yield Rows(layers, index, is_condition=True, is_join=True, singularity=singularity)


class Stack:
    """Blocks of rows at one degree, over the coefficients of each field in turn."""

    def __init__(self, blocks: Sequence[Rows], space: Space, fields: int, degree: int) -> None:
        self.blocks, self.space, self.fields, self.degree = blocks, space, fields, degree
        self.heights = [block.space.dimension(degree) for block in blocks]
        self.is_condition = np.repeat([block.is_condition for block in blocks], self.heights)

    def split(self, rows: Array) -> list[Array]:
        """The part of each block."""
        return np.split(rows, np.cumsum(self.heights)[:-1])

    def weights(self, matrix: Entries) -> Array:
        """Those under which each equation's low-degree entries are about one, on each cell or facet."""
        count, sizes = self.space.dimension(self.degree), [dict[int, Array]() for _ in self.blocks]
        lows = [self.space.dimension(min(self.degree, block.order + 1)) for block in self.blocks]
        for j, low in product(range(self.fields), set(lows)):
            largest = np.ravel(dense(abs(matrix[:, j * count : j * count + low]).max(axis=1)))
            for row, values, norm, own in zip(sizes, self.split(largest), self._norms, lows, strict=True):
                if own == low and values.any():
                    row[j] = (values.reshape(norm.shape) * norm).max(axis=0)
        units, weights = _units(sizes, self.fields), []
        for norm, row in zip(self._norms, sizes, strict=True):
            size = np.max([units[j] * values for j, values in row.items()] or [np.ones(1)], axis=0)
            weights.append((norm / np.where(size > 0, size, size.max())).ravel())
        return np.concatenate(weights)

    def means(self, weights: Array, residual: Array) -> Array:
        """The plain mean of each block's residual. The weighted norm lets a net forcing hide in the corners."""
        parts = zip(self.blocks, self.split(weights), self.split(residual), strict=True)
        return np.array(
            [
                own[: each.space.cell_count].min()
                * each.space.integrals(self.degree)
                @ rows
                / each.space.domain.measure
                for each, own, rows in parts
            ]
        )

    def orderings(self) -> list[Ordering]:
        """A functional, or a derivative on a side, involves every degree of a cell; a join involves two cells."""
        lattice = self.space.lattice(self.degree)
        cells = np.arange(self.fields * lattice.size) % lattice.components
        cell_by_cell = np.lexsort((np.tile(lattice.degrees, self.fields), cells))
        functional = np.repeat([block.space.is_numbers for block in self.blocks], self.heights)
        on_sides = [block.is_join or (block.is_condition and block.order > 0) for block in self.blocks]
        wide = functional | np.repeat(on_sides, self.heights)
        return [Ordering(wide, cell_by_cell), Ordering(wide if lattice.components == 1 else functional, None)]

    @cached_property
    def _norms(self) -> list[Array]:
        squares = [block.space.mean_squares(self.degree).reshape(-1, block.space.cell_count) for block in self.blocks]
        return [np.sqrt(each / each[0]) for each in squares]


def _units(sizes: Sequence[dict[int, Array]], fields: int) -> Array:
    """The units of the unknowns that best balance the logarithms of the sizes of all the blocks."""
    places = [(i, j) for i, row in enumerate(sizes) for j in row]
    design = np.zeros((len(places), len(sizes) + fields))
    for entry, (i, j) in zip(design, places, strict=True):
        entry[[i, len(sizes) + j]] = 1
    logarithms = np.array([-np.log(sizes[i][j][sizes[i][j] > 0]).mean() for i, j in places])
    return np.asarray(np.exp(np.linalg.lstsq(design, logarithms)[0][len(sizes) :]))
