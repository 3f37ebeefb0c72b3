"""Data that is a Fun with a singular weight."""

import pytest

from opspace import Dirichlet, Dx, Fun, Interval, JacobiInterval, Unknown, Weighted, solve


@pytest.mark.parametrize(("parameters", "point"), [((-0.5, 0), 0.25), ((0, -0.5), 0.75)])
def test_a_source_that_is_infinite_at_an_end(parameters, point):
    u, source = Unknown(Interval()), Fun.from_coefficients(Weighted(JacobiInterval(*parameters)), [1])
    assert source(point) == pytest.approx(2)  # one over the root of the distance s from that end
    found = solve(-(Dx**2) * u == source, Dirichlet * u == 0, tol=1e-7)
    assert found(point) == pytest.approx(4 / 3 * (0.25 - 0.25**1.5), abs=1e-7)
