"""Newton's method against closed forms."""

from itertools import pairwise

import mpmath
import numpy as np
import pytest
from oracle import sampled_error

from opspace import (
    ConvergenceError,
    Dirichlet,
    Divergence,
    Dx,
    Dy,
    Fun,
    Gradient,
    Interval,
    Laplacian,
    Neumann,
    OpspaceError,
    Polygon,
    Tetrahedron,
    Triangle,
    Unknown,
    coordinates,
    factorize,
    load,
    solve,
)
from opspace.equations.ufuncs import partials

LINE = Interval()
SQUARE = Polygon([(0, 0), (1, 0), (1, 1), (0, 1)])
FOLD = 3.513830719125162  # of Bratu's problem on the unit interval; on the unit square it is 6.8081


def bratu(strength, domain=LINE, **options):
    u = Unknown(domain)
    return solve(Laplacian * u + strength * np.exp(u) == 0, Dirichlet * u == 0, **options)


def bratu_exact(strength, guess):
    theta = float(mpmath.findroot(lambda s: s - mpmath.sqrt(2 * strength) * mpmath.cosh(s / 4), guess))
    return lambda x: -2 * np.log(np.cosh((x - 0.5) * theta / 2) / np.cosh(theta / 4))


def scherk(x, y):
    return np.log(np.cos(y) / np.cos(x))


def minimal_surface(u):
    return Divergence * (Gradient * u / np.sqrt(1 + (Dx * u) ** 2 + (Dy * u) ** 2)) == 0


def assert_quadratic(corrections):
    pairs = [(a, b) for a, b in pairwise(corrections) if a < 0.1 and b > 1e-13]
    assert len(pairs) >= 2
    assert all(b < 5 * a**2 for a, b in pairs)
    assert corrections[-1] < 1e-13


def test_bratu_converges_quadratically():
    solution = bratu(3, degree=30)
    assert sampled_error(solution, bratu_exact(3, 3)) < 1e-13
    assert_quadratic(solution.info.corrections)


def test_the_initial_guess_picks_the_branch():
    assert sampled_error(bratu(1, initial=lambda x: 16 * x * (1 - x)), bratu_exact(1, 11)) < 1e-10


def test_bratu_just_short_of_the_fold():
    assert sampled_error(bratu(FOLD - 1e-5), bratu_exact(FOLD - 1e-5, (4.7, 4.75))) < 1e-10


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"degree": 12}, {"tol": 1e-4}])
@pytest.mark.parametrize(("strength", "domain"), [(FOLD + 1e-4, Interval()), (10, Interval()), (7, SQUARE)])
def test_past_the_fold_there_is_no_answer(strength, domain, options):
    with pytest.raises(ConvergenceError, match="Newton") as caught:
        bratu(strength, domain, **options)
    assert isinstance(caught.value.best, Fun)


def test_a_minimal_surface_converges_quadratically():
    u = Unknown(Triangle())
    solution = solve(minimal_surface(u), Dirichlet * u == scherk, degree=16)
    assert sampled_error(solution, scherk) < 1e-9
    assert_quadratic(solution.info.corrections)


def test_a_minimal_surface_over_many_cells():
    u = Unknown(SQUARE.refine())
    solution = solve(minimal_surface(u), Dirichlet * u == scherk, degree=14)
    assert (solution - scherk).norm() / solution.norm() < min(solution.info.error_estimate, 1e-10)


@pytest.mark.slow
def test_a_jacobian_that_is_mostly_rounding_does_not_spoil_the_estimate():
    u = Unknown(Triangle())
    p, q = Dx * u, Dy * u
    equation = (1 + q**2) * Dx * p - 2 * p * q * (Dy * p) + (1 + p**2) * Dy * q == 0
    assert sampled_error(solve(equation, Dirichlet * u == scherk, degree=24, tol=1e-10), scherk) < 1e-10


@pytest.mark.slow
def test_a_cubic_reaction_in_a_tetrahedron():
    def exact(x, y, z):
        return 6**0.5 / (2 + x + y + z)

    u = Unknown(Tetrahedron())
    assert sampled_error(solve(Laplacian * u == u**3, Dirichlet * u == exact, degree=14), exact) < 1e-12


