"""Large problems start from the modes of a lower degree. The pivots must show any mode that those lack."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from opspace import Dirichlet, Laplacian, Neumann, Periodic, Rectangle, Unknown, eigs
from opspace.solvers.eigen import task

SQUARE = Rectangle((0, 0), (1, 1)).refine().refine()
u = Unknown(SQUARE)


@pytest.fixture
def starts(monkeypatch):
    """Whether each attempt succeeded."""
    found, continued = [], task.continued

    def recorded(*given):
        found.append((pairs := continued(*given)) is not None)
        return pairs

    monkeypatch.setattr(task, "continued", recorded)
    return found


@pytest.mark.parametrize("k", [1, 2, 4, 7])
def test_a_square_with_its_double_values(k, starts):
    values, modes = eigs(-Laplacian * u, Dirichlet * u == 0, k=k, degree=14)
    assert_allclose(values / np.pi**2, [2, 5, 5, 8, 10, 10, 13][:k], rtol=1e-13)
    assert (modes[0] - (lambda x, y: 2 * np.sin(np.pi * x) * np.sin(np.pi * y))).norm() < 1e-10
    assert starts[-1]


def test_a_zero_value(starts):
    values, modes = eigs(-Laplacian * u, Neumann * u == 0, k=3, degree=12)
    assert_allclose(values / np.pi**2, [0, 1, 1], atol=1e-12)
    assert starts[-1] and modes[0].info.error_estimate < 1e-10


def test_a_complex_hermitian_problem(starts):
    walls = Periodic("left", "right", phase=np.exp(1j)) * u == 0, Dirichlet(on=["top", "bottom"]) * u == 0
    values, _ = eigs(-Laplacian * u, *walls, k=3, degree=12)
    assert_allclose(values, [1 + np.pi**2, (2 * np.pi - 1) ** 2 + np.pi**2, 1 + 4 * np.pi**2], rtol=1e-12)
    assert starts[-1]


def test_a_mode_that_the_start_lacks_is_found(monkeypatch):
    continued, found = task.continued, []

    def without_the_first(equations, values, modes, tol):
        found.append(continued(equations, values, [modes[1], modes[2], modes[1]], tol))
        return found[-1]

    monkeypatch.setattr(task, "continued", without_the_first)
    assert_allclose(eigs(-Laplacian * u, Dirichlet * u == 0, k=3, degree=12)[0] / np.pi**2, [2, 5, 5], rtol=1e-12)
    assert found
