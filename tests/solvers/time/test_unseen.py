"""What steps could pass over unseen, while two runs agree."""

import numpy as np
import pytest

from opspace import (
    AccuracyWarning,
    ConvergenceError,
    Dirichlet,
    Dt,
    Interval,
    Laplacian,
    Neumann,
    TimeDependent,
    Unknown,
    evolve,
)


@pytest.mark.parametrize(("seed", "options"), [(1e-7, {}), (1e-3, {"tol": 1e-4}), (0.1, {"method": "backward-euler"})])
def test_an_instability_whose_seed_is_below_the_tolerance(seed, options):
    u = Unknown(Interval())
    growth = Dt * u == 0.01 * Laplacian * u + (u - 300) * (1 - ((u - 300) / 50) ** 2), Neumann * u == 0
    [late] = evolve(*growth, initial=300 + seed, times=[30], **options)
    assert late(0.5) == pytest.approx(300 + 50 / np.sqrt(1 + (50 / seed) ** 2 * np.exp(-60)), rel=1e-8)


@pytest.mark.parametrize("days", [14, 30])
def test_a_heater_that_runs_for_an_hour_each_day(days):
    u, heater = Unknown(Interval()), TimeDependent(lambda t: 1.0 * (t % 86400 < 3600))
    [late] = evolve(
        Dt * u == 1e-3 * Laplacian * u + heater, Neumann * u == 0, initial=0, times=[days * 86400], degree=2
    )
    assert late(0) == pytest.approx(days * 3600, rel=1e-11)


@pytest.mark.parametrize("method", ["radau", "crank-nicolson"])
def test_a_pulse_between_given_steps_enters_the_estimate(method):
    u, pulse = Unknown(Interval()), TimeDependent(lambda t: 1.0 * (0.31 < t < 0.34))
    heated = Dt * u == 1e-3 * Laplacian * u + pulse, Neumann * u == 0
    with pytest.raises(ConvergenceError, match="time steps"):
        evolve(*heated, initial=0, times=[1], dt=0.25, method=method, tol=0.1)


@pytest.mark.parametrize(("end", "dt", "method"), [(0.2, 1e-3, "backward-euler"), (10, 0.05, "radau")])
def test_given_steps_that_damp_a_wave_to_nothing_give_a_warning(end, dt, method):
    u = Unknown(Interval(0, np.pi))
    string = Dt**2 * u == (200 * np.pi) ** 2 * Laplacian * u, Dirichlet * u == 0
    with pytest.warns(AccuracyWarning, match="time steps"):
        [late] = evolve(*string, initial=(np.sin, 0), times=[end], dt=dt, method=method)
    assert late.info.error_estimate >= 1


@pytest.mark.parametrize("options", [{}, {"dt": 0.1}])
def test_fields_that_wake_one_after_another(options):
    a, b, c = (Unknown(Interval()) for _ in range(3))
    chain = Dt * a == Laplacian * a + 1, Dt * b == Laplacian * b + a**2, Dt * c == Laplacian * c + a * b
    [late] = evolve(*chain, *(Neumann * each == 0 for each in (a, b, c)), initial=[0, 0, 0], times=[1], **options)
    assert [each(0.5) for each in late] == pytest.approx([1, 1 / 3, 1 / 15], rel=1e-8)


def test_given_steps_that_damp_a_struck_string_give_a_warning():
    u, blow = Unknown(Interval(0, np.pi)), TimeDependent(lambda t, x: np.exp(-((t / 0.002 - 50) ** 2)) * np.sin(x))
    struck = Dt**2 * u == (200 * np.pi) ** 2 * Laplacian * u + blow, Dirichlet * u == 0
    with pytest.warns(AccuracyWarning, match="time steps"):
        evolve(*struck, initial=(0, 0), times=[0.2], dt=2e-3, method="backward-euler")


def test_given_steps_that_damp_an_instability_give_a_warning():
    u = Unknown(Interval())
    with pytest.warns(AccuracyWarning, match="time steps"):
        evolve(
            Dt * u == Laplacian * u + u - 300,
            Neumann * u == 0,
            initial=300.001,
            times=[30],
            dt=5,
            method="backward-euler",
        )


def test_backward_euler_starts_with_a_source_that_grows_as_a_square():
    u, current = Unknown(Interval()), TimeDependent(lambda t: np.sin(t) ** 2)
    [late] = evolve(Dt * u == Laplacian * u + current, Neumann * u == 0, initial=0, times=[1], method="backward-euler")
    assert late(0) == pytest.approx(0.5 - np.sin(2) / 4, rel=1e-2)


def test_a_smooth_pulse_from_rest_is_not_followed_through_hundreds_of_decades():
    u, calls = Unknown(Interval()), []
    pulse = TimeDependent(lambda t: calls.append(t) or np.exp(-(((t - 0.5) / 0.02) ** 2)))
    [late] = evolve(Dt * u == Laplacian * u + pulse, Neumann * u == 0, initial=0, times=[1], degree=2)
    assert late(0) == pytest.approx(0.02 * np.pi**0.5, rel=1e-8) and len(calls) < 10_000


def test_data_that_fails_late_leaves_the_earlier_times():
    u, table = Unknown(Interval()), TimeDependent(lambda t: [1.0, 2.0][int(t / 1.25)])
    with pytest.raises(ValueError, match="IndexError") as caught:
        evolve(Dt * u == Laplacian * u + table, Neumann * u == 0, initial=0, times=[1, 2, 3], degree=2)
    assert [each(0) for each in caught.value.best] == pytest.approx([1, 2.75])
