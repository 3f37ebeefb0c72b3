"""Time stepping against closed forms."""

import io
import sys
from contextlib import nullcontext

import numpy as np
import pytest
from oracle import sampled_error

from opspace import (
    AccuracyWarning,
    ConvergenceError,
    Dirichlet,
    Dt,
    Dx,
    Integral,
    Interval,
    JacobiTriangle,
    Laplacian,
    Neumann,
    OpspaceError,
    Polygon,
    TimeDependent,
    Triangle,
    Unknown,
    Weighted,
    evolve,
    progress,
    solve,
)
from opspace.assembly.discrete_problem import Jacobian
from opspace.solvers.time import march

SQUARE = Polygon([(0, 0), (1, 0), (1, 1), (0, 1)])


def sine(x):
    return np.sin(np.pi * x)


def square_mode(x, y):
    return sine(x) * sine(y)


def heat(forcing=0, **options):
    u = Unknown(Interval())
    return evolve(Dt * u == Dx**2 * u + forcing, Dirichlet * u == 0, **({"initial": sine, "times": [0.1]} | options))


def error(solution, exact):
    return (solution - exact).norm() / solution.norm()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "order", "dt"), [("backward-euler", 1, 0.002), ("crank-nicolson", 2, 0.02), ("radau", 7, 0.05)]
)
def test_each_scheme_shows_its_order(method, order, dt):
    def exact(x):
        return np.cos(2) * sine(x)

    forcing = TimeDependent(lambda t, x: (np.pi**2 * np.cos(10 * t) - 10 * np.sin(10 * t)) * sine(x))
    solutions = [heat(forcing, times=[0.2], method=method, dt=step, degree=20)[0] for step in (dt, dt / 2)]
    coarse, fine = (error(solution, exact) for solution in solutions)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)
    assert fine < solutions[1].info.error_estimate < 50 * fine


@pytest.mark.parametrize(
    ("method", "tol"), [(None, 1e-4), (None, 1e-11), ("crank-nicolson", 1e-3), ("backward-euler", 0.05)]
)
def test_steps_meet_the_tolerance_at_every_time(method, tol):
    times = [0, 0.013, 0.013, 0.1]
    for time, solution in zip(times, heat(times=times, method=method, tol=tol), strict=True):
        assert (
            error(solution, lambda x, t=time: np.exp(-(np.pi**2) * t) * sine(x)) <= solution.info.error_estimate <= tol
        )


def test_the_default_damps_data_that_contradicts_the_conditions():
    n = np.arange(1, 40, 2)
    exact = (4 / (np.pi * n) * np.exp(-0.1 * (np.pi * n) ** 2) * sine(n / 2)).sum()
    assert heat(initial=1)[0](0.5) == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize("kind", ["initial", "forcing", "coefficient", "jump"])
@pytest.mark.slow
def test_narrow_data_is_right_long_after_it_has_spread(kind):
    def spike(x):
        return np.exp(-(((x - 0.413) / 0.01) ** 2))

    fading, amplitude = TimeDependent(lambda t, x: spike(x) * np.exp(-100 * t)), 0.02 * np.pi**0.5 * sine(0.413)
    amplitude *= np.exp(-((0.01 * np.pi) ** 2) / 4)
    u = Unknown(Interval())
    forcing, initial, first_term = {
        "initial": (0, spike, amplitude),
        "forcing": (fading, 0, amplitude / (100 - np.pi**2)),
        "coefficient": (fading * np.cos(1e-9 * u), 0, amplitude / (100 - np.pi**2)),
        "jump": (0, lambda x: 1.0 * (x < 0.37), 2 * (1 - np.cos(0.37 * np.pi)) / np.pi),
    }[kind]
    equations = Dt * u == Dx**2 * u + forcing, Dirichlet * u == 0
    with pytest.warns(AccuracyWarning) if kind == "coefficient" else nullcontext():
        (solution,) = evolve(*equations, initial=initial, times=[0.8], dt=0.02, degree=40)
    actual = error(solution, lambda x: first_term * np.exp(-0.8 * np.pi**2) * sine(x))
    assert actual < solution.info.error_estimate
    assert actual < 1e-5 or kind in ("coefficient", "jump")


def test_one_huge_step_reaches_the_steady_state():
    assert sampled_error(heat(2, initial=1, times=[1e12], dt=1e12, degree=12)[0], lambda x: x * (1 - x)) < 1e-10


