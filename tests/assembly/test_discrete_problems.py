"""Properties of the residual, the Jacobian and the mass, for each element, at random states."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from opspace import (
    Circle,
    Dirichlet,
    Divergence,
    Dx,
    Evaluation,
    Free,
    Gradient,
    Integral,
    Interval,
    Laplacian,
    Neumann,
    Periodic,
    Rectangle,
    Unknown,
    coordinates,
)
from opspace.equations.cells import cells_for
from opspace.forms.posed import Posed
from opspace.linalg.maps import dense
from opspace.solvers.choice import method_for

LINE, SQUARE = Interval().split(0.3, 0.5), Rectangle((0, 0), (1, 1)).refine()
u, s, c, w = Unknown(LINE), Unknown(SQUARE), Unknown(Circle((0, 0), 1)), Unknown()
v, p, (x,) = Unknown(SQUARE, shape=2), Unknown(SQUARE), coordinates(LINE)
LEFT, RIGHT = Dirichlet(on=0), Dirichlet(on=1)

NONLINEAR = {
    "diffusion": [-Divergence * ((2 + s**2) * Gradient * s) == 1, Neumann * s + Dirichlet * s**3 == 0],
    "curved": [-Laplacian * c + np.sin(c) * (Dx * c) == 1, Dirichlet * c == 0],
    "flow": [
        Gradient * p - Laplacian * v + (Gradient * v) @ v == 0,
        Divergence * v == 0,
        Dirichlet(on=0) * v == 0,
        Free(on=[1, 2, 3]) * v == 0,
    ],
    "beam": [Dx**4 * u - Dx * (Dx * u) ** 3 + u**3 == 1, Dirichlet * u == 0, Dirichlet * Dx**2 * u == 0],
    "numbers": [-(1 + Integral * u**2) * Dx**2 * u == w * u, Dirichlet * u == w**2, Evaluation(0.4) * u == np.exp(w)],
    "first order": [Dx * u == w * u**2, LEFT * u == 1, Integral * u**2 == w],
}
BENDING = Dx**2 * ((1 + x) * Dx**2 * u) + x * u == 1
SELF_ADJOINT = {
    "robin": [-Laplacian * s == 1, Neumann * s + Dirichlet * s == 0],
    "plate": [Laplacian**2 * s == 1, Dirichlet * s == 0, Free * s == 0],
    "pinned": [BENDING, Dirichlet * u == 0, Dirichlet * Dx**2 * u == 0],
    "free": [BENDING, Free * u == 0],
    "springs": [BENDING, LEFT * u == 0, LEFT * (Dx**2 - 2 * Dx) * u == 0, (Free(on=1) + 3 * RIGHT) * u == 0],
    "periodic": [Dx**4 * u + u == 1, Periodic(0, 1, phase=np.exp(1j)) * u == 0],
}


def discretised(given, degree=4):
    posed = Posed(given)
    problem = posed.steady([0.0] * len(posed.system.unknowns))(cells_for(posed.system.equations))
    equations = method_for(problem, None).discretised(degree)
    return equations, equations.structure.free


@pytest.mark.parametrize("name", NONLINEAR)
def test_the_jacobian_against_differences(name):
    (equations, free), rng = discretised(NONLINEAR[name]), np.random.default_rng(0)
    state, direction = np.zeros((2, equations.size))
    state[free], direction[free] = 0.1 * rng.standard_normal((2, len(free)))
    ahead, behind = equations.residual(state[:, None] + np.outer(direction, [1e-5, -1e-5]), (0.0, 0.0)).T
    image = equations.jacobian(state).steady.apply(direction[:, None])[:, 0]
    assert_allclose(image, (ahead - behind) / 2e-5, atol=1e-7 * np.abs(image).max())


@pytest.mark.parametrize("name", SELF_ADJOINT)
def test_a_self_adjoint_problem_has_a_positive_matrix(name):
    equations, free = discretised(SELF_ADJOINT[name])
    matrix = dense(equations.jacobian().steady.matrix(None))[np.ix_(free, free)]
    assert_allclose(matrix, matrix.conj().T, atol=1e-13 * np.abs(matrix).max())
    assert np.linalg.eigvalsh(matrix).min() > 0


@pytest.mark.parametrize("name", NONLINEAR | SELF_ADJOINT)
def test_the_transposed_solve(name):
    (equations, free), rng = discretised((NONLINEAR | SELF_ADJOINT)[name], 6), np.random.default_rng(1)
    state = np.zeros(equations.size)
    state[free] = 0.1 * rng.standard_normal(len(free))
    jacobian, weights = equations.jacobian(state), rng.standard_normal(equations.size)
    load = jacobian.steady.apply(state[:, None])[:, 0]  # so the state is its solution
    dual = jacobian.solver(checked=True).adjoint(weights)
    assert np.vdot(dual, load) == pytest.approx(weights @ state, rel=1e-7)


def test_a_functional_adds_one_row_and_one_column():
    plain, bordered = (
        discretised([-Laplacian * s + term == 1, Dirichlet * s == 0], 8) for term in (0 * s, Integral * s)
    )
    entries = [
        np.count_nonzero(dense(each.jacobian().steady.matrix(None))[np.ix_(free, free)])
        for each, free in (plain, bordered)
    ]
    assert len(bordered[1]) == len(plain[1]) + 1 and entries[1] <= entries[0] + 2 * len(bordered[1])
