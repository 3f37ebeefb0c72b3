"""The parts of a discretisation whose rows are the leading coefficients of each equation, with no integration by parts.

The weighted and the tau method are both of this kind. They differ in their bases, and in how they treat conditions.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from math import prod
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..domains.domain import Domain
from ..forms.data import Load
from ..forms.expansion import Placement
from ..forms.gathering import bind_gathered
from ..forms.graph.nodes import Nested, Node, Probe, Value, leaves_in
from ..forms.graph.terms import NonlinearTerm, site_on
from ..forms.lowering import NotDifferential, in_partial_derivatives, required_differential
from ..forms.placed_form import PlacedForm
from ..forms.row import Operators
from ..functions.fun import Fun
from ..limits import check_memory
from ..linalg.banded import BandedBlockBandedMatrix
from ..linalg.lattice import resized, resized_sum
from ..linalg.maps import Entries, LinearMap, by_columns, combination, dense
from ..linalg.scaling import scaled
from ..operators.bound import BoundOperator, compose
from ..operators.conversion import convert
from ..operators.operator import Identity, Operator
from ..operators.search import find_path, meeting_point
from ..spaces.space import Space
from .assembler import Assembler
from .forcing import seen_degree
from .inverses.ladder import is_narrow
from .inverses.structure import DENSE_SIZE
from .pointwise import Output, PointwiseTerms, Reading, by_site, grid_degree

_BANDS_PER_COLUMN = 20  # with more, the image of each column costs less than the bands, most of which are empty
_TINY = 60  # columns on an interval, up to which the same holds for any bands


class Run(NamedTuple):
    """The entries from `start` on, among `total`, which are the coefficients up to a degree times their `norms`."""

    space: Space
    degree: int
    start: int = 0
    total: int | None = None
    norms: Array | float = 1.0

    @property
    def size(self) -> int:
        return self.space.dimension(self.degree)

    @property
    def entries(self) -> slice:
        return slice(self.start, self.start + self.size)

    def coefficients(self, vector: Array) -> Array:
        """From a whole vector."""
        return np.asarray(vector[self.entries] / self.norms)

    def vector(self, coefficients: Array) -> Array:
        """The whole vector, which is zero elsewhere."""
        vector = np.zeros(self.total or self.size, dtype=coefficients.dtype)
        vector[self.entries] = resized(coefficients, self.size) * self.norms
        return vector


class Block(NamedTuple):
    """Rows that hold the image of an operator. `source` is the row of the problem whose operators they take."""

    rows: Run
    source: int
    bind: Callable[[Operator, Space], BoundOperator | None] = bind_gathered


class StrongAssembler(Assembler):
    """Field j is the sum of the series in `trials[j]` and, if it has one, in `lifts[j]`."""

    trials: Sequence[Run]
    lifts: dict[int, Run]
    blocks: Sequence[Block]

    def __init__(self, problem: PlacedForm, degree: int) -> None:
        super().__init__(problem, degree)
        self.lifts, self._embeddings = {}, dict[int, Entries]()
        self._conversions: dict[Any, BoundOperator] = {}

    def linear(self) -> LinearMap:
        return self._table([row.linear for row in self.problem.rows])

    def mass(self) -> LinearMap:
        return self._table([row.mass for row in self.problem.rows])

    def nonlinear(self) -> list[PointwiseTerms]:
        outputs = [each for block in self.blocks for each in self._outputs(block)]
        return [self._pointwise(space, group) for space, group in by_site(outputs).items()]

    def embedding(self, place: int) -> sparse.csr_array:
        return sparse.csr_array(self.to_series(place))

    def to_series(self, place: int) -> Entries:
        if place not in self._embeddings:
            plain = Run(self.problem.plain_spaces[place], self.degree)
            maps = [(1.0, map_between(convert(run.space, plain.space), run, plain)) for run in self._runs_of(place)]
            self._embeddings[place] = combination(maps).entries
        return self._embeddings[place]

    def fields(self, vector: Array) -> list[Fun]:
        fields = []
        for place, space in enumerate(self.problem.plain_spaces):
            parts = []
            for run in self._runs_of(place):
                if run.space not in self._conversions:
                    self._conversions[run.space] = convert(run.space, space)
                parts.append(self._conversions[run.space].apply(run.coefficients(vector)))
            fields.append(Fun.from_coefficients(space, resized(resized_sum(parts), space.dimension(self.degree))))
        return fields

    def _runs_of(self, place: int) -> list[Run]:
        return [self.trials[place], *([self.lifts[place]] if place in self.lifts else [])]

    def tested(self, row: int, load: Load) -> Array:
        rows, space = (
            next(block.rows for block in self.blocks if block.source == row),
            self.problem.rows[row].range_space,
        )
        # Few degrees are used, so that the matrices of their conversions serve again.
        degree = min((1 << load.value.degree.bit_length()) - 1, seen_degree(self.degree))
        if (row, degree) not in self._conversions:
            self._conversions[row, degree] = convert(space, rows.space)
        return rows.vector(
            self._conversions[row, degree].apply(resized(load.value.coefficients, space.dimension(degree)))
        )

    def outer(self, block: Block, term: NonlinearTerm, space: Space) -> BoundOperator | None:
        """What takes the values of a term, as a series in this space, into the rows of a block."""
        return block.bind(term.operator, space)

    def images(self, place: int, bind: Callable[[Space], BoundOperator | None], rows: Run) -> Iterator[LinearMap]:
        """The maps from a vector to some rows, whose sum is an operator on one field."""
        if bound := bind(self.trials[place].space):
            yield map_between(bound, self.trials[place], rows)
        if place in self.lifts and (bound := bind(self.lifts[place].space)):
            yield _unassembled(bound, self.lifts[place], rows)

    def _table(self, table: Sequence[Operators]) -> LinearMap:
        maps = [
            each
            for block in self.blocks
            for place, operator in table[block.source].items()
            for each in self.images(place, partial(block.bind, operator), block.rows)
        ]
        return combination([(1.0, each) for each in maps or [LinearMap.of(sparse.csr_array((self.height, self.size)))]])

    def _outputs(self, block: Block) -> Iterator[tuple[Space, Output]]:
        trials = [run.space for run in self.trials]
        for term in self.problem.rows[block.source].nonlinear:
            bound = self.outer(block, term, space := space_of(term, trials))
            if bound and not is_banded(bound.range_space, block.rows.space):
                with suppress(NotDifferential):
                    term = _expanded(term, self.problem.domain)
                    bound = self.outer(block, term, space := space_of(term, trials))
            if bound:
                series = Run(space, grid_degree(self.degree))
                yield space, Output(term.value, map_between(bound, series, block.rows), series.size)

    def _pointwise(self, space: Space, outputs: Sequence[Output]) -> PointwiseTerms:
        degree = grid_degree(self.degree)

        def read(leaf: Node) -> Reading:
            if isinstance(leaf, Nested):
                term = NonlinearTerm(leaf.operator, leaf.value, site_on(leaf.domain, self.problem.domain))
                inner, rows = Run(space_of(term, [run.space for run in self.trials]), degree), Run(space, degree)
                output = Output(leaf.value, map_between(leaf.operator.bind(inner.space), inner, rows), inner.size)
                return Reading(self._pointwise(inner.space, [output]), space, rows.size)
            assert isinstance(leaf, Probe)
            if leaf.operator == Identity and space == self.problem.plain_spaces[leaf.place]:
                return Reading(LinearMap.of(self.to_series(leaf.place)), space, space.dimension(self.degree))
            # A derivative along a surface, or a coefficient, raises the degree.
            bound = leaf.operator.bind(self.trials[leaf.place].space)
            rows = Run(space, min(self.degree + bound.coefficient_degree + _raise_by(bound), degree))
            maps = self.images(leaf.place, leaf.operator.bind, rows)
            return Reading(combination([(1.0, each) for each in maps]), space, rows.size)

        return PointwiseTerms(space, degree, outputs, read, self.problem.domain)


def space_of(term: NonlinearTerm, trials: Sequence[Space]) -> Space:
    """The lowest unweighted space that holds all that a term reads. Its values are a series in that too."""
    return meeting_point([term.domain.space, *_ranges(term.value, trials)]) or term.domain.space


def is_banded(source: Space, target: Space) -> bool:
    """Whether the conversion between two scalar spaces is."""
    return source == target or find_path(source, target) is not None


def map_between(bound: BoundOperator, columns: Run, rows: Run) -> LinearMap:
    """An operator between two runs of entries. It is a matrix, unless its coefficients make that too wide."""
    whole, dim = compose(convert(bound.range_space, rows.space), bound), columns.space.domain.dim
    degree = whole.coefficient_degree

    def matrix(width: int | None) -> Entries:
        has_bands = is_banded(bound.range_space, rows.space)
        is_tiny = has_bands and dim == 1 and not degree and columns.size <= _TINY
        if is_tiny or (width is None and _BANDS_PER_COLUMN * columns.size <= (2 * degree + 1) ** dim):
            block = resized(whole.apply(np.eye(columns.size)), rows.size)
        elif has_bands:
            block = whole.build(columns.degree, width).with_range_degree(rows.degree).tocsc()
        else:
            block = _resampled(bound.build(columns.degree, width), bound.range_space, rows)
        return _placed(block, columns, rows)

    if is_narrow(dim, columns.size, degree):
        return LinearMap.of(matrix(None))
    return LinearMap(_unassembled(bound, columns, rows).apply, cache(matrix), degree)


def _placed(block: Entries, columns: Run, rows: Run) -> Entries:
    """The matrix between whole vectors, from that between the coefficients of two runs."""
    row_norms, column_norms, shape = (
        rows.norms * np.ones(rows.size),
        columns.norms * np.ones(columns.size),
        _shape(columns, rows),
    )
    if max(shape) <= DENSE_SIZE:
        whole = np.zeros(shape, dtype=block.dtype)
        whole[rows.entries, columns.entries] = scaled(dense(block), row_norms, 1 / column_norms)
        return whole
    block = scaled(sparse.csc_array(block), row_norms, 1 / column_norms)
    starts = np.pad(block.indptr, (columns.start, shape[1] - columns.entries.stop), mode="edge")
    return sparse.csc_array((block.data, block.indices + rows.start if rows.start else block.indices, starts), shape)


def _unassembled(bound: BoundOperator, columns: Run, rows: Run) -> LinearMap:
    """A lift's images are not banded. No matrix needs them, since it is known before the rest."""
    whole = compose(convert(bound.range_space, rows.space), bound)
    apply = by_columns(lambda vector: rows.vector(whole.apply(columns.coefficients(vector))))
    return LinearMap(apply, lambda width: sparse.csr_array(_shape(columns, rows)))


