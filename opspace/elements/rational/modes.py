"""The rational functions as the modes that Galerkin's forms and data take."""

from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...domains.simplex import reference_simplex
from ...spaces.piecewise.continuous import Modes
from ...spaces.rational.space import RationalSeries
from ..h1 import H1
from .shapes import KroneckerSum, Shapes


class RationalModes(Modes):
    """They and their first derivatives are finite series in the orthogonal rational basis."""

    legendre: RationalSeries

    def __init__(self, dim: int, degree: int) -> None:
        self.dim, self.degree, self.shapes = dim, degree, Shapes([degree] * dim)
        self.legendre, self.size = RationalSeries(reference_simplex(dim)), len(self.shapes.supports)
        self.mean_squares = self.legendre.mean_squares(degree)
        self._slots, self._products = [[self.shapes.values], *self.shapes.gradient], {}

    @cached_property
    def derivatives(self) -> list[sparse.csr_array]:
        """On a cell they are never formed, since a column has some eighty entries."""
        return [each if self.dim == 3 else each.tocsr() for each in self._expansions]

    @cached_property
    def tests(self) -> list[sparse.csr_array]:
        squares = [axis.orthogonal(axis.rule) ** 2 @ axis.rule.weights for axis in self.shapes.axes]
        return [each.adjoint(squares) for each in self._expansions]

    @cached_property
    def energies(self) -> list[Array]:
        return [self.shapes.mean_squares(terms) for terms in self._slots]

    @cached_property
    def facet(self) -> "RationalModes":
        return RationalModes(self.dim - 1, self.degree)

    @property
    def supports(self) -> Array:
        return self.shapes.supports

    def product(self, test: int, trial: int) -> sparse.csr_array:
        if test > trial:
            return self.product(trial, test).T.tocsr()
        if (test, trial) not in self._products:
            pairs = product(self._slots[test], self._slots[trial])
            self._products[test, trial] = self.shapes.matrix((1.0, *pair) for pair in pairs)
        return self._products[test, trial]

    def on_side(self, side: int) -> Array:
        """A side has its entities, and the modes of each, in the same order as the cell."""
        own, places = np.flatnonzero(self.shapes.supports >> side & 1 == 0), np.empty(self.facet.size, dtype=int)
        places[self.facet.shapes.supports.argsort(kind="stable")] = own[
            self.shapes.supports[own].argsort(kind="stable")
        ]
        return places

    @cached_property
    def _expansions(self) -> list[KroneckerSum]:
        return [self.shapes.expansion(terms) for terms in self._slots]


class Rational(H1):
    """Continuous rational functions on tetrahedra."""

    @staticmethod
    def modes(dim: int, degree: int) -> RationalModes:
        return RationalModes(dim, degree)
