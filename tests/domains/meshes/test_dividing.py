"""Pyramids, prisms and hexahedra in `Mesh(...)`."""

from itertools import product

import numpy as np
import pytest
from meshes import box_arrays

from opspace import Dirichlet, DomainError, Fun, Laplacian, Mesh, Unknown, solve

CUBE = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)])


def hexahedra(count, jitter=0.0, seed=0):
    """The unit cube, with its points numbered at random."""
    points, corners = box_arrays(3, count, jitter, seed)[0], np.indices((count,) * 3).reshape(3, -1).T
    order = np.random.default_rng(seed).permutation(len(points))
    return points[order], np.argsort(order)[(corners[:, None] + CUBE) @ (count + 1) ** np.arange(2, -1, -1)]


def assert_fills_the_cube(mesh):
    assert mesh.measure == pytest.approx(1, abs=1e-14)
    assert (Dirichlet * Fun(1, mesh)).integral() == pytest.approx(6, abs=1e-13)


@pytest.mark.parametrize("seed", range(4))
def test_warped_hexahedra(seed):
    points, cells = hexahedra(3, jitter=0.25, seed=seed)
    cells[::2] = cells[::2, [4, 5, 6, 7, 0, 1, 2, 3]]  # inside out
    assert_fills_the_cube(Mesh(points, cells))


def test_every_shape_at_once_with_names():
    points, (first, second, third, *rest) = hexahedra(2)
    faces = [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)]
    pyramids = [[*first[list(face)], len(points)] for face in faces]
    prisms = [second[[0, 1, 2, 4, 5, 6]], second[[0, 2, 3, 3, 4, 6, 7, 7]]]
    tetrahedra = third[[(0, 1, 3, 4), (1, 2, 3, 6), (1, 4, 5, 6), (3, 4, 6, 7), (1, 3, 4, 6)]]
    mesh = Mesh(
        [*points, points[first].mean(axis=0)],
        [*pyramids, *prisms, tetrahedra, np.array(rest)],
        boundaries={"base": [first[:4], third[[0, 1, 3]]]},
        regions={"pyramids": range(6), "prism": [7], "east": lambda x, y, z: x > 0.5},
    )
    assert_fills_the_cube(mesh)
    volumes = {name: mesh.triangulation.measures[cells].sum() for name, cells in mesh.regions.items()}
    assert volumes == pytest.approx({"pyramids": 1 / 8, "prism": 1 / 16, "east": 1 / 2})
    assert (Dirichlet(on="base") * Fun(1, mesh)).integral() == pytest.approx(3 / 8)
    u = Unknown(mesh)
    solution = solve(Laplacian * u == 0, Dirichlet * u == (lambda x, y, z: x * y * z), degree=3)
    assert solution(0.3, 0.4, 0.6) == pytest.approx(0.072, abs=1e-13)


@pytest.mark.parametrize("turns", list(product((0, 1), repeat=3)))
def test_a_prism_follows_whatever_diagonals_its_neighbours_have(turns):
    """Two of these ways leave no corner from which to divide it."""
    base = np.array([(1, 0), (-0.5, 0.8), (-0.5, -0.8)])
    tips = [(*(1.5 * (base[n] + base[(n + 1) % 3])), 0.5) for n in range(3)]
    cells = [range(6)]
    for n, turn in enumerate(turns):
        a, b, c, d = np.roll([n, (n + 1) % 3, (n + 1) % 3 + 3, n + 3], turn)
        cells += [(a, b, c, 6 + n), (a, c, d, 6 + n)]
    mesh = Mesh([*((*point, z) for z in (0, 1) for point in base), *tips], cells)
    assert len(mesh.facets) == 2 + 3 * 4
    assert mesh.measure == pytest.approx(1.2 * (1 + 4 / 3))


def test_a_hexahedron_that_is_not_convex():
    dart = [(0, 0), (3, 0), (1, 1), (0, 3)]
    for turn in range(4):
        points = [(*point, z) for z in (0, 1) for point in np.roll(dart, turn, axis=0)]
        assert Mesh(points, [range(8)]).measure == pytest.approx(3)


def test_corners_in_the_wrong_order():
    with pytest.raises(DomainError, match=r"tangled.*around its base"):
        Mesh(CUBE, [(0, 1, 3, 2, 4, 5, 7, 6)])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("points", "volume"),
    [
        (CUBE + 0.4 * np.outer(CUBE.prod(axis=1), (0, 0, 1)), 1 + 0.4 / 4),
        ([(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1.4, 0, 1), (0, 1, 1)], (1 + 0.4 / 2) / 2),
        ([(0, 0, 0), (1, 0, 0), (1, 1, -0.4), (0, 1, 0), (0, 0, 1)], (1 - 0.4 / 4) / 3),
    ],
    ids=["hexahedron", "prism", "pyramid"],
)
def test_a_warped_face_is_the_bilinear_surface(points, volume, seed):
    order = np.random.default_rng(seed).permutation(len(points))
    assert Mesh(np.array(points)[order], [np.argsort(order)]).measure == pytest.approx(volume, abs=1e-14)


@pytest.mark.parametrize("thickness", [1, 0.01])
def test_layers_on_a_saddle_keep_their_volumes(thickness):
    cells = (np.indices((3, 3, 3)).reshape(3, -1).T[:, None] + CUBE) @ (16, 4, 1)
    x, y, z = np.indices((4, 4, 4)).reshape(3, -1) / 3
    regions = {"low": np.arange(27) % 3 == 0, "high": np.arange(27) % 3 > 0}
    mesh = Mesh(np.column_stack([x, y, thickness * z * (1 + x * y) + x * y / 2]), cells, regions=regions)
    assert mesh.measure == pytest.approx(1.25 * thickness, rel=1e-13)
    assert Fun({"low": 3, "high": 0}, mesh).integral() == pytest.approx(1.25 * thickness, rel=1e-13)


def test_faces_that_are_warped_inside_one_region_curve_no_cell():
    assert Mesh(*hexahedra(3, jitter=0.25)).triangulation.bend is None


def test_a_warped_face_beside_a_given_surface():
    """The top is z = 1 + 0.4 x y, and the floor sags by 0.1 x (1 - x) y (1 - y)."""

    def onto_floor(x, y, z):
        return x, y, -0.1 * x * (1 - x) * y * (1 - y)

    points = CUBE + 0.4 * np.outer(CUBE.prod(axis=1), (0, 0, 1))
    mesh = Mesh(points, [range(8)], boundaries={"floor": [range(4)]}, surfaces={"floor": onto_floor})
    assert mesh.measure == pytest.approx(1.1 + 0.1 / 36, abs=1e-13)
