"""Derivatives along a vector, and the short paths of Olver, Townsend and Vasil's appendices A.1 and C.4."""

import numpy as np
import pytest
import sympy as sp
from oracle import SKEWED, X, assert_close, fullest_row, inside, numeric, sampled_error

from opspace import (
    Directional,
    Dirichlet,
    DirichletTriangle,
    Disk,
    DomainError,
    Dx,
    Dy,
    Fun,
    JacobiTetrahedron,
    JacobiTriangle,
    Polygon,
    Triangle,
    Unknown,
    solve,
)
from opspace.forms.gathering import bind_gathered

x, y, z = X


@pytest.mark.parametrize(
    ("vector", "space", "target"),
    [
        ((-1, 1), JacobiTriangle(0, 0, 0), JacobiTriangle(1, 1, 0)),
        ((-1, 1), DirichletTriangle(1, 1, 0), JacobiTriangle(0, 0, 0)),
        ((-1, 1, 0), JacobiTetrahedron(), JacobiTetrahedron(1, 1, 0, 0)),
    ],
)
def test_along_an_edge_a_row_has_two_entries(vector, space, target):
    for bound in Directional(vector).bind(space), bind_gathered(Dy - Dx, space):
        assert bound.range_space == target
        assert fullest_row(bound.matrix(12)) == 2


def test_a_sum_of_partial_derivatives_keeps_its_range():
    assert (Dy - Dx).bind(JacobiTriangle(0, 0, 0)).range_space == JacobiTriangle(1, 1, 1)


def test_powers_and_products_take_the_shortest_path():
    a, b, c = SKEWED[2].vertices
    space = SKEWED[2].space
    assert sorted((Directional(b - a) ** 3).bind(space).range_space.parameters) == [0, 3, 3]
    assert sorted((Directional(b - a) * Directional(c - a)).bind(space).range_space.parameters) == [1, 1, 2]


@pytest.mark.parametrize("domain", [*SKEWED.values(), Disk(), Polygon([(0, 0), (1, 0), (1, 1), (0, 1)])], ids=repr)
def test_its_values(domain):
    vector, points = [2, -1, 0.5][: domain.dim], inside(SKEWED[domain.dim] if domain in SKEWED.values() else Triangle())
    exact = sp.exp(sum(X[: domain.dim]) / 3) * sp.cos(x)
    slope = sum(rate * exact.diff(axis) for rate, axis in zip(vector, X, strict=False))
    assert_close(
        (Directional(vector) * Fun(numeric(exact, domain.dim), domain))(*points.T),
        numeric(slope, domain.dim)(*points.T),
    )


def test_transport_along_an_edge():
    u = Unknown(Triangle())
    for operator in Directional((-1, 1)), Dy - Dx:
        solution = solve(operator * u + u == 0, Dirichlet(on=1) * u == (lambda x, y: np.cos(x)))
        assert sampled_error(solution, lambda x, y: np.cos(x + y) * np.exp(-y)) < 1e-12


def test_a_vector_of_another_length_is_refused():
    with pytest.raises(DomainError, match="one entry for each coordinate"):
        Directional((1, 2, 3)) * Fun(1, Triangle())
    assert [repr(Directional(each)) for each in (2, (1, 0.5))] == ["Directional(2)", "Directional((1, 0.5))"]
