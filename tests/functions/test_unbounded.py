"""Functions with a pole, which keep their formula."""

import pickle

import numpy as np
import pytest

from opspace import ConvergenceError, DomainError, Dx, Fun, Integral, Interval, Triangle, coordinates

(x,) = coordinates(Interval())
POINTS = np.array([1e-30, 0.25, 0.8])


@pytest.mark.parametrize(
    "formula",
    [
        lambda t: 2 / t,
        lambda t: 1 / t**2 - 1 / t,
        lambda t: t - abs(-1 / np.sin(t)) ** 1.5,
        lambda t: np.float64(3) * (1j / t) + t / (1 / t),
        lambda t: np.maximum(t, t**-2.0) + t ** (1 / t),
        lambda t: np.where(t < 0.5, 2, 1 / t),
    ],
)
def test_arithmetic_keeps_all_digits_up_to_the_pole(formula):
    assert formula(x)(POINTS) == pytest.approx(formula(POINTS), rel=1e-14)


def test_a_series_is_made_only_when_it_is_needed():
    assert (np.sin(x) * (1 / x)).integral() == pytest.approx(0.946083070367183, abs=1e-14)
    assert Integral * np.exp(-1 / x) == pytest.approx(0.148495506775922, abs=1e-14)
    with pytest.raises(ConvergenceError, match=r"infinite at \(0\)"):
        Dx * (1 / x)


def test_a_removable_singularity_or_a_high_peak_is_no_pole():
    for quotient in np.sin(x) / x, (np.exp(x) - 1 - x) / x**2, 1 / (1e-4 + (x - 0.3) ** 2):
        assert isinstance(quotient, Fun)


def test_a_pole_inside_a_triangle():
    s, t = coordinates(Triangle())
    assert (1 / np.sqrt((s - 0.3) ** 2 + (t - 0.2) ** 2))(0.3, 0.21) == pytest.approx(100, rel=1e-13)


def test_pickling_keeps_the_formula():
    assert pickle.loads(pickle.dumps(1 / x + x))(0.25) == 4.25


def test_what_has_no_meaning_is_refused():
    with pytest.raises(DomainError):
        1 / x + 1 / coordinates(Triangle())[0]
    for wrong in (lambda: np.mean(1 / x)), (lambda: (1 / x)(0.5, 0.5)), (lambda: x / np.sin):
        with pytest.raises(TypeError):
            wrong()