def test_a_nonlinear_condition():
    def exact(x):
        return 1 + x

    u, normal = Unknown(Interval()), lambda x: 2 * x - 1
    radiation = Neumann * u + (Dirichlet * u) ** 4 == (lambda x: normal(x) + exact(x) ** 4)
    assert sampled_error(solve(Dx**2 * u == 0, radiation, initial=1), exact) < 1e-13


def test_a_system_with_products_of_unknowns():
    u, v = Unknown(Interval()), Unknown(Interval())
    equations = Dx**2 * u == u**3 * v**2, Dx**2 * v + u * v * (Dx * v) == 0
    conditions = Dirichlet * u == np.exp, Dirichlet * v == (lambda x: np.exp(-x))
    first, second = solve(*equations, *conditions, initial={v: 1, u: 2})
    assert max(sampled_error(first, np.exp), sampled_error(second, lambda x: np.exp(-x))) < 1e-12


def test_the_default_guess_may_sit_on_a_kink():
    u = Unknown(Interval())
    solution = solve(-(Dx**2) * u + 36 * abs(u) == 36, Dirichlet * u == 0)
    assert sampled_error(solution, lambda x: 1 - np.cosh(6 * x - 3) / np.cosh(3)) < 1e-10


@pytest.mark.slow
def test_iterates_that_run_away_are_not_a_solution():
    u = Unknown(Interval())
    with pytest.raises(ConvergenceError, match="Newton"):
        solve(Dx**2 * u == np.exp(u), Neumann * u == 0, degree=8)


def test_damping_rescues_a_poor_guess():
    u = Unknown(Interval())
    solution = solve(-1e-2 * Dx**2 * u + np.arctan(u) == 0.5, Neumann * u == 0, initial=8, degree=4)
    assert solution(0.3) == pytest.approx(np.tan(0.5), rel=1e-13)


@pytest.mark.parametrize("ufunc", partials(), ids=lambda ufunc: ufunc.__name__)
def test_each_derivative_against_differences(ufunc):
    point = np.array([1.4 if ufunc is np.arccosh else 0.4, 0.7])[: ufunc.nin]
    for partial, step in zip(partials()[ufunc], 1e-5 * np.eye(ufunc.nin), strict=True):
        assert partial(*point) == pytest.approx((ufunc(*point + step) - ufunc(*point - step)) / 2e-5, abs=1e-8)


def test_nested_terms_with_coefficients():
    u, (x,) = Unknown(Interval()), coordinates(Interval())

    def left(w):
        return -(Dx**2) * w + np.sin(x * w) * 2**w + Dx * (w**3) / (1 + w**2)

    solution = solve(left(u) == left(Fun(np.cos, Interval())), Dirichlet * u == np.cos, degree=20)
    assert sampled_error(solution, np.cos) < 1e-13
    assert len(solution.info.corrections) < 9


def test_the_corrections_are_saved(tmp_path):
    solution = bratu(1, degree=12)
    solution.save(tmp_path / "bratu.npz")
    assert load(tmp_path / "bratu.npz").info == solution.info


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda u: solve(Dx**2 * u == np.log(u), Dirichlet * u == 1, initial=-1), "initial="),
        (lambda u: solve(Dx**2 * u == np.floor(u), Dirichlet * u == 1), "floor"),
        (lambda u: solve(Dx**2 * u == u**2, Dirichlet * u == 1, initial=(1, 2)), "one value for each"),
        (lambda u: solve(Dx**2 * u == u**2, Dirichlet * u == 1, initial="flat"), "flat"),
        (lambda u: solve(Dx**2 * u == 1j * np.maximum(u, 0), Dirichlet * u == 1j), "complex"),
        (lambda u: factorize(Dx**2 * u == u**2, Dirichlet * u == 1, degree=8), "linear"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(OpspaceError, match=cause):
        call(Unknown(Interval()))
