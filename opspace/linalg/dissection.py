"""Nested dissection: orders of elimination in which each separator follows the two halves that it parts."""

import numpy as np
from scipy import sparse

from ..arguments import Array

_SAMPLED_COLUMNS = 512


def lattice_order(chains: Array, matrix: sparse.csc_array) -> Array:
    """Cut the unknowns, whose places on the lattice are `chains`, by planes as thick as the stencil.

    Each axis is halved on its own, so a point's path through the cuts is a sum of table entries: one
    base-3 digit for each cut, 0 and 1 for the sides and 2 for the separator.
    """
    if not chains.size:
        return np.arange(chains.shape[1])
    thickness = _reach(chains, matrix)
    dim, length = len(chains), int(chains.max()) + 1
    places = np.arange(length)
    below = np.array([np.concatenate([[0], np.cumsum(np.bincount(axis, minlength=length))]) for axis in chains])
    low, high = np.zeros((dim, length), dtype=int), np.full((dim, length), length)
    digits, widths = np.zeros((dim, length), dtype=np.int64), np.full(dim, float(length))
    while (widths / thickness).max() > 3:
        axis = int((widths / thickness).argmax())
        middle = np.searchsorted(below[axis], (below[axis, low[axis]] + below[axis, high[axis]]) / 2)
        cut = middle - (thickness[axis] + 1) // 2
        digit = np.where(places < cut, 0, np.where(places >= cut + thickness[axis], 1, 2))
        digits *= 3
        digits[axis] += digit
        low[axis] = np.where(digit == 0, low[axis], np.where(digit == 1, cut + thickness[axis], places))
        high[axis] = np.where(digit == 1, high[axis], np.where(digit == 0, cut, places))
        widths[axis] = (widths[axis] - thickness[axis]) / 2
    return np.argsort(sum(digits[axis, chains[axis]] for axis in range(dim)), kind="stable")


def tree_order(first_leaf: Array, last_leaf: Array) -> Array:
    """Keys that put each unknown after the subtree of cells that holds all the leaves that it touches."""
    height = np.frexp(first_leaf ^ last_leaf)[1].astype(np.int64)
    return (last_leaf | ((1 << height) - 1)) * 64 + height


def within_one_cell(keys: Array) -> Array:
    """Which keys of `tree_order` are those of unknowns that touch a single leaf."""
    return np.asarray(keys % 64 == 0)


def _reach(chains: Array, matrix: sparse.csc_array) -> Array:
    """How far the entries reach along each axis. A sample will do: a miss costs fill, not accuracy."""
    columns = np.unique(np.linspace(0, matrix.shape[1] - 1, _SAMPLED_COLUMNS).astype(int))
    entries = matrix[:, columns].tocoo()
    return np.abs(chains[:, entries.row] - chains[:, columns[entries.col]]).max(axis=1, initial=1)
