"""`tabulate` and the nodal elements, against Basix."""

import numpy as np
import pytest
from oracle import assert_close

from opspace import Hermite, Lagrange, Prism, Pyramid, Tetrahedron, Triangle

basix = pytest.importorskip("basix")

CELLS = {
    "triangle": Triangle([(0, 0), (0, 1), (1, 0)]),
    "tetrahedron": Tetrahedron([(0, 0, 0), (0, 0, 1), (0, 1, 0), (1, 0, 0)]),
    "prism": Prism(),
    "pyramid": Pyramid(),
}


def derivatives(dim, most):
    return [orders for orders in np.ndindex(*[most + 1] * dim) if sum(orders) <= most]


@pytest.mark.parametrize("name", CELLS)
def test_orthogonal_polynomials_and_their_derivatives(name):
    domain, cell, degree = CELLS[name], basix.CellType[name], 6
    scale, shift = (1, 0) if name in ("triangle", "tetrahedron") else (2, -1)
    points = basix.create_lattice(cell, 8, basix.LatticeType.equispaced, True)
    if name == "pyramid":  # Basix has the larger, rational space, whose derivatives blow up towards the apex.
        points = points[points[:, 2] < 0.7]
    theirs = basix.polynomials.tabulate_polynomial_set(cell, basix.PolysetType.standard, degree, 3, points)
    ours = {
        orders: domain.space.tabulate(scale * points + shift, degree, orders) for orders in derivatives(domain.dim, 3)
    }
    # Their basis is orthonormal, so a quadrature gives the change to ours, which must be orthogonal too.
    nodes, weights = basix.make_quadrature(cell, 2 * degree + 2)
    at_nodes = basix.polynomials.tabulate_polynomial_set(cell, basix.PolysetType.standard, degree, 0, nodes)[0]
    change = at_nodes * weights @ domain.space.tabulate(scale * nodes + shift, degree)
    assert_close(change.T @ change, np.diag(domain.space.mean_squares(degree)) * weights.sum())
    if name != "pyramid":
        assert np.all(np.count_nonzero(np.abs(change) > 1e-12, axis=0) == 1)
    for orders, table in ours.items():
        assert_close(table * scale ** sum(orders), theirs[basix.index(*orders)].T @ change, 1e-11)


@pytest.mark.parametrize("name", ["triangle", "tetrahedron"])
def test_nodal_elements(name):
    cell, domain = basix.CellType[name], {"triangle": Triangle(), "tetrahedron": Tetrahedron()}[name]
    points = basix.create_lattice(cell, 7, basix.LatticeType.equispaced, True)
    pairs = [
        (Lagrange(domain, 5), basix.create_element(basix.ElementFamily.P, cell, 5, basix.LagrangeVariant.gll_isaac)),
        (Hermite(domain), basix.create_element(basix.ElementFamily.Hermite, cell, 3)),
    ]
    for ours, element in pairs:
        theirs = element.tabulate(2, points)[..., 0]
        order = np.abs(ours.tabulate(points)[:, :, None] - theirs[0][:, None]).max(axis=0).argmin(axis=1)
        for orders in derivatives(domain.dim, 2):
            assert_close(ours.tabulate(points, derivative=orders), theirs[basix.index(*orders)][:, order])
