"""Binary trees of cells, by recursive coordinate bisection. A cell's *leaf* has a bit for the side of each cut."""

import numpy as np

from ..arrays import Array

_LEAST_SHARE = 0.3  # of the cells, on either side of a cut; so the depth is at most twice that of a balanced tree
_UNEVEN_LEVELS = 12  # lower down, separators are too small to matter


def bisection(centres: Array) -> Array:
    """The leaf of each point in the tree that halves every group across its longest side."""
    return _halved(centres, np.zeros(len(centres), dtype=int))


def dissection(centres: Array, neighbours: Array) -> Array:
    """The same for cuts that part few pairs of `neighbours`, for the size of their smaller side."""
    groups, count = np.zeros(len(centres), dtype=int), len(centres)
    by_axis = np.argsort(centres.T, axis=1, kind="stable")
    for _ in range(min(_UNEVEN_LEVELS, count.bit_length() - 2)):
        first, second = neighbours = neighbours[:, groups[neighbours[0]] == groups[neighbours[1]]]
        _, members, sizes = np.unique(groups, return_inverse=True, return_counts=True)
        starts = np.cumsum(sizes) - sizes
        before, total = np.arange(count) - np.repeat(starts, sizes), np.repeat(sizes, sizes)
        smaller, least = np.minimum(before, total - before), np.full(len(sizes), np.inf)
        is_beyond = np.zeros(count, dtype=bool)
        for order in by_axis:
            places = np.empty(count, dtype=int)
            places[order[np.argsort(members[order], kind="stable")]] = np.arange(count)
            low, high = np.minimum(places[first], places[second]), np.maximum(places[first], places[second])
            parted = np.cumsum(np.bincount(low + 1, minlength=count + 1) - np.bincount(high + 1, minlength=count + 1))
            costs = np.where(smaller >= _LEAST_SHARE * total, (parted[:-1] + 1) / np.sqrt(smaller.clip(1)), np.inf)
            cuts = np.lexsort((costs, np.repeat(starts, sizes)))[starts]
            is_beyond = np.where((costs[cuts] < least)[members], places >= cuts[members], is_beyond)
            least = np.minimum(least, costs[cuts])
        groups = 2 * groups + is_beyond
    return _halved(centres, groups)


def _halved(centres: Array, groups: Array) -> Array:
    order = np.argsort(groups, kind="stable")
    groups = groups[order]
    for _ in range(int(np.bincount(groups).max(initial=1) - 1).bit_length()):
        _, starts, members, sizes = np.unique(groups, return_index=True, return_inverse=True, return_counts=True)
        placed = centres[order]
        longest = (np.maximum.reduceat(placed, starts) - np.minimum.reduceat(placed, starts)).argmax(axis=1)
        order = order[np.lexsort((placed[np.arange(len(placed)), longest[members]], groups))]
        groups = 2 * groups + (2 * (np.arange(len(placed)) - starts[members]) >= sizes[members])
    leaves = np.empty_like(groups)
    leaves[order] = groups
    return leaves
