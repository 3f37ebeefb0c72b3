"""One calculus for every fibred domain: the matrices of conversions, derivatives and coordinates.

They act on the functions p_m(t) radius^k F_j(s). Each operator is a sum of terms, and each term is a map along the
fibre, which changes the order k, times a map of the polynomials p_m:

    p_m radius^k F_j  ->  sum over d and e of  along_axis[d][k, m] along_fibre[e][j] q_(m+d) radius^(k+change) G_(j+e),

where q and G are those of the target. On a disk slice these are the operators of Snowball, sections 5.2 and 5.4. Their
entries come from `polynomials.connections`, and need no quadrature.

A term that ends at the higher of two orders raises the rim in the weight of p_m. One that ends at the lower multiplies
by the rim, and so lowers it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...linalg.banded import BandedBlockBandedMatrix, combination, from_stencil
from ...linalg.stencil import Stencil
from ...polynomials import connections
from ...polynomials.connections import Bands
from ...polynomials.semiclassical import family
from .base import FibredSpace
from .families import ChordSpace, JacobiCap, ShellSpace

FibreMap = dict[int, Array]
"""F_j maps to the sum over d of entries[d][j] F_(j+d)."""


class _Term(NamedTuple):
    change: int  # of the order
    along_fibre: FibreMap
    along_axis: Bands


def end_conversion(space: FibredSpace, target: FibredSpace, facet: int, degree: int) -> BandedBlockBandedMatrix:
    """The step at a flat end."""
    return _assemble(space, target, degree, [_Term(0, _same(space, degree), _end_step(space, facet, degree + 1))])


def side_conversion(space: ChordSpace, target: FibredSpace, facet: int, degree: int) -> BandedBlockBandedMatrix:
    """The step at a facet on which the chords end."""
    rim = space.domain.rim
    terms = [
        _Term(
            change,
            {change: entries},
            connections.conversion(space.radial, rim * is_higher, rim * (not is_higher), degree + 1),
        )
        for is_higher, (change, entries) in enumerate(_chord_step(space, facet, degree))
    ]
    return _assemble(space, target, degree, terms)


def x_derivative(space: ChordSpace, target: FibredSpace, degree: int) -> BandedBlockBandedMatrix:
    """It takes a step at the ends, and at the last facet."""
    steps = _chord_step(space, len(space.parameters) - 1, degree)
    return _assemble(space, target, degree, _differentiated(space, degree, [(d, {d: entries}) for d, entries in steps]))


def y_derivative(space: ChordSpace, target: FibredSpace, degree: int) -> BandedBlockBandedMatrix:
    """It takes a step at each facet on which the chords end."""
    weighted = [i for facet, factors in space.fibre_factors.items() if space.weighted[facet] for i in factors]
    ((change, entries),) = connections.derivative(space.fibre, weighted, degree + 1).items()
    return _assemble(space, target, degree, [_Term(change, {change: entries[0] * 2 / space.chord}, _identity(degree))])


def rotation(space: ShellSpace, target: FibredSpace, axes: tuple[int, int], degree: int) -> BandedBlockBandedMatrix:
    """x_i d/dx_j - x_j d/dx_i. Unless it is about the domain's own axis, it takes a step at the end.

    Where the weight has a power of z, d/dz stands for Dunkl's derivative, which `rotation_in_z` corrects.
    """
    if space.domain.axis not in axes:
        j, k = np.arange(len(space.orders(degree))), space.orders(degree)
        k = np.sqrt(k * (k + 2 * space.kappa))
        return _assemble(space, target, degree, [_Term(0, {1: -k * (j % 2), -1: k * (1 - j % 2)}, _identity(degree))])
    sign, (other,) = -1 if axes[0] == space.domain.axis else 1, set(axes) - {space.domain.axis}
    return sign * _assemble(
        space, target, degree, _differentiated(space, degree, _fibre_coordinate(space, other, degree))
    )


def b_conversion(space: JacobiCap, target: JacobiCap, degree: int) -> BandedBlockBandedMatrix:
    """The step in a cap's b: a disk slice's at its circle, on the functions of each parity in z."""
    j, rim = np.arange(2 * degree + 1), space.domain.rim
    is_odd = (j % 2 == 0) & (j > 0)
    kept, dropped = _gegenbauer_step(space.kappa + is_odd, space.orders(degree) - is_odd)
    lower = {-3: dropped * (j == 3), -4: dropped * (j > 3)}
    terms = [
        _Term(0, {0: kept}, connections.conversion(space.radial, rim, (), degree + 1)),
        _Term(-2, lower, connections.conversion(space.radial, (), rim, degree + 1)),
    ]
    return _assemble(space, target, degree, terms)


def rotation_in_z(space: JacobiCap, target: JacobiCap, axis: int, degree: int) -> BandedBlockBandedMatrix:
    """x d/dz - z d/dx or y d/dz - z d/dy, which takes a step in b.

    Dunkl's derivative keeps b. It exceeds d/dz by 2 kappa / z times the part that is odd in z, and an odd function
    over z is an even one of the next b.
    """
    middle, raised, j = target.with_b(space.b), space.with_b(target.b), np.arange(2 * degree + 1)
    dunkl = rotation(space, middle, (axis, 2), degree)
    over_z = {-2: 1.0 * (j == 2), -3: 1.0 * (j % 2 == 0) * (j > 2)}
    excess = _assemble(space, raised, degree, [_Term(-1, over_z, _identity(degree))])
    if axis:
        excess = ring_coordinate(raised, axis, excess.rows.degree).after(excess)
    else:
        centred, domain = axis_coordinate(raised, excess.rows.degree).after(excess), space.domain
        excess = combination([((1 - domain.lower) / 2, centred), ((1 + domain.lower) / 2, excess)])
        excess = end_conversion(raised, target, 0, excess.rows.degree).after(excess)
    return combination([(1, b_conversion(middle, target, dunkl.rows.degree).after(dunkl)), (-2 * space.kappa, excess)])


def surface_laplacian(
    space: ShellSpace, middle: FibredSpace, target: FibredSpace, degree: int
) -> BandedBlockBandedMatrix:
    """On radius^k g(x) F it is (radius^(2k+d) g')' / radius^(2k+d-2) - k (k + d - 1) g, in dimension d.

    It takes two steps at the end, by way of `middle`.
    """
    k, domain, size = space.orders(degree), space.domain, degree + 4
    if not domain.ends:  # the basis functions are its eigenfunctions
        n = space.lattice(degree).degrees
        return BandedBlockBandedMatrix.from_bands(space.lattice(degree), {(0, 0): -n * (n + domain.dim - 1)})
    raised = middle.radial.moved(domain.rim)
    first = connections.derivative(space.radial, _weighted_ends(space), size)
    second = connections.derivative(raised, [*_weighted_ends(middle), *domain.rim], size)
    steps = [_end_step(part, 0, size) for part in (space, middle)]
    slope = 2 / (domain.upper - domain.lower)
    terms = [
        _Term(0, {0: np.full(len(k), slope**2)}, connections.composed(second, first)),
        _Term(0, {0: -k * (k + domain.dim - 1.0)}, connections.composed(*steps[::-1])),
    ]
    return _assemble(space, target, degree, terms)


def axis_coordinate(space: FibredSpace, degree: int) -> BandedBlockBandedMatrix:
    """Multiplication by 2t - 1."""
    diagonal, coupling, _ = family(space.radial, degree + 2)
    radial = {-1: np.roll(coupling, 1, axis=1), 0: diagonal, 1: coupling}
    return _assemble(space, space, degree, [_Term(0, _same(space, degree), radial)])


def chord_coordinate(space: ChordSpace, degree: int) -> BandedBlockBandedMatrix:
    """Multiplication by radius (2s - 1)."""
    (diagonal,), (coupling,), _ = family(space.fibre, degree + 2)
    rim, growth = space.domain.rim, space.radial.growing
    radials = {-1: ((), growth), 1: (growth, ())} | ({0: (rim, rim)} if diagonal.any() else {})
    entries = {-1: np.roll(coupling, 1), 0: diagonal, 1: coupling}
    terms = [
        _Term(d, {d: entries[d]}, connections.conversion(space.radial, up, down, degree + 1))
        for d, (up, down) in radials.items()
    ]
    return _assemble(space, space, degree, terms)


def ring_coordinate(space: ShellSpace, axis: int, degree: int) -> BandedBlockBandedMatrix:
    """Multiplication by a Cartesian coordinate other than the domain's own axis."""
    rim = space.domain.rim
    terms = [
        _Term(change, entries, connections.conversion(space.radial, rim * is_higher, rim * (not is_higher), degree + 1))
        for is_higher, (change, entries) in enumerate(_fibre_coordinate(space, axis, degree))
    ]
    return _assemble(space, space, degree, terms)


def _end_step(space: FibredSpace, facet: int, count: int) -> Bands:
    factor, is_weighted = [space.domain.ends[facet]], space.weighted[facet]
    return connections.conversion(space.radial, factor * (not is_weighted), factor * is_weighted, count)


def _chord_step(space: ChordSpace, facet: int, degree: int) -> list[tuple[int, Array]]:
    """The lower and the higher order of the step along a chord. On a slice, symmetry empties the one between."""
    factors, is_weighted = space.fibre_factors[facet], space.weighted[facet]
    bands = connections.conversion(space.fibre, factors * (not is_weighted), factors * is_weighted, degree + 1)
    return [(change, bands[change][0]) for change in (min(bands), max(bands))]


def _fibre_coordinate(space: ShellSpace, axis: int, degree: int) -> list[tuple[int, FibreMap]]:
    """The parts that lower and that raise the order, of multiplication by the cos(phi) or sin(phi) of a coordinate."""
    j = np.arange(len(space.orders(degree)) + 3)
    k, is_sine, first = (j + 1) // 2, (j % 2 == 0) & (j > 0), j == 0
    if space.domain.dim == 1:
        upward = {1: 1.0 * first}
    elif axis == (space.domain.axis == 0):
        coupling = _gegenbauer_coupling(space.kappa + is_sine, k - is_sine)
        upward = {1: coupling * first, 2: coupling * ~first}
    else:
        kept, dropped = _gegenbauer_step(space.kappa, k)[0], _gegenbauer_step(space.kappa, k + 1)[1]
        upward = {1: dropped * is_sine, 2: kept * first, 3: kept * (j % 2)}
    return [(-1, {-d: np.roll(entries, d) * (j >= d) for d, entries in upward.items()}), (1, upward)]


def _gegenbauer_coupling(index: float | Array, n: Array) -> Array:
    """The part of p_(n+1) in t p_n, where the p are orthonormal for (1 - t^2)^(index - 1/2)."""
    return np.asarray(1 / np.sqrt(2 * (n + index + 1) / (n + 1) / _halfway(index, n)))


def _gegenbauer_step(index: float | Array, n: Array) -> tuple[Array, Array]:
    """The parts in p_n of the polynomials of degrees n and n - 2 that have the next index."""
    kept, m = 1 / np.sqrt(2 * (n + index + 1) / (n + 2 * index + 1) / _halfway(index, n)), np.maximum(n, 2)
    return kept, -np.sqrt(m * (m - 1) / (4 * (m + index) * (m + index - 1))) * (n >= 2)


def _halfway(index: float | Array, n: Array) -> Array:
    """(n + 2 index) / (2n + 2 index), which is one at n = 0 for every index."""
    return np.where(n > 0, (n + 2 * index) / (2 * (np.maximum(n, 1) + index)), 1.0)


def _differentiated(space: FibredSpace, degree: int, parts: Sequence[tuple[int, FibreMap]]) -> list[_Term]:
    """Maps to a lower and a higher order, each with its derivative along the axis."""
    domain, terms = space.domain, []
    for is_higher, (change, entries) in enumerate(parts):
        radial = connections.derivative(
            space.radial, [*_weighted_ends(space), *domain.rim * (not is_higher)], degree + 1
        )
        terms.append(
            _Term(change, entries, {d: band * 2 / (domain.upper - domain.lower) for d, band in radial.items()})
        )
    return terms


def _weighted_ends(space: FibredSpace) -> list[int]:
    return [factor for factor, flag in zip(space.domain.ends, space.weighted, strict=False) if flag]


def _same(space: FibredSpace, degree: int) -> FibreMap:
    return {0: np.ones(len(space.orders(degree)))}


def _identity(degree: int) -> Bands:
    return {0: np.ones((1, degree + 1))}


def _assemble(space: FibredSpace, target: FibredSpace, degree: int, terms: Sequence[_Term]) -> BandedBlockBandedMatrix:
    lattice, bands = space.lattice(degree), dict[tuple[int, ...], Array]()
    n, j = lattice.chains
    k = space.orders(degree)[j]
    scale = np.sqrt(space.mass / target.mass)  # the maps are between functions whose squares have the integral one
    for change, along_fibre, along_axis in terms:
        for step, radial in along_axis.items():
            values = np.where(n - k + step >= 0, scale * radial[np.minimum(k, len(radial) - 1), n - k], 0)
            for shift, entries in along_fibre.items():
                band = np.where((j + shift >= 0) & (entries[j] != 0), entries[j] * values, 0)
                bands[change + step, shift] = bands.get((change + step, shift), 0) + band
    return from_stencil(Stencil.of(lattice, bands))
