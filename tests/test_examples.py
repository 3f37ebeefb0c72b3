"""The examples run, and their results agree with values found in other ways."""

import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from oracle import inside, sampled_error
from scipy.linalg import eigh
from scipy.special import j1

from opspace import Curl, Dirichlet, DiskSlice, Gradient, Laplacian, Neumann, Triangle

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[1] / "examples"
POINTS = inside(Triangle(), 20).T


def run(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")


def differenced_laplacian(function, x, y, h):
    """Central differences of sixth order."""
    weights = zip(range(-3, 4), np.array([2, -27, 270, -490, 270, -27, 2]) / 180, strict=True)
    return sum(weight * (function(x + step * h, y) + function(x, y + step * h)) for step, weight in weights) / h**2


def test_poisson():
    example = run("poisson")
    solution = example["solution"]
    np.testing.assert_allclose(differenced_laplacian(solution, *POINTS, 1e-3), example["forcing"](*POINTS), atol=1e-7)
    assert (Dirichlet * solution).norm() < 1e-15
    assert solution.info.error_estimate < 1e-10


def test_helmholtz():
    solution, (x, y) = run("helmholtz")["solution"], POINTS
    left = differenced_laplacian(solution, x, y, 5e-4) + 1e4 * (1 - 3 * (x - 1) ** 2 - 5 * y**2) * solution(x, y)
    np.testing.assert_allclose(left, x * y * np.exp(x), atol=1e-8)
    assert (Dirichlet * solution).norm() < 1e-15


def test_biharmonic():
    example = run("biharmonic")
    solution = example["solution"]
    left = differenced_laplacian(Laplacian * solution, *POINTS, 1e-3)
    np.testing.assert_allclose(left, example["load"](*POINTS), atol=1e-3)
    assert max((Dirichlet * solution).norm(), (Neumann * solution).norm()) < 1e-14


def test_disk_slice():
    example = run("disk_slice")
    x, y = inside(DiskSlice(0.3, 0.7), 10).T * [[1], [0.9]]
    poisson, biharmonic, helmholtz = (example[name] for name in ("poisson", "biharmonic", "helmholtz"))
    for solution, tolerance in (poisson, 1e-4), (Laplacian * biharmonic, 1e-3):
        np.testing.assert_allclose(differenced_laplacian(solution, x, y, 1e-3), example["bump"](x, y), atol=tolerance)
    left = differenced_laplacian(helmholtz, x, y, 5e-4) + 1e4 * (1 - 3 * (x - 1) ** 2 - 5 * y**2) * helmholtz(x, y)
    np.testing.assert_allclose(left, x * (1 - x**2 - y**2) * np.exp(x), atol=1e-7)
    assert max((Dirichlet * helmholtz).norm(), (Neumann * biharmonic).norm()) < 1e-13


def test_shallow_water():
    example = run("shallow_water")
    np.testing.assert_allclose(example["masses"], 2 * np.pi * (1 - np.exp(-20)) / 10, rtol=1e-13)
    np.testing.assert_allclose(example["energies"], 2 * np.pi * (1 - np.exp(-40)) / 20, rtol=1e-13)
    velocity, height = example["states"][1]
    assert height(0.8, 0, 0.6) < 0.1
    # In the north, water that runs out from a bump is turned to the right.
    assert (Curl * velocity)(0.8, 0, 0.6) < -0.5


def test_laplace():
    square, cubic, smooth = run("laplace")["solutions"].values()
    assert sampled_error(smooth, lambda x, y: np.exp(x) * np.cos(y)) < 1e-13
    # x^2 less the first solution is twice the torsion function, up to sign.
    assert square(0.1, 0.2) == pytest.approx(0.01 + 2 * 0.01529469708, abs=1e-9)
    assert square.info.error_estimate > cubic.info.error_estimate > smooth.info.error_estimate


def test_transport():
    solutions, (x, y) = run("transport")["solutions"], POINTS
    assert sampled_error(solutions[1], lambda x, y: (x + y) * (1 - x - y) * np.exp(x + y)) < 1e-12
    s, t = x + 2 * y, x - y
    np.testing.assert_allclose(solutions[2](x, y), np.where(s < 1, s * np.exp(s - 1), 2 - s), atol=1e-2)
    np.testing.assert_allclose(solutions[-1](x, y), np.where(t < 0, 1 + t, (1 - t) * np.exp(t)), atol=1e-2)


def test_neumann_system():
    solution = run("neumann_system")["solution"]
    assert sampled_error(solution, lambda x, y: np.cos(2 * np.pi * x) + np.cos(2 * np.pi * y)) < 1e-12


def test_tetrahedron_reaction():
    for (_, degree), error in run("tetrahedron_reaction")["errors"].items():
        assert error < {6: 1e-3, 10: 1e-7, 14: 1e-12, 18: 1e-14}[degree]


def test_tetrahedron_dirichlet():
    example = run("tetrahedron_dirichlet")
    assert sampled_error(example["solution"], example["data"]) < 1e-12


def test_l_shape():
    assert run("l_shape")["solution"](0.99, 0.99) == pytest.approx(1.0267919261073, abs=1e-10)


def test_the_two_methods_agree_on_the_six_sided_polygon():
    for galerkin, tau in run("helmholtz_polygon")["results"].values():
        estimates = galerkin.info.error_estimate + tau.info.error_estimate
        assert (galerkin - tau).norm() / galerkin.norm() < estimates < 0.1


def test_tetrahedron_spectrum(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", "--quick"])
    example = run("tetrahedron_spectrum")
    np.testing.assert_allclose(example["exact"](10), np.pi**2 * np.array([20, 35, 35, 40, 52, 56, 56, 59, 59, 68]))
    smooth, singular = example["errors"][20]
    assert smooth < 1e-12 < 1e-10 < singular < 1e-7
    assert example["share"] == pytest.approx(6 / np.pi**3, abs=0.02)
    for _, weyl_ratios, gap_shares in example["spectra"].values():
        np.testing.assert_allclose(weyl_ratios[32:], 1, atol=0.1)
        assert gap_shares[0] == gap_shares.max()


def test_tetrahedron_heat():
    example = run("tetrahedron_heat")
    assert max(example["by_degree"][14]) < 1e-9
    np.testing.assert_allclose(list(example["orders"].values()), 2, atol=0.02)


def test_tabulation_is_within_twice_the_errors_of_the_paper():
    example = run("tabulation_errors")
    for cell, published in example["PUBLISHED"].items():
        assert np.all(example["errors"][cell] <= 2 * np.array(published))
        assert np.all(example["errors"][cell][:, 0] > 0)


def test_rational_basis():
    example = run("rational_basis")
    first, second, third = example["errors"].values()
    for smooth in first, second:
        # Every four degrees gain a factor of 10,000 in both norms, until only rounding is left.
        assert np.all(np.divide([smooth[4], smooth[8]], [smooth[8], smooth[12]])[:, :2] > 1e4)
        assert smooth[16][1] < 1e-16
    excess = np.log(np.divide(third[8], third[32])[:2]) / np.log(4) - [5, 5.5]  # over the paper's reference slopes
    assert np.all((excess > -0.25) & (excess < 1))
    np.testing.assert_allclose(example["slopes"]["rational"], [5.8, 5.1, 4.2, 4.0], atol=0.5)
    steps = example["steps"]
    assert steps[32] - steps[16] <= steps[16] - steps[8] and steps[32] < 45


def test_rational_hexahedra():
    example = run("rational_hexahedra")
    errors = np.array(list(example["errors"].values()))
    assert np.all(errors[:-1] > 100 * errors[1:])
    assert example["solution"](1, 0.2, -0.1) == pytest.approx(np.exp(1.1) * np.cos(0.2), abs=1e-12)


def test_tetrahedron_conditioning():
    example = run("tetrahedron_conditioning")
    assert np.round(example["conditions"]["JacobiTetrahedron(-1, -1, -1, -1)"]).tolist() == [53, 206, 556, 1230]
    np.testing.assert_allclose(list(example["powers"].values()), [4, 7, 4], atol=0.35)
    # Figure 4.1 has five diagonals of blocks in the stiffness matrix, and three in the mass matrix.
    blocks = np.repeat(np.arange(7), [28, 21, 15, 10, 6, 3, 1])
    for name, offsets in ("stiffness", {-2, -1, 0, 1, 2}), ("mass", {-2, 0, 2}):
        rows, columns = np.nonzero(np.abs(example["scaled"](example[name](example["SPACES"][0], 10))) > 1e-12)
        assert set(blocks[rows] - blocks[columns]) == offsets


def test_plate_with_hole():
    """The handbook fit (2 + s^3) / s, for a strip with the share s of its width left, is good to a percent."""
    assert run("plate_with_hole")["concentration"] == pytest.approx((2 + 0.8**3) / 0.8, rel=0.01)


def test_cylinder():
    example = run("cylinder")
    np.testing.assert_allclose(500 * example["force"], [5.57953523384, 0.010618948146], atol=1e-8, rtol=0)
    assert example["pressure"](0.15, 0.2) - example["pressure"](0.25, 0.2) == pytest.approx(0.11752016697, abs=1e-8)


def test_bracket():
    """Each value is its mode's strain energy over its kinetic energy."""
    example = run("bracket")
    for value, mode in zip(example["values"], example["modes"], strict=True):
        G = Gradient * mode
        energy = 13e9 * (G + G.T).norm() ** 2 + 51e9 * np.trace(G).norm() ** 2
        assert value == pytest.approx(energy / 2700 / mode.norm() ** 2, rel=1e-8)
        assert np.abs(mode(0.01, 0.02, 0.1)).max() < 1e-10


def test_convection():
    """In steady rolls the buoyancy works as fast as the viscosity dissipates."""
    example = run("convection")
    dissipation = (Gradient * example["velocity"]).norm() ** 2 / example["period"]
    assert dissipation == pytest.approx(2500 * (example["nusselt"] - 1), rel=3e-3) and dissipation > 1000


def test_band_diagram():
    """Against an expansion in plane waves."""
    example, waves = run("band_diagram"), 2 * np.pi * (np.indices((25, 25)).reshape(2, -1).T - 12)
    reach = np.maximum(0.2 * np.linalg.norm(waves[:, None] - waves, axis=2), 1e-12)
    permittivity = np.eye(len(waves)) + 7.9 * 0.04 * np.pi * 2 * j1(reach) / reach
    for place in 3, 6, 12:
        squares = np.diag(np.square(waves + example["path"][place]).sum(axis=1))
        values = eigh(squares, permittivity, eigvals_only=True)[:4]
        np.testing.assert_allclose(example["bands"][place], np.sqrt(values) / (2 * np.pi), rtol=5e-4)


def test_chladni():
    """The frequencies in Leissa's Vibration of Plates, as Narita refined them."""
    np.testing.assert_allclose(run("chladni")["frequencies"][:5], [13.468, 19.596, 24.270, 34.801, 34.801], atol=5e-4)


def test_sparsity():
    for (_, name), (lower, higher) in run("sparsity")["fullest"].items():
        assert lower == higher
        assert "Laplacian" not in name or higher == 15


def test_coefficient_decay():
    solutions = run("coefficient_decay")["solutions"]

    def power(solution):
        spectrum = solution.space.spectrum(solution.coefficients)
        return -np.polyfit(np.log(np.arange(30, 70)), np.log(spectrum[30:70]), 1)[0]

    one, bubble, square, bump = solutions["Poisson, triangle"].values()
    assert power(one) + 3 < power(bubble) < power(square) - 3
    assert bump.space.spectrum(bump.coefficients)[170:].max() < 1e-16 * bump.norm()
    # On the slice, the widest corner sets the power whatever the forcing.
    assert np.ptp([power(solutions["Poisson, slice"][name]) for name in ("1", "w", "w^2")]) < 0.1


@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("one_cell", "| triangle | 80 | 3,081 |"),
        ("many_cells", "| 512 | 3,969 |"),
        ("curved", "| 60 |"),
        ("fixed_costs", "48 tetrahedra at degree 6"),
        ("in_time", "| Bratu on an interval | scipy_bvp |"),
        ("to_tolerance", "| analytic | 1e-06 |"),
        ("races", "| capacitor | 1e-11 |"),
        ("shapes", "| annulus, lowest value |"),
        ("geometry", "| wire in a pipe, tol=1e-12 |"),
        ("vectors", "| cantilever |"),
        ("plates", "| opspace, tol=0.001 |"),
        ("large", "| tetrahedron, degree 16 | 455 |"),
    ],
)
def test_benchmarks_run(name, row):
    script = EXAMPLES / "benchmarks" / f"{name}.py"
    assert row in subprocess.check_output([sys.executable, script, "--quick"], text=True)
