"""NIST's problems for adaptive solvers (Mitchell, NISTIR 7668), with data from SymPy, and movable features."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from opspace import Dirichlet, Divergence, Dx, Dy, Gradient, Laplacian, Mesh, Polygon, Unknown

X, Y = sp.symbols("x y", real=True)
S = [(0, 0), (1, 0), (1, 1), (0, 1)]
Q = [(-1, -1), (1, -1), (1, 1), (-1, 1)]


class Case(NamedTuple):
    equations: tuple
    exact: Any
    tol: float = 1e-6


def numeric(expression):
    return sp.lambdify((X, Y), expression, "numpy", cse=True)


def minus_laplacian(expression):
    return -sp.diff(expression, X, 2) - sp.diff(expression, Y, 2)


def poisson(loop, expression, harmonic=lambda x, y: 0):
    u, smooth = Unknown(Polygon(loop)), numeric(expression)

    def exact(x, y):
        return smooth(x, y) + harmonic(x, y)

    return Case((-Laplacian * u == numeric(minus_laplacian(expression)), Dirichlet * u == exact), exact)


def distance(x, y):
    return sp.sqrt((X - x) ** 2 + (Y - y) ** 2)


def sector(power, cut):
    """r^power sin(power theta), where theta runs from `cut` - 2 pi to `cut`."""
    return lambda x, y: np.hypot(x, y) ** power * np.sin(power * (cut - (cut - np.arctan2(y, x)) % (2 * np.pi)))


def peak(sharpness, x, y):
    return sp.exp(-sharpness * distance(x, y) ** 2)


def front(steepness, x, y, radius):
    return sp.atan(steepness * (distance(x, y) - radius))


def layer(width):
    u, e = Unknown(Polygon(Q)), sp.Symbol("e")  # with a number, SymPy would split the exponentials, which then overflow
    exact = (1 - sp.exp((X - 1) / e)) * (1 - sp.exp((Y - 1) / e)) * sp.cos(sp.pi * (X + Y))
    data = e * minus_laplacian(exact) + 2 * sp.diff(exact, X) + sp.diff(exact, Y)
    data, exact = (partial(sp.lambdify((e, X, Y), each, cse=True), width) for each in (data, exact))
    return Case((-width * Laplacian * u + 2 * Dx * u + Dy * u == data, Dirichlet * u == exact), exact)


def oscillation(offset):
    u, s = Unknown(Polygon(S)), distance(0, 0) + offset
    exact = sp.sin(1 / s)
    data = numeric(minus_laplacian(exact) - exact / s**4)
    return Case((-Laplacian * u - numeric(s**-4) * u == data, Dirichlet * u == numeric(exact)), numeric(exact))


def interior_line(slope):
    u = Unknown(Polygon(Q))

    def exact(x, y):
        return np.cos(np.pi * y / 2) + np.maximum(x - slope * (y + 1), 0) ** 2.5

    def data(x, y):
        return np.pi**2 / 4 * np.cos(np.pi * y / 2) - 3.75 * (1 + slope**2) * np.maximum(x - slope * (y + 1), 0) ** 0.5

    return Case((-Laplacian * u == data, Dirichlet * u == exact), exact)


def four_materials(power):
    """Kellogg's solution. Its exponent is 0.5 for the contrast 3 + sqrt(8)."""
    points = [(x, y) for y in (-1, 0, 1) for x in (-1, 0, 1)]
    cells = [(4, a, b) for a, b in zip([0, 1, 2, 5, 8, 7, 6, 3], [1, 2, 5, 8, 7, 6, 3, 0], strict=True)]
    u, contrast = Unknown(Mesh(points, cells)), np.tan(np.pi * power / 4) ** -2

    def exact(x, y):
        angle = np.arctan2(y, x) % (2 * np.pi)
        sign, angle = np.where(angle < np.pi, 1, -1), angle % np.pi
        first = np.cos(power * (angle - np.pi / 4)) / np.cos(power * np.pi / 4)
        second = -np.sin(power * (angle - 3 * np.pi / 4)) / np.sin(power * np.pi / 4)
        return sign * np.hypot(x, y) ** power * np.where(angle < np.pi / 2, first, second)

    flux = (lambda x, y: np.where(x * y > 0, contrast, 1.0)) * Gradient
    return Case((Divergence * flux * u == 0, Dirichlet * u == exact), exact)


def problems(rng=None):
    """What makes each one. With a generator, the features are moved and the parameters changed a little."""

    def near(value, spread):
        return value + (0 if rng is None else float(rng.uniform(-spread, spread)))

    def everything():
        smooth = sp.exp(-100 * (1 + Y)) + front(200, near(0, 0.1), -0.75, near(0.75, 0.1))
        smooth += peak(1000, near(-(5**0.5) / 4, 0.2), near(-0.25, 0.2))
        return poisson([(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)], smooth, sector(2 / 3, 1.75 * np.pi))

    def corner():
        end = near(1, 0.5)
        loop = [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (end, -1)]
        return poisson(loop, sp.Integer(0), sector(np.pi / (2 * np.pi - np.arctan2(1, end)), 1.95 * np.pi))

    return {
        "analytic": lambda: poisson(S, (16 * X * (1 - X) * Y * (1 - Y)) ** 10),
        "corner": corner,
        "mild peak": lambda: poisson(S, peak(1000, near(0.5, 0.4), near(0.5, 0.4))),
        "sharp peak": lambda: poisson(S, peak(100000, near(0.51, 0.4), near(0.117, 0.1))),
        "mild front": lambda: poisson(S, front(20, near(-0.05, 0.03), near(-0.05, 0.03), near(0.7, 0.2))),
        "steep front": lambda: poisson(S, front(1000, near(-0.05, 0.03), near(-0.05, 0.03), near(0.7, 0.2))),
        "mild layer": lambda: layer(near(0.1, 0.05)),
        "thin layer": lambda: layer(near(0.001, 0.0005)),
        "edge singularity": lambda: poisson(S, X ** near(0.6, 0.05))._replace(tol=1e-4),
        "oscillation": lambda: oscillation(near(1 / (10 * np.pi), 0.005)),
        "interior line": lambda: interior_line(near(0.6, 0.3)),
        "four materials": lambda: four_materials(near(0.5, 0.1)),
        "everything": everything,
    }


def true_error(solution, exact):
    """The relative L2 error, by a Gauss rule of twice the degree on the solution's own cells."""
    space = solution.space
    grid = space.quadrature(2 * solution.degree + 4)
    values = exact(*grid.coordinates)
    return grid.root_mean_square(space.sample(solution.coefficients, grid) - values) / grid.root_mean_square(values)
