"""The families of polynomials on disk slices, trapezia, arcs, caps and the sphere.

They follow Snowball: section 3 for the sphere, 4 for the arc, and 5.1 for slices and trapezia, and 6 for the cap.
"""

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from functools import lru_cache
from math import pi, sqrt
from typing import ClassVar

import numpy as np

from ...arguments import format_numbers
from ...arrays import Array, read_only
from ...domains.domain import default_space
from ...domains.fibred.curved import Arc, Disk, DiskSlice, Sphere, SphericalCap, Trapezium, even_rule
from ...linalg.lattice import Lattice, RingLattice
from ...polynomials.gauss import Rule
from ...polynomials.semiclassical import RadialLevel, Weight, family, rule_for
from ...polynomials.tables import whole_table
from ..family import FamilySpace, canonical, checked_parameters
from .base import LARGEST_PARAMETER, FibredSpace


class ChordSpace(FibredSpace):
    """In the plane. Along each chord the functions are Jacobi polynomials."""

    chord: ClassVar[float]  # its length, over the radius

    @property
    @abstractmethod
    def fibre(self) -> Weight:
        """The weight along a chord."""

    @property
    @abstractmethod
    def fibre_factors(self) -> dict[int, tuple[int, ...]]:
        """For each facet on which the chords end, its factors in `fibre`. Only the last is not level."""

    def orders(self, degree: int) -> Array:
        return np.arange(degree + 1)

    def fibre_table(self, s: Array, degree: int) -> Array:
        return np.asarray(whole_table(RadialLevel(self.fibre, degree, 0), s)[0])

    def fibre_rule(self, degree: int) -> Rule:
        return rule_for(self.fibre, degree + 1)

    @property
    def fibre_mass(self) -> float:
        return family(self.fibre, 2).mass * self.chord / 2


class JacobiDiskSlice(ChordSpace):
    """The polynomials on a disk slice that are orthogonal for (beta - x)^a (x - alpha)^b (1 - x^2 - y^2)^c.

    Parameters
    ----------
    *parameters : float
        a, b and c, but an end at -1 or 1 has no parameter. With none given, all are 0.
    domain : DiskSlice
        Where the functions live. It must be given.

    Raises
    ------
    DomainError
        If `domain` is missing, or not a `DiskSlice`.
    TooLargeError
        If a parameter exceeds 40.
    ValueError
        If a parameter is -1 or less, or is not finite, or if their number is not that of the facets.
    TypeError
        If a parameter is not a real number.

    Examples
    --------
    >>> from opspace import DiskSlice, Dy, JacobiDiskSlice
    >>> Dy.bind(JacobiDiskSlice(0, 0, 0, domain=DiskSlice(0.25, 0.75))).range_space
    JacobiDiskSlice(0, 0, 1, domain=DiskSlice(0.25, 0.75))
    """

    _domain_type: ClassVar[type[DiskSlice]] = DiskSlice
    chord = 2.0

    def __init__(self, *parameters: float, domain: DiskSlice | None = None) -> None:
        super().__init__(parameters, domain)

    @property
    def fibre(self) -> Weight:
        return Weight(((2.0, 0.0), (0.0, 2.0)), self._parameters[-1:] * 2, (0, 0))

    @property
    def fibre_factors(self) -> dict[int, tuple[int, ...]]:
        return {len(self._parameters) - 1: (0, 1)}

    @property
    def _rim_powers(self) -> tuple[float, int]:
        return self._parameters[-1] + 0.5, 1


class JacobiDisk(JacobiDiskSlice):
    """The polynomials on the unit disk that are orthogonal for (1 - x^2 - y^2)^a.

    Parameters
    ----------
    a : float, optional
        The exponent in the weight; by default 0.
    domain : Disk, optional
        By default, `Disk()`.

    Raises
    ------
    DomainError
        If `domain` is not a `Disk`.
    TooLargeError
        If a parameter exceeds 40.
    ValueError
        If a parameter is -1 or less, or is not finite.
    TypeError
        If a parameter is not a real number.

    Examples
    --------
    >>> from opspace import Fun, JacobiDisk, Weighted
    >>> print(f"{Fun.from_coefficients(Weighted(JacobiDisk(1)), [1])(0.5, 0.5):.6f}")  # 1 - x^2 - y^2
    0.500000
    """

    _domain_type, _names_its_domain = Disk, False

    def __init__(self, a: float = 0, domain: Disk | None = None) -> None:
        super().__init__(
            a, domain=Disk() if domain is None or (isinstance(domain, DiskSlice) and domain == Disk()) else domain
        )


