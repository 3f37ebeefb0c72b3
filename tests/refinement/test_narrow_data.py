"""Data with features that are far narrower than the gaps between samples."""

import math

import numpy as np
import pytest
from meshes import box_arrays
from scipy.optimize import brentq
from scipy.special import erf

from opspace import (
    AccuracyWarning,
    Box,
    Circle,
    Dirichlet,
    Disk,
    Divergence,
    Dt,
    Dx,
    Fun,
    Gradient,
    Interval,
    Laplacian,
    Mesh,
    Multiplication,
    Neumann,
    Prism,
    Rectangle,
    TimeDependent,
    Unknown,
    coordinates,
    eigs,
    evolve,
    solve,
)
from opspace.domains.meshes.part import Part, pieces
from opspace.functions.approximation.narrow import revealing
from opspace.refinement.narrow.features import Features
from opspace.solvers.adaptivity.narrow import cells_for_narrow_data

A, B, C = 0.3137, 0.4271, 0.5519
SQUARE, CUBE = Rectangle((0, 0), (1, 1)), Box((0, 0, 0), (1, 1, 1))
WAVES = np.pi * np.arange(1, 400)


def film(x, *others):
    return np.where(abs(x - A) < 5e-5, 1e-4, 1)


def across_film(x):
    """The temperature before the film, from thermal resistances in series."""
    return x / (1 - 1e-4 + 1)


def spike(x, width=1e-6):
    """A Gaussian with unit integral."""
    return np.exp(-(((x - A) / width) ** 2)) / (width * np.sqrt(np.pi))


def heater(side, *centre):
    """Unit power, spread over a square or a cube."""

    def power(*point):
        is_inside = True
        for x, middle in zip(point, centre, strict=True):
            is_inside = is_inside & (abs(x - middle) < side / 2)
        return np.where(is_inside, side ** -len(centre), 0)

    return power


def green(rate, x, source):
    """Green's function of -u'' + rate^2 u on [0, 1], for x beyond the source."""
    ends = np.expm1(-2 * rate * source) * np.expm1(-2 * rate * (1 - x)) / -np.expm1(-2 * rate)
    return np.exp(-rate * (x - source)) * ends / (2 * rate)


def wall(conductivity, **options):
    u = Unknown(Interval())
    ends = Dirichlet(on=0) * u == 0, Dirichlet(on=1) * u == 1
    return solve(Dx * (Multiplication(conductivity) * Dx * u) == 0, *ends, **options)


def test_a_small_heater_in_a_square():
    u = Unknown(SQUARE)
    found = solve(-Laplacian * u == heater(0.005, A, B), Dirichlet * u == 0, tol=1e-5)
    # The mean of a harmonic function over the heater is its value at the centre, but for side^4.
    exact = np.sum(2 * np.sin(WAVES * A) * np.sin(WAVES * 0.7) * green(WAVES, 0.8, B))
    assert exact == pytest.approx(0.03221, abs=5e-6)
    assert found(0.7, 0.8) == pytest.approx(exact, rel=1e-5)


@pytest.mark.slow
def test_a_small_heater_in_a_cube():
    u = Unknown(CUBE)
    found = solve(-Laplacian * u == heater(0.02, A, B, C), Dirichlet * u == 0, tol=3e-2)
    modes = np.outer(np.sin(WAVES * B) * np.sin(WAVES * 0.8), np.sin(WAVES * C) * np.sin(WAVES * 0.4))
    exact = np.sum(4 * modes * green(np.hypot.outer(WAVES, WAVES), 0.7, A))
    assert found(0.7, 0.8, 0.4) == pytest.approx(exact, rel=3e-2)


@pytest.mark.parametrize("tol", [None, 1e-2])
def test_an_insulating_film(tol):
    assert wall(film, tol=tol)(0.2) == pytest.approx(across_film(0.2), rel=tol or 1e-9)


def test_a_film_that_is_written_with_if():
    assert wall(lambda x: 1e-4 if A - 5e-5 < x < A + 5e-5 else 1)(0.2) == pytest.approx(across_film(0.2), rel=1e-9)


def test_a_film_across_a_plate():
    u = Unknown(SQUARE)
    ends = Dirichlet(on=lambda x, y: x * (1 - x) < 1e-9) * u == (lambda x, y: x)
    sides = Neumann(on=lambda x, y: y * (1 - y) < 1e-9) * u == 0
    found = solve(Divergence * (Multiplication(film) * Gradient * u) == 0, ends, sides, tol=1e-6)
    assert found(0.2, 0.6) == pytest.approx(across_film(0.2), rel=1e-6)


