"""The error estimate against true errors, on problems with closed-form solutions that converge slowly."""

import numpy as np
import pytest
from meshes import box_arrays
from scipy.special import jn_zeros, roots_legendre

from opspace import (
    Dirichlet,
    Disk,
    Dx,
    Dy,
    Fun,
    Interval,
    Laplacian,
    Mesh,
    Neumann,
    Triangle,
    Unknown,
    coordinates,
    eigs,
    solve,
)

T, LINE = Triangle(), Interval()
u, v = Unknown(T), Unknown(LINE)
x, y = coordinates(T)


def true_error(solution, exact):
    """By a Gauss rule in coordinates collapsed at the origin, where the singularities are."""
    nodes, weights = roots_legendre(100)
    s, w = (1 + nodes) / 2, weights / 2
    if solution.domain.dim == 1:
        s, w = ((s + np.arange(20)[:, None]) / 20).ravel(), np.tile(w, 20)
        points, measure = (s**2,), s * w
    else:
        points, measure = (np.outer(s**2, s), np.outer(s**2, 1 - s)), np.outer(s**3 * w, w)
    values = exact(*points)
    return np.sqrt(np.sum(measure * np.abs(solution(*points) - values) ** 2) / np.sum(measure * np.abs(values) ** 2))


def corner(power):
    return lambda x, y: ((x + 1j * y) ** power).imag


def mode(x, y):
    return np.sin(np.pi * x) * np.sin(2 * np.pi * y) + np.sin(2 * np.pi * x) * np.sin(np.pi * y)


def bump(x, y):
    return np.exp(-800 * ((x - 0.3) ** 2 + (y - 0.3) ** 2))


def layer(x):
    return 1 - (np.exp(-300 * x) + np.exp(-300 * (1 - x))) / (1 + np.exp(-300))


def rough_bubble(x, y):
    return x * y * (1 - x - y) * np.sqrt(x + y)


def rough_bubble_laplacian(x, y):
    s = x + y
    return 2 * s * (0.5 * s**-0.5 - 1.5 * s**0.5) + 2 * x * y * (-0.25 * s**-1.5 - 0.75 * s**-0.5)


def wave(x, y):
    return np.cos(5 * x + 3 * y + 1)


def angle(x, y):
    return np.arctan2(y, x)


PROBLEMS = {
    "weak corner": ([Laplacian * u == 0, Dirichlet * u == corner(2.5)], corner(2.5)),
    "strong corner": ([Laplacian * u == 0, Dirichlet * u == corner(0.6)], corner(0.6)),
    "data that jumps at a corner": ([Laplacian * u == 0, Dirichlet * u == angle], angle),
    "singular flux": (
        [
            Laplacian * u == 0,
            Dirichlet(on=[1, 2]) * u == corner(1.5),
            Neumann(on=0) * u == (lambda x, y: -1.5 * np.sqrt(y / 2)),
        ],
        corner(1.5),
    ),
    "rough forcing": ([Laplacian * u == rough_bubble_laplacian, Dirichlet * u == 0], rough_bubble),
    "near a resonance": ([(Laplacian + 5 * np.pi**2 + 1e-7) * u == 1e-7 * Fun(mode, T), Dirichlet * u == 0], mode),
    "narrow bump": (
        [
            Laplacian * u == (lambda x, y: 3200 * (800 * ((x - 0.3) ** 2 + (y - 0.3) ** 2) - 1) * bump(x, y)),
            Dirichlet * u == 0,
        ],
        bump,
    ),
    "boundary layer": ([v - Laplacian * v / 300**2 == 1, Dirichlet * v == 0], layer),
    "forcing beyond the degree": (
        [Laplacian * v == (lambda x: 2 - (60 * np.pi) ** 2 * 0.01 * np.sin(60 * np.pi * x)), Dirichlet * v == 0],
        lambda x: x * (x - 1) + 0.01 * np.sin(60 * np.pi * x),
    ),
    "coefficient beyond the degree": (
        [
            Dx * ((lambda x: 1 / (2 + np.cos(20 * np.pi * x))) * Dx) * v == 0,
            Dirichlet(on=0) * v == 0,
            Dirichlet(on=1) * v == 2,
        ],
        lambda x: 2 * x + np.sin(20 * np.pi * x) / (20 * np.pi),
    ),
    "transport of a kink": (
        [Dx * u + Dy * u == 0, Dirichlet(on=[0, 1]) * u == x + y],
        lambda x, y: np.abs(x - y),
    ),
}


@pytest.mark.parametrize("degree", [6, 12, 25, 50])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_estimate_covers_the_error(name, degree):
    equations, exact = PROBLEMS[name]
    solution = solve(*equations, degree=degree)
    assert true_error(solution, exact) <= 2 * solution.info.error_estimate


@pytest.mark.parametrize("name", ["weak corner", "strong corner", "data that jumps at a corner", "transport of a kink"])
@pytest.mark.parametrize("method", [None, "tau"])
def test_the_estimate_is_close_where_convergence_is_algebraic(name, method):
    equations, exact = PROBLEMS[name]
    solution = solve(*equations, degree=40, method=method)
    error = true_error(solution, exact)
    assert error <= solution.info.error_estimate <= 100 * error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "tol"), [("weak corner", 1e-9), ("rough forcing", 1e-7), ("boundary layer", 1e-12), ("narrow bump", 1e-8)]
)
def test_a_tolerance_is_met(name, tol):
    equations, exact = PROBLEMS[name]
    assert true_error(solve(*equations, tol=tol), exact) <= tol


@pytest.mark.parametrize("degree", [5, 7])
def test_a_resonance_of_the_discrete_problem_alone(degree):
    """At half the degree the eigenvalue is elsewhere, so that solve sees nothing amiss."""
    cube = Mesh(*box_arrays(3, 1))
    w, exact = Unknown(cube), Fun(lambda x, y, z: np.cos(2 * x + y + 1), cube)
    value, flux = (
        Dirichlet(on=lambda x, y, z: x == 0),
        Neumann(on=np.flatnonzero(cube.points[cube.facets, 0].any(axis=1))),
    )
    shift = eigs(-Laplacian * w, value * w == 0, flux * w == 0, k=2, degree=degree)[0][1] * (1 + 1e-8)
    solution = solve(
        (Laplacian + shift) * w == (shift - 5) * exact, value * w == exact, flux * w == flux * exact, degree=degree
    )
    assert (solution - exact).norm() / exact.norm() <= 2 * solution.info.error_estimate


@pytest.mark.parametrize("gap", [1e-4, 1e-7, 1e-10])
def test_a_resonance_magnifies_the_rounding_of_the_data(gap):
    w, shift = Unknown(Disk()), jn_zeros(1, 1)[0] ** 2 * (1 + gap)
    solution = solve(
        (Laplacian + shift) * w == (lambda x, y: (shift - 34) * wave(x, y)), Dirichlet * w == wave, degree=40
    )
    assert (solution - wave).norm() / solution.norm() <= 2 * solution.info.error_estimate
