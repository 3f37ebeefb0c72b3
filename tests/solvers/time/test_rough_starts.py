"""Seeded random heat, wave and Schroedinger problems against their eigenfunction series.

The starts are rough, or contradict the conditions. `OPSPACE_FUZZ` multiplies their number.
"""

import os
import warnings
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy.fft import dct, dst
from scipy.special import erfc

from opspace import (
    AccuracyWarning,
    Dirichlet,
    Dt,
    Dx,
    Interval,
    Laplacian,
    Neumann,
    Polygon,
    TimeDependent,
    Unknown,
    evolve,
)

SEEDS = [
    pytest.param(seed, marks=[pytest.mark.slow] * (seed > 0))
    for seed in range(int(8 * float(os.environ.get("OPSPACE_FUZZ", "1"))))
]
MODES = 2**16


class Start(NamedTuple):
    """On [0, 1]: one polynomial, plus another from a point on."""

    first: Polynomial
    second: Polynomial
    point: float

    def __call__(self, x):
        return self.first(x) + self.second(x) * (x > self.point)

    def cosine_and_sine_terms(self, rates):
        """The integrals against exp(i rate x), by parts."""

        def integral(part, low):
            terms = [(-1) ** n * part.deriv(n)(x) * np.exp(1j * rates * x) / (1j * rates) ** (n + 1) * sign
                     for n in range(part.degree() + 1) for x, sign in ((1, 1), (low, -1))]  # fmt: skip
            return sum(terms)

        return integral(self.first, 0) + integral(self.second, self.point)


def random_start(random, smoothness, vanishes):
    """Its derivative of the order `smoothness` jumps inside, unless that is None."""
    point, first = random.uniform(0.2, 0.8), Polynomial(random.standard_normal(3))
    second = (
        Polynomial([0.0])
        if smoothness is None
        else 3 * random.standard_normal() * Polynomial([-point, 1]) ** smoothness
    )
    if vanishes:
        first -= Polynomial([first(0), first(1) + second(1) - first(0)])
    return Start(first, second, point)


def series(start, is_fixed, factor):
    """The values at the midpoints of `MODES` equal cells, when each mode is multiplied by factor(its wavenumber)."""
    rates = np.pi * np.arange(1, MODES + 1)
    terms = start.cosine_and_sine_terms(rates)
    if is_fixed:
        return dst(terms.imag * factor(rates), type=3)
    mean = start.first.integ()(1) + start.second.integ(lbnd=start.point)(1)
    return dct(np.append(mean, (terms.real * factor(rates))[:-1]), type=3)


def assert_honest(solutions, expected, length, amplitude=None):
    """The error of a wave is relative to its `amplitude`, as docs/time.md says, since it swings through zero."""
    x = length * (np.arange(MODES)[::16] + 0.5) / MODES
    for solution, values in zip(solutions, expected, strict=True):
        error = np.linalg.norm(solution(x) - values[::16]) / np.linalg.norm(
            values[::16] if amplitude is None else amplitude(x / length)
        )
        assert error <= 2 * solution.info.error_estimate + 1e-13


