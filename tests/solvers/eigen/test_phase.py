"""The sign or phase of a simple mode follows from the mode alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from opspace import Dirichlet, Dx, Interval, Laplacian, Periodic, Polygon, Unknown, eigs


def test_sines_start_upwards_at_any_degree():
    u, points = Unknown(Interval(0, np.pi)), np.array([0.1, 0.7, 2.0])
    for degree in (40, 41, 300):
        for n, mode in enumerate(eigs(-(Dx**2) * u, Dirichlet * u == 0, k=8, degree=degree)[1], start=1):
            assert_allclose(mode(points), np.sqrt(2 / np.pi) * np.sin(n * points), atol=1e-9)


@pytest.mark.parametrize("options", [{"degree": 9}, {"degree": 12}, {"tol": 1e-4}, {"degree": 10, "sigma": 19}])
def test_the_third_mode_of_the_l_has_one_sign(options):
    """Its three lobes tie, so neither its peak nor its largest coefficient could fix the sign."""
    u = Unknown(Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]))
    modes = eigs(-Laplacian * u, Dirichlet * u == 0, k=3, **options)[1]
    assert modes[2](0.5, 0.5) == pytest.approx(2 / 3**0.5, abs=1e-2)


def test_a_complex_mode_has_one_phase_on_any_cells():
    def mode_on(domain):
        u = Unknown(domain)
        return eigs(-(Dx**2) * u, Periodic(0, 1, phase=np.exp(2j)) * u == 0, k=2)[1][1]

    assert mode_on(Interval())(0.3) == pytest.approx(mode_on(Interval().split(0.2, 0.9))(0.3), abs=1e-9)
