"""`solve`, `eigs` and `evolve` on curved domains."""

import numpy as np
import pytest
import sympy as sp
from curved_oracle import corners, facets
from oracle import X, assert_close, inside, laplacian, numeric, partial
from scipy.special import j0, jn_zeros

from opspace import (
    Arc,
    Dirichlet,
    Disk,
    DiskSlice,
    Divergence,
    Dt,
    Dx,
    Dy,
    Evaluation,
    Gradient,
    IllPosedError,
    Integral,
    JacobiDisk,
    Laplacian,
    Neumann,
    OpspaceError,
    SingularProblemError,
    Sphere,
    SphericalCap,
    TangentHarmonics,
    TimeDependent,
    Trapezium,
    Unknown,
    Weighted,
    coordinates,
    eigs,
    evolve,
    factorize,
    solve,
)

SLICE, HALF = DiskSlice(0.25, 0.75), DiskSlice(0, 1)
BOUNDED = [SLICE, HALF, DiskSlice(-1, 0.5), Disk(), Trapezium(0.5), Trapezium(-1), Arc(0.25), SphericalCap(-0.5)]
x, y, z = X


def smooth(domain):
    return sp.exp(x - X[domain.ambient_dim - 1] / 2) * sp.cos(2 * y + x)


def error_of(solution, exact):
    domain = solution.domain
    points = np.vstack([inside(domain, 100), corners(domain)]).T
    expected = numeric(exact, domain.ambient_dim)(*points)
    return np.abs(solution(*points) - expected).max() / np.abs(expected).max()


def conditions(u, exact):
    return [Dirichlet * u == numeric(exact, u.domain.ambient_dim)] if u.domain.facet_count else []


@pytest.mark.slow
@pytest.mark.parametrize("domain", [*BOUNDED, Sphere(), Arc(-1)], ids=repr)
def test_helmholtz_with_boundary_data(domain):
    u, exact, dim = Unknown(domain), smooth(domain), domain.ambient_dim
    forcing = laplacian(exact, domain) - (2 + 1j * x * y) * exact
    equation = Laplacian * u - numeric(2 + 1j * x * y, dim) * u == numeric(forcing, dim)
    solution = solve(equation, *conditions(u, exact), tol=1e-12)
    assert error_of(solution, exact) < 1e-11
    assert solution.info.method == "weighted"


@pytest.mark.slow
@pytest.mark.parametrize("domain", [SLICE, Disk(), Trapezium(0.5), Arc(0), SphericalCap(0.25), Sphere()], ids=repr)
def test_divergence_form_with_convection(domain):
    u, exact, dim, a = Unknown(domain), smooth(domain), domain.ambient_dim, 2 + sp.sin(x + y)
    forcing = sum(partial(a * partial(exact, axis, domain), axis, domain) for axis in X[:dim])
    forcing += partial(exact, x, domain) - exact
    equation = Divergence * (numeric(a, dim) * Gradient) * u + Dx * u - u == numeric(forcing, dim)
    assert error_of(solve(equation, *conditions(u, exact), degree=24), exact) < 1e-11


@pytest.mark.parametrize("domain", BOUNDED, ids=repr)
@pytest.mark.slow
def test_a_clamped_plate(domain):
    u, exact = Unknown(domain), sp.prod(facets(domain)) ** 2 * sp.exp(y)
    forcing = numeric(laplacian(sp.expand(laplacian(exact, domain)), domain), domain.ambient_dim)
    solution = solve(Laplacian**2 * u == forcing, Dirichlet * u == 0, Neumann * u == 0, degree=30)
    assert error_of(solution, exact) < 1e-11
    assert (Neumann * solution).norm() < 1e-11


@pytest.mark.slow
def test_poisson_on_a_slice_at_degree_500():
    u, exact = Unknown(SLICE), sp.prod(facets(SLICE)) * sp.sin(40 * x + 90 * y)
    solution = solve(Laplacian * u == numeric(laplacian(exact, SLICE), 2), Dirichlet * u == 0, degree=500)
    assert error_of(solution, exact) < 1e-11


def test_the_estimate_covers_corners():
    u = Unknown(HALF)
    coarse, fine = (solve(Laplacian * u == 1, Dirichlet * u == 0, degree=degree) for degree in (24, 120))
    assert 0.02 < (coarse - fine).norm() / fine.norm() / coarse.info.error_estimate < 1


@pytest.mark.slow
def test_the_estimate_covers_boundary_data_that_is_rough_inside():
    u = Unknown(Disk())
    solution = solve(Laplacian * u == 0, Dirichlet * u == (lambda x, y: np.cos(3 * np.arctan2(y, x))), degree=20)
    x, y = coordinates(Disk())
    assert (solution - (x**3 - 3 * x * y**2)).norm() / solution.norm() < solution.info.error_estimate


def test_a_system_and_new_data():
    u, v, first, second = Unknown(HALF), Unknown(HALF), smooth(HALF), sp.sin(x * y)
    data = [laplacian(first, HALF) + second, laplacian(second, HALF) - first.diff(x), first, 2 * second, 2 * second]
    sides = [Laplacian * u + v, Laplacian * v - Dx * u, Dirichlet * u, 2 * Dirichlet(on=0) * v, 2 * Dirichlet(on=1) * v]
    solutions = factorize(*(side == 0 for side in sides), degree=24).solve(*(numeric(each, 2) for each in data))
    assert max(map(error_of, solutions, (first, second))) < 1e-12


