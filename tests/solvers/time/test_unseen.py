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
