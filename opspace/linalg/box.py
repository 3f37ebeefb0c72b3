"""The index sets of products of bases."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from math import prod

import numpy as np
from scipy import sparse

from ..arrays import Array, read_only
from .lattice import Lattice


@dataclass(frozen=True)
class BoxLattice(Lattice):
    """One chain from each of several lattices, whose dimensions are `factors`. The degree is the greatest of theirs.

    `indices` has those chains one after another, and `chains` has the degree before them. As an array, a *box* has one
    axis for each factor.
    """

    factors: tuple[int, ...] = ()
    has_stencils = False

    @property
    def depth(self) -> int:
        return self.dim + 1

    @property
    def shape(self) -> tuple[int, ...]:
        """That of a box."""
        return tuple(part.size for part in self._parts)

    @property
    def indices(self) -> Array:
        return self.chains[1:]

    @property
    def factor_positions(self) -> tuple[Array, ...]:
        """For each factor, where each index stands in it."""
        return np.unravel_index(self._order, self.shape)

    @property
    def starts(self) -> Array:
        return np.asarray(np.prod([part.starts for part in self._parts], axis=0))

    def start(self, degree: int) -> int:
        return self.components * prod(part.start(degree) for part in self._parts)

    def positions(self, indices: Array) -> Array:
        places = [part.positions(own) for part, own in self._split(indices)]
        return np.asarray(_orders(self.factors, self.degree)[1][np.ravel_multi_index(places, self.shape, mode="clip")])

    def holds(self, indices: Array) -> Array:
        return np.asarray(np.all([part.holds(own) for part, own in self._split(indices)], axis=0))

    def graded(self, box: Array) -> Array:
        """The entries of a box, in order of degree. Any further axes stay."""
        return np.asarray(box.reshape(len(self._order), *box.shape[len(self.factors) :])[self._order])

    def boxed(self, coefficients: Array) -> Array:
        """The inverse of `graded`."""
        return np.asarray(
            coefficients[_orders(self.factors, self.degree)[1]].reshape(self.shape + coefficients.shape[1:])
        )

    def graded_product(self, matrices: Sequence[sparse.sparray]) -> sparse.csr_array:
        """The Kronecker product of one square matrix for each factor."""
        return sparse.csr_array(reduce(sparse.kron, matrices))[self._order][:, self._order]

    @property
    def _parts(self) -> list[Lattice]:
        return [Lattice(dim, self.degree) for dim in self.factors]

    @property
    def _order(self) -> Array:
        return _orders(self.factors, self.degree)[0]

    @property
    def _distinct_chains(self) -> Array:
        parts = [part.chains[:, places] for part, places in zip(self._parts, self.factor_positions, strict=True)]
        return np.vstack([np.max([part[0] for part in parts], axis=0), *parts])

    def _split(self, indices: Array) -> list[tuple[Lattice, Array]]:
        return list(zip(self._parts, np.split(indices, np.cumsum(self.factors)[:-1]), strict=True))


@lru_cache(maxsize=12)
def _orders(factors: tuple[int, ...], degree: int) -> tuple[Array, Array]:
    """The place in a flat box of each index, and the inverse of that."""
    BoxLattice(sum(factors), degree, factors=factors).check_fits()
    degrees = reduce(np.maximum.outer, (Lattice(dim, degree).degrees for dim in factors))
    order = np.argsort(degrees, axis=None, kind="stable")
    return read_only(order), read_only(np.argsort(order))