@pytest.mark.slow
@pytest.mark.parametrize("domain", [Triangle(), SQUARE])
def test_forcing_and_boundary_data_that_vary(domain):
    def exact(t, x, y):
        return np.exp(x + y) * np.cos(3 * t)

    u, forcing = (
        Unknown(domain),
        TimeDependent(lambda t, x, y: -np.exp(x + y) * (3 * np.sin(3 * t) + 2 * np.cos(3 * t))),
    )
    equations = Dt * u == Laplacian * u + forcing, Dirichlet * u == TimeDependent(exact)
    (solution,) = evolve(*equations, initial=lambda x, y: exact(0, x, y), times=[0.3], degree=12, tol=1e-7)
    assert error(solution, lambda x, y: exact(0.3, x, y)) < 1e-7


def test_a_coefficient_that_varies_in_time():
    u = Unknown(Interval())
    equation = Dt * u == Dx**2 * u + TimeDependent(np.cos) * u
    (solution,) = evolve(equation, Neumann * u == 0, initial=1, times=[1], degree=4)
    assert solution(0.3) == pytest.approx(np.exp(np.sin(1)), rel=1e-8)


@pytest.mark.parametrize("both", [False, True])
@pytest.mark.parametrize(("domain", "mode"), [(Interval(), sine), (SQUARE, square_mode)])
@pytest.mark.slow
def test_the_wave_equation(domain, mode, both):
    u, v, frequency = Unknown(domain), Unknown(domain), np.pi * domain.dim**0.5
    conditions = [Dirichlet * u == 0, Dirichlet * v == 0][: 1 + both]
    ((height, speed),) = evolve(
        Dt * u == v, Dt * v == Laplacian * u, *conditions, initial=(mode, 0), times=[0.6], degree=18
    )
    assert error(height, lambda *x: np.cos(0.6 * frequency) * mode(*x)) < 1e-8
    assert error(speed, lambda *x: -frequency * np.sin(0.6 * frequency) * mode(*x)) < 1e-8


def test_a_diffusivity_that_starts_at_zero():
    u = Unknown(Interval())
    equations = Dt * u == TimeDependent(lambda t: 2 * t) * Dx**2 * u, Dirichlet * u == 0
    (solution,) = evolve(*equations, initial=sine, times=[0.3], degree=12, dt=0.05)
    assert error(solution, lambda x: np.exp(-0.09 * np.pi**2) * sine(x)) < 1e-8


def test_an_operator_under_dt():
    u = Unknown(Interval())
    (solution,) = evolve(Dt * (u - Dx**2 * u) == Dx**2 * u, Dirichlet * u == 0, initial=sine, times=[1])
    assert error(solution, lambda x: np.exp(-(np.pi**2) / (1 + np.pi**2)) * sine(x)) < 1e-8


def test_an_equation_without_dt_constrains_the_others():
    u, v = Unknown(Interval()), Unknown(Interval())
    ((_, potential),) = evolve(Dt * u == -v, -(Dx**2) * v == u, Dirichlet * v == 0, initial=(sine, 0), times=[1])
    assert error(potential, lambda x: np.exp(-1 / np.pi**2) * sine(x) / np.pi**2) < 1e-8


def test_transport():
    u, inflow = Unknown(Triangle()), TimeDependent(lambda t, x, y: np.sin(y - t))
    equations = Dt * u + Dx * u == 0, Dirichlet(on=0) * u == inflow
    (solution,) = evolve(*equations, initial=lambda x, y: np.sin(x + y), times=[0.5], degree=12)
    assert error(solution, lambda x, y: np.sin(x + y - 0.5)) < 1e-8


def test_initial_data_outside_a_weighted_space_shows_in_the_estimate():
    u = Unknown(Weighted(JacobiTriangle(1, 1, 1)))
    with pytest.warns(AccuracyWarning):
        start, _ = evolve(Dt * u == Laplacian * u, initial=1, times=[0, 0.02], dt=0.01, degree=8)
    assert start.info.error_estimate > 0.3 * error(start, 1) > 0.01


def test_schroedinger():
    u = Unknown(Interval())
    (solution,) = evolve(1j * Dt * u == -(Dx**2) * u, Dirichlet * u == 0, initial=sine, times=[0.2])
    assert error(solution, lambda x: np.exp(-0.2j * np.pi**2) * sine(x)) < 1e-8


def test_burgers():
    def front(t, x):
        return 0.5 - 0.5 * np.tanh((x - 0.3 - 0.5 * t) / 0.4)

    u = Unknown(Interval())
    equations = Dt * u + u * Dx * u == 0.1 * Dx**2 * u, Dirichlet * u == TimeDependent(front)
    (solution,) = evolve(*equations, initial=lambda x: front(0, x), times=[0.3], degree=20, tol=1e-6)
    assert error(solution, lambda x: front(0.3, x)) < solution.info.error_estimate


