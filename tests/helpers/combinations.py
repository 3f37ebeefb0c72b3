"""One manufactured problem for each domain, kind of condition and call. Each function gives (error, estimate)."""

from dataclasses import dataclass
from functools import cache, reduce
from typing import Any, NamedTuple

import curved_oracle
import numpy as np
import sympy as sp
from meshes import box_arrays
from oracle import X, is_curved, laplacian, partial
from scipy.linalg import eigh
from scipy.optimize import brentq
from scipy.special import i0, i1, j0, j1, jn_zeros, jnp_zeros

import opspace as op
from opspace import Dirichlet, Dt, Dx, Dy, Dz, Evaluation, Integral, Laplacian, Neumann, TimeDependent, Unknown

x, y, z = X
t = sp.Symbol("t")
END = 0.02


@dataclass(frozen=True, eq=False)
class Place:
    """`facets` are positive just inside. The Laplacian has the `values` with zero values, zero flux, or a mixture."""

    home: Any
    facets: list
    degree: int
    values: tuple = (1, 1, 1)
    point: tuple = (0.8, 0.5, 0.2)  # where the mode of zero flux can vanish
    plate: float = 0  # the lowest value of the clamped plate, where one is known

    @property
    def domain(self):
        return getattr(self.home, "domain", self.home)

    @property
    def axes(self):
        return X[: self.domain.ambient_dim]


def flat(home, facets, degree, *values, **point):
    return Place(home, facets, degree, tuple(np.pi**2 * value for value in values), **point)


def curved(domain, value, free=None, **point):
    return Place(domain, curved_oracle.facets(domain), 14, (value, free or value, free or value), **point)


# These polytopes tile space by reflections, so sums of products of sines and cosines are their modes.
KUHN, BOX = op.Tetrahedron(np.tri(4, 3, -1)), [x, y, 1 - x, 1 - y, z, 1 - z]
L_SHAPE = op.Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])
HELD, FREE = jn_zeros(0, 1)[0] ** 2, jnp_zeros(1, 1)[0] ** 2  # on the disk
ROUND_PLATE = brentq(lambda k: j0(k) * i1(k) + j1(k) * i0(k), 3, 3.5, xtol=1e-14) ** 4
SQUARE_PLATE = 1294.9339795917  # of Bjorstad and Tjostheim
PLACES = {
    "Interval": flat(op.Interval(), [x, 1 - x], 16, 1, 1, 0.25, point=(0.5,)),
    "Triangle": flat(op.Triangle(np.tri(3, 2, -1)), [y, x - y, 1 - x], 14, 5, 1, 2.5, point=(0.7, 0.3)),
    "Tetrahedron": flat(KUHN, [z, y - z, x - y, 1 - x], 10, 14, 1, 8.75),
    "Polygon": flat(L_SHAPE, [*BOX[:4], 2 - x, 2 - y], 10, 2, 1, 0.5),
    "Mesh in 2D": flat(op.Mesh(*box_arrays(2, 2, 0.2)), BOX[:4], 8, 2, 1, 0.5, plate=SQUARE_PLATE),
    "Mesh in 3D": flat(op.Mesh(*box_arrays(3, 1)), BOX, 8, 3, 1, 0.75),
    "Shape": Place(op.Circle((0, 0), 1), [1 - x**2 - y**2], 14, (HELD, FREE, HELD), plate=ROUND_PLATE),
    "Disk": curved(op.Disk(), HELD, FREE),
    "DiskSlice": curved(op.DiskSlice(0, 1), jn_zeros(1, 1)[0] ** 2, FREE, point=(0.5, 0)),
    "Trapezium": curved(op.Trapezium(-1), 5 * np.pi**2, np.pi**2, point=(0.4, 0.4)),
    "Arc": curved(op.Arc(0), 1, point=(0.6, 0.8)),
    "SphericalCap": curved(op.SphericalCap(0), 2, point=(0.6, 0, 0.8)),
    "Circle": curved(op.Arc(-1), 1, point=(0.6, 0.8)),
    "Sphere": curved(op.Sphere(), 2, point=(0.6, 0, 0.8)),
    "Rational": flat(op.RationalTetrahedron(KUHN), [z, y - z, x - y, 1 - x], 10, 14, 1, 8.75),
    "Rational mesh": flat(op.RationalTetrahedron(op.Mesh(*box_arrays(3, 1))), BOX, 8, 3, 1, 0.75),
    "Prism": Place(op.Prism(), [1 + y, 1 + x, -x - y, 1 + z, 1 - z], 8),
    "Pyramid": Place(op.Pyramid(), [1 + x, -x - z, 1 + y, -y - z, 1 + z], 8),
}
RATES, FLOW = (sp.Rational(1, 2), sp.Rational(-1, 3), sp.Rational(1, 4)), (1, 2, 4)


