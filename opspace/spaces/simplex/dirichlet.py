"""Bases of all the polynomials in which only a few functions are non-zero on each chosen facet.

Each is a weighted basis, which vanishes on those facets, and the further polynomials that complete it. For the edge
x = 0 of the triangle, say,

    Q_(n,k) = x P_(n-1,k)^(1,0,0)  for k < n,      Q_(n,n) = P_(n,n)^(0,0,0).

On the triangle they follow Olver, Townsend and Vasil, section 5 and appendix B; on the tetrahedron, the modes of Jia,
Li and Zhang, section 4.2.1.

They are the Jacobi bases with parameter -1 at those facets, so the one calculus gives all their rules.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import accumulate
from typing import Any, ClassVar

import numpy as np

from ...domains.simplex import Interval, Simplex, Tetrahedron, Triangle
from ...errors import InvalidValueError
from ...linalg.banded import BandedBlockBandedMatrix
from ..derived import DerivedSpace
from ..rules import Step, conversion_steps, derivative_step
from ..space import Space
from . import calculus
from .jacobi import SimplexSpace, checked_simplex, describe
from .modes import recombination


class DirichletSpace(DerivedSpace):
    """The family, in any dimension."""

    _domain: Simplex
    _domain_type: ClassVar[type[Simplex]]
    has_entity_modes: ClassVar[bool] = False

    def __init__(self, flags: Sequence[Any], domain: Simplex | None) -> None:
        if not all(np.ndim(flag) == 0 and flag in (0, 1) for flag in flags):
            raise InvalidValueError(f"each flag of {type(self).__name__} must be 0 or 1, but they are {flags}")
        self._flags = tuple(map(bool, flags))
        super().__init__(checked_simplex(self, domain, self._domain_type), *self._flags)

    @property
    def domain(self) -> Simplex:
        return self._domain

    @property
    def flags(self) -> tuple[bool, ...]:
        """Which facets are chosen."""
        return self._flags

    @property
    def position(self) -> tuple[float, ...]:
        return tuple(0.0 - flag for flag in self._flags)

    def __repr__(self) -> str:
        return describe(self, self._flags)


class DirichletInterval(DirichletSpace):
    """The basis for the ends flagged by a (x = 0) and b (x = 1).

    Parameters
    ----------
    a, b : {0, 1}, optional
        The flag of each facet in turn; by default 1. Only a few functions are non-zero on a flagged facet.
    domain : Interval, optional
        By default, `Interval()`.

    Raises
    ------
    DomainError
        If `domain` is not an `Interval`.
    ValueError
        If a flag is not 0 or 1.

    Examples
    --------
    >>> from opspace import DirichletInterval
    >>> DirichletInterval(1, 1).tabulate([0.25], 2)  # 1, 1 - 2x and x (1 - x)
    array([[1.    , 0.5   , 0.1875]])
    """

    _domain_type = Interval

    def __init__(self, a: int = 1, b: int = 1, domain: Interval | None = None) -> None:
        super().__init__((a, b), domain)


class DirichletTriangle(DirichletSpace):
    """The Q basis of Olver, Townsend and Vasil, for the edges flagged by a, b and c.

    Parameters
    ----------
    a, b, c : {0, 1}, optional
        The flag of each facet in turn; by default 1. Only a few functions are non-zero on a flagged facet.
    domain : Triangle, optional
        By default, `Triangle()`.

    Raises
    ------
    DomainError
        If `domain` is not a `Triangle`.
    ValueError
        If a flag is not 0 or 1.

    Examples
    --------
    >>> from opspace import DirichletTriangle, Laplacian
    >>> Laplacian.bind(DirichletTriangle(1, 1, 1)).range_space
    JacobiTriangle(1, 1, 1)
    """

    _domain_type = Triangle

    def __init__(self, a: int = 1, b: int = 1, c: int = 1, domain: Triangle | None = None) -> None:
        super().__init__((a, b, c), domain)


class DirichletTetrahedron(DirichletSpace):
    """Vertex, edge, face and interior modes, for the faces flagged by a, b, c and d.

    With all four flagged, the constant stands in for the mode of the first vertex.

    Parameters
    ----------
    a, b, c, d : {0, 1}, optional
        The flag of each facet in turn; by default 1. Only a few functions are non-zero on a flagged facet.
    domain : Tetrahedron, optional
        By default, `Tetrahedron()`.

    Raises
    ------
    DomainError
        If `domain` is not a `Tetrahedron`.
    ValueError
        If a flag is not 0 or 1.

    Examples
    --------
    >>> from opspace import DirichletTetrahedron, Fun
    >>> print(f"{Fun(lambda x, y, z: x * y + z, DirichletTetrahedron())(0.5, 0.25, 0.125):.6f}")
    0.250000
    """

    _domain_type = Tetrahedron
    has_entity_modes = True

    def __init__(self, a: int = 1, b: int = 1, c: int = 1, d: int = 1, domain: Tetrahedron | None = None) -> None:
        super().__init__((a, b, c, d), domain)


def dirichlet_space(domain: Simplex, flags: Sequence[bool]) -> Space:
    """The space with these flags, in any dimension. With none set it is the default space."""
    family: Any = (None, DirichletInterval, DirichletTriangle, DirichletTetrahedron)[domain.dim]
    space: Space = family(*flags, domain=domain) if family and any(flags) else domain.space
    return space


def release(space: Any, facet: int) -> Step:
    """The conversion of a Dirichlet space that clears one flag."""
    classical = partial(calculus.conversion, space.position, facet, False)
    return _step(f"release {'abcd'[facet]}", space, [facet], classical, order=0)


@conversion_steps.register(DirichletSpace)
def _release_facets(space: DirichletSpace) -> Iterator[Step]:
    if not any(space.flags):
        yield Step("relabel", space, space.domain.space, lambda n: BandedBlockBandedMatrix.identity(space.lattice(n)))
    yield from (release(space, facet) for facet in np.flatnonzero(space.flags).tolist())


@derivative_step.register(DirichletSpace, tuple)
def _differentiate(space: DirichletSpace, edge: tuple[int, int]) -> Step | None:
    if not all(space.flags[facet] for facet in edge):
        return None
    classical = partial(calculus.derivative, space.position, edge, [False] * len(space.flags))
    return _step(f"differentiate along edge {edge}", space, edge, classical, order=1)


def embedding(space: SimplexSpace) -> Step | None:
    """A weighted basis with exponents 0 and 1 is a part of the Dirichlet basis for the same facets."""
    if not any(space.weighted) or space.parameters != space.weighted:
        return None
    shifts = [*space.weighted[:-2], sum(space.weighted[-2:])]
    offset = tuple(map(int, accumulate(shifts[::-1])))[::-1]
    target = dirichlet_space(space.domain, space.weighted)
    return Step("embed", space, target, lambda n: BandedBlockBandedMatrix.from_bands(space.lattice(n), {offset: 1.0}))


def _step(name: str, space: DirichletSpace, released: Sequence[int], classical: Any, order: int) -> Step:
    flags = [flag and facet not in released for facet, flag in enumerate(space.flags)]
    target = dirichlet_space(space.domain, flags)

    def matrix(degree: int) -> BandedBlockBandedMatrix:
        result: BandedBlockBandedMatrix = classical(degree).after(calculus.normalisation(space.position, degree))
        result = calculus.normalisation([0.0 - flag for flag in flags], result.rows.degree, inverse=True).after(result)
        if space.has_entity_modes and all(space.flags[-2:]):
            result = result.after(recombination(space.flags, degree))
        if space.has_entity_modes and all(flags[-2:]):
            result = recombination(flags, result.rows.degree, inverse=True).after(result)
        return result

    return Step(name, space, target, matrix, order)
