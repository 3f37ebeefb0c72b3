"""Slices of the disk, trapezia, arcs of the circle, and the sphere with its caps."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from itertools import combinations
from math import acos, pi, sqrt
from typing import Any, ClassVar

import numpy as np

from ...arguments import as_real
from ...arrays import Array, read_only
from ...errors import DomainError
from ...polynomials.gauss import Rule, cosine_rule
from ...polynomials.semiclassical import NEAREST_ROOT, value_of
from ..domain import Terms
from .base import SLACK, FacetPiece, Fibred


class Round(Fibred):
    """The part of the unit ball or sphere between two planes. Its fibres have the radius sqrt(1 - x^2)."""

    def __init__(self, lower: float, upper: float, *arguments: float) -> None:
        width, halves = upper - lower, [(1 - lower, 1 - upper), (1 + lower, 1 + upper)]
        if 0 < min(gap for gap in (1 - upper, 1 + lower, 1) if gap) < NEAREST_ROOT * width or width < NEAREST_ROOT:
            raise DomainError(
                f"{type(self).__name__}{arguments} is too nearly degenerate: its ends must be {NEAREST_ROOT:g} apart, "
                "and each must be -1 or 1 exactly, or as far from those"
            )
        ends = [
            half if min(half) == 0 else flat for half, flat in zip(halves, [(width, 0.0), (0.0, width)], strict=True)
        ]
        factors = (*ends, *(half for half in halves if min(half) > 0))
        rim = (*(i for i in (0, 1) if min(halves[i]) == 0), *range(2, len(factors)))
        super().__init__(lower, upper, factors, rim, *arguments)

    def radius(self, t: Array) -> Array:
        return np.sqrt(np.maximum(value_of(self.factors[self.rim[0]], t) * value_of(self.factors[self.rim[1]], t), 0))

    def _end(self, facet: int, fibre_measure: float) -> list[FacetPiece]:
        t = 1.0 - self.ends[facet]
        return [FacetPiece(lambda r: (np.full_like(r, t), r), fibre_measure * float(self.radius(np.array(t))))]

    @property
    def _angle(self) -> float:
        return acos(self.lower) - acos(self.upper)


class _Flat(Fibred):
    """A region of the plane, whose fibres are chords."""

    @property
    def dim(self) -> int:
        return 2

    @property
    def fibre_check_rule(self) -> Rule:
        return cosine_rule(320, 0.0)


class DiskSlice(_Flat, Round):
    """The part of the unit disk with alpha < x < beta. `DiskSlice(0, 1)` is the half disk.

    Its facets are x = beta, x = alpha and the circle, less any end at -1 or 1.

    Parameters
    ----------
    alpha, beta : float
        The least and the greatest x.

    Raises
    ------
    DomainError
        Unless -1 <= alpha < beta <= 1. Also if the width is below 1e-6, or an end misses -1 or 1 by less than 1e-6 of
        the width.
    ValueError
        If an end is NaN or infinite.
    TypeError
        If an end is not a real number.

    Examples
    --------
    >>> from opspace import DiskSlice
    >>> print(f"{DiskSlice(0, 1).measure:.6f}")
    1.570796
    """

    def __init__(self, alpha: float, beta: float) -> None:
        if not -1 <= as_real(alpha, "alpha") < as_real(beta, "beta") <= 1:
            raise DomainError(f"a DiskSlice needs -1 <= alpha < beta <= 1, but alpha = {alpha} and beta = {beta}")
        super().__init__(float(alpha), float(beta), float(alpha), float(beta))

    @property
    def measure(self) -> float:
        rule = np.polynomial.legendre.leggauss(24)  # in the angle, since the closed form cancels on a thin slice
        return float(self._angle * rule[1] @ np.sin(acos(self.upper) + self._angle * (1 + rule[0]) / 2) ** 2)

    @property
    def facet_degrees(self) -> tuple[int, ...]:
        return (*super().facet_degrees, 2)

    def across(self, radius: Array, s: Array) -> list[Array]:
        return [radius * (2 * s - 1)]

    def locate(self, points: Array) -> tuple[Array, Array, Array]:
        t, y = self._along(points), points[:, 1]
        radius = np.maximum(self.radius(t), np.abs(y))
        return t, radius, (1 + np.divide(y, radius, out=np.zeros_like(y), where=radius > 0)) / 2

    def contains(self, points: Array) -> Array:
        return np.asarray(self._is_between_ends(points) & (np.hypot(*points.T) <= 1 + SLACK))

    def facet_values(self, t: Array, radius: Array, s: Array) -> list[Array]:
        return [*super().facet_values(t, radius, s), 4 * radius**2 * s * (1 - s)]

    def pieces(self, facet: int) -> list[FacetPiece]:
        if facet < len(self.ends):
            return self._end(facet, 2)

        def t(r: Array) -> Array:
            return np.asarray((np.cos(acos(self.upper) + self._angle * r) - self.lower) / (self.upper - self.lower))

        return [FacetPiece(lambda r: (t(r), 0 * r), self._angle), FacetPiece(lambda r: (t(r), 0 * r + 1), self._angle)]

    def normal(self, facet: int) -> tuple[Any, ...]:
        return (1.0 - 2 * self.ends[facet], 0.0) if facet < len(self.ends) else (linear(1, 0), linear(0, 1))


class Disk(DiskSlice):
    """The unit disk. Its one facet is the circle.

    Examples
    --------
    >>> from opspace import Disk
    >>> print(f"{Disk().measure:.6f}")
    3.141593
    """

    def __init__(self) -> None:
        super().__init__(-1, 1)

    def __repr__(self) -> str:
        return "Disk()"


class Trapezium(_Flat):
    """The region 0 < x < 1 and 0 < y < 1 - slope x.

    Its facets are x = 1, x = 0, y = 0 and the top.

    Parameters
    ----------
    slope : float
        How far the top falls from x = 0 to x = 1.

    Raises
    ------
    DomainError
        Unless -1e6 <= slope <= 1 - 1e-6. With slope 1 it would be `Triangle()`.
    ValueError
        If `slope` is NaN or infinite.
    TypeError
        If `slope` is not a real number.

    Examples
    --------
    >>> from opspace import Trapezium
    >>> Trapezium(0.5).measure
    0.75
    """

    def __init__(self, slope: float) -> None:
        if not -1 / NEAREST_ROOT <= as_real(slope, "slope") <= 1 - NEAREST_ROOT:
            raise DomainError(
                f"a Trapezium needs a slope from {-1 / NEAREST_ROOT:g} to 1 - {NEAREST_ROOT:g}, not {slope}; "
                "with slope 1 it is Triangle()"
            )
        self.slope, rim = float(slope), [(1.0, 1.0 - slope)] * (1 - slope != 1)
        super().__init__(0.0, 1.0, ((1.0, 0.0), (0.0, 1.0), *rim), (2,) * len(rim), self.slope)

    @property
    def measure(self) -> float:
        return 1 - self.slope / 2

    @property
    def facet_degrees(self) -> tuple[int, ...]:
        return (1,) * 4

    def radius(self, t: Array) -> Array:
        return value_of((1.0, 1 - self.slope), t)

    def across(self, radius: Array, s: Array) -> list[Array]:
        return [radius * s]

    def locate(self, points: Array) -> tuple[Array, Array, Array]:
        t = self._along(points)
        return t, self.radius(t), points[:, 1] / self.radius(t)

    def contains(self, points: Array) -> Array:
        (x, y), slack = points.T, SLACK * max(1, -self.slope)
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(self._is_between_ends(points) & (y >= -slack) & (y <= 1 - self.slope * x + slack))

    def facet_values(self, t: Array, radius: Array, s: Array) -> list[Array]:
        return [*super().facet_values(t, radius, s), radius * s, radius * (1 - s)]

    def pieces(self, facet: int) -> list[FacetPiece]:
        fixed, measure = [(1.0, 1 - self.slope), (0.0, 1.0), (0.0, 1.0), (1.0, sqrt(1 + self.slope**2))][facet]
        return [
            FacetPiece(lambda r: (np.full_like(r, fixed), r) if facet < 2 else (r, np.full_like(r, fixed)), measure)
        ]

    def normal(self, facet: int) -> tuple[Any, ...]:
        top = sqrt(1 + self.slope**2)
        return [(1.0, 0.0), (-1.0, 0.0), (0.0, -1.0), (self.slope / top, 1 / top)][facet]


class Shell(Round):
    """A part of the unit circle or sphere. Dx, Dy and Dz are the components of the gradient along it.

    The direction (i, j), with i < j, is the rotation x_i d/dx_j - x_j d/dx_i.
    """

    @property
    def ambient_dim(self) -> int:
        return self.dim + 1

    def locate(self, points: Array) -> tuple[Array, Array, Array]:
        points = points / np.linalg.norm(points, axis=1, keepdims=True)
        first, second = np.pad(np.delete(points, self.axis, axis=1), ((0, 0), (0, 2 - self.dim))).T
        return self._along(points), np.hypot(first, second), np.arctan2(second, first) / (2 * pi)

    def across(self, radius: Array, s: Array) -> list[Array]:
        return [radius * np.cos(2 * pi * s), radius * np.sin(2 * pi * s)][: self.dim]

    def contains(self, points: Array) -> Array:
        return np.asarray(
            self._is_between_ends(points) & (np.abs(np.hypot.reduce(np.abs(points), axis=1) - 1) <= SLACK)
        )

    @property
    def fibre_check_rule(self) -> Rule:
        return even_rule(640 if self.dim == 2 else 2, 0.3 * (self.dim == 2))

    def normal(self, facet: int) -> tuple[Any, ...]:
        return (-1 / sqrt((1 - self.lower) * (1 + self.lower)), *[0.0] * self.dim)

    def directional_terms(self, vector: Array) -> Terms:
        """The gradient along the sphere is the sum over i < j of (x_i e_j - x_j e_i) times that rotation."""

        axes, planes = np.eye(self.ambient_dim), combinations(range(self.ambient_dim), 2)
        return {(i, j): linear(*vector[j] * axes[i] - vector[i] * axes[j]) for i, j in planes if vector[i] or vector[j]}

    def laplacian_terms(self) -> Terms:
        return dict.fromkeys(combinations(range(self.ambient_dim), 2), 1.0)


class Arc(Shell):
    """The part of the unit circle with x >= h. Its one facet is both its ends; `Arc(-1)` is the circle, with none.

    Parameters
    ----------
    h : float
        The least x.

    Raises
    ------
    DomainError
        Unless -1 <= h < 1. Also if h is within 1e-6 of 1, or within 2e-6 of -1 but not equal to it.
    ValueError
        If `h` is NaN or infinite.
    TypeError
        If `h` is not a real number.

    Examples
    --------
    >>> from opspace import Arc
    >>> print(f"{Arc(0).measure:.6f}")
    3.141593
    """

    jacobian_power = -1

    def __init__(self, h: float) -> None:
        if not -1 <= as_real(h, "h") < 1:
            raise DomainError(f"an Arc needs -1 <= h < 1, but h = {h}")
        super().__init__(float(h), 1.0, float(h))

    @property
    def dim(self) -> int:
        return 1

    @property
    def measure(self) -> float:
        return 2 * self._angle

    def pieces(self, facet: int) -> list[FacetPiece]:
        return [FacetPiece(lambda r: (0 * r, 0 * r), 1.0), FacetPiece(lambda r: (0 * r, 0 * r + 0.5), 1.0)]


class _Surface(Shell):
    jacobian_power = 0

    @property
    def dim(self) -> int:
        return 2

    @property
    def measure(self) -> float:
        return 2 * pi * (self.upper - self.lower)

    def pieces(self, facet: int) -> list[FacetPiece]:
        return self._end(facet, 2 * pi)


class SphericalCap(_Surface):
    """The part of the unit sphere with x >= alpha. Its one facet is the circle x = alpha.

    Parameters
    ----------
    alpha : float
        The least x.

    Raises
    ------
    DomainError
        Unless -1 < alpha < 1. Also if alpha is within 1e-6 of 1, or within 2e-6 of -1. The whole is `Sphere()`.
    ValueError
        If `alpha` is NaN or infinite.
    TypeError
        If `alpha` is not a real number.

    Examples
    --------
    >>> from opspace import SphericalCap
    >>> print(f"{SphericalCap(0.5).measure:.6f}")
    3.141593
    """

    def __init__(self, alpha: float) -> None:
        if not -1 < as_real(alpha, "alpha") < 1:
            raise DomainError(f"a SphericalCap needs -1 < alpha < 1, not {alpha}; the whole is Sphere()")
        super().__init__(float(alpha), 1.0, float(alpha))


class Sphere(_Surface):
    """The unit sphere, with its poles on the z axis.

    Examples
    --------
    >>> import numpy as np
    >>> from opspace import Fun, Sphere
    >>> print(f"{Fun(lambda x, y, z: z**2, Sphere()).integral() / np.pi:.6f}")
    1.333333
    """

    axis: ClassVar[int] = 2

    def __init__(self) -> None:
        super().__init__(-1.0, 1.0)


def linear(*rates: float) -> Callable[..., Array]:
    """The linear function of the coordinates with this gradient, in a form that can be pickled."""
    return partial(_dot, rates)


def _dot(rates: Sequence[float], *point: Array) -> Array:
    return np.asarray(sum(rate * axis for rate, axis in zip(rates, point, strict=True)))


@lru_cache(maxsize=32)
def even_rule(count: int, offset: float = 0.0) -> Rule:
    """Evenly spaced points around a circle, which start `offset` steps from zero."""
    return Rule(read_only((np.arange(count) + offset) / count), read_only(np.full(count, 1 / count)))