def test_a_weighted_unknown_brings_its_condition():
    assert solve(Laplacian * Unknown(Weighted(JacobiDisk(1))) == 4, degree=0).coefficients == pytest.approx([-1])


def test_liouvilles_equation_on_the_disk():
    u = Unknown(Disk())
    solution = solve(Laplacian * u + np.exp(u) == 0, Dirichlet * u == 0, tol=1e-12)
    b = 3 - 8**0.5
    assert error_of(solution, sp.log(8 * b / (1 + b * (x**2 + y**2)) ** 2)) < 1e-11


def test_poisson_on_the_sphere():
    u, height = Unknown(Sphere()), coordinates(Sphere())[2]
    assert error_of(solve(Laplacian * u == height, Integral * u == 0), -z / 2) < 1e-14
    assert error_of(solve(Laplacian * u == height, Evaluation((0, 0, 1)) * u == 1), (3 - z) / 2) < 1e-14
    with pytest.raises(IllPosedError, match="incompatible"):
        solve(Laplacian * u == 1 + height, Integral * u == 0)
    with pytest.raises(SingularProblemError, match="null space"):
        solve(Laplacian * u == height)


@pytest.mark.slow
def test_zero_mean_with_a_wide_coefficient():
    u, a, exact = Unknown(Sphere()), sp.exp(x + z), sp.sin(3 * x * y)
    forcing = sum(partial(a * partial(exact, axis, Sphere()), axis, Sphere()) for axis in X)
    solution = solve(Divergence * (numeric(a, 3) * Gradient) * u == numeric(forcing, 3), Integral * u == 0, degree=40)
    assert error_of(solution, exact) < 1e-11


@pytest.mark.parametrize(
    ("space", "expected"),
    [
        (Disk(), [5.783185962946785, 14.681970642123895, 14.681970642123895]),
        (HALF, [14.681970642123895, jn_zeros(2, 1)[0] ** 2]),
        (SphericalCap(0), [2, 6, 6, 12, 12, 12]),
        (Arc(0.5), 2.25 * np.arange(1, 5) ** 2),
        (Trapezium(0), np.pi**2 * np.array([2, 5, 5, 8])),
        (Sphere(), np.repeat([0, 2, 6, 12, 20], [1, 3, 5, 7, 9])),
        (TangentHarmonics(), [2] * 6 + [6] * 3),
    ],
    ids=lambda value: str(value)[:20],
)
def test_eigenvalues(space, expected):
    u = Unknown(space)
    values, modes = eigs(-Laplacian * u, *conditions(u, sp.S(0)), k=len(expected), tol=1e-12)
    assert_close(values, expected, 1e-12)
    assert (Laplacian * modes[-1] + values[-1] * modes[-1]).norm() < 1e-5 * values[-1]
    assert modes[0].norm() == pytest.approx(1)


def test_heat_on_the_disk():
    u, zero = Unknown(Disk()), jn_zeros(0, 1)[0]
    (later,) = evolve(
        Dt * u == Laplacian * u,
        Dirichlet * u == 0,
        initial=lambda x, y: j0(zero * np.hypot(x, y)),
        times=[0.2],
        tol=1e-10,
    )
    assert later(0.3, 0.4) == pytest.approx(j0(zero / 2) * np.exp(-0.2 * zero**2), rel=1e-9)


@pytest.mark.slow
def test_a_wave_driven_through_the_boundary():
    u, v = Unknown(HALF), Unknown(HALF)
    edge = TimeDependent(lambda t, x, y: np.sin(0.6 * x + 0.8 * y - t))
    start = lambda x, y: np.sin(0.6 * x + 0.8 * y), lambda x, y: -np.cos(0.6 * x + 0.8 * y)
    ((height, _),) = evolve(
        Dt * u == v, Dt * v == Laplacian * u, Dirichlet * u == edge, initial=start, times=[0.5], degree=12
    )
    assert error_of(height, sp.sin(0.6 * x + 0.8 * y - 0.5)) < 1e-8


def test_transport_around_the_sphere():
    u, (first, second, _) = Unknown(Sphere()), coordinates(Sphere())
    (later,) = evolve(Dt * u + first * Dy * u - second * Dx * u == 0, initial=first**2, times=[1.0], degree=4)
    assert error_of(later, (x * sp.cos(1) + y * sp.sin(1)) ** 2) < 1e-8


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda u: [Dx * u == 1, Dirichlet(on=1) * u == 0], "elliptic"),
        (lambda u: [Laplacian * u == 1, Dirichlet(on=0) * u == 0], "facet 1 has no condition"),
        (
            lambda u: [Laplacian**3 * u == 1, *(each * u == 1 for each in (Dirichlet, Neumann, Dirichlet * Laplacian))],
            "the first r normal derivatives",
        ),
    ],
)
def test_unsupported_conditions_name_their_cause(make, cause):
    with pytest.raises(OpspaceError, match=cause):
        solve(*make(Unknown(SLICE)), degree=12)


def test_the_weighted_basis_refuses_data_that_differs_between_facets():
    u = Unknown(HALF)
    with pytest.raises(OpspaceError, match="facet to facet"):
        solve(Laplacian * u == 0, Dirichlet(on=0) * u == 0, Dirichlet(on=1) * u == 1, method="weighted")
    with pytest.raises(OpspaceError, match="made of simplices"):
        solve(Laplacian * u == 1, Dirichlet * u == 0, method="tau")