class Kind(NamedTuple):
    """The order of the equation, and how often its solution vanishes on the boundary."""

    order: int = 2
    vanishes: int = 0


KINDS = {
    "zero values": Kind(vanishes=1),
    "values": Kind(),
    "flux": Kind(),
    "Robin": Kind(),
    "mixed": Kind(),
    "oblique": Kind(),
    "nonlinear": Kind(),
    "integral": Kind(),
    "point": Kind(),
    "clamped": Kind(4, vanishes=2),
    "plate": Kind(4),
    "inflow": Kind(1),
    "none": Kind(),
}


@cache
def rule(domain, count=32):
    """Points and weights."""
    domain = op.Disk() if isinstance(domain, op.Circle) else domain
    nodes, weights = np.polynomial.legendre.leggauss(12 if domain.dim == 3 else count)
    cube = np.reshape(np.meshgrid(*[(1 + nodes) / 2] * domain.dim), (domain.dim, -1))
    weights = reduce(np.multiply.outer, [weights / 2] * domain.dim).ravel()
    if is_curved(domain):
        points, density = curved_oracle.mapped(domain, cube[0], cube[-1])
        return points, weights * density
    if isinstance(domain, op.Prism | op.Pyramid):  # they solve nothing
        return np.random.default_rng(0).uniform(-1, -0.1, (20, 3)), np.ones(20)
    corners = domain.points[domain.cells] if isinstance(domain, op.Mesh) else domain.vertices[None]
    edges, chain = np.diff(corners, axis=1), np.cumprod(cube, axis=0)
    weights = np.outer(np.abs(np.linalg.det(edges)), weights * chain[:-1].prod(axis=0))
    return (corners[:, :1] + chain.T @ edges).reshape(-1, domain.dim), weights.ravel()


@cache
def numeric(expression, *symbols):
    return sp.lambdify(symbols, expression, "numpy", docstring_limit=0)


def sampled(expression, place):
    points, weights = rule(place.domain)
    return numeric(expression, *place.axes)(*points.T) + 0 * weights


@cache
def solution_of(place, vanishes):
    return sp.prod(place.facets, sp.S(1)) ** vanishes * sp.exp(sum(map(sp.Mul, RATES, place.axes)))


@cache
def image_of(place, order, function):
    if order == 1:
        return sum(rate * partial(function, axis, place.domain) for rate, axis in zip(FLOW, place.axes, strict=False))
    growth, domain = solution_of(place, 0), place.domain
    factor = -sp.expand(laplacian(function if order == 2 else image_of(place, 2, function), domain) / growth)
    if order == 4 and domain is L_SHAPE:  # written out, its terms would cancel to a thousandth of their size
        return laplacian(laplacian(function, domain), domain)
    on_surface = domain.dim < domain.ambient_dim  # where the terms that vanish would make it swell
    return growth * (sp.rem(factor, sum(axis**2 for axis in place.axes) - 1, y) if on_surface else factor)