def _resampled(matrix: BandedBlockBandedMatrix, space: Space, rows: Run) -> Array:
    """A matrix with its range converted through values, which fills it."""
    grid = rows.space.quadrature(max(matrix.rows.degree + (space.extra_degree or 0), rows.degree))
    check_memory("this operator on a nonlinear term", 32 * prod(grid.shape) * matrix.shape[1])
    return rows.space.project(space.sample(matrix.toarray(), grid), grid, rows.degree)


def _expanded(term: NonlinearTerm, cells: Domain) -> NonlinearTerm:
    """With its derivatives taken by the chain rule. Those of the unknowns stay lower in the lattice than a series'."""
    if cells.dim < cells.ambient_dim or term.domain != cells:
        raise NotDifferential
    value = required_differential(term.operator, cells).applied(in_partial_derivatives(term.value, cells))
    return NonlinearTerm(Identity, Placement(cells).graph(value), cells)


def _shape(columns: Run, rows: Run) -> tuple[int, int]:
    return rows.total or rows.size, columns.total or columns.size


def _raise_by(bound: BoundOperator) -> int:
    domain = bound.domain_space.domain
    return bound.order * (domain.dim < domain.ambient_dim)


def _ranges(value: Value, trials: Sequence[Space]) -> Iterator[Space]:
    for leaf in leaves_in(value):
        if isinstance(leaf, Probe):
            yield leaf.operator.bind(trials[leaf.place]).range_space
        elif isinstance(leaf, Nested):
            yield leaf.operator.bind(
                space_of(NonlinearTerm(leaf.operator, leaf.value, site_on(leaf.domain, trials[0].domain)), trials)
            ).range_space
