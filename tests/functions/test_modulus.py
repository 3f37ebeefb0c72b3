"""Moduli and roots of functions that vanish, whose series would take thousands of cells."""

import pickle

import numpy as np
import pytest
from scipy.integrate import dblquad

from opspace import (
    AccuracyWarning,
    Circle,
    Dirichlet,
    Disk,
    DomainError,
    Fun,
    Gradient,
    Rectangle,
    Triangle,
    coordinates,
    load,
)

SQUARE = Rectangle((0, 0), (1, 1))
X, Y = np.random.default_rng(0).uniform(0, 0.5, (2, 50))


def wave(x, y):
    """It has 16 zeros in the unit square."""
    return np.sin(13 * x - 1) + 1j * np.sin(13 * y - 1)


@pytest.fixture(scope="module")
def pressure():
    return Fun(wave, SQUARE)


@pytest.mark.slow
@pytest.mark.parametrize("domain", [SQUARE, Triangle(), Circle((0, 0), 1), Disk()], ids=repr)
def test_the_amplitude_of_a_complex_field(domain):
    amplitude = abs(Fun(wave, domain))
    assert np.allclose(amplitude(X, Y), abs(wave(X, Y)), rtol=0, atol=1e-12)
    assert amplitude.max() == pytest.approx(np.sqrt(2), rel=1e-12) == amplitude.norm(np.inf)
    assert 0 <= amplitude.min() < 1e-7 and abs(wave(*amplitude.argmin())) < 1e-7
    assert abs(wave(*amplitude.argmax())) == pytest.approx(np.sqrt(2), rel=1e-12)


def test_an_intensity_is_exact(pressure):
    energy = 1 - (np.sin(24) + np.sin(2)) / 26
    for intensity in abs(pressure) ** 2, np.square(np.abs(pressure)), (abs(pressure) / 2) ** 2 * 4:
        assert intensity.domain == pressure.domain and np.isrealobj(intensity.coefficients)
        assert intensity.integral() == pytest.approx(energy, rel=1e-13)
    assert abs(pressure).norm() ** 2 == pytest.approx(energy, rel=1e-13)


def test_a_level_in_decibels(pressure):
    level = 20 * np.log10(abs(pressure) / 2e-5)
    assert np.allclose(level(X, Y), 20 * np.log10(abs(wave(X, Y)) / 2e-5), rtol=1e-11)
    assert level.max() == pytest.approx(20 * np.log10(np.sqrt(2) / 2e-5), rel=1e-13)
    assert (3 - level).min() == pytest.approx(3 - level.max(), rel=1e-13)
    assert (10 * np.log10(abs(pressure) ** 3))(0.3, 0.2) == pytest.approx(30 * np.log10(abs(wave(0.3, 0.2))))


def test_a_crease_along_a_curve():
    x, y = coordinates(SQUARE)
    ring = x**2 + y**2 - 0.5
    for modulus in abs(ring), np.sqrt(ring**2):
        assert modulus.max() == pytest.approx(1.5, rel=1e-13) and 0 <= modulus.min() < 1e-7
        assert np.allclose(modulus(X, Y), abs(X**2 + Y**2 - 0.5), rtol=0, atol=1e-11)
    assert abs(ring).along((0, 0), (1, 1)).integral() == pytest.approx(np.sqrt(2) / 2, rel=1e-13)


def test_the_length_of_a_gradient():
    strength = np.linalg.norm(Gradient * Fun(lambda x, y: np.cos(9 * x) + np.cos(9 * y), SQUARE))
    assert np.allclose(strength(X, Y), 9 * np.hypot(np.sin(9 * X), np.sin(9 * Y)), rtol=0, atol=1e-10)
    assert strength.max() == pytest.approx(9 * np.sqrt(2), rel=1e-11) and strength.shape == ()


def test_the_least_modulus_need_not_be_zero():
    assert abs(Fun(lambda x, y: 1e-200 * (x - 0.3 + 1j * (2 + y)), SQUARE)).min() == pytest.approx(2e-200, rel=1e-13)


def test_the_series_is_made_when_it_is_needed(tmp_path):
    x, _ = coordinates(SQUARE)
    crease = 2 * abs(x - 0.25) + 1
    assert crease.integral() == pytest.approx(1.625, rel=1e-13)
    assert (Dirichlet(on="right") * crease).integral() == pytest.approx(2.5, rel=1e-13)
    assert (x * crease)(0.5, 0.5) == pytest.approx(0.75, rel=1e-13)
    crease.save(tmp_path / "crease.npz")
    for copy in load(tmp_path / "crease.npz"), pickle.loads(pickle.dumps(crease)):
        assert copy(0.1, 0.9) == pytest.approx(1.3, rel=1e-13)


@pytest.mark.slow
def test_the_mean_of_a_modulus_whose_series_is_out_of_reach():
    x, y = coordinates(SQUARE)
    expected = dblquad(lambda a, b: np.hypot(np.sin(a), np.sin(b)), 0, np.pi / 2, 0, np.pi / 2, epsabs=1e-12)[0]
    lattice = Fun(lambda x, y: np.sin(4 * np.pi * x - 1) + 1j * np.sin(4 * np.pi * y - 1), SQUARE)
    ring = (x - 0.5) ** 2 + (y - 0.5) ** 2 - 0.09
    for fun, exact in (lattice, expected * 4 / np.pi**2), (ring, 1 / 6 - 0.09 + np.pi * 0.3**4):
        with pytest.warns(AccuracyWarning, match="the integral may be off"):
            assert abs(fun).integral() == pytest.approx(exact, rel=1e-6)


def test_bad_values_are_refused(pressure):
    with pytest.raises(ValueError, match="NaN at the point"):
        np.sqrt(pressure.real)
    with pytest.raises(DomainError, match="outside"):
        abs(pressure)(2, 2)
    assert abs(pressure)(2, 2, outside=-1) == -1


def test_pictures_and_files_have_the_true_values(pressure, tmp_path):
    meshio, figure = pytest.importorskip("meshio"), pytest.importorskip("matplotlib.figure").Figure()
    abs(pressure).to_vtk(tmp_path / "p.vtu", "p", fields={"speed": np.linalg.norm(Gradient * pressure.real)})
    mesh = meshio.read(tmp_path / "p.vtu")
    x, y, _ = mesh.points.T
    assert np.allclose(mesh.point_data["p"], abs(wave(x, y)), rtol=0, atol=1e-12)
    assert np.allclose(mesh.point_data["speed"], 13 * abs(np.cos(13 * x - 1)), rtol=0, atol=1e-9)
    contours = (20 * np.log10(abs(pressure))).plot(figure.add_subplot()).collections[0]
    assert contours.zmin < -20 and contours.zmax == pytest.approx(10 * np.log10(2), rel=1e-2)
