"""`goal=`: the number that is asked for is within `tol`, and the cells are refined for it alone."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from opspace import (
    Box,
    Circle,
    ConvergenceError,
    Dirichlet,
    Disk,
    Divergence,
    Dx,
    Dy,
    Evaluation,
    Free,
    Fun,
    Gradient,
    IllPosedError,
    Integral,
    Interval,
    Laplacian,
    Neumann,
    Normal,
    PointSource,
    Polygon,
    Problem,
    Rectangle,
    Triangle,
    Unknown,
    load,
    solve,
)
from opspace.assembly.inverses.square import MatrixSolver

slow = pytest.mark.slow
L = Polygon([(0, 0), (0, -1), (-1, -1), (-1, 1), (1, 1), (1, 0)])
SQUARE = Rectangle((0, 0), (1, 1))


def assert_within(solution, exact, tol):
    """Each part meets the tolerance, and its estimate."""
    info, is_list = solution.info, isinstance(exact, list)
    for value, estimate, own in zip(
        *((e if is_list else [e]) for e in (info.goal, info.goal_error, exact)), strict=True
    ):
        assert estimate <= tol
        assert np.linalg.norm(value - own) <= max(estimate, 1e-13) * np.linalg.norm(own)


def stress(u, young=1.0, poisson=0.3):
    strain = (Gradient * u + (Gradient * u).T) / 2
    return young / (1 + poisson) * (strain + poisson / (1 - 2 * poisson) * np.trace(strain) * np.eye(u.shape[0]))


@pytest.mark.parametrize("options", [{}, {"degree": 14}, {"refine": True}, {"method": "tau"}])
def test_every_kind_of_goal_on_an_interval(options):
    u, mean = Unknown(Interval()), (3 - np.e) / 2

    def exact(x):
        return 1 + (np.e - 1) * x - np.exp(x)

    goals = {
        Evaluation(0.5) * u: exact(0.5),
        Evaluation(0.25) * np.sin(Dx * u): np.sin(np.e - 1 - np.exp(0.25)),
        Integral * Neumann * u: 1 - np.e,
        (Integral * u) ** 2 / (Evaluation(0.5) * u): mean**2 / exact(0.5),
        Integral * (u - Integral * u) ** 2: quad(lambda x: (exact(x) - mean) ** 2, 0, 1)[0],
        Integral * (u * np.cos - np.exp) + 3: quad(lambda x: exact(x) * np.cos(x), 0, 1)[0] + 4 - np.e,
    }
    found = solve(-(Dx**2) * u == np.exp, Dirichlet * u == 0, goal=list(goals), **options)
    assert_within(found, list(goals.values()), 1e-10)


def test_the_capacitance_of_a_wire_in_a_pipe():
    u = Unknown(Circle((0, 0), 1, name="pipe") - Circle((0.5, 0), 0.2, name="wire"))
    walls = Dirichlet(on="wire") * u == 1, Dirichlet(on="pipe") * u == 0
    found = solve(Laplacian * u == 0, *walls, goal=Integral * Neumann(on="wire") * u, tol=1e-11)
    assert_within(found, 2 * np.pi / np.arccosh(0.79 / 0.4), 1e-11)
    assert found.info.error_estimate > 1e-9  # the field itself was not paid for


@pytest.mark.parametrize("options", [{"degree": 2}, {}])
def test_a_reaction_balances_its_load(options):
    u = Unknown(Box((0, 0, 0), (2, 1, 1)), shape=3)
    sides = Dirichlet(on="left") * u == 0, Free(on=["right", "top", "bottom", "front", "back"]) * u == 0
    forces = [Integral * (stress(u) @ Normal(on="left")), Integral * Free(on="left") * u]
    found = solve(-Divergence * stress(u) == (0, 0, -1), *sides, goal=forces, **options)
    assert_allclose(found.info.goal, [[0, 0, 2]] * 2, atol=1e-12)


def test_the_fluxes_of_parts_that_touch_add_up_to_the_load():
    u, conductivity = Unknown(L), lambda x, y: 2 + x * y
    parts = [Integral * Free(on=each) * u for each in ([0, 1], 2, [3, 4, 5])]
    found = solve(-Divergence * (conductivity * Gradient * u) == 1, Dirichlet * u == 0, goal=parts, degree=3)
    assert sum(found.info.goal) == pytest.approx(-3, abs=1e-13)


def test_a_value_and_a_slope_in_a_frame():
    u, here = Unknown(Rectangle((-1, -1), (1, 1)) - Rectangle((-0.5, -0.5), (0.5, 0.5))), Evaluation((0.75, 0.75))
    found = solve(-Laplacian * u == 1, Dirichlet * u == 0, goal=[here * u, here * Gradient * u], tol=1e-6)
    assert found.info.goal[0] == pytest.approx(0.0334472, abs=1e-7)
    assert_allclose(found.info.goal[1], [-0.052822] * 2, atol=6e-7)


@pytest.mark.parametrize("seed", [*range(3), *(pytest.param(each, marks=slow) for each in range(3, 24))])
def test_random_goals_beside_a_corner(seed):
    """With or without a drift, the solution is a singular harmonic function plus a wave."""
    rng = np.random.default_rng(seed)
    (a, b), drift, tol = rng.uniform(-4, 4, 2), rng.choice([0, 3, 20]), 10 ** -rng.uniform(3, 9)
    point, u = rng.uniform(0.05, 0.95, 2) * [-1, 1], Unknown(L)

    def power(x, y, exponent):
        return np.hypot(x, y) ** exponent * np.exp(1j * exponent * (np.arctan2(y + 1e-300, x) % (2 * np.pi)))

    def exact(x, y):
        return power(x, y, 2 / 3).imag + np.sin(a * x + b * y) + 2

    def slope(x, y):
        return 2 / 3 * power(x, y, -1 / 3).imag + a * np.cos(a * x + b * y)

    def source(x, y):
        return (a**2 + b**2) * np.sin(a * x + b * y) + drift * (x**2 + y**2) * slope(x, y)

    goal, value = [
        (Evaluation(point) * u, exact(*point)),
        (Evaluation(point) * Dx * u, slope(*point)),
        (Integral * Neumann(on=2) * u, -quad(lambda y: slope(-1, y), -1, 1, epsabs=1e-13, points=[0])[0]),
    ][seed % 3]
    advection = drift * Dx * u * (lambda x, y: x**2 + y**2)
    assert_within(solve(advection - Laplacian * u == source, Dirichlet * u == exact, goal=goal, tol=tol), value, tol)


def test_a_nonlinear_flux():
    u = Unknown(L)
    found = solve(
        -Divergence * ((1 + u**2) * Gradient * u) == 5, Dirichlet * u == 0, goal=Integral * Free * u, tol=1e-6
    )
    assert_within(found, -15, 1e-6)


def test_the_middle_of_a_clamped_plate():
    """Taylor and Govindjee's value."""
    u = Unknown(SQUARE)
    found = solve(
        Laplacian**2 * u == 1, Dirichlet * u == 0, Neumann * u == 0, goal=Evaluation((0.5, 0.5)) * u, tol=1e-7
    )
    assert found.info.goal == pytest.approx(0.001265319087, rel=1e-7)


