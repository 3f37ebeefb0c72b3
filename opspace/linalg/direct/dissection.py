"""Nested dissection: binary trees in which each node holds the unknowns that part its two subtrees.

A tree is an array with the node of each unknown. The root is 1, and the children of node i are 2i and 2i + 1.
"""

import numpy as np
from scipy import sparse

from ...arrays import Array

ROOT = 1
FEW_ENTRIES = 30_000  # a smaller matrix is factorised fastest as it stands

_SAMPLED_COLUMNS = 512  # a round choice: more cost time, and fewer may miss a band
_LEAF_SIZE = 32  # unknowns that are cut no further; a round choice between more fronts and more fill


def lattice_tree(chains: Array, matrix: sparse.csc_array) -> Array:
    """Cut the unknowns, whose places on the lattice are `chains`, by planes as thick as the stencil."""
    if not chains.size or matrix.nnz < FEW_ENTRIES:
        return np.full(chains.shape[1], ROOT)
    dim, thickness, shape = len(chains), _reach(chains, matrix), chains.max(axis=1) + 2
    # Summed along each axis, `counts` gives the points in any box; and `steps`, the innermost box at any point.
    counts, steps = np.zeros(shape, dtype=np.int32), np.zeros(shape, dtype=int)
    counts[tuple(chains + 1)], steps.flat[0] = 1, ROOT
    counts = _summed(counts)
    nodes, boxes = np.array([ROOT]), np.stack([0 * shape, shape - 1])[:, :, None]  # [low or high, axis, box]
    while len(nodes):
        costs, cuts = np.array([_best_cuts(counts, boxes, axis, thickness[axis]) for axis in range(dim)]).swapaxes(0, 1)
        chosen = np.flatnonzero(np.isfinite(costs.min(axis=0)))
        axes = costs.argmin(axis=0)[chosen]
        cut, lower, upper = cuts[axes, chosen].astype(int), boxes[..., chosen], boxes[..., chosen]
        lower[1, axes, np.arange(len(cut))], upper[0, axes, np.arange(len(cut))] = cut, cut + thickness[axes]
        nodes, boxes = np.concatenate([2 * nodes[chosen], 2 * nodes[chosen] + 1]), np.dstack([lower, upper])
        for corner in np.ndindex(*[2] * dim):
            np.add.at(steps, tuple(boxes[corner, range(dim)]), (-1) ** sum(corner) * (nodes - nodes // 2))
    return np.asarray(_summed(steps)[tuple(chains)])


def grafted(roots: Array, tree: Array) -> Array:
    """The nodes of a tree that is hung, for each unknown, from its own root."""
    return np.asarray(tree + ((roots - ROOT) << (bit_lengths(tree) - 1)))


def common_ancestors(first: Array, last: Array) -> Array:
    """The lowest node above both, for pairs of nodes of equal depth."""
    return np.asarray(last >> bit_lengths(first ^ last))


def bit_lengths(nodes: Array) -> Array:
    """The depth of each node, counting the root as 1."""
    return np.asarray(np.frexp(nodes)[1])


def elimination_order(tree: Array) -> Array:
    """The unknowns, with those of each node together and before those of its ancestors."""
    return np.argsort(-tree, kind="stable")


def postorder(nodes: Array) -> tuple[Array, Array]:
    """An order of distinct nodes in which each subtree stands together, root last; and where each subtree begins."""
    depths = bit_lengths(nodes)
    firsts, ends = (each << (depths.max() - depths) for each in (nodes, nodes + 1))
    order = np.lexsort((-depths, ends))
    return order, np.searchsorted(ends[order], firsts[order], side="right")


def _best_cuts(counts: Array, boxes: Array, axis: int, thickness: int) -> tuple[Array, Array]:
    """For each box, the least ratio of separator to smaller side, and where that separator starts.

    It also shrinks the boxes along this axis to the points that they hold.
    """
    low, high = boxes[:, axis]
    planes = np.minimum(low[:, None] + np.arange((high - low).max() + thickness + 1), high[:, None])
    below = np.zeros(planes.shape, dtype=int)
    for corner in np.ndindex(*[2] * (counts.ndim - 1)):
        others = [
            bounds[side, :, None] for side, bounds in zip(corner, np.delete(boxes, axis, 1).swapaxes(0, 1), strict=True)
        ]
        below += (-1) ** (len(corner) - sum(corner)) * counts[(*others[:axis], planes, *others[axis:])]
    before, through, total = (
        below[:, :-thickness] - below[:, :1],
        below[:, thickness:] - below[:, :1],
        below[:, -1:] - below[:, :1],
    )
    smaller = np.minimum(before, total - through)
    worthwhile = (total > _LEAF_SIZE) & (8 * smaller > through - before)
    ratios = np.where(worthwhile, (through - before + 0.5) / np.maximum(smaller, 1), np.inf)
    cuts = low + ratios.argmin(axis=1)
    boxes[:, axis] = low + (below == below[:, :1]).sum(axis=1) - 1, low + (below < below[:, -1:]).sum(axis=1)
    return ratios.min(axis=1), cuts


def _summed(table: Array) -> Array:
    for axis in range(table.ndim):
        np.cumsum(table, axis=axis, out=table)
    return table


def _reach(chains: Array, matrix: sparse.csc_array) -> Array:
    """How far the entries reach along each axis. A sample will do: a miss costs fill, not accuracy."""
    columns = np.unique(np.linspace(0, matrix.shape[1] - 1, _SAMPLED_COLUMNS).astype(int))
    entries = matrix[:, columns].tocoo()
    return np.abs(chains[:, entries.row] - chains[:, columns[entries.col]]).max(axis=1, initial=1)
