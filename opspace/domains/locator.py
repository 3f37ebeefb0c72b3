"""Finding the cell that holds each of many points, through a tree of bounding boxes."""

from collections.abc import Iterator

import numpy as np

from ..arrays import EPSILON, Array
from .partition import bisection

# Round choices: larger batches take fewer turns in Python, and more memory.
_BOXES_AT_ONCE, _PAIRS_AT_ONCE = 2**15, 2**20


class Locator:
    """A balanced binary tree over simplices, built and searched one whole level at a time."""

    def __init__(self, corners: Array, gradients: Array, slack: Array) -> None:
        self._corners, self._gradients, self._slack = corners, gradients, slack
        leaves = bisection(corners.mean(axis=1))
        self._depth = (len(corners) - 1).bit_length()
        self._cell_at = np.zeros(2**self._depth, dtype=int)
        self._cell_at[leaves] = np.arange(len(corners))
        size = np.ptp(corners, axis=1).max(axis=1)
        self._margin = 4 * slack * size + 16 * EPSILON * np.abs(corners).max(axis=(1, 2))
        low = np.full((2**self._depth, corners.shape[2]), np.inf)
        high = -low
        low[leaves] = corners.min(axis=1) - self._margin[:, None]
        high[leaves] = corners.max(axis=1) + self._margin[:, None]
        self._boxes = [(low, high)]
        for _ in range(self._depth):
            low, high = np.minimum(low[::2], low[1::2]), np.maximum(high[::2], high[1::2])
            self._boxes.insert(0, (low, high))

    def locate(self, points: Array) -> tuple[Array, Array]:
        """For each point, the cell that it is deepest in (-1 if none), and its barycentric coordinates there."""
        cells, barycentric = np.full(len(points), -1), np.zeros((len(points), self._corners.shape[1]))
        for which, holders, found in self.holders(points):
            order = np.lexsort((holders, -found.min(axis=1), which))
            best = order[np.unique(which[order], return_index=True)[1]]
            cells[which[best]], barycentric[which[best]] = holders[best], found[best]
        return cells, barycentric

    def holders(self, points: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Batches of all (point, cell, barycentric coordinates) with the point in the closed cell."""
        for which, cells in self.overlap_batches(points, points):
            offsets = points[which] - self._corners[cells, -1]
            found = np.einsum("pjx,px->pj", self._gradients[cells], offsets)
            found[:, -1] = 1 - found[:, :-1].sum(axis=1)
            inside = found.min(axis=1) >= -self._slack[cells]
            if self._corners.shape[1] <= points.shape[1]:  # on a boundary, the point must also be in the plane
                edges = self._corners[cells] - self._corners[cells, -1:]
                inside &= np.abs(np.einsum("pj,pjx->px", found, edges) - offsets).max(axis=1) <= self._margin[cells]
            yield which[inside], cells[inside], found[inside]

    def overlaps(self, lows: Array, highs: Array) -> tuple[Array, Array]:
        """All pairs (box, cell) in which the box meets the cell's bounding box."""
        which, cells = np.hstack([np.zeros((2, 0), dtype=int), *self.overlap_batches(lows, highs)])
        return which, cells

    def overlap_batches(self, lows: Array, highs: Array) -> Iterator[tuple[Array, Array]]:
        """The same, for a few boxes at a time; fewer where long cells give each box many pairs."""
        bounds, first, count = (lows.T.copy(), highs.T.copy()), 0, _BOXES_AT_ONCE
        while first < len(lows):
            if (pairs := self._descend(np.arange(first, min(first + count, len(lows))), *bounds)) is None:
                count = max(count // 8, 1)
            else:
                yield pairs
                first += count

    def _descend(self, boxes: Array, lows: Array, highs: Array) -> tuple[Array, Array] | None:
        """The pairs for some of the boxes, or None if they are too many to hold."""
        which, nodes = boxes, np.zeros(len(boxes), dtype=int)
        for level, (low, high) in enumerate(self._boxes):
            if len(nodes) > _PAIRS_AT_ONCE and len(boxes) > 1:
                return None
            if level:
                which, nodes = np.concatenate([which, which]), np.concatenate([2 * nodes, 2 * nodes + 1])
            near = np.ones(len(nodes), dtype=bool)
            for axis in range(len(lows)):
                near &= (low[:, axis][nodes] <= highs[axis][which]) & (lows[axis][which] <= high[:, axis][nodes])
            which, nodes = which[near], nodes[near]
        return which, self._cell_at[nodes]
