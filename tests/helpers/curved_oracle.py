"""The curved domains and their bases from the definitions of Snowball, with no help from the library."""

from functools import cache

import mpmath
import numpy as np
import sympy as sp

from opspace import Arc, DiskSlice, Sphere, SphericalCap, Trapezium

X = x, y, z = sp.symbols("x y z", real=True)
CURVED = Arc, DiskSlice, Sphere, SphericalCap, Trapezium


def rational(number):
    return sp.Rational(number).limit_denominator(10**6)


@mpmath.workdps(40)
def orthonormal(weight, lower, upper, count):
    """The coefficients of the first polynomials, lowest first; `weight` takes x - lower, x and upper - x.

    The integrals are by the tanh-sinh rule, which does not mind singular ends.
    """
    lower, upper, rule = mpmath.mpf(lower), mpmath.mpf(upper), []
    for step in range(-75, 76):
        growth = mpmath.exp(mpmath.pi * mpmath.sinh(step / mpmath.mpf(16)))
        below, above = (upper - lower) * growth / (1 + growth), (upper - lower) / (1 + growth)
        slope = below * above / (upper - lower) * mpmath.pi * mpmath.cosh(step / mpmath.mpf(16)) / 16
        rule.append((lower + below, slope * weight(below, lower + below, above)))
    moments = [sum(w * node**n for node, w in rule) for n in range(2 * count - 1)]
    inverse = mpmath.cholesky(mpmath.matrix([moments[i : i + count] for i in range(count)]), tol=0) ** -1
    return [[sp.Rational(str(inverse[m, n])) for n in range(m + 1)] for m in range(count)]


def facets(domain):
    """The polynomial that vanishes on each facet, and is positive inside."""
    if isinstance(domain, Trapezium):
        return [1 - x, x, y, 1 - rational(domain.slope) * x - y]
    ends = [rational(domain.upper) - x] * (domain.upper < 1) + [x - rational(domain.lower)] * (domain.lower > -1)
    return ends + [1 - x**2 - y**2] * isinstance(domain, DiskSlice)


@cache
def basis(space, degree):
    domain, parameters = space.domain, list(space.parameters)
    lower, upper, axis = rational(domain.lower), rational(domain.upper), z if isinstance(domain, Sphere) else x
    is_straight = isinstance(domain, Trapezium)
    a, b = (parameters.pop(0) if flat or is_straight else 0 for flat in (upper < 1, lower > -1))
    if is_straight:
        (c, d), radius = parameters, 1 - rational(domain.slope) * x
        power, chords = c + d + 1, orthonormal(lambda below, _, above: below**c * above**d, 0, 1, degree + 1)
        fibre = [(k, sum(q * y**n * radius ** (k - n) for n, q in enumerate(row))) for k, row in enumerate(chords)]
    elif isinstance(domain, DiskSlice):
        (c,) = parameters
        power, chords = 2 * c + 1, orthonormal(lambda below, _, above: (below * above) ** c, -1, 1, degree + 1)
        fibre = [
            (k, sum(q * y**n * (1 - x**2) ** ((k - n) // 2) for n, q in enumerate(row) if (k - n) % 2 == 0))
            for k, row in enumerate(chords)
        ]
    elif isinstance(domain, Arc):
        power, fibre = -1, [(0, sp.S(1)), (1, y)]
    else:
        power, ring, root = 0, x + sp.I * y if axis == z else y + sp.I * z, sp.Rational(str(sp.N(sp.sqrt(2), 30)))
        fibre = [(0, sp.S(1))] + [
            (k, root * part) for k in range(1, degree + 1) for part in (ring**k).expand().as_real_imag()
        ]

    def weight(k, below, point, above):
        squared = (1 - domain.slope * point) ** 2 if is_straight else (1 - upper + above) * (1 + lower + below)
        return above**a * below**b * squared ** (k + power / 2)

    radial = [orthonormal(lambda *at, k=k: weight(k, *at), lower, upper, degree - k + 1) for k in range(degree + 1)]
    flags = zip(facets(domain), space.parameters, space.weighted, strict=True)
    scale = sp.prod(facet ** rational(power) for facet, power, flag in flags if flag) / (radial[0][0][0] * fibre[0][1])
    return [
        scale * sum(p * axis**i for i, p in enumerate(radial[k][n - k])) * part
        for n in range(degree + 1)
        for k, part in fibre
        if k <= n
    ]


def mapped(domain, u, v):
    """Points, and the measure's density there, from u and v in [0, 1]."""
    if isinstance(domain, Trapezium):
        return np.stack([u, (1 - domain.slope * u) * v], axis=-1), 1 - domain.slope * u
    first, last = np.arccos([domain.upper, domain.lower])
    if isinstance(domain, Arc):
        return np.stack([np.cos(last * (2 * u - 1)), np.sin(last * (2 * u - 1))], axis=-1), 2 * last + 0 * u
    along, radius = np.cos(first + (last - first) * u), np.sin(first + (last - first) * u)
    if isinstance(domain, DiskSlice):
        return np.stack([along, radius * (2 * v - 1)], axis=-1), 2 * radius**2 * (last - first)
    points = np.stack([along, radius * np.cos(2 * np.pi * v), radius * np.sin(2 * np.pi * v)], axis=-1)
    return points, 2 * np.pi * radius * (last - first)


def corners(domain):
    """With the poles, and the points where a chord shrinks to nothing."""
    points = mapped(domain, np.array([0.0, 0, 1, 1]), np.array([0.0, 1, 0, 1]))[0]
    return np.vstack([points, [(0, 0, 1), (0, 0, -1)]]) if isinstance(domain, Sphere) else points


def integral(expression, domain):
    nodes, weights = np.polynomial.legendre.leggauss(64)
    points, density = mapped(domain, *np.meshgrid((1 + nodes) / 2, (1 + nodes) / 2))
    # Multiplied out, a polynomial cancels, so it is summed in extended precision.
    powers = np.moveaxis(points, -1, 0).astype(np.longdouble)[:, None] ** np.arange(25)[:, None, None]
    base, power = expression.as_base_exp()
    terms = sp.Poly(base, *X[: domain.ambient_dim]).terms()
    total = sum(np.longdouble(str(sp.N(c, 25))) * powers[range(len(each)), each].prod(axis=0) for each, c in terms)
    return float(weights @ (total ** int(power) * density) @ weights / 4)


def on_facet(domain, facet):
    """Some points of a facet, and the outward normal at each."""
    inner, edge = np.array([0.2, 0.45, 0.9]), np.array([0.0, 1.0, 1.0])
    sides = [(edge * 0, inner), (edge * 0 + 1, inner), (inner, edge), (inner, edge * 0), (inner, edge * 0 + 1)]
    vanishing, dim = facets(domain)[facet], domain.ambient_dim
    jets = sp.lambdify(X[:dim], [vanishing, *(vanishing.diff(axis) for axis in X[:dim])])
    sides = [(edge, inner)] if isinstance(domain, Arc) else sides
    candidates = [mapped(domain, *side)[0] for side in sides]
    points = next(
        each
        for each in candidates
        if np.ptp(each) and np.abs(jets(*each.T)[0]).max() < 1e-14 and np.ptp(each, axis=0).max() > 1e-3
    )
    inward = np.array([jets(*point)[1:] for point in points], dtype=float)
    if domain.dim < dim:
        inward -= points * (points * inward).sum(axis=1, keepdims=True)
    return points, -inward / np.linalg.norm(inward, axis=1, keepdims=True)
