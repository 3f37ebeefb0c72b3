"""`factorize` takes the problems that `solve` takes, and is as frank about its errors."""

import pickle

import numpy as np
import pytest

from opspace import (
    AccuracyWarning,
    Dirichlet,
    Disk,
    Divergence,
    Fun,
    Gradient,
    Integral,
    Interval,
    Laplacian,
    Neumann,
    PointSource,
    Rectangle,
    Trapezium,
    Triangle,
    Unknown,
    factorize,
)


@pytest.mark.parametrize("domain", [Triangle(), Trapezium(0.5), Disk()], ids=repr)
def test_a_flow_at_rest_has_the_hydrostatic_pressure(domain):
    u, p = Unknown(domain, shape=2), Unknown(domain)
    stokes = -Laplacian * u + Gradient * p == 0, Divergence * u == 0, Dirichlet * u == 0, Integral * p == 0
    velocity, pressure = factorize(*stokes, degree=10 if domain == Disk() else 3).solve((1, 2))
    assert pressure(0.3, 0.4) - pressure(0.1, 0.1) == pytest.approx(0.8, abs=1e-5 if domain == Disk() else 1e-12)
    assert velocity.norm() < 1e-7


def test_cells_are_cut_where_a_coefficient_jumps():
    u = Unknown(Rectangle((0, 0), (1, 1)))
    wall = -Divergence * ((lambda x, y: np.where(x < 0.3, 1, 5)) * Gradient) * u == 0
    ends = Dirichlet(on="left") * u == 0, Dirichlet(on="right") * u == 1, Neumann(on=["top", "bottom"]) * u == 0
    assert factorize(wall, *ends, degree=3).solve(None, None, 2)(0.3, 0.5) == pytest.approx(0.6 / 0.44, abs=1e-10)


def test_point_sources_give_greens_function():
    u = Unknown(Interval().split(0.25, 0.5))
    factors = factorize(-Laplacian * u == 0, Dirichlet * u == 0, degree=3)
    for place in 0.25, 0.5:
        assert factors.solve(2 * PointSource(place))(0.75) == pytest.approx(place / 2, abs=1e-13)


@pytest.mark.parametrize(
    "part",
    [lambda f: f, lambda f: f.real, lambda f: (1j * f).imag, lambda f: f.conj(), lambda f: (f * np.array([1, 2]))[0]],
)
def test_a_coefficient_that_was_cut_short_is_reported(part):
    u = Unknown(Triangle())
    k = part(Fun(lambda x, y: 2 + np.sin(9 * x), u.domain, degree=2))
    with pytest.warns(AccuracyWarning, match="cut it short"):
        factors = factorize(-Divergence * (k * Gradient) * u == 1, Dirichlet * u == 0, degree=12)
    assert factors.solve(2).info.error_estimate > 0.1


@pytest.mark.parametrize("domain", [Interval(), Rectangle((0, 0), (1, 2))])
def test_a_factorization_can_be_pickled(domain):
    u = Unknown(domain)
    factors = factorize(u - Laplacian * u == 1, Neumann * u == 0, degree=8)
    factors.solve(2)
    copy, point = pickle.loads(pickle.dumps(factors)), [0.3] * domain.dim
    assert copy.solve()(*point) == pytest.approx(1) and copy.solve(3)(*point) == pytest.approx(3)
