"""Poisson's equation at degree 4 on up to 100,000 triangles, no two alike: time for each cell, and memory.

Set-up is the checked Mesh and the condensed, factorised system. The peer is SciPy's `splu`, with its default
order, on the same matrix without condensation, in the same run. Pass --quick for small sizes.
"""

import resource
import sys
import time

import numpy as np
from scipy.sparse.linalg import splu

from opspace import Dirichlet, Laplacian, Mesh, Unknown, solve
from opspace.solvers.galerkin import GalerkinMethod
from opspace.solvers.problem import Problem

DEGREE = 4


def timed(work, *arguments, **options):
    start = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - start


def jittered_square(count):
    numbers = np.arange((count + 1) ** 2).reshape(count + 1, -1)
    points = np.indices(numbers.shape).reshape(2, -1).T / count
    points += np.random.default_rng(0).uniform(-0.2, 0.2, points.shape) / count * ((points > 0) & (points < 1))
    a, b, c, d = (part.ravel() for part in (numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:]))
    return points, np.vstack([np.column_stack([a, b, c]), np.column_stack([a, c, d])])


def exact(x, y):
    return np.sin(np.pi * x) * np.sin(np.pi * y)


def equations(mesh):
    u = Unknown(mesh)
    return -Laplacian * u == (lambda x, y: 2 * np.pi**2 * exact(x, y)), Dirichlet * u == 0


def set_up(points, cells):
    return GalerkinMethod(Problem(equations(Mesh(points, cells)))).system(DEGREE)


counts = (8, 16) if "--quick" in sys.argv else (56, 112, 224)
print("| triangles | unknowns | set-up | us per cell | whole `solve` | error at the points | peak GB |")
print("|---" * 7 + "|")
set_up(*jittered_square(32))  # loads the libraries
for count in counts:
    points, cells = jittered_square(count)
    setting_up = timed(set_up, points, cells)[1]
    solution, whole = timed(solve, *equations(Mesh(points, cells)), degree=DEGREE)
    error = np.abs(solution(*points.T) - exact(*points.T)).max()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    print(
        f"| {len(cells):,} | {solution.info.unknowns:,} | {setting_up:.2f} | {1e6 * setting_up / len(cells):.0f} "
        f"| {whole:.2f} | {error:.0e} | {peak:.2f} |",
        flush=True,
    )

# The peer comes last, so that its memory is not counted above.
points, cells = jittered_square(counts[1])
system, ours = timed(set_up, points, cells)
theirs = timed(splu, system.matrix())[1]
print(f"\nOn {len(cells):,} triangles, splu alone takes {theirs:.2f} s: {theirs / ours:.1f} times our whole set-up.")
