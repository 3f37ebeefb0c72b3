"""The shape of a multifrontal factorisation: which unknowns meet in the dense front of each node of a tree.

The multifrontal method is Gaussian elimination from the leaves of the tree to its root. The front of a node has its
own unknowns, the *pivots*, and then the later ones to which they are coupled, the *rim*:

    [A  B]
    [C  D]   passes the update  D - C A^-1 B  to its parent's front.

It is a standard method, and follows none of the papers. The tree is known beforehand and its fronts are large, which
makes this faster than a general sparse solver. Static condensation is its lowest level.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import Array, Groups
from ...kernels import compiled, multifrontal
from .dissection import ROOT, bit_lengths, elimination_order

_SECONDS_PER_NONZERO = 2e-8  # of finding the rims in NumPy


class Elements(NamedTuple):
    """Small matrices with one pattern, which are added to a sparse one.

    Element e has `values[e]` at the places `rows` and `columns`: if it is Hermitian, only those of its upper
    triangle. Its row and column i are multiplied by `scales[e, i]`, and belong to the unknown `numbers[e, i]`.
    The number -1, with the scale 0, drops them.
    """

    numbers: Array
    scales: Array
    rows: Array
    columns: Array
    values: Array


NO_ELEMENTS = Elements(np.zeros((0, 1), dtype=int), np.zeros((0, 1)), np.arange(0), np.arange(0), np.zeros((0, 0)))


class Fronts:
    """Unknowns are known here by their *positions* in the order of elimination, and the number -1 by `size`.

    Front f eliminates the positions from `starts[f]` up to `starts[f + 1]`. Its *rim* is the later positions to
    which they, or those of its descendants, are coupled; `rim_keys` holds f * size + position for each. An
    element is `owned` by the front of its first unknown. The root is the last front.
    """

    def __init__(self, pattern: sparse.csc_array, tree: Array, elements: Elements) -> None:
        """The pattern must be symmetric."""
        self.size, self.elements = len(tree), elements
        # Within a front, an unknown with no diagonal entry is a fit pivot only after the others.
        self._is_late = np.append(pattern.diagonal() == 0, False)
        self._is_late[elements.numbers[:, elements.rows[elements.rows == elements.columns]]] = False
        self._arrange(tree := tree.copy())
        while len(strays := self._find_rims(pattern)):  # they are coupled across a cut
            tree[self.order[strays]] = ROOT
            self._arrange(tree)
        self.sizes = np.diff(self.starts) + np.diff(self.rim_starts)

    @property
    def tree(self) -> multifrontal.Tree:
        """What compiled code needs to walk the fronts."""
        return multifrontal.Tree(self.order, self.positions, self.starts, self.owned.items, self.owned.starts)

    def dtype_with(self, matrix: sparse.csc_array) -> np.dtype[Any]:
        """That of the factors."""
        return np.result_type(float, matrix.dtype, self.elements.values)

    def _arrange(self, tree: Array) -> None:
        self.order = elimination_order(2 * tree - self._is_late[:-1])
        self.positions = np.full(self.size + 1, self.size)
        self.positions[self.order] = np.arange(self.size)
        self.nodes = _distinct(np.append(ROOT, tree[self.order[::-1]]))[::-1]
        self.starts = np.append(np.searchsorted(-tree[self.order], -self.nodes), self.size)
        self.parents, self.root = _parents(self.nodes), np.array([len(self.nodes) - 1])
        self.children = Groups(self.parents[:-1], len(self.nodes))
        first = self.positions[self.elements.numbers].min(axis=1)
        self.owned = Groups(np.searchsorted(self.starts, first, side="right") - 1, len(self.nodes))

    def _find_rims(self, pattern: sparse.csc_array) -> Array:
        """Gives the positions that a front reaches, but none of its ancestors eliminates."""
        loops = compiled(multifrontal, _SECONDS_PER_NONZERO * (pattern.nnz + 10 * self.elements.numbers.size))
        keys, strays = self._compiled_keys(loops, pattern) if loops else self._rim_keys(pattern)
        self.rim_keys = np.append(keys, len(self.nodes) * self.size)
        self.rim_starts = np.searchsorted(self.rim_keys, np.arange(len(self.nodes) + 1) * self.size)
        return np.asarray(strays)

    def _compiled_keys(self, loops: Any, pattern: sparse.csc_array) -> tuple[Array, Array]:
        family, numbers = (self.children.items, self.children.starts), np.ascontiguousarray(self.elements.numbers, int)
        columns = pattern.indptr.astype(int), np.ascontiguousarray(pattern.indices, np.int32)
        given, room, count = (self.tree, *family, *columns, numbers), 2 * (self.size + numbers.size), -1
        while count < 0:
            keys, starts = np.empty(room := 4 * room, np.int64), np.zeros(len(self.starts), np.int64)
            count = loops.find_rims(
                *given, keys, starts, np.full(self.size, -1), is_stray := np.zeros(self.size, np.uint8)
            )
        return np.sort(keys[:count]), np.flatnonzero(is_stray)

    def _rim_keys(self, pattern: sparse.csc_array) -> tuple[Array, Array]:
        """One depth at a time."""
        size, starts, count = self.size, self.starts, len(self.nodes)
        owners, elements = self.owned.of(np.arange(count))
        members = self.positions[self.elements.numbers[elements]]
        pending = (owners[:, None] * size + members)[(members >= starts[owners + 1, None]) & (members < size)]
        rims, strays, first = [], [], 0
        for last in [*(np.flatnonzero(np.diff(bit_lengths(self.nodes))) + 1), count]:
            columns = pattern[:, self.order[starts[first] : starts[last]]]
            reached, counts = (
                self.positions.take(columns.indices),
                np.diff(columns.indptr[starts[first : last + 1] - starts[first]]),
            )
            is_later = reached >= np.repeat(starts[first + 1 : last + 1], counts)
            direct = np.repeat(np.arange(first, last) * size, counts)[is_later] + reached[is_later]
            keys = _distinct(np.concatenate([pending[pending < last * size], direct]))
            fronts, reached = np.divmod(keys, size)
            on_rim, first = reached >= starts[fronts + 1], last
            rims.append(keys[on_rim])
            strays.append(reached[reached < starts[fronts]])
            passed = self.parents[fronts[on_rim]] * size + reached[on_rim]
            pending = np.concatenate([pending[pending >= last * size], passed])
        return np.concatenate(rims), np.concatenate(strays)


def _parents(nodes: Array) -> Array:
    """For nodes in descending order, where the nearest ancestor of each stands among them. The root is its own."""
    ancestors = np.maximum(nodes >> 1, ROOT)
    while (absent := nodes[places := np.searchsorted(-nodes, -ancestors)] != ancestors).any():
        ancestors >>= absent
    return places


def _distinct(values: Array) -> Array:
    """np.unique, but by the sort that gains from runs that are already in order."""
    ordered = np.sort(values, kind="stable")
    return ordered[np.diff(ordered, prepend=-1) > 0]