def test_a_weight_that_jumps():
    u = Unknown(SQUARE)
    goal = Integral * (u * (lambda x, y: 1.0 * (x < 0.3)))
    found = solve(Laplacian * u == 0, Dirichlet * u == (lambda x, y: np.exp(x) * np.sin(y)), goal=goal, tol=1e-8)
    assert_within(found, (np.exp(0.3) - 1) * (1 - np.cos(1)), 1e-8)


def test_the_intensity_of_a_complex_wave():
    u = Unknown(SQUARE)
    goals = [Integral * abs(u) ** 2, Evaluation((0.3, 0.4)) * u]
    found = solve(
        Laplacian * u + 25 * u == 0, Dirichlet * u == (lambda x, y: np.exp(3j * x + 4j * y)), goal=goals, tol=1e-8
    )
    assert_within(found, [1, np.exp(2.5j)], 1e-8)


def test_an_unknown_number_and_a_disk():
    u, level = Unknown(SQUARE), Unknown()
    found, _ = solve(-Laplacian * u == level, Dirichlet * u == 0, Integral * u == 1, goal=level, tol=1e-7)
    odd = np.arange(1, 2001, 2)
    assert_within(found, 1 / (1 / 12 - 16 / np.pi**5 * np.sum(np.tanh(odd * np.pi / 2) / odd**5.0)), 1e-7)
    v = Unknown(Disk())
    assert_within(solve(-Laplacian * v == 1, Dirichlet * v == 0, goal=Integral * v), np.pi / 8, 1e-12)


