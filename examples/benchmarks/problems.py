"""The inputs that both sides of a benchmark share."""

from itertools import permutations

import numpy as np

FRONT_POINTS, ANGLES = np.linspace(-30, 30, 61), np.linspace(0, 6, 13)


def front(t, x):
    return (1 - np.tanh((x - 3 * t / np.sqrt(2)) / np.sqrt(8))) / 2


def kdv_start(angle):
    return np.exp(8 * (np.cos(angle - 1) - 1))


def phases(library, x, y):
    """`library` has the elementary functions that suit x and y."""
    return 0.3 * library.cos(2 * np.pi * x) * library.cos(3 * np.pi * y) + 0.1 * library.cos(np.pi * x)


def scherk(library, x, y):
    return library.log(library.cos(y) / library.cos(x))


def forcing(x, y, *z):
    return np.exp(x) * np.cos(y)


def jittered_box(dim, count, seed=0):
    """The unit square or cube in count^dim * dim! simplices, no two alike."""
    numbers = np.arange((count + 1) ** dim).reshape((count + 1,) * dim)
    points = np.indices(numbers.shape).reshape(dim, -1).T / count
    points += np.random.default_rng(seed).uniform(-0.15, 0.15, points.shape) / count * ((points > 0) & (points < 1))
    corners, steps = numbers[(slice(-1),) * dim].reshape(-1, 1), (count + 1) ** np.arange(dim)
    return points, np.vstack([corners + np.cumsum([0, *order]) for order in permutations(steps)])


def cells_of(dim, count, seed=0):
    """A jittered box. With a count of None it is the reference simplex, which a seed other than 0 distorts."""
    if count:
        return jittered_box(dim, count, seed)
    moves = np.random.default_rng(seed).uniform(-0.05, 0.05, (dim + 1, dim))
    return np.eye(dim + 1, dim, -1) + moves * bool(seed), np.arange(dim + 1)[None]


def inner_points(dim, count):
    """Random points of the reference simplex."""
    return np.random.default_rng(count).dirichlet(np.ones(dim + 1), count)[:, :dim].copy()


def probes(dim):
    """Where solutions are compared: well inside every domain above."""
    return 0.1 + 0.5 * inner_points(dim, 20)


def random_series(degree):
    """As many numbers as there are polynomials on a triangle, or spherical harmonics of order 0 or more."""
    return np.random.default_rng(degree).standard_normal((degree + 1) * (degree + 2) // 2)


def christoffel(table):
    """From orthonormal functions, one to a row, a sum that is the same for every such basis."""
    return np.square(table / table[0]).sum(axis=0)
