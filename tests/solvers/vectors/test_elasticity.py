"""Elasticity, against closed forms and NAFEMS."""

import numpy as np
import pytest
import sympy as sp
from meshes import unstructured

import opspace as op
from opspace import (
    Circle,
    Dirichlet,
    Divergence,
    Dt,
    Free,
    Fun,
    Gradient,
    Interval,
    Laplacian,
    Neumann,
    Normal,
    Rectangle,
    TimeDependent,
    Unknown,
    evolve,
    solve,
)

SQUARE, AXES = Rectangle((0, 0), (1, 1)), ["left", "bottom"]


def stress(u, lame=2.0, shear=1.0):
    G = Gradient * u
    return shear * (G + G.T) + lame * np.trace(G) * np.eye(G.shape[0])


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_a_manufactured_solution_on_shuffled_cells(dim):
    point = sp.symbols("x y z")[:dim]
    exact = sp.Matrix([sp.sin(point[i - 1] + point[i] / 2) for i in range(dim)])
    G = exact.jacobian(point)
    sigma = G + G.T + 2 * G.trace() * sp.eye(dim)
    force = [sum(sigma[i, j].diff(point[j]) for j in range(dim)) for i in range(dim)]
    exact, force, traction = (sp.lambdify(point, list(each)) for each in (exact, force, sigma[:, 0]))
    u, end = Unknown(unstructured(dim, 1), shape=dim), lambda x, *_: np.isclose(x, 1)
    found = solve(
        Divergence * stress(u) == force,
        stress(u) @ Normal(on=end) == traction,
        Dirichlet(on=lambda x, *_: x < 1 - 1e-9) * u == exact,
        tol=1e-9,
    )
    points = np.random.default_rng(0).random((dim, 50))
    np.testing.assert_allclose(found(*points), exact(*points), atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("nu", [0.3, 0.49999])
def test_a_thick_tube_does_not_lock(nu):
    quarter = (Circle((0, 0), 2, name="outer") - Circle((0, 0), 1, name="bore")) & Rectangle((0, 0), (3, 3))
    u = Unknown(quarter, shape=2)
    sigma, bore = stress(u, 2 * nu / (1 - 2 * nu)), Normal(on="bore")
    rest = u @ Normal(on=AXES) == 0, Free(on=[*AXES, "outer"]) * u == 0
    found = solve(Divergence * sigma == 0, sigma @ bore == -bore, *rest, tol=1e-9)
    z = np.linspace(1, 2, 9) * np.exp(1j * np.linspace(0, 1.5, 9))
    lame = ((1 - 2 * nu) * z + 4 / z.conj()) / 6
    np.testing.assert_allclose(found(z.real, z.imag), [lame.real, lame.imag], atol=1e-9)


@pytest.mark.slow
def test_nafems_le1():
    ring = op.Ellipse((0, 0), (3.25, 2.75), name="outer") - op.Ellipse((0, 0), (2, 1), name="inner")
    u, moduli = Unknown(ring & Rectangle((0, 0), (4, 4)), shape=2), (210e3 * 0.3 / 0.91, 210e3 / 2.6)
    sigma, outer = stress(u, *moduli), Normal(on="outer")
    rest = u @ Normal(on=AXES) == 0, Free(on=[*AXES, "inner"]) * u == 0
    found = solve(Divergence * sigma == 0, sigma @ outer == 10 * outer, *rest, tol=1e-11)
    assert stress(found, *moduli)(2, 0)[1, 1] == pytest.approx(92.65818, abs=5e-6)


def test_free_rigid_motions_are_named():
    u = Unknown(SQUARE, shape=2)
    with pytest.raises(op.SingularProblemError, match="two translations and a rotation"):
        solve(Divergence * stress(u) == 0, Free * u == 0)
    with pytest.raises(op.SingularProblemError, match=r"translation along \(1, 0\)"):
        solve(Divergence * stress(u) == 0, u @ Normal(on="bottom") == 0, Free * u == 0)


def test_rigid_motions_are_zero_eigenvalues():
    """Among the others is Lame's mode of a free square."""
    u = Unknown(SQUARE, shape=2)
    values, modes = op.eigs(-Divergence * stress(u), Free * u == 0, k=7, degree=10)
    np.testing.assert_allclose(values[:3], 0, atol=1e-9)
    assert np.abs(values[3:] - 2 * np.pi**2).min() < 1e-8 and modes[0].shape == (2,)


@pytest.mark.slow
def test_a_neo_hookean_bar():
    u = Unknown(SQUARE, shape=2)
    F = np.eye(2) + Gradient * u
    piola = F + (2 * np.log(np.linalg.det(F)) - 1) * np.linalg.inv(F).T
    rest = u @ Normal(on=AXES) == 0, Free(on=[*AXES, "top"]) * u == 0
    found = solve(Divergence * piola == 0, piola @ Normal(on="right") == (0.5, 0), *rest)
    a, b = sp.symbols("a b")
    balance = [each + (2 * sp.log(a * b) - 1) / each - load for each, load in ((a, 0.5), (b, 0))]
    np.testing.assert_allclose(found(1, 1) + 1, np.array(sp.nsolve(balance, (a, b), (1, 1)), float).ravel(), atol=1e-10)


@pytest.mark.slow
def test_a_shear_wave():
    def mode(x, y):
        return np.sin(np.pi * x) * np.cos(np.pi * y), -np.cos(np.pi * x) * np.sin(np.pi * y)

    u = Unknown(SQUARE, shape=2)
    wave = Dt**2 * u == Divergence * stress(u)
    [found] = op.evolve(wave, u @ Normal == 0, Free * u == 0, initial=(mode, 0), times=[1], tol=1e-7)
    np.testing.assert_allclose(found(0.2, 0.7), np.cos(np.sqrt(2) * np.pi) * np.array(mode(0.2, 0.7)), atol=1e-7)


@pytest.mark.parametrize("domain", [op.Triangle(), op.Disk(), SQUARE], ids=["triangle", "disk", "square"])
def test_factors_take_vector_data(domain):
    u = Unknown(domain, shape=2)
    factors = op.factorize(Divergence * stress(u) == 0, Dirichlet * u == 0, degree=14)
    np.testing.assert_allclose(factors.solve((4, 0), lambda x, y: (2 * y**2, 0))(0.2, 0.3), (0.18, 0), atol=1e-10)


def test_the_algebra_of_funs_is_numpys(tmp_path):
    v = Fun(lambda x, y: (2 * x + y**2, x * y + 3 * y), SQUARE)
    G, exact, value = Gradient * v, np.array([[2, 0.6], [0.3, 3.2]]), np.array([0.49, 0.96])
    G.save(tmp_path / "G.npz")
    for found, expected in [
        (op.load(tmp_path / "G.npz"), exact),
        (G.T @ v, exact.T @ value),
        (np.trace(G), 5.2),
        (np.linalg.det(G), np.linalg.det(exact)),
        (np.linalg.inv(G), np.linalg.inv(exact)),
        (np.linalg.norm(G), np.linalg.norm(exact)),
        (op.Curl * v, -0.3),
        (Divergence * G, [2, 0]),
        (G[0, 1] * np.eye(2), 0.6 * np.eye(2)),
    ]:
        np.testing.assert_allclose(found(0.2, 0.3), expected, atol=1e-11)
    assert (v @ Normal).integral() == pytest.approx(5.5, abs=1e-13)


@pytest.mark.parametrize(
    ("write", "shapes"),
    [
        (lambda u: Gradient * u + u, r"\(2, 2\) and \(2,\)"),
        (lambda u: Dirichlet * u == (1, 2, 3), r"\(2,\) and \(3,\)"),
        (lambda u: Dirichlet * u == 1, r"\(2,\) and \(\)"),
        (lambda u: u @ np.ones(3), r"\(2,\) and \(3,\)"),
        (lambda u: solve(op.Laplacian * u == 0, Dirichlet * u == (lambda x, y: x)), r"\(2,\), but gives a number"),
    ],
)
def test_a_mismatch_gives_both_shapes(write, shapes):
    with pytest.raises(ValueError, match=shapes):
        write(Unknown(SQUARE, shape=2))


def test_a_traction_on_a_free_edge_is_one_condition_too_many():
    u = Unknown(SQUARE, shape=2)
    with pytest.raises(op.IllPosedError, match=r"edge 1.*too many"):
        solve(Divergence * stress(u) == 0, Dirichlet(on=3) * u == 0, stress(u) @ Normal(on=1) == (1, 0), Free * u == 0)


def test_the_norm_of_a_complex_unknown_is_that_of_its_moduli():
    """A Kerr medium. With v = (a, a), the equation is a (1 + 2 |a|^2) = 3i."""
    v = Unknown(Interval(), shape=2)
    field = solve(v - Laplacian * v + np.linalg.norm(v) ** 2 * v == (3j, 3j), Neumann * v == 0, initial=(0.7j, 0.9j))
    assert field(0.5) == pytest.approx([1j, 1j], abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"tol": 1e-4}, {"dt": 4e-6, "degree": 10}])
