"""NIST's problems from the bare domain. The seed moves their features, so that nothing is tuned to their places."""

import numpy as np
import pytest
from nist import problems, true_error

from opspace import solve

HEAVY = {"steep front", "thin layer", "everything", "four materials", "edge singularity", "oscillation"}


def check(case, tol):
    solution = solve(*case.equations, tol=tol)
    estimate = solution.info.error_estimate
    assert estimate <= tol
    assert estimate / 100 <= true_error(solution, case.exact) <= min(tol, 3 * estimate)


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        pytest.param(name, seed, marks=[pytest.mark.slow] * (seed != 1 or name in HEAVY))
        for name in problems()
        for seed in (None, 1, 2)
    ],
)
def test_the_tolerance_is_reached_and_the_estimate_is_near_the_error(name, seed):
    case = problems(seed and np.random.default_rng(seed))[name]()
    check(case, case.tol)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["analytic", "corner", "sharp peak", "mild front", "mild layer"])
@pytest.mark.parametrize("tol", [1e-3, 1e-10])
def test_other_tolerances(name, tol):
    check(problems(np.random.default_rng(3))[name](), tol)