class JacobiTrapezium(ChordSpace):
    """The polynomials on a trapezium that are orthogonal for (1 - x)^a x^b y^c (1 - slope x - y)^d.

    Parameters
    ----------
    a, b, c, d : float, optional
        The exponents in the weight, one for each facet in turn; by default 0.
    domain : Trapezium
        Where the functions live. It must be given.

    Raises
    ------
    DomainError
        If `domain` is missing, or not a `Trapezium`.
    TooLargeError
        If a parameter exceeds 40.
    ValueError
        If a parameter is -1 or less, or is not finite.
    TypeError
        If a parameter is not a real number.

    Examples
    --------
    >>> from opspace import Dy, JacobiTrapezium, Trapezium
    >>> Dy.bind(JacobiTrapezium(domain=Trapezium(0.5))).range_space
    JacobiTrapezium(0, 0, 1, 1, domain=Trapezium(0.5))
    """

    _domain_type, chord = Trapezium, 1.0

    def __init__(self, a: float = 0, b: float = 0, c: float = 0, d: float = 0, domain: Trapezium | None = None) -> None:
        super().__init__((a, b, c, d), domain)

    @property
    def fibre(self) -> Weight:
        return Weight(((1.0, 0.0), (0.0, 1.0)), self._parameters[:1:-1], (0, 0))

    @property
    def fibre_factors(self) -> dict[int, tuple[int, ...]]:
        return {2: (1,), 3: (0,)}

    @property
    def _rim_powers(self) -> tuple[float, int]:
        return sum(self._parameters[2:]) + 1, 2


class ShellSpace(FibredSpace):
    """On the circle or the sphere. Around the axis the functions are 1, cos(phi), sin(phi), cos(2 phi), ...

    On an arc the fibre is just the two points phi = 0 and pi, which leaves the first two.
    """

    kappa = 0.0  # the exponent of z^2 in the weight, which only a cap may have

    def lattice(self, degree: int) -> Lattice:
        return RingLattice(self.domain.dim, degree)

    def orders(self, degree: int) -> Array:
        return (np.arange(2 * degree + 1 if self.domain.dim == 2 else min(degree + 1, 2)) + 1) // 2

    def fibre_table(self, s: Array, degree: int) -> Array:
        orders = self.orders(degree)
        angles = 2 * pi * (np.outer(orders[1::2], s) % 1)
        table = np.ones((len(orders), len(s)))
        table[1::2], table[2::2] = sqrt(self.domain.dim) * np.cos(angles), sqrt(2) * np.sin(angles[: len(table[2::2])])
        return table

    def fibre_rule(self, degree: int) -> Rule:
        return even_rule(2 * degree + 2 if self.domain.dim == 2 else 2)

    @property
    def fibre_mass(self) -> float:
        return 2 * pi if self.domain.dim == 2 else 2.0

    @property
    def _rim_powers(self) -> tuple[float, int]:
        return self.domain.dim / 2 - 1 + self.kappa, 1


class JacobiArc(ShellSpace):
    """The polynomials on an arc that are orthogonal for (x - h)^a in arc length.

    They are T_n(x) and y U_(n-1)(x) for each degree n.

    Parameters
    ----------
    *parameters : float
        The exponent a; by default 0. The whole circle has no parameter.
    domain : Arc
        Where the functions live. It must be given.

    Raises
    ------
    DomainError
        If `domain` is missing, or not an `Arc`.
    TooLargeError
        If a parameter exceeds 40.
    ValueError
        If a parameter is -1 or less, or is not finite, or if their number is not that of the facets.
    TypeError
        If a parameter is not a real number.

    Examples
    --------
    >>> from opspace import Arc, JacobiArc
    >>> JacobiArc(1, domain=Arc(0.5)).dimension(3)
    7
    """

    _domain_type = Arc

    def __init__(self, *parameters: float, domain: Arc | None = None) -> None:
        super().__init__(parameters, domain)


