"""What steps could pass over unseen, while two runs agree."""

import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from opspace import (
    AccuracyWarning,
    ConvergenceError,
    Dirichlet,
    Dt,
    Dx,
    Interval,
    Laplacian,
    Neumann,
    Rectangle,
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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "tol"), [(60, 1e-2), (120, 1e-4)])
def test_a_mode_that_decays_far_below_the_tolerance_and_returns(rate, tol):
    u, gain = Unknown(Interval()), TimeDependent(lambda t: np.pi**2 + rate * (t - 1))
    returning = Dt * u == Laplacian * u + gain * u, Dirichlet * u == 0
    [late] = evolve(*returning, initial=lambda x: np.sin(np.pi * x), times=[2], tol=tol)
    assert late(0.5) == pytest.approx(1, abs=tol)


@pytest.mark.slow
@pytest.mark.parametrize(("contact", "tol"), [(200, 1e-2), (200, 1e-5), (400, 1e-5)])
def test_the_second_wave_of_an_epidemic(contact, tol):
    well, ill = Unknown(Interval()), Unknown(Interval())
    [(late, _)] = evolve(
        Dt * well == Laplacian * well + 1 - well - contact * well * ill,
        Dt * ill == Laplacian * ill + contact * (well - 0.5) * ill,
        Neumann * well == 0,
        Neumann * ill == 0,
        initial=(0.1, 0.1),
        times=[1.7],
        tol=tol,
    )

    def in_logarithms(t, y):
        return 1 - y[0] - contact * y[0] * np.exp(y[1]), contact * (y[0] - 0.5)

    expected = solve_ivp(in_logarithms, (0, 1.7), [0.1, np.log(0.1)], "DOP853", rtol=1e-11, atol=1e-11).y[0, -1]
    assert late(0.5) == pytest.approx(expected, abs=tol)


def slow_passage(rate, tol):
    """u - 1 falls to exp(-rate / 2), and returns to 1."""
    u = Unknown(Interval())
    passage = Dt * u == Laplacian * u + TimeDependent(lambda t: rate * (t - 1)) * (u - 1), Neumann * u == 0
    return evolve(*passage, initial=2, times=[2], tol=tol, degree=4)[0]


@pytest.mark.parametrize(("rate", "tol"), [(30, 1e-5), (50, 1e-2)])
def test_a_slow_passage_through_a_bifurcation(rate, tol):
    assert slow_passage(rate, tol)(0.5) == pytest.approx(2, rel=tol)


@pytest.mark.slow
@pytest.mark.parametrize("tol", [1e-2, 1e-5])
def test_a_disturbance_that_sinks_below_rounding_is_known_to_be_lost(tol):
    with pytest.raises(ConvergenceError, match="was not reached"):
        slow_passage(100, tol)


@pytest.mark.slow
def test_a_reactor_that_is_shut_down_and_started_again():
    u, gain = Unknown(Rectangle((0, 0), (1, 1))), TimeDependent(lambda t: 2 * np.pi**2 + (-40 if t < 1 else 40))
    returning = Dt * u == Laplacian * u + gain * u, Dirichlet * u == 0
    [late] = evolve(*returning, initial=lambda x, y: np.sin(np.pi * x) * np.sin(np.pi * y), times=[2], tol=1e-3)
    assert late(0.5, 0.5) == pytest.approx(1, abs=1e-3)


def sine(x):
    return np.sin(np.pi * x)


def test_a_fast_wave_that_given_steps_wipe_out():
    u, start = Unknown(Interval()), (lambda x: sine(x) + sine(21 * x), 0)
    with pytest.raises(ConvergenceError, match="time steps") as caught:
        evolve(Dt**2 * u == Dx**2 * u, Dirichlet * u == 0, initial=start, times=[10], method="radau", dt=0.2, tol=1e-4)
    assert caught.value.best[0].info.error_estimate > 0.71


@pytest.mark.parametrize(("method", "dt"), [("backward-euler", 0.02), ("crank-nicolson", 0.05), ("sbdf2", 0.02)])
def test_given_steps_that_leave_one_digit_give_a_warning(method, dt):
    u = Unknown(Interval())
    with pytest.warns(AccuracyWarning, match="time steps"):
        [late] = evolve(Dt * u == Dx**2 * u, Dirichlet * u == 0, initial=sine, times=[0.5], method=method, dt=dt)
    error = abs(np.exp(-(np.pi**2) / 2) / late(0.5) - 1)
    assert error < late.info.error_estimate < 10 * error


def test_backward_euler_reaches_its_aim():
    u = Unknown(Interval())
    [late] = evolve(Dt * u == Dx**2 * u, Dirichlet * u == 0, initial=sine, times=[0.1], method="backward-euler")
    assert abs(late(0.5) * np.exp(np.pi**2 / 10) - 1) < late.info.error_estimate < 1e-2


@pytest.mark.parametrize(("seed", "end", "tol"), [(1e-10, 24, None), (1e-6, 30, 1e-4)])
def test_a_disturbance_grows_beside_a_larger_change(seed, end, tol):
    u = Unknown(Interval(0, np.pi))
    pattern = Dt * u == -(Dx**4) * u - 2 * Dx**2 * u + 0.1, Neumann * u == 0, Neumann * Dx**2 * u == 0
    with warnings.catch_warnings(
        action="ignore", category=AccuracyWarning
    ):  # rounding is a millionth of the first seed
        [late] = evolve(*pattern, initial=lambda x: 1 + seed * np.cos(x), times=[end], tol=tol)
    assert late(0) == pytest.approx(1 + end / 10 + seed * np.exp(end), rel=tol or 1e-5)


def test_an_oscillation_grows_beside_a_larger_change():
    a, b, level = Unknown(), Unknown(), Unknown()
    spiral = (
        Dt * a == (a - 1) - 3 * (b - 1),
        Dt * b == 3 * (a - 1) + (b - 1),
        Dt * level == level * (1 - level / 9) / 10,
    )
    [(late, _, _)] = evolve(*spiral, initial=(1 + 2.0**-27, 1, 1), times=[20], tol=1e-4)
    assert late == pytest.approx(1 + 2.0**-27 * np.exp(20) * np.cos(60), rel=1e-4)


@pytest.mark.parametrize(
    "pulse",
    [
        lambda t: (60 < t < 65) / 5,
        lambda t: np.exp(-(((t - 1234) / 0.01) ** 2)) / (0.01 * np.pi**0.5),
        lambda t, x: np.where(abs(t - 2000.5) < 0.5, 2 * x, 0),
        lambda t, x: 1 / 3598 * np.where(abs(t - 700) < 1, 0 * x, 1),
    ],
    ids=["switch", "bell", "profile", "pause"],
)
def test_a_short_pulse_in_a_long_run(pulse):
    u = Unknown(Interval())
    [late] = evolve(Dt * u == Dx**2 * u + TimeDependent(pulse), Neumann * u == 0, initial=1, times=[3600])
    assert late(0.5) == pytest.approx(2, rel=1e-8)


@pytest.mark.parametrize("method", ["radau", "sbdf2"])
def test_a_short_pulse_between_given_steps_gives_a_warning(method):
    u, pulse = Unknown(Interval()), TimeDependent(lambda t: np.exp(-(((t - 1234) / 0.01) ** 2)) / (0.01 * np.pi**0.5))
    with pytest.warns(AccuracyWarning, match="time steps"):
        evolve(Dt * u == Dx**2 * u + pulse, Neumann * u == 0, initial=1, times=[3600], dt=100, method=method)
