"""A run that cannot go on names a cause only where it has seen it."""

import re
import tracemalloc

import numpy as np
import pytest

from opspace import ConvergenceError, Dirichlet, Dt, Dx, Interval, Neumann, Unknown, evolve

u = Unknown(Interval())


def failure(*equations, **options):
    with pytest.raises(ConvergenceError) as caught:
        evolve(*equations, **options)
    return str(caught.value), caught.value


@pytest.mark.parametrize(
    ("term", "start", "time", "cause"),
    [
        (u**2, 1, 1, "the solution is seen to blow up"),
        (np.exp(u), 0, 1, "seen to blow up"),
        (-1 / u, 1, 0.5, "rate of change"),
        (-1 - np.sqrt(u), 1, 2 - 2 * np.log(2), "NaN"),
    ],
)
def test_a_singularity_is_reported_at_its_time(term, start, time, cause):
    message, error = failure(Dt * u == Dx**2 * u + term, Neumann * u == 0, initial=start, times=[0.25, 2])
    assert cause in message
    assert float(re.search(r"t = ([\d.]+\d|\d)", message)[1]) == pytest.approx(time, rel=1e-4)
    assert len(error.best) == 1


def test_a_blow_up_at_one_point_is_confirmed_by_other_degrees():
    """It comes after that of the largest value alone, and before that of the mean against the first mode (Kaplan)."""
    message, error = failure(
        Dt * u == Dx**2 * u + u**2, Dirichlet * u == 0, initial=lambda x: 30 * np.sin(np.pi * x), times=[1]
    )
    assert "blow up" in message
    assert 1 / 30 < error.latest[0] < -np.log(1 - np.pi**2 / (7.5 * np.pi)) / np.pi**2


@pytest.mark.slow
def test_a_degree_that_is_too_low_is_not_taken_for_a_blow_up():
    w = Unknown(Interval(-60, 120))
    equations = Dt * w == Dx**2 * w + w * (1 - w), Neumann * w == 0
    message, _ = failure(
        *equations, initial=lambda x: (1 + np.exp(x / 6**0.5)) ** -2.0, times=[10], degree=30, tol=1e-3
    )
    assert "does not resolve" in message and "blow" not in message


def test_a_step_that_is_too_long_is_not_taken_for_a_blow_up():
    message, _ = failure(
        Dt * u == Dx**2 * u + 50 * u * (1 - u**2), Neumann * u == 0, initial=0.01, times=[1], dt=0.1, degree=2
    )
    assert "lower dt" in message and "blow" not in message


@pytest.mark.slow
def test_an_ignition_that_saturates_is_followed():
    """Shampine's flame: it waits for a time 1 / start, and then rises to one within a time of about ten."""
    (late,) = evolve(Dt * u == Dx**2 * u + u**2 - u**3, Neumann * u == 0, initial=1e-6, times=[2e6], degree=1, tol=1e-6)
    assert late(0.5) == pytest.approx(1, abs=1e-6)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_steps():
    def peak(steps):
        tracemalloc.start()
        evolve(
            Dt * u == Dx**2 * u - u**3,
            Neumann * u == 0,
            initial=np.cos,
            times=[1],
            dt=1 / steps,
            method="sbdf2",
            degree=40,
        )
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(20) > 0 and peak(1000) < 1.2 * peak(20)


@pytest.mark.parametrize("level", [1e9, pytest.param(1e18, marks=pytest.mark.slow)])
def test_growth_that_levels_off_within_the_rounding_of_the_time(level):
    y = Unknown()
    assert evolve(Dt * y == y**2 * (1 - y / level), initial=1, times=[2], tol=1e-5) == pytest.approx([level], rel=1e-5)


@pytest.mark.slow
def test_a_thermal_explosion_ends_when_the_fuel_does():
    burning = Dt * u == Dx**2 * u + (30 - u) / 30 * np.exp(u), Neumann * u == 0
    [late] = evolve(*burning, initial=0, times=[2], tol=1e-5)
    assert late(0.5) == pytest.approx(30, rel=1e-5)
