"""Each way in which time or a nonlinear term can enter, on each method, against a manufactured solution."""

import numpy as np
import pytest
from meshes import box_arrays

from opspace import (
    Arc,
    Dirichlet,
    Disk,
    Divergence,
    Dt,
    Dx,
    Dy,
    Gradient,
    Interval,
    Laplacian,
    Mesh,
    Neumann,
    Sphere,
    TimeDependent,
    Triangle,
    Unknown,
    coordinates,
    evolve,
)

LINE, MESH = Interval(), Mesh(*box_arrays(2, 2, 0.2))
FLAT = pytest.mark.parametrize("domain", [LINE, Triangle(), MESH], ids=["interval", "triangle", "mesh"])


def assert_close(solution, exact, tol=1e-8):
    assert (solution - exact).norm() <= min(tol, 10 * solution.info.error_estimate) * solution.norm()


def sine(x):
    return np.sin(np.pi * x)


@pytest.mark.parametrize("domain", [LINE, MESH, pytest.param(Disk(), marks=pytest.mark.slow)])
def test_a_damped_wave_of_second_order_in_time(domain):
    def exact(t, x, *y):
        return np.exp(-t) * np.cos(2 * t - 2 * x)

    u = Unknown(domain)
    equations = (Dt**2 + 2 * Dt + 1 - Laplacian) * u == 0, Dirichlet * u == TimeDependent(exact)
    start = lambda x, *y: np.cos(2 * x), lambda x, *y: 2 * np.sin(2 * x) - np.cos(2 * x)
    (late,) = evolve(*equations, initial=start, times=[0.4], degree=14)
    assert_close(late, lambda *x: exact(0.4, *x))


def test_first_and_second_order_in_one_system():
    u, v = Unknown(LINE), Unknown(LINE)
    equations = Dt * u == Dx**2 * u, Dt**2 * v == Dx**2 * v + (np.pi**4 + np.pi**2) * u
    conditions, fading = (Dirichlet * u == 0, Dirichlet * v == 0), np.exp(-0.1 * np.pi**2)
    ((first, second),) = evolve(
        *equations, *conditions, initial={v: (sine, lambda x: -(np.pi**2) * sine(x)), u: sine}, times=[0.1]
    )
    assert_close(first, lambda x: fading * sine(x))
    assert_close(second, lambda x: fading * sine(x))


def test_a_hinged_beam():
    u = Unknown(LINE)
    (late,) = evolve(
        Dt**2 * u == -(Dx**4) * u, Dirichlet * u == 0, Dirichlet * Dx**2 * u == 0, initial=(sine, 0), times=[0.3]
    )
    assert_close(late, lambda x: np.cos(0.3 * np.pi**2) * sine(x))


def test_a_wave_with_the_wrong_sign_is_refused():
    u = Unknown(LINE)
    with pytest.raises(ValueError, match="ill posed forwards"):
        evolve(Dt**2 * u == -(Dx**2) * u, Dirichlet * u == 0, initial=(sine, 0), times=[1])


def test_a_faint_fast_wave_is_not_damped_unseen():
    u, end = Unknown(LINE), 0.2

    def exact(t):
        return lambda x: np.cos(np.pi * t) * sine(x) + 3e-4 * np.cos(60 * np.pi * t) * sine(60 * x)

    (late,) = evolve(Dt**2 * u == Dx**2 * u, Dirichlet * u == 0, initial=(exact(0), 0), times=[end], tol=1e-4)
    assert_close(late, exact(end), 1e-4)


@pytest.mark.parametrize("as_velocity", [False, True])
def test_a_wave_leaves_through_an_absorbing_end(as_velocity):
    def pulse(x):
        return np.exp(-150 * (x - 0.5) ** 2)

    u, v, start = Unknown(LINE), Unknown(LINE), (pulse, lambda x: 300 * (x - 0.5) * pulse(x))
    if as_velocity:
        ((late, _),) = evolve(
            Dt * u == v, Dt * v == Dx**2 * u, Neumann * u + Dirichlet * v == 0, initial=start, times=[0.5], tol=1e-6
        )
    else:
        (late,) = evolve(
            Dt**2 * u == Dx**2 * u, (Neumann + Dt * Dirichlet) * u == 0, initial=start, times=[0.5], tol=1e-6
        )
    assert_close(late, lambda x: pulse(x - 0.5), 1e-6)


