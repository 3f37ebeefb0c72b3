"""Banded storage: a few offsets on the index lattice, each with one array of entries."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import EPSILON, Array, runs_of
from ..kernels import compiled, stencil
from ..threads import in_parallel, runs_for_threads
from .lattice import Lattice

_CHUNK_ENTRIES = 2**16  # products work on this many entries at a time, which stay in cache
_THREADED_PRODUCTS = 2**22  # a round size, below which a product is too quick to share among threads
_SECONDS_PER_PRODUCT = 2e-9  # a rough cost in NumPy of one pair of entries, which only decides when to compile


@dataclass(frozen=True, eq=False)
class Stencil:
    """`bands[b, j]` is the entry in column j whose row has the chain of j plus `offsets[b]`.

    The offsets are distinct and in lexicographic order. No band is all zero, and an entry whose row
    lies outside the lattice is zero.
    """

    rows: Lattice
    columns: Lattice
    offsets: Array
    bands: Array

    @staticmethod
    def of(columns: Lattice, bands: Mapping[tuple[int, ...], Array]) -> "Stencil":
        """The stencil with these bands, whose entries outside the lattice must already be zero."""
        offsets = sorted(bands)
        stacked = np.array([bands[offset] for offset in offsets]).reshape(len(offsets), columns.size)
        return _pruned(columns, np.array(offsets, dtype=int).reshape(-1, columns.depth), stacked)

    @staticmethod
    def from_sparse(matrix: sparse.sparray, rows: Lattice, columns: Lattice) -> "Stencil":
        """The stencil with the entries of a SciPy matrix that has no duplicates."""
        entries = matrix.tocoo()
        offsets, slots = _distinct((rows.chains[:, entries.row] - columns.chains[:, entries.col]).T)
        bands = np.zeros((len(offsets), columns.size), dtype=entries.dtype)
        bands[slots, entries.col] = entries.data
        return _pruned(columns, offsets, bands, rows)

    def tocsc(self) -> sparse.csc_array:
        """The same entries, compressed by columns."""
        index_type = np.int32 if self.bands.size + self.rows.size < 2**31 else np.int64
        pointers = np.zeros(self.columns.size + 1, dtype=index_type)
        values, rows = np.empty(self.bands.size, dtype=self.bands.dtype), np.empty(self.bands.size, dtype=index_type)
        for run, targets in self._targets():
            bands = self.bands[:, run].T.copy()
            present, first = bands != 0, pointers[run.start]
            pointers[1:][run] = first + np.cumsum(np.count_nonzero(self.bands[:, run], axis=0))
            within = slice(first, pointers[1:][run][-1])
            values[within], rows[within] = bands[present], targets[present]
        shape = (self.rows.size, self.columns.size)
        return sparse.csc_array((values[: pointers[-1]], rows[: pointers[-1]], pointers), shape=shape)

    def transposed(self) -> "Stencil":
        """The transpose."""
        chains = self.rows.chains
        bands = np.empty((len(self.bands), self.rows.size), dtype=self.bands.dtype)
        for target, band, offset in zip(bands[::-1], self.bands, self.offsets, strict=True):
            source = chains - offset[:, None]
            target[:] = band.take(self.columns.positions(source), mode="clip") * self.columns.holds(source)
        return Stencil(self.columns, self.rows, -self.offsets[::-1], bands)

    def with_rows(self, rows: Lattice) -> "Stencil":
        """The stencil with its last rows cut off, or with rows of zeros added."""
        if rows.degree >= self.rows.degree:
            return Stencil(rows, self.columns, self.offsets, self.bands)
        bands = self.bands.copy()
        for band, offset in zip(bands, self.offsets, strict=True):
            band[self.columns.start(rows.degree - offset[0] + 1) :] = 0
        return _pruned(self.columns, self.offsets, bands, rows)

    def _targets(self) -> Iterator[tuple[slice, Array]]:
        """Runs of columns, and entry [column, band] of their rows."""
        chains, step = self.columns.chains, max(16, _CHUNK_ENTRIES // max(len(self.offsets), 1))
        for run in runs_of(step, self.columns.size):
            yield run, self.rows.positions(chains[:, None, run] + self.offsets.T[:, :, None]).T


def product(left: Stencil, right: Stencil) -> Stencil:
    """left @ right, where the columns of `left` include the rows of `right`."""
    columns = right.columns
    offsets, slots = _distinct((right.offsets[:, None] + left.offsets).reshape(-1, columns.depth))
    slots = slots.reshape(len(right.offsets), len(left.offsets))
    bands = np.zeros((len(offsets), columns.size), dtype=np.result_type(left.bands, right.bands))
    if bands.dtype.kind == "f" and (loops := compiled(stencil, _SECONDS_PER_PRODUCT * slots.size * columns.size)):
        _add_product_by_lines(loops, left, right, slots, bands)
    else:
        _add_product(left, right, slots, bands)
    # A band whose terms cancel is left as rounding, far below the rest of each column.
    sample = _sampled(bands)
    suspects = np.flatnonzero(_is_lost(sample, sample) & (np.bincount(slots.ravel()) > 1))
    if len(suspects):
        bands[suspects[_is_lost(bands[suspects], bands)]] = 0
    return _pruned(columns, offsets, bands)


def combination(terms: Sequence[tuple[complex, Stencil]]) -> Stencil:
    """The sum of scale * stencil over terms with the same columns, less the bands that cancel."""
    columns = terms[0][1].columns
    offsets, slots = _distinct(np.concatenate([stencil.offsets for _, stencil in terms]))
    places = np.split(slots, np.cumsum([len(term.offsets) for _, term in terms])[:-1])
    is_complex = any(np.iscomplexobj(scale) or np.iscomplexobj(term.bands) for scale, term in terms)
    bands = np.zeros((len(offsets), columns.size), dtype=complex if is_complex else float)
    step = max(16, _CHUNK_ENTRIES // max(len(offsets), 1))
    cancelled = np.bincount(slots, minlength=len(offsets)) > 1
    for run in runs_of(step, columns.size):
        parts = [scale * term.bands[:, run] for scale, term in terms]
        for targets, part in zip(places, parts, strict=True):
            bands[targets, run] += part
        if cancelled.any():
            sizes = np.zeros(bands[:, run].shape)
            for targets, part in zip(places, parts, strict=True):
                sizes[targets] += np.abs(part)
            cancelled &= np.all(np.abs(bands[:, run]) <= 64 * EPSILON * sizes, axis=1)
    bands[cancelled] = 0
    return _pruned(columns, offsets, bands)


def _add_product(left: Stencil, right: Stencil, slots: Array, bands: Array) -> None:
    """The product of band b of `right` and band a of `left` goes to `bands[slots[b, a]]`."""
    chains, step = right.columns.chains, max(16, _CHUNK_ENTRIES // max(*slots.shape, 4))
    for run in runs_of(step, right.columns.size):
        middles = left.columns.positions(chains[:, None, run] + right.offsets.T[:, :, None])
        if len(right.offsets) <= len(left.offsets):  # loop over whichever has fewer bands
            for middle, band, targets in zip(middles, right.bands, slots, strict=True):
                bands[targets, run] += left.bands.take(middle, axis=1, mode="clip") * band[run]
        else:
            for band, targets in zip(left.bands, slots.T, strict=True):
                bands[targets, run] += band.take(middles, mode="clip") * right.bands[:, run]


def _add_product_by_lines(loops: Any, left: Stencil, right: Stencil, slots: Array, bands: Array) -> None:
    """The same, compiled. Along a line of the lattice only the last index changes."""
    chains = right.columns.chains
    heads = np.flatnonzero(chains[-1] == 0)
    middles = left.columns.positions(chains[:, heads, None] + right.offsets.T[:, None])
    starts, operands = (
        np.append(heads, right.columns.size),
        [np.ascontiguousarray(part.bands, dtype=float) for part in (left, right)],
    )
    count = right.columns.size
    runs = runs_for_threads(count) if slots.size * count >= _THREADED_PRODUCTS else [slice(0, count)]
    shares = [slice(*np.searchsorted(heads, [run.start, run.stop])) for run in runs]
    in_parallel(
        lambda lines: loops.add_product(
            *operands, slots, starts[lines.start :], np.ascontiguousarray(middles[lines]), bands
        ),
        shares,
    )


def _sampled(bands: Array) -> Array:
    """A few columns from all over the lattice."""
    return bands[:, :: bands.shape[1] // 61 + 1]


def _is_lost(suspects: Array, bands: Array) -> Array:
    return np.all(np.abs(suspects) <= 4 * EPSILON * np.abs(bands).max(axis=0, initial=0), axis=1)


def _distinct(offsets: Array) -> tuple[Array, Array]:
    """The distinct rows in lexicographic order, and the place of each given row among them."""
    reach = int(np.abs(offsets).max(initial=0))
    keys = offsets @ (2 * reach + 1) ** np.arange(offsets.shape[1])[::-1]
    _, first, slots = np.unique(keys, return_index=True, return_inverse=True)
    return offsets[first], slots


def _pruned(columns: Lattice, offsets: Array, bands: Array, rows: Lattice | None = None) -> Stencil:
    """Drop the empty bands. By default, keep every row that the columns reach."""
    present = np.asarray(_sampled(bands).any(axis=1))
    present[~present] = bands[~present].any(axis=1)
    if not present.all():
        offsets, bands = offsets[present], bands[present]
    if rows is None:
        rows = columns.with_degree(max(0, columns.degree + int(offsets[-1, 0])) if len(offsets) else 0)
    return Stencil(rows, columns, offsets, bands)
