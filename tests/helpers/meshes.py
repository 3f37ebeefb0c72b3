"""Small meshes of the unit square and cube."""

from itertools import permutations

import numpy as np
from scipy.spatial import Delaunay

from opspace import Mesh


def box_arrays(dim, count, jitter=0.0, seed=0):
    """Each small cube cut into dim! simplices, with the inner points moved at random."""
    numbers = np.arange((count + 1) ** dim).reshape((count + 1,) * dim)
    points = np.indices(numbers.shape).reshape(dim, -1).T / count
    moves = np.random.default_rng(seed).uniform(-jitter, jitter, points.shape) / count
    points = points + moves * ((points > 0) & (points < 1))
    cells = [
        np.column_stack(
            [
                numbers[tuple(slice(1, None) if a in order[:k] else slice(-1) for a in range(dim))].ravel()
                for k in range(dim + 1)
            ]
        )
        for order in permutations(range(dim))
    ]
    return points, np.vstack(cells)


def shuffled(points, cells, seed):
    """The same mesh with its points, its cells, and the points of each cell in a random order."""
    rng = np.random.default_rng(seed)
    order = rng.permutation(len(points))
    return points[order], rng.permuted(np.argsort(order)[rng.permutation(cells)], axis=1)


def unstructured(dim, seed, **names):
    """The Delaunay cells of the box's corners and some random points, shuffled."""
    corners = np.indices((2,) * dim).reshape(dim, -1).T
    points = np.vstack([corners, np.random.default_rng(seed).uniform(0.15, 0.85, (12 if dim == 2 else 3, dim))])
    cells = Delaunay(points).simplices
    solid = np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])) > 1e-12
    return Mesh(*shuffled(points, cells[solid], seed), **names)


def mesh_error(fun, function, count=300):
    """The largest error at the mesh's own points and at random ones, relative to the largest value."""
    rng, mesh = np.random.default_rng(0), fun.domain
    corners = mesh.points[mesh.cells[rng.integers(len(mesh.cells), size=count)]]
    points = np.vstack([mesh.points, np.einsum("pj,pjx->px", rng.dirichlet([1] * (mesh.dim + 1), count), corners)])
    expected = function(*points.T)
    return np.abs(fun(*points.T) - expected).max() / np.abs(expected).max()
