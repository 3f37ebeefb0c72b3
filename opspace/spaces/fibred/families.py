"""The families of polynomials on disk slices, trapezia, arcs, caps and the sphere.

They follow Snowball: section 3 for the sphere, 4 for the arc, and 5.1 for slices and trapezia. A cap has the
sphere's sines and cosines about its axis, and not the basis that section 6 builds from a disk slice.
"""

from abc import abstractmethod
from math import pi, sqrt
from typing import ClassVar

import numpy as np

from ...arrays import Array
from ...domains.domain import default_space
from ...domains.fibred.curved import Arc, Disk, DiskSlice, Sphere, SphericalCap, Trapezium, even_rule
from ...linalg.lattice import Lattice, RingLattice
from ...polynomials.gauss import Rule
from ...polynomials.semiclassical import RadialLevel, Weight, family, rule_for
from ...polynomials.tables import whole_table
from .base import FibredSpace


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
        return self.domain.dim / 2 - 1, 1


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
    """The polynomials on a spherical cap that are orthogonal for (x - alpha)^a in surface measure.

    The angle phi runs from the y axis to the z axis.

    Parameters
    ----------
    a : float, optional
        The exponent in the weight; by default 0.
    domain : SphericalCap
        Where the functions live. It must be given.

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
    """

    _domain_type = SphericalCap

    def __init__(self, a: float = 0, domain: SphericalCap | None = None) -> None:
        super().__init__((a,), domain)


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
