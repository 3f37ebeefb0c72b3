"""Cells that follow the solution, goals, and the budget of steps."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

from opspace import (
    ConvergenceError,
    Dirichlet,
    Divergence,
    Dt,
    Dx,
    Evaluation,
    Free,
    Gradient,
    Integral,
    Interval,
    Laplacian,
    Neumann,
    Rectangle,
    TimeDependent,
    Unknown,
    evolve,
)


def front(t):
    return lambda x: (1 - np.tanh((x - t / 2) / 0.4)) / 2


def travelled(times, **options):
    u = Unknown(Interval(-10, 500))
    burgers = Dt * u + u * Dx * u == 0.1 * Dx**2 * u, Dirichlet(on=0) * u == 1, Dirichlet(on=1) * u == 0
    return evolve(*burgers, initial=front(0), times=times, tol=1e-5, **options)


@pytest.mark.slow
def test_cells_merge_behind_a_front_and_keep_its_total():
    times, x = np.linspace(15, 150, 10), np.linspace(-10, 500, 100_001)
    states = travelled(times)
    for time, state in zip(times, states, strict=True):
        assert np.linalg.norm(state(x) - front(time)(x)) < 1e-5 * np.linalg.norm(state(x))
        assert state.integral() == pytest.approx(10 + time / 2, rel=1e-7)
    assert max(each.info.unknowns for each in states) < 2.5 * states[0].info.unknowns
    assert (states[-1] - states[0]).integral() == pytest.approx(135 / 2, rel=1e-6)


def test_max_steps_keeps_what_was_reached():
    u = Unknown()
    with pytest.raises(ConvergenceError, match="max_steps=40 ") as caught:
        evolve(Dt**2 * u == -u, initial=(1, 0), times=[1, 2, 1000], max_steps=40)
    time, last = caught.value.latest
    assert caught.value.best == pytest.approx(np.cos([1, 2]), abs=1e-8)
    assert 2 < time < 1000 and last == pytest.approx(np.cos(time), abs=1e-8)


@pytest.mark.parametrize("steps", [0, -1, 2.5, "many"])
def test_max_steps_must_be_a_count(steps):
    u = Unknown()
    with pytest.raises((ValueError, TypeError), match="max_steps"):
        evolve(Dt * u == -u, initial=1, times=[1], max_steps=steps)


def test_lorenz_on_three_numbers():
    x, y, z = Unknown(), Unknown(), Unknown()
    equations = Dt * x == 10 * (y - x), Dt * y == x * (28 - z) - y, Dt * z == x * y - 8 / 3 * z
    [(late, _, _)] = evolve(*equations, initial=(-14, -15, 20), times=[5])
    assert late == pytest.approx(4.79442155, abs=2e-7)


def test_robertsons_reactions():
    """The values are the published ones for this standard test of stiff solvers."""
    a, b, c = Unknown(), Unknown(), Unknown()
    slow, fast = 0.04 * a - 1e4 * b * c, 3e7 * b**2
    [late] = evolve(Dt * a == -slow, Dt * b == slow - fast, Dt * c == fast, initial=(1, 0, 0), times=[40])
    assert late == pytest.approx([0.7158270687, 9.185534765e-6, 0.2841637457], rel=1e-7)


def test_a_chain_of_decays():
    a, b = Unknown(), Unknown()
    [late] = evolve(Dt * a == -3 * a, Dt * b == 3 * a - b / 2, initial=(1, 0), times=[2])
    assert late == pytest.approx(expm(2 * np.array([[-3, 0], [3, -0.5]]))[:, 0], rel=1e-7)


@pytest.mark.parametrize("options", [{}, {"method": "radau"}, {"dt": 0.01, "degree": 14}])
def test_a_goal_is_read_at_each_time(options):
    u, times = Unknown(Interval(0, np.pi)), [0, 0.5, 0.5, 1]
    goals = [Integral * u**2, Integral * Free(on=0) * u, Evaluation(1) * u]
    states = evolve(Dt * u == Dx**2 * u, Dirichlet * u == 0, initial=np.sin, times=times, goal=goals, **options)
    for fading, state in zip(np.exp(-np.array(times)), states, strict=True):
        errors = np.abs(state.info.goal / np.array([np.pi / 2 * fading**2, -fading, np.sin(1) * fading]) - 1)
        assert (errors <= np.maximum(state.info.goal_error, 1e-13)).all() and max(state.info.goal_error) < 1e-6


@pytest.mark.parametrize(
    ("goal", "cause"),
    [(lambda u: Dt * u, "number"), (lambda u: Integral * (u - TimeDependent(np.sin)) ** 2, "TimeDependent")],
)
def test_goals_that_cannot_be_read(goal, cause):
    u = Unknown(Interval())
    with pytest.raises(TypeError, match=cause):
        evolve(Dt * u == Dx**2 * u, Dirichlet * u == 0, initial=0, times=[1], goal=goal(u))


@pytest.mark.slow
def test_a_flow_whose_start_is_not_free_of_divergence():
    """Taylor and Green's vortex, with a gradient added that the walls let the pressure remove."""

    def vortex(t):
        fading = np.exp(-0.2 * t)
        return lambda x, y: fading * np.sin(x) * np.cos(y), lambda x, y: -fading * np.cos(x) * np.sin(y)

    def start(x, y):
        return vortex(0)[0](x, y) + 0.1 * np.sin(2 * x) * np.sin(y) ** 2, vortex(0)[1](x, y) + 0.1 * np.sin(
            x
        ) ** 2 * np.sin(2 * y)

    square = Rectangle((0, 0), (np.pi, np.pi))
    u, p = Unknown(square, shape=2), Unknown(square)
    walls = Dirichlet * u == tuple(TimeDependent(lambda t, x, y, j=j: vortex(t)[j](x, y)) for j in range(2))
    flow = Dt * u + (Gradient * u) @ u == 0.1 * Laplacian * u - Gradient * p, Divergence * u == 0, Integral * p == 0
    [(late, _)] = evolve(*flow, walls, initial={u: start}, times=[1], tol=1e-5)
    assert (late - vortex(1)).norm() < 1e-5 * late.norm()