@pytest.mark.parametrize("height", [1, 0.03])
def test_a_gaussian_among_waves(height):
    f = Fun(lambda x: np.sin(40 * x) + height * np.exp(-(((x - A) / 1e-6) ** 2)), Interval())
    assert f.integral() == pytest.approx((1 - np.cos(40)) / 40 + height * 1e-6 * np.sqrt(np.pi), abs=1e-13)


def test_spikes_of_very_different_heights_side_by_side():
    f = Fun(lambda x: 1e4 * (abs(x - A) < 1e-7) - 1.0 * (abs(x - A - 1e-3) < 1e-6), Interval())
    assert f.integral() == pytest.approx(2e-3 - 2e-6, rel=1e-8)


@pytest.mark.slow
def test_narrow_functions_of_the_coordinates():
    (x,) = coordinates(Interval())
    assert np.where((x > A) & (x < A + 1e-7), 1e7, 0).integral() == pytest.approx(1, rel=1e-8)
    assert (x * spike).integral() == pytest.approx(A, rel=1e-9)


def test_the_bound_state_of_a_narrow_well():
    depth, half = 1e7, 1e-6
    u = Unknown(Interval(A - 1, A + 1.5))
    well = Multiplication(lambda x: np.where(abs(x - A) < half, -depth, 0))
    (energy,), _ = eigs(-(Dx**2) * u + well * u, Dirichlet * u == 0, k=1, tol=1e-7)

    def mismatch(rate):
        inside = np.sqrt(depth - rate**2)
        return 2 * inside * half - sum(np.arctan(rate / inside / np.tanh(rate * (end - half))) for end in (1, 1.5))

    assert energy == pytest.approx(-(brentq(mismatch, 1, 20) ** 2), rel=1e-7)


def test_a_hot_spot_spreads():
    u = Unknown(Interval())
    [late] = evolve(Dt * u == Dx**2 * u, Dirichlet * u == 0, initial=spike, times=[0.05], tol=1e-4)
    exact = np.sum(2 * np.sin(WAVES * A) * np.sin(WAVES * 0.6) * np.exp(-0.05 * WAVES**2))
    assert late(0.6) == pytest.approx(exact, rel=1e-4)


def test_a_narrow_source_that_grows_in_time():
    u = Unknown(Interval())
    heat = Dt * u == Dx**2 * u + TimeDependent(lambda t, x: t * spike(x))
    [late] = evolve(heat, Dirichlet * u == 0, initial=0, times=[0.2], tol=1e-4)
    lag = np.sum(2 * np.sin(WAVES * A) * np.sin(WAVES * 0.6) * np.expm1(-0.2 * WAVES**2) / WAVES**4)
    assert late(0.6) == pytest.approx(0.2 * A * 0.4 + lag, rel=1e-4)


def test_a_reaction_on_a_thin_catalyst():
    u = Unknown(Interval())
    found = solve(Dx**2 * u == u**2 * (lambda x: spike(x, 1e-7)), Dirichlet * u == 1, tol=1e-7)
    at_catalyst = brentq(lambda c: (1 - c) / (A * (1 - A)) - c**2, 0, 1)  # where the flux jumps by its square
    assert found(A / 2) == pytest.approx((1 + at_catalyst) / 2, rel=1e-7)


