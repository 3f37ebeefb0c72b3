"""Slips in a problem get an error that names them, at once, and later errors keep what was computed."""

import numpy as np
import pytest

from opspace import (
    Dirichlet,
    Divergence,
    Dt,
    Dx,
    Dy,
    Gradient,
    IllPosedError,
    Interval,
    Laplacian,
    Neumann,
    Rectangle,
    TooLargeError,
    Triangle,
    Unknown,
    coordinates,
    eigs,
    evolve,
    solve,
)
from opspace.solvers.adaptivity import estimator
from opspace.solvers.adaptivity.task import Task

SQUARE = Rectangle((0, 0), (1, 1))
u, v, w = Unknown(Interval()), Unknown(Interval()), Unknown(SQUARE)
(x,) = coordinates(Interval())


@pytest.mark.parametrize(
    "equations",
    [
        (Dt * u == Dx**2 * u, Dirichlet * u == (lambda t: np.sin(t))),
        (Dt * u == (lambda time: 1 + time) * Dx**2 * u, Dirichlet * u == 0),
        (Dt * u == Dx**2 * u + np.sin(u + (lambda t: t)), Dirichlet * u == 0),
        (Dt * w == Laplacian * w + (lambda s, x, y: s * x), Dirichlet * w == 0),
    ],
)
def test_a_plain_function_of_time(equations):
    with pytest.raises(TypeError, match="TimeDependent"):
        evolve(*equations, initial=0, times=[1])


@pytest.mark.parametrize(
    "equations",
    [
        lambda: (-Dx * (1 + x) * Dx * u == 1, Dirichlet * u == 0),
        lambda: (-Dx * (lambda x: 1 + x) * Dx * u == 1, Dirichlet * u == 0),
        lambda: (Dx**2 * (1 + x**3) * Dx**2 * u == 1, Dirichlet * u == 0, Neumann * u == 0),
        lambda: (-Dx * (a := 2 + coordinates(SQUARE)[0]) * Dx * w - Dy * a * Dy * w == 1, Dirichlet * w == 0),
    ],
)
def test_a_coefficient_between_derivatives_needs_brackets(equations):
    with pytest.raises((IllPosedError, TypeError), match=r"Dx \* \(a \* Dx \* u\)"):
        solve(*equations())


@pytest.mark.parametrize("domain", [Interval(2, 4), Interval(2, 4).split(3.5)])
def test_the_ends_of_an_interval_have_names(domain):
    u = Unknown(domain)
    assert solve(Dx**2 * u == 0, Dirichlet(on="left") * u == 1, Neumann(on="right") * u == 3)(3) == pytest.approx(4)
    with pytest.raises(ValueError, match="'left' and 'right'"):
        solve(Dx**2 * u == 0, Dirichlet(on="top") * u == 1)


@pytest.mark.parametrize(
    ("domain", "conductivity", "power"),
    [
        (SQUARE, lambda x, y: x - 0.4, 1),
        (SQUARE, lambda x, y: x - 0.5, 1),
        (SQUARE, lambda x, y: np.sin(9 * x * y) + 0.3, 3),
        (Triangle(), lambda x, y: x - y, 1),
    ],
)
def test_a_conductivity_that_passes_through_zero(domain, conductivity, power):
    u = Unknown(domain)
    with pytest.raises(IllPosedError, match="changes sign"):
        solve(-Divergence * (conductivity * Gradient * u) + (u**power if power > 1 else 0) == 1, Dirichlet * u == 0)


def test_a_conductivity_may_jump_from_one_sign_to_the_other():
    flux = (lambda x, y: np.where(x < 0.4, -3.0, 1.0)) * Gradient * w
    ends = Dirichlet(on="left") * w == 0, Dirichlet(on="right") * w == 1, Neumann(on=["top", "bottom"]) * w == 0
    assert solve(Divergence * flux == 0, *ends)(0.4, 0.5) == pytest.approx((-0.4 / 3) / (0.6 - 0.4 / 3), rel=1e-9)


@pytest.mark.parametrize(
    ("equations", "count"),
    [
        ((Dt * u == -(Dx**2) * u - u**3, Dirichlet * u == 0), 1),
        ((Dt * u + u * Dx * u == -0.1 * Dx**2 * u, Dirichlet * u == 0), 1),
        ((Dt * w == -Laplacian * w - w**3, Dirichlet * w == 0), 1),
        ((Dt * u == Dx**2 * u + u * v, Dt * v == -(Dx**2) * v, Dirichlet * u == 0, Dirichlet * v == 0), 2),
    ],
)
def test_backward_diffusion_with_nonlinear_terms(equations, count):
    with pytest.raises(IllPosedError, match="ill posed forwards in time"):
        evolve(*equations, initial=0.1 if count == 1 else [0.1] * count, times=[1])


@pytest.mark.slow
def test_forward_diffusion_with_a_jump_and_a_nonlinear_term():
    """A uniform state stays so, and follows u' = -u^3."""
    flux = (lambda x, y: np.where(x < 0.3, 1000.0, 1.0)) * Gradient * w
    [late] = evolve(Dt * w == Divergence * flux - w**3, Neumann * w == 0, initial=1, times=[1.5], tol=1e-5)
    assert late(0.2, 0.6) == pytest.approx(0.5, rel=1e-5)


def test_too_many_eigenvalues():
    with pytest.raises(TooLargeError, match="the limit is 4,000"):
        eigs(-(Dx**2) * u, Dirichlet * u == 0, k=10**4)


@pytest.mark.parametrize("options", [{}, {"degree": 8}, {"refine": True}])
@pytest.mark.parametrize("kind", [MemoryError, TooLargeError, KeyboardInterrupt])
def test_an_error_before_the_first_estimate_has_the_solution(options, kind, monkeypatch):
    def fail(*arguments):
        raise kind

    monkeypatch.setattr(estimator, "_alone", fail)
    monkeypatch.setattr(estimator, "_by_coarser", fail)
    monkeypatch.setattr(Task, "indicators", fail)
    with pytest.raises(kind) as caught:
        solve(-(Dx**2) * u == 8, Dirichlet * u == 0, **options)
    assert caught.value.best(0.5) == pytest.approx(1) and np.isnan(caught.value.best.info.error_estimate)
