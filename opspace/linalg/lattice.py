"""The index sets of the bases."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from math import comb
from typing import Any, ClassVar

import numpy as np

from ..arrays import Array, read_only
from ..limits import check_memory


@dataclass(frozen=True)
class Lattice:
    """The chains degree >= k_0 >= ... >= k_(dim-1) >= 0, in lexicographic order.

    k_0 is the total degree, so a lattice of lower degree is a prefix of this one. With several
    `components`, each chain stands that many times in a row.
    """

    dim: int
    degree: int
    components: int = 1
    has_stencils: ClassVar[bool] = True  # whether matrices on it can be stored by offsets of the chains

    @property
    def size(self) -> int:
        """The number of indices."""
        return self.start(self.degree + 1)

    @property
    def depth(self) -> int:
        """The length of a chain."""
        return self.dim

    @property
    def chains(self) -> Array:
        """The chain of every index, as an array of shape (depth, size)."""
        self.check_fits()
        chains = self._distinct_chains
        return chains if self.components == 1 else np.repeat(chains, self.components, axis=1)

    @property
    def indices(self) -> Array:
        """What `positions` and `holds` take: as a rule, the chains."""
        return self.chains

    @property
    def degrees(self) -> Array:
        """The total degree of every index."""
        return self.chains[0] if self.dim else np.zeros(self.size, dtype=int)

    @property
    def starts(self) -> Array:
        """The number of chains below each total degree, up to degree + 1."""
        return _starts(self.dim, self.degree)

    def check_fits(self) -> None:
        """Refuse a lattice whose chains, and a few arrays beside them, would not fit in memory."""
        check_memory(f"a basis of degree {self.degree:,}", 8 * (self.depth + 4) * self.size)

    def with_degree(self, degree: int) -> "Lattice":
        """The same lattice, cut or extended."""
        return replace(self, degree=degree) if self.dim else self

    def start(self, degree: int) -> int:
        """The number of indices below this total degree."""
        return self.components * comb(degree + self.dim - 1, self.dim) if degree > 0 else 0

    def positions(self, chains: Array) -> Array:
        """Where the chains stand among all chains. An invalid one gets an arbitrary number."""
        positions = chains[-1].copy()
        for level in range(self.dim - 1):
            positions += _starts(self.dim - level, self.degree).take(chains[level], mode="clip")
        return positions

    def holds(self, chains: Array) -> Array:
        """Which of the columns of `chains` belong to the lattice."""
        return (chains[0] <= self.degree) & (chains[-1] >= 0) & (chains[:-1] >= chains[1:]).all(axis=0)

    @property
    def _distinct_chains(self) -> Array:
        return _chains(self.dim, self.degree)


@dataclass(frozen=True)
class RingLattice(Lattice):
    """The chains (n, j) of the circle, with two to each degree n after the first; or of the sphere, with 2n + 1.

    The degrees below `lowest` have none.
    """

    lowest: int = 0

    @property
    def depth(self) -> int:
        return 2

    @property
    def starts(self) -> Array:
        return np.asarray(self._below(np.arange(self.degree + 2)))

    def start(self, degree: int) -> int:
        return self.components * int(self._below(degree))

    def positions(self, chains: Array) -> Array:
        return np.asarray(self._below(chains[0]) + chains[1])

    def holds(self, chains: Array) -> Array:
        n, j = chains
        return np.asarray((n <= self.degree) & (j >= 0) & (j < self._below(n + 1) - self._below(n)))

    def _below(self, degree: Any) -> Any:
        degree = degree * (degree > self.lowest) + self.lowest * (degree <= self.lowest)
        return degree**2 - self.lowest**2 if self.dim == 2 else 2 * degree - (degree > 0)

    @property
    def _distinct_chains(self) -> Array:
        return _ring_chains(replace(self, components=1))


@lru_cache(maxsize=12)
def _ring_chains(lattice: RingLattice) -> Array:
    degrees = np.repeat(np.arange(lattice.degree + 1), np.diff(lattice.starts))
    return read_only(np.array([degrees, np.arange(len(degrees)) - lattice.starts[degrees]]))


@lru_cache(maxsize=64)
def _starts(dim: int, degree: int) -> Array:
    counts = np.minimum(np.arange(degree + 2), 1)
    for _ in range(dim):
        counts = np.cumsum(counts)
    return read_only(counts)


@lru_cache(maxsize=12)
def _chains(dim: int, degree: int) -> Array:
    if dim == 0:
        return np.zeros((0, 1), dtype=int)
    chains = np.arange(degree + 1)[None]
    for _ in range(dim - 1):
        counts = chains[-1] + 1
        inner = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        chains = np.vstack([np.repeat(chains, counts, axis=1), inner])
    return read_only(chains)


def resized(coefficients: Array, size: int) -> Array:
    """A copy of the coefficients, cut or padded with zeros along the first axis."""
    result = np.zeros((size, *coefficients.shape[1:]), dtype=coefficients.dtype)
    result[: len(coefficients)] = coefficients[:size]
    return result


def resized_sum(parts: Sequence[Array]) -> Array:
    """The sum of series of different lengths."""
    total = np.zeros((max(map(len, parts)), *parts[0].shape[1:]), dtype=np.result_type(*parts))
    for part in parts:
        total[: len(part)] += part
    return total