class JacobiCap(ShellSpace):
    """The polynomials on a spherical cap that are orthogonal for (x - alpha)^a |z|^(2b + 1) in surface measure.

    They are the polynomials H(x, y) of `JacobiDiskSlice(a, b)` on the cap's shadow, and z times those of
    `JacobiDiskSlice(a, b + 1)`. Within a degree the two kinds take turns as 1, cos(phi), sin(phi), cos(2 phi), ... do,
    which they are if b = -1/2. The angle phi runs from the y axis to the z axis.

    Parameters
    ----------
    a : float, optional
        The exponent at the boundary; by default 0.
    domain : SphericalCap
        Where the functions live. It must be given.
    b : float, optional
        By default -1/2, for a weight that is the same all around the axis. It belongs to no facet, so `Weighted`
        leaves its factor out.

    Raises
    ------
    DomainError
        If `domain` is missing, or not a `SphericalCap`.
    TooLargeError
        If a parameter exceeds 40.
    ValueError
        If a parameter is -1 or less, or is not finite.
    TypeError
        If a parameter is not a real number.

    Examples
    --------
    >>> from opspace import JacobiCap, Laplacian, SphericalCap
    >>> Laplacian.bind(JacobiCap(0, domain=SphericalCap(0))).range_space
    JacobiCap(2, domain=SphericalCap(0))
    >>> Laplacian.bind(JacobiCap(0, domain=SphericalCap(0), b=0)).range_space
    JacobiCap(2, domain=SphericalCap(0), b=2)
    """

    _domain_type = SphericalCap

    def __init__(self, a: float = 0, domain: SphericalCap | None = None, *, b: float = -0.5) -> None:
        super().__init__((a,), domain)
        self.kappa = _as_kappa(checked_parameters(self, (a, b), LARGEST_PARAMETER)[1])

    @property
    def b(self) -> float:
        return canonical(self.kappa - 0.5)

    @property
    def key(self) -> Hashable:
        return self._key, canonical(self.kappa)

    @property
    def position(self) -> tuple[float, ...]:
        return (*self._position, canonical(self.kappa))

    def relative(self, parameters: Sequence[float], weighted: Sequence[bool] = ()) -> "JacobiCap":
        return _cap(self.domain, tuple(parameters), tuple(weighted), self.kappa)

    def with_b(self, b: float) -> "JacobiCap":
        """The space that differs from this in b alone."""
        return _cap(self.domain, self._parameters, self._weighted, _as_kappa(b))

    def fibre_table(self, s: Array, degree: int) -> Array:
        if not self.kappa:
            return super().fibre_table(s, degree)
        even, odd = (whole_table(RadialLevel(self._chord(i), degree, 0), np.cos(pi * s) ** 2)[0] for i in (0, 1))
        table, mean_square = np.ones((2 * degree + 1, len(s))), (self.kappa + 0.5) / (self.kappa + 1)  # of the sine
        table[1::2], table[2::2] = even[1:], odd[:-1] * np.sin(2 * pi * s) / sqrt(mean_square)
        return table

    def fibre_rule(self, degree: int) -> Rule:
        if not self.kappa:
            return super().fibre_rule(degree)
        rule = rule_for(self._chord(0), degree + 1)  # in cos(phi), for each sign of z
        s = np.arctan2(np.sqrt(1 - rule.nodes), np.sqrt(rule.nodes)) / pi
        return Rule(read_only(np.r_[s[::-1], 1 - s]), read_only(np.r_[rule.weights[::-1], rule.weights] / 2))

    @property
    def fibre_mass(self) -> float:
        return 2 * family(self._chord(0), 2).mass if self.kappa else super().fibre_mass

    def _chord(self, parity: int) -> Weight:
        """The weight in cos(phi) of the functions that are even, or odd, in z."""
        return Weight(((2.0, 0.0), (0.0, 2.0)), (self.kappa - 0.5 + parity,) * 2, (0, 0))

    def __repr__(self) -> str:
        text = super().__repr__()
        return f"{text[:-1]}, b={format_numbers([self.b])[1:]}" if self.kappa and not any(self._weighted) else text


def _as_kappa(b: float) -> float:
    return b + 0.5 if canonical(b + 0.5) else 0.0


@lru_cache(maxsize=1024)
def _cap(domain: SphericalCap, parameters: tuple[float, ...], weighted: tuple[bool, ...], kappa: float) -> JacobiCap:
    space = JacobiCap.__new__(JacobiCap)  # the constructor only checks what users give
    FamilySpace.__init__(space, domain, [float(value) for value in parameters], weighted or [False])
    space.kappa = kappa
    return space


class SphericalHarmonics(ShellSpace):
    """The real harmonics, with mean square one and no Condon-Shortley sign.

    Degree l starts at l^2 with the order 0, which cos(m phi) and sin(m phi) follow for each order m in turn.

    Parameters
    ----------
    domain : Sphere, optional
        By default, `Sphere()`.

    Raises
    ------
    DomainError
        If `domain` is not a `Sphere`.

    Examples
    --------
    >>> from opspace import Laplacian, SphericalHarmonics
    >>> Laplacian.bind(SphericalHarmonics()).matrix(2).toarray().diagonal()
    array([ 0., -2., -2., -2., -6., -6., -6., -6., -6.])
    """

    _domain_type, _names_its_domain = Sphere, False

    def __init__(self, domain: Sphere | None = None) -> None:
        super().__init__((), Sphere() if domain is None else domain)


for _kind in JacobiDiskSlice, JacobiDisk, JacobiTrapezium, JacobiArc, JacobiCap, SphericalHarmonics:
    default_space.add((_kind._domain_type,), lambda domain, kind=_kind: kind(domain=domain))