def test_a_narrow_electrode_on_a_wall():
    def potential(x, y):
        return np.exp(-(((x - A) / 1e-6) ** 2)) * (y < 0.5)

    u = Unknown(SQUARE)
    found = solve(Laplacian * u == 0, Dirichlet * u == potential, tol=1e-3)
    decay = np.exp(-0.5 * WAVES) / (1 + np.exp(-WAVES))
    exact = 1e-6 * np.sqrt(np.pi) * np.sum(2 * np.sin(WAVES * A) * np.sin(WAVES * 0.6) * decay)
    assert found(0.6, 0.5) == pytest.approx(exact, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("disk", [Circle((0, 0), 1), Disk()])
def test_a_laser_spot_on_a_disk(disk):
    u = Unknown(disk)
    found = solve(-Laplacian * u == (lambda x, y: spike(x, 1e-4) * spike(y, 1e-4)), Dirichlet * u == 0, tol=1e-4)
    source, z = A + 1j * A, -0.2 + 0.1j
    exact = np.log(abs((1 - source.conjugate() * z) / (z - source))) / (2 * np.pi)
    assert found(z.real, z.imag) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("options", [{"degree": 20}, {"refine": False}])
def test_cells_that_must_be_kept_give_a_warning_with_the_place(options):
    u = Unknown(Interval())
    with pytest.warns(AccuracyWarning, match=r"feature near \(0.3137\)") as caught:
        solve(-(Dx**2) * u == (lambda x: spike(x, 1e-8)), Dirichlet * u == 0, **options)
    assert len(caught) == 1
    with pytest.warns(AccuracyWarning, match=r"feature near \(0.3137\)"):
        Fun(lambda x: spike(x, 1e-8), Interval(), **options)


def test_of_several_processes_the_one_that_holds_a_feature_warns():
    mesh = Mesh(*box_arrays(2, 16))
    u = Unknown(mesh)
    equations = [-Laplacian * u == heater(1e-4, 0.1, B), Dirichlet * u == (lambda x, y: x)]
    with pytest.warns(AccuracyWarning, match=r"feature near \(0.1, 0.4271\)") as caught:
        for rank, piece in enumerate(pieces(mesh, 4, {}, [])):
            part = Part(piece, rank, mesh)
            assert cells_for_narrow_data(part, equations, [], None, False) is part
    assert 1 <= len(caught) <= 2  # a neighbour may borrow its cell


def test_a_domain_that_cannot_be_cut_gives_a_warning():
    with pytest.warns(AccuracyWarning, match=r"feature near \(-0.5, -0.4, 0.3\)"):
        Fun(heater(1e-4, -0.5, -0.4, 0.3), Prism())


@pytest.mark.slow
def test_a_curved_layer_that_needs_too_many_cells_gives_a_warning():
    ring = Features.of(lambda x, y: 1.0 * (abs(np.hypot(x - 0.5, y - 0.5) - 0.3) < 1e-5), SQUARE)
    with pytest.warns(AccuracyWarning, match="too many small cells"):
        revealing(ring, SQUARE)


def test_a_film_with_a_cell_of_its_own_keeps_the_cells():
    mesh = Mesh([[0], [A - 5e-5], [A + 5e-5], [1]], [[0, 1], [1, 2], [2, 3]])
    assert Fun(film, mesh, refine=False).integral() == pytest.approx(1 - 1e-4 + 1e-8, rel=1e-13)
    assert Features.of(film, mesh) is None


def test_a_callable_that_takes_no_intervals_is_sampled(capsys):
    f = Fun(lambda x: math.exp(-(((x - 0.5) / 0.1) ** 2)), Interval())
    assert f.integral() == pytest.approx(0.1 * np.sqrt(np.pi) * erf(5), rel=1e-13)
    assert capsys.readouterr() == ("", "")


def test_a_feature_counts_only_if_numbers_confirm_it_within_the_domain():
    assert Features.of(heater(1e-4, 0.5, 0.5), Circle((0, 0), 1))
    assert Features.of(heater(1e-4, 0.9, 0.9), Circle((0, 0), 1)) is None
    assert Features.of(lambda x: 0 * x if isinstance(x, np.ndarray | float) else spike(x), Interval()) is None


PLAIN = {  # with the most rounds of search; a round calls once for bounds and once for samples
    "smooth": (np.cos, Interval(), 1),
    "smooth in space": (lambda x, y, z: np.sin(3 * x) * np.sin(4 * y) * z, CUBE, 1),
    "polynomial": (lambda x, y, z: x * (1 - x) * y * (1 - y) * z * (1 - z), CUBE, 3),
    "jump": (lambda x: np.where(x < 0.4, 1, 10), Interval(), 1),
    "boundary layer": (lambda x: np.exp(-x / 1e-6), Interval(), 1),
    "short waves": (lambda x: np.sin(5000 * x), Interval(), 30),
    "zero by cancellation": (lambda x, y: x * y - y * x, SQUARE, 30),
    "pole": (lambda x, y: 1 / np.hypot(x - A, y - B), SQUARE, 30),
    "line of poles": (lambda x, y: 1 / x, SQUARE, 30),
    "rounding about 0 / 0": (lambda x: (1 - np.cos(x - A)) / (x - A) ** 2, Interval(), 30),
    "NaN": (lambda x: np.sqrt(x - 0.5), Interval(), 30),
    "sharp tip": (lambda x, y: 1.0 * (abs(x - A) + 3 * abs(y - B) < 0.2), SQUARE, 30),
    "large heater": (heater(0.2, A, B, C), CUBE, 30),
}


@pytest.mark.parametrize("name", PLAIN)
def test_data_that_sampling_sees_has_no_features_and_takes_few_calls(name):
    (function, domain, most), calls = PLAIN[name], []
    assert Features.of(lambda *point: calls.append(None) or function(*point), domain) is None
    assert 1 <= len(calls) <= 2 * most
