"""The reference prism and pyramid of Kirby."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import ClassVar

import numpy as np

from ..arrays import EPSILON, Array, read_only
from ..polynomials.gauss import Rule, cosine_rule
from .domain import Domain, Grid
from .triangulation import Triangulation

_CHECK_POINTS = 48  # along each axis, as on a tetrahedron


class Solid(Domain):
    """A cell that is the image of the unit cube, with some of its faces collapsed."""

    _corners: ClassVar[list[tuple[int, int, int]]]
    _tetrahedra: ClassVar[list[tuple[int, int, int, int]]]
    _jacobian_powers: ClassVar[tuple[int, int, int]]  # of 1 - t, for each coordinate t of the cube

    @property
    def dim(self) -> int:
        return 3

    @property
    def rounding(self) -> float:
        return EPSILON

    @cached_property
    def vertices(self) -> Array:
        """The vertices, one to a row."""
        return read_only(np.array(self._corners, dtype=float))

    @cached_property
    def triangulation(self) -> Triangulation:
        """Tetrahedra that fill it, for pictures."""
        return Triangulation(self.vertices, np.array(self._tetrahedra))

    @abstractmethod
    def from_cube(self, first: Array, second: Array, third: Array) -> tuple[Array, ...]:
        """The Cartesian coordinates."""

    @abstractmethod
    def facet_values(self, x: Array, y: Array, z: Array) -> list[Array]:
        """For each facet, a linear function that is zero there and positive inside."""

    def contains(self, points: Array) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(np.min(self.facet_values(*points.T), axis=0) >= -1e-13)

    def check_grid(self) -> "SolidGrid":
        return SolidGrid(self, tuple(cosine_rule(_CHECK_POINTS, power) for power in self._jacobian_powers))

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class Prism(Solid):
    """The prism over the triangle (-1, -1), (1, -1), (-1, 1), from z = -1 to 1.

    Its facets are y = -1, x = -1, x + y = 0 and its two ends.

    Examples
    --------
    >>> from opspace import Fun, Prism
    >>> print(f"{Fun(lambda x, y, z: z**2, Prism()).integral():.6f}")
    1.333333
    """

    _corners: ClassVar = [(x, y, z) for z in (-1, 1) for x, y in ((-1, -1), (1, -1), (-1, 1))]
    _tetrahedra: ClassVar = [(0, 1, 2, 3), (1, 2, 3, 4), (2, 3, 4, 5)]
    _jacobian_powers = 1, 0, 0

    @property
    def measure(self) -> float:
        return 4.0

    def from_cube(self, first: Array, second: Array, third: Array) -> tuple[Array, ...]:
        return 2 * (1 - first) * second - 1, 2 * first - 1, 2 * third - 1

    def facet_values(self, x: Array, y: Array, z: Array) -> list[Array]:
        return [1 + y, 1 + x, -x - y, 1 + z, 1 - z]


class Pyramid(Solid):
    """The pyramid over the square [-1, 1]^2 at z = -1, with its apex at (-1, -1, 1).

    Its facets are x = -1, x + z = 0, y = -1, y + z = 0 and the base.

    Examples
    --------
    >>> from opspace import Fun, Pyramid
    >>> print(f"{Fun(1, Pyramid()).integral():.6f}")
    2.666667
    """

    _corners: ClassVar = [(-1, -1, -1), (1, -1, -1), (-1, 1, -1), (1, 1, -1), (-1, -1, 1)]
    _tetrahedra: ClassVar = [(0, 1, 2, 4), (1, 2, 3, 4)]
    _jacobian_powers = 2, 0, 0

    @property
    def measure(self) -> float:
        return 8 / 3

    def from_cube(self, first: Array, second: Array, third: Array) -> tuple[Array, ...]:
        return 2 * (1 - first) * second - 1, 2 * (1 - first) * third - 1, 2 * first - 1

    def facet_values(self, x: Array, y: Array, z: Array) -> list[Array]:
        return [1 + x, -x - z, 1 + y, -y - z, 1 + z]


@dataclass(frozen=True, eq=False)
class SolidGrid(Grid):
    """A product of rules on the cube."""

    domain: Solid
    rules: tuple[Rule, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(rule.nodes) for rule in self.rules)

    @property
    def coordinates(self) -> tuple[Array, ...]:
        axes = self.domain.from_cube(*np.ix_(*(rule.nodes for rule in self.rules)))
        return tuple(np.array(axis) for axis in np.broadcast_arrays(*axes))

    @property
    def weights(self) -> Array:
        return reduce(np.multiply.outer, (rule.weights for rule in self.rules))