@slow
@pytest.mark.parametrize("options", [{"tol": 1e-4}, {"tol": 1e-8}, {"degree": 10}])
def test_the_drag_of_a_cylinder(options):
    """Schaefer and Turek's 2D-1, with Nabh's value. At degree 10 the integral of the stress is 2e-5 off."""
    channel = Rectangle((0, 0), (2.2, 0.41)) - Circle((0.2, 0.2), 0.05, name="body")
    u, p = Unknown(channel, shape=2), Unknown(channel)
    sigma = 1e-3 * (Gradient * u + (Gradient * u).T) - p * np.eye(2)
    velocity, _ = solve(
        -1e-3 * Laplacian * u + (Gradient * u) @ u + Gradient * p == 0,
        Divergence * u == 0,
        Dirichlet(on="left") * u == (lambda x, y: 1.2 * y * (0.41 - y) / 0.41**2, 0),
        Dirichlet(on=["top", "bottom", "body"]) * u == 0,
        Free(on="right") * u == 0,
        goal=-500 * Integral * (sigma @ Normal(on="body"))[0],
        **options,
    )
    assert velocity.info.goal == pytest.approx(
        5.57953523384, rel=min(options.get("tol", 1e-6), velocity.info.goal_error)
    )


def heated_wall(inlet, **options):
    """Poiseuille's flow at a Peclet number of 1e4, over a wall that conducts 50 times as well."""
    regions = {"wall": Rectangle((0, -0.2), (10, 0)), "fluid": Rectangle((0, 0), (10, 1))}
    u = Unknown(Polygon([(0, -0.2), (10, -0.2), (10, 1), (0, 1), (0, 0)]).with_regions(regions))
    speed = lambda x, y: np.where(y > 0, 6e4 * y * (1 - y), 0)  # noqa: E731
    heat = -Divergence * ({"wall": 50, "fluid": 1} * Gradient * u) + speed * Dx * u == 0
    goal = {"goal": Evaluation((10, -0.2)) * u} if options.pop("has_goal") else {}
    return solve(heat, inlet(u, speed), Free(on=0) * u == 1, Free(on=[1, 2, 4]) * u == 0, **goal, **options)


@slow
def test_the_hottest_point_of_a_wall_under_a_fast_flow():
    wall = heated_wall(lambda u, speed: Free(on=3) * u + speed * Dirichlet(on=3) * u == 0, has_goal=True, tol=1e-6)
    assert wall.info.goal == pytest.approx(0.08814017, rel=1e-6) and wall.info.unknowns < 150_000


@slow
def test_the_same_wall_with_a_cold_inlet():
    """Beside the inlet the solution goes as r^a, where tan(a pi / 2)^2 = 1 / 50, so the cells there reach 1e-30."""
    wall = heated_wall(lambda u, speed: Dirichlet(on=3) * u == 0, has_goal=False, tol=1e-6)
    power = np.log10(wall(0, -1e-12) / wall(0, -1e-13))
    assert wall.info.error_estimate <= 1e-6 and power == pytest.approx(2 / np.pi * np.arctan(50**-0.5), rel=1e-2)


@pytest.mark.parametrize("conditions", [[], ["level"]], ids=["open", "with a level"])
def test_the_dual_of_a_drift_takes_no_second_factorisation(conditions, monkeypatch):
    """The solution is sin(x + 2 y), whether its level comes from a value or from its integral."""
    u, made = Unknown(SQUARE), []
    monkeypatch.setattr(MatrixSolver, "__init__", lambda *given: made.append(given))
    exact = lambda x, y: np.sin(x + 2 * y)  # noqa: E731
    drift = -Laplacian * u + 3 * Dx * u == (lambda x, y: 5 * exact(x, y) + 3 * np.cos(x + 2 * y))
    walls = [Neumann * u == Neumann * Fun(exact, SQUARE), Integral * u == Fun(exact, SQUARE).integral()]
    found = solve(
        drift, *(walls if conditions else [Dirichlet * u == exact]), goal=Evaluation((0.3, 0.6)) * u, tol=1e-8
    )
    assert found.info.goal == pytest.approx(np.sin(1.5), rel=1e-8) and not made


