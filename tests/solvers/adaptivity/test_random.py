"""Seeded random problems: smooth ones reach their tolerance, and no error is far above its estimate.

OPSPACE_FUZZ multiplies the number of seeds.
"""

import os
from functools import partial

import nist
import numpy as np
import pytest
from combinations import PLACES
from random_problems import CHARACTERS, SHAPES, random_problem, true_error
from scipy.optimize import brentq

from opspace import (
    Dirichlet,
    Dt,
    Dx,
    Ellipse,
    Interval,
    Laplacian,
    Polygon,
    TimeDependent,
    Unknown,
    eigs,
    evolve,
    solve,
)

EFFORT = int(os.environ.get("OPSPACE_FUZZ", 1))
HIGHEST = dict(zip(SHAPES, (200, 40, 10, 16, 16, 6, 40), strict=True))


def cases(count, shapes=SHAPES):
    """The first seed of the cheap shapes is in every run."""
    return [
        pytest.param(shape, seed, marks=[pytest.mark.slow] * (seed > 0 or HIGHEST[shape] <= 10))
        for shape in shapes
        for seed in range(count * EFFORT)
    ]


def generator(*keys):
    return np.random.default_rng(list(repr(keys).encode()))


def random_degree(rng, shape):
    return int(np.exp(rng.uniform(np.log(5), np.log(HIGHEST[shape] + 1))))


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "seed"), cases(3))
def test_a_smooth_solution_is_found_to_its_tolerance(shape, seed):
    problem, tol = random_problem(generator(shape, seed), shape, "smooth", None), 1e-10 if HIGHEST[shape] > 10 else 1e-7
    solution = solve(*problem.equations(), tol=tol)
    assert true_error(solution, problem) <= min(tol, 10 * solution.info.error_estimate)


@pytest.mark.parametrize("character", CHARACTERS)
@pytest.mark.parametrize(("shape", "seed"), cases(3))
def test_the_error_is_at_most_ten_times_the_estimate(shape, seed, character):
    rng = generator(shape, seed, character)
    degree, method = (
        random_degree(rng, shape),
        "tau" if seed % 3 == 2 and shape not in ("curved", "mesh in 3D") else None,
    )
    problem = random_problem(rng, shape, character, degree)
    solution = solve(*problem.equations(), degree=degree, method=method)
    assert true_error(solution, problem) <= 10 * solution.info.error_estimate


@pytest.mark.parametrize("character", ["corner", "layer", "resonant"])
@pytest.mark.parametrize(("shape", "seed"), cases(1, ["interval", "triangle", "polygon"]))
@pytest.mark.slow
def test_the_same_where_the_solver_chooses_the_degree(shape, seed, character):
    problem = random_problem(generator(shape, seed, character, "tol"), shape, character, 12)
    solution = solve(*problem.equations(), tol=1e-4)
    assert true_error(solution, problem) <= min(1e-4, 3 * solution.info.error_estimate)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "tol"), [(1073, 6e-7), (1076, 1e-6), (1082, 2e-5), (1098, 4e-9)])
def test_a_resonance_an_oblique_corner_and_singular_flux_data(seed, tol):
    """Each pollutes through the adjoint equation, or puts a false break of its data beside a corner."""
    rng = np.random.default_rng(seed)
    rng.integers(5), rng.random(3)
    problem = random_problem(rng, "polygon", "resonant" if seed == 1073 else "corner", 12)
    solution = solve(*problem.equations(), tol=tol)
    assert nist.true_error(solution, problem.exact) <= min(tol, 2 * solution.info.error_estimate)


@pytest.mark.parametrize("character", ["smooth", "corner", "layer"])
@pytest.mark.parametrize(("shape", "seed"), cases(1, ["interval", "triangle", "mesh in 2D", "curved"]))
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::opspace.AccuracyWarning")  # some of these degrees leave one digit
def test_the_same_in_time(shape, seed, character):
    rng = generator(shape, seed, character, "time")
    degree, problem = min(random_degree(rng, shape), 24), random_problem(rng, shape, character, None)
    u = Unknown(problem.domain)
    forcing = TimeDependent(lambda t, *axes: np.exp(-t) * (problem.forcing(*axes) - problem.exact(*axes)))
    conditions = [
        operator * u == TimeDependent(lambda t, *axes, data=data: np.exp(-t) * data(*axes))
        for operator, data in problem.conditions
    ]
    (solution,) = evolve(
        (Dt + problem.operator) * u == forcing, *conditions, initial=problem.exact, times=[0.2], dt=0.1, degree=degree
    )
    assert true_error(solution, problem, np.exp(-0.2)) <= 10 * solution.info.error_estimate


@pytest.mark.parametrize("degree", [4, 7, 12, 20])
def test_the_same_for_eigenvalues(degree):
    """A smooth mode, Fox, Henrici and Moler's at the corner of the L, and one in a layer at a Robin end."""
    rate = brentq(lambda k: k - 30 * np.tanh(k), 1, 31, xtol=1e-14)
    triangle, polygon, line = map(Unknown, (PLACES["Triangle"].domain, PLACES["Polygon"].domain, Interval()))
    for u, conditions, expected in (
        (triangle, [Dirichlet * triangle == 0], 5 * np.pi**2),
        (polygon, [Dirichlet * polygon == 0], 9.6397238440219),
        (line, [Dirichlet(on=0) * line == 0, Dirichlet(on=1) * (Dx - 30) * line == 0], -(rate**2)),
    ):
        (value,), (mode,) = eigs(-Laplacian * u, *conditions, k=1, degree=degree)
        assert abs(value / expected - 1) <= 10 * mode.info.error_estimate


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2], ids=["heat", "wave"])
@pytest.mark.parametrize("seed", range(3 * EFFORT))
def test_the_same_where_evolve_chooses_the_cells_and_the_steps(seed, order):
    """A plane wave of a random shape and direction crosses a polygon or an ellipse. It is a source of heat."""
    rng = generator(seed, order, "crossing")
    corners = rng.uniform(0.5, 1, 5) * np.exp(2j * np.pi * (np.arange(5) + rng.uniform(-0.2, 0.2, 5)) / 5)
    domain = Ellipse((0, 0), (1, rng.uniform(0.5, 1))) if seed % 3 == 2 else Polygon(corners.view(float).reshape(-1, 2))
    angle, width, tol = rng.uniform(0, 2 * np.pi), rng.uniform(0.2, 0.6), 10 ** rng.uniform(-6, -2)

    def shape(n, t, x, y):
        """The derivative of order n of a Gaussian."""
        s = (np.cos(angle) * x + np.sin(angle) * y - t + 0.4) / width
        return (1, -2 * s, 4 * s**2 - 2)[n] * np.exp(-(s**2)) / width**n

    u, start = Unknown(domain), partial(shape, 0, 0)
    source = TimeDependent(lambda *at: -shape(1, *at) - shape(2, *at)) if order == 1 else 0
    equations = Dt**order * u - Laplacian * u == source, Dirichlet * u == TimeDependent(partial(shape, 0))
    initial = start if order == 1 else (start, lambda x, y: -shape(1, 0, x, y))
    [late] = evolve(*equations, initial=initial, times=[0.7], tol=tol)
    grid = late.domain.space.quadrature(late.degree + 6)
    exact = shape(0, 0.7, *grid.coordinates)
    error = grid.root_mean_square(late(*grid.coordinates) - exact) / grid.root_mean_square(exact)
    assert error <= 10 * late.info.error_estimate <= 10 * tol