@pytest.mark.slow
def test_the_estimate_sees_errors_that_the_equation_magnifies():
    u, forcing = Unknown(Interval()), TimeDependent(lambda t: -np.sin(t) - 6 * np.cos(t))
    equations = Dt * u == Dx**2 * u + 6 * u + forcing, Neumann * u == 0
    (solution,) = evolve(*equations, initial=1, times=[3], degree=2, tol=1e-4)
    assert abs(solution(0.5) / np.cos(3) - 1) < solution.info.error_estimate < 1e-4


@pytest.mark.parametrize(
    ("source", "total"),
    [(lambda t: 1.0 * (t > 0.37), 0.63), (lambda t: np.exp(-(((t - 0.37) / 0.003) ** 2)), 0.003 * np.pi**0.5)],
)
@pytest.mark.parametrize("as_coefficient", [False, True])
@pytest.mark.slow
def test_a_jump_or_a_pulse_in_time_is_not_stepped_over(source, total, as_coefficient):
    u = Unknown(Interval())
    term, exact = (TimeDependent(source) * u, np.exp(total)) if as_coefficient else (TimeDependent(source), 1 + total)
    (solution,) = evolve(Dt * u == Dx**2 * u + term, Neumann * u == 0, initial=1, times=[1], degree=1, tol=1e-6)
    assert abs(solution(0.5) / exact - 1) < solution.info.error_estimate


def test_factors_are_reused(monkeypatch):
    made, original = [], Jacobian.solver
    monkeypatch.setattr(Jacobian, "solver", lambda *arguments: made.append(1) or original(*arguments))
    heat(times=np.linspace(0.02, 0.2, 10), dt=0.002, method="crank-nicolson", degree=40)
    assert 0 < len(made) <= 8  # two degrees and two lengths of step, each with a start


def test_blow_up_raises_and_keeps_the_steps():
    u = Unknown(Interval())
    with pytest.raises(ConvergenceError, match="blow up") as caught:
        evolve(Dt * u == Dx**2 * u + u**2, Neumann * u == 0, initial=1, times=[0.5, 2], dt=0.125, degree=2)
    assert [each(0.5) for each in caught.value.best] == pytest.approx([2], rel=1e-7)
    time, last = caught.value.latest
    assert 0.5 < time <= 1
    assert last(0.5) > 4


def assert_kept(exception):
    assert [each(0.5) for each in exception.best] == pytest.approx(np.exp(-(np.pi**2) * np.array([0.1, 0.2])))
    time, last = exception.latest
    assert (time, last(0.5), last.degree) == pytest.approx((0.24, np.exp(-0.24 * np.pi**2), 40))


def interrupt_after(steps, monkeypatch):
    countdown = iter(range(steps - 1, -1, -1))

    def report(text):
        if not next(countdown):
            raise KeyboardInterrupt

    monkeypatch.setattr(march, "report", report)


def test_a_failure_keeps_the_steps():
    with pytest.raises(OpspaceError, match="ZeroDivision") as caught:
        heat(TimeDependent(lambda t: 0 / (t < 0.25)), times=[0.1, 0.2, 0.3], dt=0.02, degree=40)
    assert_kept(caught.value)


def test_an_interrupt_keeps_the_steps(monkeypatch):
    interrupt_after(12, monkeypatch)
    with pytest.raises(KeyboardInterrupt) as caught:
        heat(times=[0.1, 0.2, 0.3], dt=0.02, degree=40)
    assert_kept(caught.value)