@pytest.mark.slow
@FLAT
def test_a_condition_on_the_velocity_alone(domain):
    u, v, speed = Unknown(domain), Unknown(domain), TimeDependent(lambda t, x, *y: -np.cos(x - t))
    start = lambda x, *y: np.sin(x), lambda x, *y: -np.cos(x)
    ((late, _),) = evolve(
        Dt * u == v, Dt * v == Laplacian * u, Dirichlet * v == speed, initial=start, times=[0.2], degree=10
    )
    assert_close(late, lambda x, *y: np.sin(x - 0.2))


@pytest.mark.slow
@FLAT
def test_a_species_that_does_not_diffuse(domain):
    u, w = Unknown(domain), Unknown(domain)
    equations = (
        Dt * u == Laplacian * u - 2 * u,
        Dt * w == u**2,
        Dirichlet * u == TimeDependent(lambda t, x, *y: np.exp(x - t)),
    )
    ((_, product),) = evolve(*equations, initial=(lambda x, *y: np.exp(x), 0), times=[0.3], degree=12)
    assert_close(product, lambda x, *y: np.exp(2 * x) * (1 - np.exp(-0.6)) / 2)


def test_a_species_that_does_not_diffuse_keeps_its_jumps():
    points, cells = box_arrays(2, 2)
    mesh = Mesh(points, cells, regions={"left": lambda x, y: x < 0.5, "right": lambda x, y: x > 0.5})
    u, w = Unknown(mesh), Unknown(mesh)
    equations = Dt * u == Laplacian * u, Dt * w == {"left": 1, "right": 3} * u, Neumann * u == 0
    ((_, late),) = evolve(*equations, initial=(1, 0), times=[2], degree=2)
    assert late([0.49, 0.51], 0.3) == pytest.approx([2, 6], rel=1e-8)


@pytest.mark.parametrize("domain", [LINE, Mesh(*box_arrays(2, 1))])
@pytest.mark.parametrize("varies", [False, True])
def test_a_flux_under_dt(domain, varies):
    def shape(x, *y):
        return np.cos(x) if varies else np.cos(np.pi * x)

    u, square = Unknown(domain), 1 if varies else np.pi**2
    rate, right = square / (1 + square), lambda x, *y: np.isclose(x, 1)
    flux = TimeDependent(lambda t: -np.sin(1) * np.exp(-rate * t)) if varies else 0
    others = [0] if domain.dim == 1 else lambda x, y: ~right(x) | np.isclose(y * (1 - y), 0)
    conditions = Neumann(on=right) * u == flux, Neumann(on=others) * u == 0
    (late,) = evolve(Dt * (u - Laplacian * u) == Laplacian * u, *conditions, initial=shape, times=[0.5], degree=14)
    assert_close(late, lambda *x: np.exp(-0.5 * rate) * shape(*x))


@FLAT
@pytest.mark.parametrize("form", ["flux", "potential", "expanded"])
@pytest.mark.parametrize("is_fixed", [False, True])
def test_nonlinear_diffusion(domain, form, is_fixed):
    """u_t = div(u grad u) has the solution (2 + x)^2 / (6 (2 - t))."""

    def exact(t, x, *y):
        return (2 + x) ** 2 / (6 * (2 - t))

    u, x = Unknown(domain), coordinates(domain)[0]
    right = {
        "flux": Divergence * (u * Gradient * u) if domain.dim > 1 else Dx * (u * Dx * u),
        "potential": Laplacian * (u**2 / 2),
        "expanded": u * Laplacian * u + sum((each * u) ** 2 for each in (Dx, Dy)[: domain.dim]),
    }[form]
    flux = Neumann * ((2 + x) ** 2)
    condition = (
        Dirichlet * u == TimeDependent(exact)
        if is_fixed
        else Neumann * u == TimeDependent(lambda t: flux / (6 * (2 - t)))
    )
    (late,) = evolve(Dt * u == right, condition, initial=lambda *x: exact(0, *x), times=[0.2], degree=4)
    assert_close(late, lambda *x: exact(0.2, *x))


