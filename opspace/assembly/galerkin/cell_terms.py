"""Nonlinear terms in values and gradients on many small cells, whose Jacobian is summed from the cells' matrices."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial, reduce
from operator import add
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import WORKING_ENTRIES, Array, runs_of
from ...forms.graph.nodes import Probe
from ...linalg.maps import Entries, LinearMap, times
from ...spaces.piecewise.continuous import gathered
from ..function_space import FunctionSpace
from ..pointwise import Output, PointwiseTerms, Sensitivity
from .cell_form import CellForm
from .integrands import (
    FieldDerivative,
    Integrand,
    Terms,
    in_reference_cell,
    is_hermitian,
    pair_blocks,
    quadrature_blocks,
)
from .trial_space import TrialSpace
from .weak_form import Site

if TYPE_CHECKING:
    from .assembler import GalerkinAssembler


class CellTerms(PointwiseTerms):
    """Output i is integrated against `tests[i]`."""

    def __init__(
        self, assembler: "GalerkinAssembler", degree: int, outputs: Sequence[Output], tests: Sequence[FieldDerivative]
    ) -> None:
        cells = assembler.problem.polytope
        super().__init__(cells.space, degree, outputs, assembler.reader(None), cells)
        self._assembler, self._tests, modes = assembler, tests, assembler.space.dofs.modes
        self._tables = [self.sampler.table(modes.size) @ each for each in modes.derivatives]
        self._pattern = cache(partial(_pattern, assembler.space))

    def _assembled(self, partials: Sequence[Sensitivity], is_analytic: bool) -> LinearMap:
        if not is_analytic:
            return super()._assembled(partials, is_analytic)
        samples, space = {}, self._assembler.space
        for output, leaf, values, _ in partials:
            assert isinstance(leaf, Probe)
            trial = FieldDerivative(leaf.place, 1 + sum(axes) if (axes := leaf.axes) else 0)
            samples[Integrand(self._tests[output], trial)] = values.reshape(-1, self.sampler.cells)
        terms = in_reference_cell(samples, space.cells)
        form = SampledForm(space.dofs, terms, self._tables, self.sampler.weights, self._pattern)
        return self._assembler.map_of(form, Site(), is_assembled=not self._assembler.keeps_cells)


class _Pattern(NamedTuple):
    """Which entries of the cells' blocks are `kept`, for some pairs of fields, and how to sum them.

    Those entries have `columns` and `starts` in a matrix with the rows of all the blocks, which `gather` adds up.
    """

    kept: Array
    columns: Array
    starts: Array
    gather: sparse.csr_array


class SampledForm(CellForm):
    """Terms of the reference cell that are given at the points of a rule. `tables[r]` has derivative r of the modes."""

    def __init__(
        self,
        dofs: FunctionSpace,
        terms: Terms,
        tables: Sequence[Array],
        weights: Array,
        pattern: Callable[[tuple[tuple[int, int], ...]], _Pattern],
    ) -> None:
        self._numbers, self._terms, self._tables, self._weights = dofs.numbers, terms, tables, weights
        self._dofs, self._pattern, self.size, self.dtype = dofs, pattern, dofs.size, np.result_type(*terms.values())
        self.by_cell = dofs.numbers.reshape(-1, dofs.numbers.shape[2]).T

    @cached_property
    def is_hermitian(self) -> bool:
        return is_hermitian(self._terms)

    def with_terms(self, terms: Terms) -> "SampledForm":
        return SampledForm(self._dofs, terms, self._tables, self._weights, self._pattern)

    def apply(self, vector: Array) -> Array:
        trials = {key.trial for key in self._terms}
        values = {each: times(self._tables[each.slot], vector[self._numbers[each.field]]) for each in trials}
        local = np.zeros(self._numbers.shape, dtype=np.result_type(self.dtype, vector))
        for test in {key.test for key in self._terms}:
            flux = reduce(add, (factor * values[key.trial] for key, factor in self._terms.items() if key.test == test))
            local[test.field] += times(self._tables[test.slot].T * self._weights, flux)
        return gathered(self._numbers, local, self.size)

    def blocks(self, chosen: Array) -> Array:
        own, side = {key: values[:, chosen] for key, values in self._terms.items()}, self.by_cell.shape[1]
        return quadrature_blocks(own, self._tables, self._weights, len(self._numbers)).reshape(-1, side, side)

    def magnitudes(self) -> Array:
        local = np.zeros(self._numbers.shape)
        for (test, trial), values in self._terms.items():
            if test == trial:
                local[test.field] += (self._tables[test.slot].T ** 2 * self._weights) @ np.abs(values)
        return gathered(self._numbers, local, self.size)

    def matrix(self, width: int | None) -> Entries:
        """The pattern serves for every Jacobian, which spares each the sorting of its entries."""
        (_, count, cells), terms = self._numbers.shape, self._terms
        pairs = tuple(dict.fromkeys((key.test.field, key.trial.field) for key in terms))
        kept, columns, starts, gather = self._pattern(pairs)
        values = []
        for pair, is_kept in zip(pairs, kept, strict=True):
            for run in runs_of(WORKING_ENTRIES // (count * max(count, len(self._weights))), cells):
                own = {key.slots: terms[key][:, run] for key in terms if (key.test.field, key.trial.field) == pair}
                values.append(pair_blocks(own, self._tables, self._weights)[is_kept[run]])
        return gather @ sparse.csr_array((np.concatenate(values), columns, starts), (len(starts) - 1, self.size))


def _pattern(space: TrialSpace, pairs: tuple[tuple[int, int], ...]) -> _Pattern:
    by_cell, is_used = space.dofs.numbers.swapaxes(1, 2).astype(np.int32), space.is_used
    rows, columns = (by_cell[list(fields)] for fields in zip(*pairs, strict=True))
    kept = is_used[rows][..., None] & is_used[columns][..., None, :]
    lengths = is_used[rows] * is_used[columns].sum(axis=-1, keepdims=True)
    gather = sparse.csr_array((np.ones(rows.size), (rows.ravel(), np.arange(rows.size))), (len(is_used), rows.size))
    return _Pattern(
        kept, np.broadcast_to(columns[..., None, :], kept.shape)[kept], np.append(0, lengths.cumsum()), gather
    )