def operator_of(place, order):
    flow = sum(rate * derivative for rate, derivative in zip(FLOW[: len(place.axes)], (Dx, Dy, Dz), strict=False))
    return flow if order == 1 else (-Laplacian) ** (order // 2)


def outward(place, facet, rates):
    """The component of a vector along a facet's outward normal."""
    inward = [partial(facet, axis, place.domain) for axis in place.axes]
    size = sp.sqrt(sum(part**2 for part in inward))
    return -sum(map(sp.Mul, inward, rates)) / (size if size.is_number else 2)  # that on the unit circle


def conditions_of(place, kind, exact):
    """Pairs of an operator and its value on the solution. On flat facets, the Robin and oblique ones give zero."""
    gradient, pairs = [partial(exact, axis, place.domain) for axis in place.axes], []
    if kind in ("zero values", "values", "clamped", "plate"):
        pairs.append((Dirichlet, sp.S(0) if KINDS[kind].vanishes else exact))
    if kind == "clamped":
        pairs.append((Neumann, sp.S(0)))
    for facet in place.facets or [None] * (kind not in ("integral", "point", "none")):
        on = facet and (lambda *point, facet=facet: np.isclose(numeric(facet, *place.axes)(*point), 0))
        value, flux = Dirichlet(on=on), Neumann(on=on)
        slope, rate, flow = (outward(place, facet, each) if facet else sp.S(-1) for each in (gradient, RATES, FLOW))
        factor = float(rate) if rate.is_number else numeric(rate, *place.axes)
        pairs += {
            **dict.fromkeys(["flux", "nonlinear", "integral", "point", "plate"], ((flux, slope),)),
            "Robin": [(flux - factor * value, slope - rate * exact)],
            "mixed": [(flux, slope) if is_curved(place.domain) or facet in (1 - x, 1 - y, 1 - z) else (value, exact)],
            "oblique": [(flux + value * (Dx / 4 - float(RATES[0] / 4)) - factor * value, slope - rate * exact)],
            "inflow": [(value, exact)] * (not flow.is_number or bool(flow < 0)),
        }.get(kind, [])
    if kind == "integral":
        pairs.append((Integral, sp.Float(rule(place.domain)[1] @ sampled(exact, place), 17)))
    if kind == "point":
        point = place.point[: len(place.axes)]
        pairs.append((Evaluation(point), exact.subs(dict(zip(X, point, strict=False))).evalf(17)))
    return pairs


def equations_of(place, kind, u, decay):
    """For the solution times `decay`, which is a function of t or else one."""
    exact, order = solution_of(place, KINDS[kind].vanishes), KINDS[kind].order

    def data(expression):
        if expression.is_number:
            return float(expression)
        symbols = (t, *place.axes) if expression.has(*X) else (t,)
        return TimeDependent(numeric(expression, *symbols)) if expression.has(t) else numeric(expression, *place.axes)

    reaction = 0 if kind in ("integral", "point") else 1
    left = operator_of(place, order) + reaction + (Dt if decay.has(t) else 0)
    equations = [left * u == data(decay * image_of(place, order, exact) + (reaction * decay + decay.diff(t)) * exact)]
    for operator, value in conditions_of(place, kind, exact):
        if kind == "nonlinear":
            equations.append(
                (operator * u + (Dirichlet(on=operator.on) * u) ** 3) == data(decay * value + (decay * exact) ** 3)
            )
        else:
            equations.append(operator * u == data(decay * value))
    return equations, exact


def degree_of(place, kind):
    return place.degree + KINDS[kind].vanishes * sum(sp.total_degree(facet) for facet in place.facets)


def judged(solution, place, exact):
    (points, weights), expected = rule(place.domain), sampled(exact, place)
    error = np.sqrt(weights @ np.abs(solution(*points.T) - expected) ** 2 / (weights @ expected**2))
    return error, solution.info.error_estimate


def solve(place, kind):
    equations, exact = equations_of(place, kind, Unknown(place.home), sp.S(1))
    return judged(op.solve(*equations, degree=degree_of(place, kind), initial=1), place, exact)


def evolve(place, kind):
    equations, exact = equations_of(place, kind, Unknown(place.home), sp.exp(-t))
    start = numeric(exact, *place.axes)
    (solution,) = op.evolve(*equations, initial=start, times=[END], dt=END, degree=degree_of(place, kind))
    return judged(solution, place, exact * np.exp(-END))


def eigs(place, kind):
    u, order, degree = Unknown(place.home), KINDS[kind].order, place.degree + 2 + 4 * (place.domain == KUHN)
    pairs = conditions_of(place, kind, solution_of(place, 0))
    conditions = [operator * u == (1 if kind in ("values", "plate") else 0) for operator, _ in pairs]
    expected = place.values[{"zero values": 0, "mixed": 2}.get(kind, 1)]
    if kind in ("Robin", "oblique"):
        expected = -float(sum(rate**2 for rate in RATES[: len(place.axes)]))
    options = {"degree": degree}
    if kind == "clamped" and place.home is L_SHAPE:  # no value is known to eight digits on the L
        u, place = Unknown(op.Rectangle((0, 0), (1, 1))), PLACES["Mesh in 2D"]
        conditions = [operator * u == 0 for operator, _ in pairs]
    if kind == "clamped" and place.plate:
        expected, options = place.plate, {"tol": 1e-9}
    elif kind == "clamped" and place.facets:
        expected, options = ritz_value(place), {"degree": degree_of(place, kind) - place.degree + 1}
    if kind == "nonlinear":
        conditions = [operator * u == (Dirichlet(on=operator.on) * u) ** 3 for operator, _ in pairs]
    (value,), (mode,) = op.eigs(operator_of(place, order) * u, *conditions, k=1, sigma=1.001 * expected, **options)
    return abs(value / expected - 1), mode.info.error_estimate


def ritz_value(place):
    """A clamped plate has no closed form, so this is its least value among linear functions times the bubble."""
    basis, weights = [sp.prod(place.facets) ** 2 * factor for factor in (1, *place.axes)], rule(place.domain)[1]
    images = [laplacian(function, place.domain) for function in basis]
    stiffness, mass = (np.array([sampled(each, place) for each in functions]) for functions in (images, basis))
    return eigh(stiffness * weights @ stiffness.T, mass * weights @ mass.T)[0][0]