@pytest.mark.parametrize("tol", [1e-2, 1e-3, pytest.param(1e-4, marks=slow)])
def test_the_deflection_of_a_clamped_bar(tol):
    u = Unknown(Box((0, 0, 0), (100, 10, 6)), shape=3)
    bar = Problem(
        Divergence * stress(u, 210e3) == 0,
        Dirichlet(on="left") * u == 0,
        Free(on="right") * u == (0, 0, -100 / 60),
        Free(on=["top", "bottom", "front", "back"]) * u == 0,
    )
    assert bar.solve(goal=Integral * Dirichlet(on="right") * u[2] / -60, tol=tol).info.goal == pytest.approx(
        0.87863, rel=tol
    )
    assert Integral * Dirichlet(on="right") * bar.solve(tol=tol)[2] / -60 == pytest.approx(0.87863, rel=tol)


def test_a_goal_that_is_zero_by_symmetry():
    u = Unknown(Rectangle((-1, -1), (1, 1)))
    info = solve(-Laplacian * u == 1, Dirichlet * u == 0, goal=Evaluation((0, 0.3)) * Dx * u, tol=1e-6).info
    assert abs(info.goal) < 1e-12 and info.goal_error < 1e-11


def test_infinite_goals_are_named():
    u = Unknown(L)
    with pytest.raises(IllPosedError, match=r"the goal is infinite.* at \(0, 0\)"):
        solve(-Laplacian * u == 1, Dirichlet * u == 0, goal=Evaluation((0, 0)) * np.hypot(Dx * u, Dy * u), tol=1e-4)
    with pytest.raises(IllPosedError, match=r"the goal is infinite.* at \(-0.5, 0.5\)"):
        solve(-Laplacian * u == PointSource((-0.5, 0.5)), Dirichlet * u == 0, goal=Evaluation((-0.5, 0.5)) * u)


def test_a_steep_slope_is_not_infinite():
    u = Unknown(Interval())
    found = solve(-1e-14 * Dx**2 * u + u == 1, Dirichlet * u == 0, goal=Evaluation(0) * Dx * u, tol=1e-6)
    assert_within(found, 1e7, 1e-6)


def test_the_budget_is_named_and_kept():
    u = Unknown(L)
    with pytest.raises(ConvergenceError, match=r"error of the goal.*max_unknowns=2,000") as caught:
        solve(-Laplacian * u == 1, Dirichlet * u == 0, goal=Integral * u, tol=1e-10, max_unknowns=2000)
    info = caught.value.best.info
    assert info.unknowns <= 2000 and info.goal == pytest.approx(0.2140758, rel=info.goal_error)


def test_a_goal_is_saved_and_pickled(tmp_path):
    u = Unknown(Triangle())
    goals = [Integral * u, 1j * Evaluation((0.2, 0.3)) * Gradient * u]
    found = solve(-Laplacian * u == 1, Dirichlet * u == 0, goal=goals, degree=8)
    found.save(tmp_path / "u.npz")
    for info in load(tmp_path / "u.npz").info, pickle.loads(pickle.dumps(found)).info:
        assert info.goal[0] == found.info.goal[0] and info.goal_error == found.info.goal_error
        assert_allclose(info.goal[1], found.info.goal[1], rtol=0)


@pytest.mark.parametrize(
    ("goal", "cause"),
    [
        (lambda u: u, "is a function"),
        (lambda u: Dirichlet * u, "is a function"),
        (lambda u: 3, "must be an expression"),
        (lambda u: [], "must be an expression"),
        (lambda u: Integral * u == 1, "must be an expression"),
        (lambda u: Integral * Unknown(u.domain), "in none of the equations"),
    ],
)
def test_what_is_no_goal(goal, cause):
    u = Unknown(Interval())
    with pytest.raises(TypeError, match=cause):
        solve(-(Dx**2) * u == 1, Dirichlet * u == 0, goal=goal(u))