def test_an_interrupt_during_the_estimate_keeps_the_whole_run(monkeypatch):
    interrupt_after(14, monkeypatch)
    with pytest.raises(KeyboardInterrupt) as caught:
        heat(times=[0.1, 0.2], dt=0.02, degree=40)
    assert [each.degree for each in caught.value.best] == [40, 40]


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_only_on_a_terminal(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    heat(degree=16)
    assert stream.getvalue().startswith("\revolve: t = ") if terminal else not stream.getvalue()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"times": [0.2, 0.1]}, "never decreases"),
        ({"times": [-1]}, "starts at 0"),
        ({"times": []}, "times"),
        ({"times": [np.inf]}, "times"),
        ({"dt": 0}, "dt must be positive"),
        ({"dt": 1e-300}, "steps"),
        ({"method": "leapfrog"}, "method must be one of"),
        ({"initial": (sine, sine)}, "one value for each"),
        ({"initial": lambda x: np.nan * x}, "NaN"),
        ({"forcing": TimeDependent(lambda t, x, y: 1)}, "coordinates"),
        ({"dt": 0.05, "method": "backward-euler", "tol": 1e-8}, "time steps"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(OpspaceError, match=cause):
        heat(**options)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda u: evolve(Dx**2 * u == 1, Dirichlet * u == 0, initial=0, times=[1]), "use solve"),
        (lambda u: evolve(Dt**2 * u == Dx**2 * u, Dirichlet * u == 0, initial=0, times=[1]), "value, velocity"),
        (lambda u: evolve(Dt**3 * u == Dx**2 * u, Dirichlet * u == 0, initial=0, times=[1]), "second derivatives"),
        (lambda u: evolve(Dt * u == Dx**2 * u, initial=0, times=[1]), "condition"),
        (lambda u: evolve(u * (Dt**2 * u) == -u, initial=(1, 0), times=[1]), "only first ones"),
        (lambda u: evolve(u * (Dt * u) == -u, initial=1, times=[1], method="crank-nicolson"), "the default can"),
        (lambda u: evolve(Dt * (TimeDependent(np.cos) * u) == -u, initial=1, times=[1]), "write out its derivative"),
        (lambda u: solve(u * (Dt * u) == Dx**2 * u, Dirichlet * u == 0), "only in evolve"),
        (lambda u: solve(Dt * u**2 == Dx**2 * u, Dirichlet * u == 0), "only in evolve"),
        (lambda u: solve(Dt * u == Dx**2 * u, Dirichlet * u == 0), "only in evolve"),
        (lambda u: solve(Dx**2 * u == TimeDependent(np.sin), Dirichlet * u == 0), "only in evolve"),
        (lambda u: TimeDependent(3), "callable"),
    ],
)
def test_bad_equations_name_their_cause(call, cause):
    with pytest.raises(OpspaceError, match=cause):
        call(Unknown(Interval()))


def test_the_backward_heat_equation_gives_no_silent_answer():
    u = Unknown(Interval())
    backwards = (lambda x: 1 + x) * Dt * u == -(Dx**2) * u  # the factor hides it from the check of the sign
    with pytest.raises(ConvergenceError, match="not reached"):
        evolve(backwards, Dirichlet * u == 0, initial=1, times=[0.1], dt=0.01, tol=1e-3)


@pytest.mark.parametrize("dt", [None, 0.02])
def test_a_condition_that_fights_the_equation_is_not_met_by_a_hidden_force(dt):
    """Heat leaves through the ends, so its integral cannot stay at one."""
    u = Unknown(Interval())
    equations = Dt * u == Laplacian * u, Dirichlet * u == 0, Integral * u == 1
    options = {"initial": lambda x: np.pi / 2 * np.sin(np.pi * x), "dt": dt, "degree": 16}
    with pytest.raises(ValueError, match="contradict the equations"):
        evolve(*equations, times=[0.1], **options)
    (soon,) = evolve(*equations, times=[1e-4], **options)
    assert soon.info.error_estimate >= (1 - np.exp(-1e-4 * np.pi**2)) / 10


def test_equations_that_contradict_each_other_are_reported():
    u, v, options = Unknown(Interval()), Unknown(Interval()), {"times": [0.1], "dt": 0.05, "degree": 8}
    with pytest.warns(AccuracyWarning) as caught:
        evolve(Dt * u == 0, Dt * u == 1, initial=1, **options)
    assert any("contradict" in str(each.message) for each in caught)
    with pytest.warns(AccuracyWarning):
        [(first, _)] = evolve(Dt * u + Dx * u == v, v == 0, v == 1, Dirichlet(on=0) * u == 0, initial=(0, 0), **options)
    assert first.info.error_estimate > 0.1


@pytest.mark.parametrize("sign", [1, -2])
def test_problems_that_are_ill_posed_forwards_in_time(sign):
    u, options = Unknown(Interval()), {"initial": 0, "times": [0.1], "dt": 0.1, "degree": 8}
    with pytest.raises(ValueError, match="ill posed forwards"):
        evolve(sign * Dt * u == -sign * Laplacian * u, Dirichlet * u == 0, **options)
    with pytest.raises(ValueError, match="ill posed forwards"):
        evolve(sign * Dt * u == sign * Laplacian**2 * u, Dirichlet * u == 0, Neumann * u == 0, **options)
    with pytest.raises(ValueError, match=r"facet 0.*no condition.*where the flow enters"):
        evolve(sign * (Dt + Dx) * u == 0, Dirichlet(on=1) * u == 0, **options)
    (still,) = evolve(sign * (Dt + Dx) * u == 0, Dirichlet(on=0) * u == 0, **options)
    assert still.norm() == 0
