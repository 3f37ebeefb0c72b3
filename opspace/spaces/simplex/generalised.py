"""The Jacobi bases with parameters of -1: the generalised Koornwinder polynomials of Jia, Li and Zhang, section 2.2.

They are the limits of the classical polynomials, but that p_1^(-1, -1), whose limit is zero, is 2t - 1. So the one
calculus gives their rules as it stands. The Dirichlet bases scale the same products in another way, in which the
stiffness matrix of a tetrahedron has a condition of order degree^7; here it is of order degree^4.

A weight with the exponent -1 has no integral, and so no Gauss rule. That is why they are no `SimplexSpace`, whose
methods and rules rest on orthogonality: values go through orthogonal bases with 0 for each -1.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from ...arrays import Array
from ...domains.domain import Grid
from ...domains.simplex import Simplex
from ...limits import MAX_PARAMETER
from ...linalg.banded import BandedBlockBandedMatrix
from ..derived import DerivedSpace
from ..family import canonical, checked_parameters
from ..rules import Step, conversion_steps, derivative_step, kept_if_small
from ..space import Space
from . import calculus
from .dirichlet import dirichlet_space
from .jacobi import SimplexSpace, describe, simplex_space
from .modes import recombination


class GeneralisedJacobi(DerivedSpace):
    """What `JacobiInterval`, `JacobiTriangle` and `JacobiTetrahedron` give if a parameter is -1."""

    _domain: Simplex

    def __init__(self, domain: Simplex, parameters: Sequence[float]) -> None:
        self._exponents = tuple(parameters)
        self._position = tuple(map(canonical, parameters))
        super().__init__(domain, *self._position)

    @property
    def domain(self) -> Simplex:
        return self._domain

    @property
    def parameters(self) -> tuple[float, ...]:
        """The exponent at each facet in the weight for which the functions that vanish there are orthogonal."""
        return self._exponents

    @property
    def weighted(self) -> tuple[bool, ...]:
        """No facet is weighted."""
        return (False,) * len(self._exponents)

    @property
    def position(self) -> tuple[float, ...]:
        return self._position

    def after_steps(self, facets: Sequence[int]) -> Space:
        """With these parameters raised."""
        return _space(self._domain, tuple(value + (j in facets) for j, value in enumerate(self._exponents)))

    def quadrature(self, degree: int) -> Grid:
        return self._lowest.quadrature(degree)

    def project(self, values: Array, grid: Grid, degree: int) -> Array:
        """Up the lattice from the lowest weight, since a high one hides the values near its facet; then down to -1."""
        found = self._lowest.project(values, grid, degree)
        columns, parameters = found.reshape(len(found), -1), list(self._lowest.parameters)
        for facet, value in enumerate(self._exponents):
            for _ in range(round(value - parameters[facet])):
                columns = calculus.conversion(parameters, facet, False, degree) @ columns
                parameters[facet] += 1
        for facet in np.flatnonzero(np.equal(self._exponents, -1))[::-1].tolist():
            parameters[facet] = -1
            step = calculus.conversion(parameters, facet, False, degree).tocsc().astype(columns.dtype)
            columns = splu(step, permc_spec="NATURAL").solve(columns)
        return np.asarray(columns.reshape(found.shape))

    def __repr__(self) -> str:
        return describe(self, self._exponents, type(self._domain.space).__name__)

    @property
    def _lowest(self) -> SimplexSpace:
        return simplex_space(self._domain, [value if -1 < value < 0 else value % 1 for value in self._exponents])

    @property
    def _step(self) -> Step:
        return _raised(self, self._exponents.index(-1))


def generalised_space(domain: Simplex, parameters: Sequence[Any], largest: float = MAX_PARAMETER) -> Space:
    """The Jacobi space with the parameters that a user gave, of which any may be -1."""
    return _space(domain, tuple(checked_parameters(domain.space, parameters, largest, generalised=True)))


@lru_cache(maxsize=1024)  # a search of the lattice meets the same spaces again and again
def _space(domain: Simplex, parameters: tuple[float, ...]) -> Space:
    return GeneralisedJacobi(domain, parameters) if -1 in parameters else simplex_space(domain, parameters)


@conversion_steps.register(GeneralisedJacobi)
def _rescale_or_raise(space: GeneralisedJacobi) -> Iterator[Step]:
    if set(space.position) <= {-1, 0}:  # first, so that restriction finds the sparse rows of the Dirichlet basis
        flags = tuple(value == -1 for value in space.position)
        yield Step("rescale", space, dirichlet_space(space.domain, flags), kept_if_small(space, _to_dirichlet, flags))
    yield from (_raised(space, facet) for facet in range(len(space.parameters)))


@derivative_step.register(GeneralisedJacobi, tuple)
def _differentiate(space: GeneralisedJacobi, edge: tuple[int, int]) -> Step:
    matrix = kept_if_small(space, calculus.derivative, space.parameters, edge, space.weighted)
    return Step(f"differentiate along edge {edge}", space, space.after_steps(edge), matrix, order=1)


def _raised(space: GeneralisedJacobi, facet: int) -> Step:
    matrix = kept_if_small(space, calculus.conversion, space.parameters, facet, False)
    return Step(f"raise {'abcd'[facet]}", space, space.after_steps([facet]), matrix)


def _to_dirichlet(flags: tuple[bool, ...], degree: int) -> BandedBlockBandedMatrix:
    scaling = calculus.normalisation([0.0 - flag for flag in flags], degree, inverse=True)
    has_entity_modes = len(flags) == 4 and all(flags[-2:])
    return recombination(flags, degree, inverse=True).after(scaling) if has_entity_modes else scaling