def test_a_beam_released_from_its_sag():
    u, stiffness = Unknown(Interval(0, 5)), 291.6667
    beam = (
        1.385 * Dt**2 * u + 0.01 * Dt * u + stiffness * Dx**4 * u == 0,
        Dirichlet * u == 0,
        Dirichlet * Dx**2 * u == 0,
    )
    [late] = evolve(*beam, initial=(lambda x: x * (125 - 10 * x**2 + x**3) / 24 / stiffness, 0), times=[1], tol=1e-4)
    assert late(2.5) == pytest.approx(0.0236943908, rel=1e-4)


@pytest.mark.slow
def test_a_plucked_string_comes_back():
    u, shape = Unknown(Interval()), lambda x: np.minimum(x / 0.3, (1 - x) / 0.7)
    [late] = evolve(Dt**2 * u == Dx**2 * u, Dirichlet * u == 0, initial=(shape, 0), times=[2], tol=1e-4)
    assert (late - shape).norm() < 1e-4 * late.norm()


@pytest.mark.slow
def test_the_front_of_degenerate_diffusion_is_not_chased_for_ever():
    u = Unknown(Interval())
    wave = Dt * u == Dx * (u**2 * Dx * u), Dirichlet(on=0) * u == 1, Neumann(on=1) * u == 0
    with pytest.raises(ConvergenceError, match="front is so sharp") as caught:
        evolve(*wave, initial=0, times=[0.2], tol=1e-4)
    [late] = caught.value.best
    assert abs(late(0.2) - 0.7963239) < late.info.error_estimate < 0.05


@pytest.mark.slow
def test_a_source_that_moves_on():
    u, width = Unknown(Interval(0, 30)), 0.2
    torch = TimeDependent(lambda t, x: np.exp(-(((x - 5 - t) / width) ** 2)))
    [late] = evolve(Dt * u == 0.01 * Laplacian * u + torch, Neumann * u == 0, initial=0, times=[20], tol=1e-6)

    def exact(x):
        spread = lambda age: width**2 + 0.04 * age  # noqa: E731
        kernel = lambda age: width / spread(age) ** 0.5 * np.exp(-((x - 25 + age) ** 2) / spread(age))  # noqa: E731
        return quad(kernel, 0, 20, points=[min(max(25 - x, 0.1), 19.9)])[0]

    assert late([6, 15, 24.8]) == pytest.approx([exact(x) for x in (6, 15, 24.8)], rel=1e-5)