def test_a_plane_pulse_in_a_steel_strip_has_no_sideways_motion(options):
    shear, lame, density = 7.7e10, 1.15e11, 7850
    u = Unknown(Rectangle((0, 0), (0.6, 0.2)), shape=2)
    G, speed = Gradient * u, np.sqrt((lame + 2 * shear) / density)
    [late] = evolve(
        density * Dt**2 * u == Divergence * (shear * (G + G.T) + lame * np.trace(G) * np.eye(2)),
        Dirichlet(on="left") * u == TimeDependent(lambda t, x, y: (1e-6 * np.exp(-((t / 3e-5 - 5) ** 2)), 0)),
        Dirichlet(on="right") * u == 0,
        u @ Normal(on=["top", "bottom"]) == 0,
        initial=(0, 0),
        times=[1.6e-4],
        **options,
    )
    assert late(0.1, 0.05) == pytest.approx([1e-6 * np.exp(-(((1.6e-4 - 0.1 / speed) / 3e-5 - 5) ** 2)), 0], abs=1e-10)
    assert late.info.error_estimate < 1e-4


def test_an_operator_that_passes_through_a_scalar_still_gives_a_vector():
    """curl curl - grad div is minus the Laplacian of each component."""
    u = op.Unknown(op.Rectangle((0, 0), (1, 2)), shape=2)
    operator = op.Curl * (op.Curl * u) - op.Gradient * (op.Divergence * u)
    values, _ = op.eigs(operator, op.Dirichlet * u == 0, k=2, tol=1e-8)
    assert np.allclose(values, 1.25 * np.pi**2, rtol=1e-8)
    found = op.solve(operator == 0, op.Dirichlet * u == (lambda x, y: (x * y, x**2 - y**2)))
    assert np.allclose(found(0.5, 1), (0.5, -0.75), rtol=1e-12)


@pytest.mark.slow
def test_a_mean_rotation_on_curved_cells():
    u = op.Unknown(op.Circle((0, 0), 2) - op.Circle((0, 0), 1), shape=2)
    G = op.Gradient * u
    held = op.Integral * u == 0, op.Integral * op.Curl * u == 6 * np.pi
    found = op.solve(op.Divergence * (G + G.T) == 0, op.Free * u == 0, *held, tol=1e-8)
    assert np.allclose(found(1.2, 0.5), (-0.5, 1.2), rtol=1e-7)
