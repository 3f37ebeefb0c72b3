"""Which rank owns each mode, and passing values between the ranks that hold it."""

from copy import copy
from typing import Any

import numpy as np

from ...arrays import Array
from ...linalg.inner_product import InnerProduct
from .share import Share
from .team import Team


class Ownership(InnerProduct):
    """A vector has every mode of a share, and may go on with multipliers, which all ranks hold alike.

    A mode belongs to the lowest rank whose cells touch it. On the others it is a *ghost*.
    """

    def __init__(self, share: Share, numbers: Array, multipliers: int) -> None:
        """`numbers[i, c]` is the place in a vector of mode i of cell c."""
        self.team, self.numbers, self.modes = (team := share.team), numbers, int(numbers.max()) + 1
        owners = np.full(self.modes, team.size)
        np.minimum.at(owners, numbers, share.piece.owners)
        self.is_mine = np.append(owners == team.rank, np.full(multipliers, team.rank == 0))
        self._ghosts, self._is_used = np.flatnonzero(owners != team.rank), np.ones(len(self.is_mine), dtype=bool)
        slots, cells = np.nonzero((share.piece.owners == owners[numbers]) & ~share.owned)
        names = np.empty((self.modes, 2), dtype=int)
        names[numbers[slots, cells]] = np.column_stack([slots, share.piece.numbers[cells]])
        # The owner of a ghost's cell knows whose that ghost is; at the latest, once it has asked in its turn.
        asking = _Exchange(team, owners[self._ghosts])
        slots, cells = asking.sent(names[self._ghosts]).T
        asked = numbers[slots, np.searchsorted(share.piece.numbers, cells)]
        homes = np.column_stack([owners, np.arange(self.modes)])
        for _ in range(2):
            homes[self._ghosts] = asking.answered(homes[asked])
        self._exchange = _Exchange(team, homes[self._ghosts, 0])
        self._lent, self._dimension = self._exchange.sent(homes[self._ghosts, 1]), 0

    def on(self, is_used: Array) -> "Ownership":
        """For vectors that are zero but in some places."""
        other = copy(self)
        other._is_used, other._dimension = is_used, self.team.sum(int(np.count_nonzero(is_used & self.is_mine)))
        return other

    def synced(self, vectors: Array) -> Array:
        """With the owner's value in each ghost. They are complex, or have NaN, on all ranks if they do on any."""
        own = vectors[: self.modes][self.is_mine[: self.modes]]
        kinds, flags = zip(*self.team.gather((vectors.dtype.str, np.isfinite(own).all())), strict=True)
        vectors = vectors.astype(np.result_type(*kinds))
        vectors[self._ghosts] = self._exchange.answered(vectors[self._lent])
        return vectors if all(flags) else vectors * np.nan

    def completed(self, rows: Array) -> Array:
        """The same for residuals, in which each rank has only its part of a multiplier's row."""
        rows = self.synced(rows)
        if len(rows) > self.modes:
            rows[self.modes :] = self.team.sum(rows[self.modes :])
        return rows

    def summed(self, vector: Array) -> Array:
        """The sum over the ranks that hold each mode. All must have one type."""
        self.team.gather()
        total = vector.copy()
        np.add.at(total, self._lent, self._exchange.sent(vector[self._ghosts]))
        return self.synced(total)

    def numbered(self, places: Array) -> Array:
        """Numbers for some of the owned places, which go on from rank to rank; and -1 for the rest."""
        numbers = np.full(len(self.is_mine), -1)
        numbers[places] = sum(self.team.gather(len(places))[: self.team.rank]) + np.arange(len(places))
        numbers[self.modes :] = self.team.gather(numbers[self.modes :])[0]
        return self.synced(numbers)

    def dot(self, first: Array, second: Array) -> Any:
        return self.team.sum(super().dot(first, (second.T * self.is_mine[: len(second)]).T))

    def length(self, vector: Array) -> float:
        return self.team.length(vector[self.is_mine[: len(vector)]])

    def dimension(self, size: int) -> int:
        return self._dimension

    def random(self, *shape: int, seed: int = 0) -> Array:
        values = np.random.default_rng([seed, self.team.rank]).standard_normal(shape)
        return self.completed((values.T * (self._is_used & self.is_mine)[: len(values)]).T)

    def orthonormal(self, block: Array) -> Array:
        """The triangles of the ranks' own rows are factorised together."""
        own, triangle = np.linalg.qr(block[rows := (self.is_mine & self._is_used)[: len(block)]])
        triangles, result = self.team.gather(triangle), np.zeros_like(block)
        first = sum(map(len, triangles[: self.team.rank]))
        result[rows] = own @ np.linalg.qr(np.vstack(triangles)).Q[first : first + len(triangle)]
        return self.completed(result)


class _Exchange:
    """Each of some items goes to its own rank, and may be answered. Either must come straight after a `gather`."""

    def __init__(self, team: Team, ranks: Array) -> None:
        self._comm, self._order = team.comm, np.argsort(ranks, kind="stable")
        self._mine, self._theirs = np.bincount(ranks, minlength=team.size), np.empty(team.size, dtype=int)
        team.gather()
        team.comm.Alltoall(self._mine, self._theirs)

    def sent(self, items: Array) -> Array:
        """The items that come to this rank."""
        return self._swapped(items[self._order], self._mine, self._theirs)

    def answered(self, answers: Array) -> Array:
        """Those to its own items, from its answers to the others'."""
        found = np.empty((len(self._order), *answers.shape[1:]), dtype=answers.dtype)
        found[self._order] = self._swapped(answers, self._theirs, self._mine)
        return found

    def _swapped(self, rows: Array, going: Array, coming: Array) -> Array:
        found, width = np.empty((coming.sum(), *rows.shape[1:]), dtype=rows.dtype), int(np.prod(rows.shape[1:]))
        self._comm.Alltoallv([np.ascontiguousarray(rows), going * width], [found, coming * width])
        return found