def start_of_a_wave(random, seed):
    """Nothing smooths it, so the roughest converge only as the root of the degree. Those get a degree, not a `tol`."""
    smoothness, vanishes = [(2, True), (1, True), (None, False), (0, False)][seed // 2 % 4]
    accuracy = {"tol": 0.05} if vanishes else {"degree": int(random.integers(16, 60))}
    return random_start(random, smoothness, vanishes), accuracy


def warning_unless(accuracy):
    """Those that get a degree may be left with more than a hundredth of error."""
    return nullcontext() if "tol" in accuracy else warnings.catch_warnings(action="ignore", category=AccuracyWarning)


def problem(seed):
    random, is_fixed = np.random.default_rng(seed), seed % 2 == 0
    length, speed = 10 ** random.uniform(-2, 2, 2)
    u = Unknown(Interval(0, length))
    return random, is_fixed, length, speed, u, (Dirichlet if is_fixed else Neumann) * u == 0


@pytest.mark.parametrize("method", [None, "radau"])
@pytest.mark.parametrize("seed", SEEDS)
def test_heat(seed, method):
    random, is_fixed, length, speed, u, ends = problem(seed)
    smoothness, tol = [(None, 1e-9), (1, 1e-8), (0, 1e-8)][seed % 3]
    start, times = random_start(random, smoothness, vanishes=False), np.sort(10 ** random.uniform(-4, -0.5, 3))
    expected = [series(start, is_fixed, lambda k, t=t: np.exp(-t * k**2)) for t in times]
    options = {"initial": lambda x: start(x / length), "times": times * length**2 / speed, "method": method, "tol": tol}
    assert_honest(evolve(Dt * u == speed * Dx**2 * u, ends, **options), expected, length)


@pytest.mark.parametrize("seed", SEEDS)
def test_waves(seed):
    random, is_fixed, length, speed, u, ends = problem(seed)
    (start, accuracy), times = start_of_a_wave(random, seed), np.sort(random.uniform(0.05, 1, 2))
    expected = [series(start, is_fixed, lambda k, t=t: np.cos(t * k)) for t in times]
    options = {"initial": (lambda x: start(x / length), 0), "times": times * length / speed} | accuracy
    with warning_unless(accuracy):
        assert_honest(evolve(Dt**2 * u == speed**2 * Dx**2 * u, ends, **options), expected, length, start)


@pytest.mark.parametrize("seed", SEEDS)
def test_schroedinger(seed):
    random, is_fixed, length, speed, u, ends = problem(seed)
    (start, accuracy), times = start_of_a_wave(random, seed), np.sort(random.uniform(0.002, 0.03, 2))
    expected = [series(start, is_fixed, lambda k, t=t: np.exp(-1j * t * k**2)) for t in times]
    options = {"initial": lambda x: start(x / length), "times": times * length**2 / speed} | accuracy
    with warning_unless(accuracy):
        assert_honest(evolve(1j * Dt * u == -speed * Dx**2 * u, ends, **options), expected, length)


@pytest.mark.parametrize(("method", "tol"), [(None, 1e-7), pytest.param("radau", 1e-4, marks=pytest.mark.slow)])
def test_a_square_that_is_cooled_at_once(method, tol):
    u, odd, times = Unknown(Polygon([(0, 0), (1, 0), (1, 1), (0, 1)])), np.pi * np.arange(1, 200, 2), [0.01, 0.3]
    solutions = evolve(Dt * u == Laplacian * u, Dirichlet * u == 0, initial=1, times=times, method=method, tol=tol)
    for time, solution in zip(times, solutions, strict=True):
        heat = (8 / odd**2 * np.exp(-time * odd**2)).sum() ** 2
        assert solution.integral() == pytest.approx(heat, rel=tol)


@pytest.mark.parametrize("is_on", [lambda t: 3 < t < 7, lambda t: 3 <= t <= 7, lambda t: 3 <= t < 7])
@pytest.mark.parametrize("times", [[10], [3, 7, 10]])
def test_a_source_that_is_switched_on_from_rest(is_on, times):
    u = Unknown(Interval(0, np.pi))
    source = TimeDependent(lambda t, x: is_on(t) * np.sin(x))
    late = evolve(Dt * u == Laplacian * u + source, Dirichlet * u == 0, initial=0, times=times, degree=16)[-1]
    assert late(np.pi / 2) == pytest.approx(np.exp(-3) - np.exp(-7), rel=1e-8)


@pytest.mark.slow
def test_a_narrow_source_that_is_on_only_for_a_while():
    u, width = Unknown(Interval()), 1e-3
    heater = TimeDependent(lambda t, x: (5 < t < 6) * np.exp(-(((x - 0.37) / width) ** 2)) / (np.pi**0.5 * width))
    [late] = evolve(Dt * u == 1e-5 * Laplacian * u + heater, Neumann * u == 0, initial=300, times=[10], refine=True)
    rise = np.diff(np.sqrt(width**2 + 4e-5 * np.array([4, 5])))[0] / (2e-5 * np.pi**0.5)
    assert late(0.37) == pytest.approx(300 + rise, rel=1e-8)


@pytest.mark.parametrize("end", [Dirichlet, Neumann])
def test_a_pulse_that_enters_a_string_at_rest(end):
    u, speed, width, times = Unknown(Interval()), 5000, 3e-5, np.array([2e-5, 1e-4, 1.9e-4])
    driven = end(on=0) * u == TimeDependent(lambda t: np.exp(-((t / width - 5) ** 2)))
    run = evolve(Dt**2 * u == speed**2 * Laplacian * u, driven, Dirichlet(on=1) * u == 0, initial=(0, 0), times=times)
    phases, height = (times - 0.05 / speed) / width - 5, speed * width * np.pi**0.5 / 2
    exact = np.exp(-(phases**2)) if end is Dirichlet else height * erfc(-phases)
    assert [each(0.05) for each in run] == pytest.approx(exact, abs=1e-8 * exact.max())


@pytest.mark.slow
def test_a_string_that_is_shaken_at_once_ends_with_a_true_warning():
    u, x = Unknown(Interval()), np.linspace(0, 1, 2001)
    shaken = Dirichlet(on=0) * u == TimeDependent(lambda t: np.sin(4e4 * t)), Dirichlet(on=1) * u == 0
    with pytest.warns(AccuracyWarning):
        [late] = evolve(Dt**2 * u == 5000**2 * Laplacian * u, *shaken, initial=(0, 0), times=[1.9e-4])
    exact = np.sin(8 * np.maximum(0.95 - x, 0))
    assert np.linalg.norm(late(x) - exact) / np.linalg.norm(exact) < late.info.error_estimate < 1e-2
