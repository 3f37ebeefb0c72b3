"""Linear maps that can always be applied, and assembled when that is affordable."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ..arrays import Array

Entries: TypeAlias = Any
"""A dense or a sparse matrix."""


@dataclass(frozen=True)
class LinearMap:
    """`apply` takes columns. `matrix(width)` has the variable coefficients cut at that degree, or whole for None.

    `width` is their degree if the whole is costly to assemble, and otherwise 0. A map that is only a matrix has its
    `entries`. One that sums the matrices of `cells` has the form that gives those. Any other sum keeps its `terms`.
    `backwards` applies the conjugate transpose, where that needs no matrix.
    """

    apply: Callable[[Array], Array]
    matrix: Callable[[int | None], Entries]
    width: int = 0
    entries: Entries = None
    cells: Any = None
    terms: tuple[tuple[complex, "LinearMap"], ...] = ()
    backwards: Callable[[Array], Array] | None = None

    @staticmethod
    def of(entries: Entries) -> "LinearMap":
        """The map of a matrix."""
        entries = entries.tocsr() if sparse.issparse(entries) and entries.format != "csc" else entries
        return LinearMap(lambda columns: times(entries, columns), lambda width: entries, 0, entries)

    def by_cells(self) -> tuple[list[tuple[complex, Any]], "LinearMap | None"]:
        """Its forms on the cells, each with its scale, and the sum of its other terms."""
        terms = self.terms or ((1.0, self),)
        others = [(scale, each) for scale, each in terms if each.cells is None]
        forms = [(scale, each.cells) for scale, each in terms if each.cells is not None]
        return forms, combination(others) if others else None

    def adjoint(self, columns: Array) -> Array:
        """The product with the conjugate transpose."""
        if self.terms:
            return np.asarray(sum(np.conj(scale) * each.adjoint(columns) for scale, each in self.terms))
        return self.backwards(columns) if self.backwards else times(self._whole.T, columns.conj()).conj()

    @cached_property
    def _whole(self) -> Entries:
        return self.matrix(None)

    def after(self, other: "LinearMap") -> "LinearMap":
        """The product."""
        if self.entries is not None and other.entries is not None:
            return LinearMap.of(self.entries @ other.entries)
        return LinearMap(
            lambda columns: self.apply(other.apply(columns)),
            lambda width: self.matrix(width) @ other.matrix(width),
            max(self.width, other.width),
        )

    def conj(self) -> "LinearMap":
        """The map with the conjugate entries."""
        if self.entries is not None:
            return LinearMap.of(self.entries.conj())
        return LinearMap(lambda x: self.apply(x.conj()).conj(), lambda width: self.matrix(width).conj(), self.width)


def combination(terms: Sequence[tuple[complex, LinearMap]]) -> LinearMap:
    """The sum of scale * map. There must be a term."""
    if len(terms) == 1 and terms[0][0] == 1:
        return terms[0][1]
    terms = [(scale * inner, part) for scale, each in terms for inner, part in each.terms or ((1.0, each),)]
    plain = [(scale, each.entries) for scale, each in terms if each.entries is not None]
    if len(plain) == len(terms):
        return LinearMap.of(_summed(plain))
    parts = [(scale, each) for scale, each in terms if each.entries is None]
    parts += [(1.0, LinearMap.of(_summed(plain)))] if plain else []
    return LinearMap(
        lambda columns: np.asarray(sum(scale * each.apply(columns) for scale, each in parts)),
        lambda width: _summed([(scale, each.matrix(width)) for scale, each in parts]),
        max(each.width for _, each in parts),
        terms=tuple(parts),
    )


def times(entries: Entries, columns: Array) -> Array:
    """A matrix times columns. A real one takes complex columns as twice as many real ones, which saves copying it."""
    if columns.dtype.kind == "c" and entries.dtype.kind != "c":
        return np.asarray(entries @ np.ascontiguousarray(columns).view(float)).view(complex)
    return np.asarray(entries @ columns)


def by_columns(apply: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """A map of single vectors, as one of columns."""
    return lambda columns: np.column_stack([apply(np.ascontiguousarray(column)) for column in columns.T])


def stored_after(
    count: int, apply: Callable[[Array], Array], matrix: Callable[[], Entries]
) -> Callable[[Array], Array]:
    """A map that goes over to its matrix once it has taken so many columns, which cost about as much as making that."""
    taken, entries = 0, cache(lambda: sparse.csr_array(matrix()))

    def product(columns: Array) -> Array:
        nonlocal taken
        taken += columns.shape[1]
        return apply(columns) if taken <= count else times(entries(), columns)

    return product


def dense(entries: Entries) -> Array:
    """Any matrix as an array."""
    return np.asarray(entries.toarray() if sparse.issparse(entries) else entries)


def _summed(terms: Sequence[tuple[complex, Entries]]) -> Entries:
    """It is dense if any term is."""
    parts = [entries if scale == 1 else scale * entries for scale, entries in terms]
    if not all(map(sparse.issparse, parts)):
        parts = list(map(dense, parts))
    return sum(parts[1:], parts[0])