@pytest.mark.parametrize(
    "square",
    [lambda u: abs(u) ** 2, lambda u: u * np.conj(u), lambda u: u.real**2 + np.imag(u) ** 2],
    ids=["abs", "conj", "parts"],
)
@pytest.mark.parametrize("domain", [LINE, MESH, Sphere()], ids=["interval", "mesh", "sphere"])
def test_a_complex_amplitude(domain, square):
    u, size = Unknown(domain), (1 + 3 * np.exp(-2.0)) ** -0.5
    conditions = [Neumann * u == 0] if domain != Sphere() else []
    (late,) = evolve(
        Dt * u == Laplacian * u + u - (1 + 2j) * square(u) * u, *conditions, initial=0.5, times=[1], degree=2
    )
    assert_close(late, size * np.exp(-1j * np.log((3 + np.exp(2.0)) / 4)))


def test_a_nonlinear_wave_on_the_circle():
    u, (x, y) = Unknown(Arc(-1)), coordinates(Arc(-1))

    def exact(t):
        """Cole and Hopf's, from the heat solution 2 + exp(-t) cos(angle)."""
        return lambda x, y: 2 * np.exp(-t) * y / (2 + np.exp(-t) * x)

    (late,) = evolve(Dt * u + u * (x * Dy - y * Dx) * u == Laplacian * u, initial=exact(0), times=[0.5])
    assert_close(late, exact(0.5))


def test_fields_in_very_different_units():
    u, c = Unknown(LINE), Unknown(LINE)
    equations = Dt * u == Dx**2 * u, Dt * c == Dx**2 * c - 3e7 * c**2 * u / 300, Neumann * u == 0, Neumann * c == 0
    ((_, trace),) = evolve(*equations, initial=(300, 1e-6), times=[1])
    assert_close(trace, 1e-6 / 31)


@pytest.mark.parametrize("times", [[1], [0.3, 0.305, 1]])
def test_the_semi_implicit_scheme_is_of_second_order(times):
    u, errors = Unknown(LINE), []
    for dt in 0.01, 0.005:
        late = evolve(
            Dt * u == Dx**2 * u - u**2, Neumann * u == 0, initial=1, times=times, dt=dt, method="sbdf2", degree=2
        )[-1]
        errors.append(abs(2 * late(0.5) - 1))
        assert errors[-1] < late.info.error_estimate < 10 * errors[-1]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.15)


def test_the_semi_implicit_scheme_needs_steps_that_are_given_and_stable():
    u = Unknown(LINE)
    equations, options = (
        (Dt * u == Dx**2 * u - 100 * np.sin(u), Neumann * u == 0),
        {"initial": 1, "times": [1], "method": "sbdf2"},
    )
    with pytest.raises(ValueError, match="needs dt"):
        evolve(*equations, **options)
    with pytest.raises(RuntimeError, match="lower dt"):
        evolve(Dt * u == Dx**2 * u - 100 * u**3, Neumann * u == 0, dt=0.05, **options)


@pytest.mark.parametrize("strength", [0, 30])
def test_without_steps_at_times_far_apart(strength):
    """With a flow, the modes are not orthogonal."""
    u, times, n = Unknown(LINE), [1e-3, 0.01, 0.5, 1e3], np.pi * np.arange(1, 400)[:, None]
    x, half = np.linspace(0, 1, 21), strength / 20
    terms = 2 * n * (1 - np.exp(-half) * np.cos(n)) / (n**2 + half**2) / (n**2 + half**2)
    equations = Dt * u + 2 * half * Dx * u == Dx**2 * u + 1, Dirichlet * u == 0
    steady = (x - np.expm1(2 * half * x) / np.expm1(2 * half)) / (2 * half) if half else x * (1 - x) / 2
    for time, solution in zip(times, evolve(*equations, initial=0, times=times, tol=1e-10), strict=True):
        exact = steady - np.exp(half * x) * (terms * np.exp(-time * (n**2 + half**2)) * np.sin(n * x)).sum(axis=0)
        assert np.abs(solution(x) - exact).max() < 1e-9 * np.abs(exact).max()
