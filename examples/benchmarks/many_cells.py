"""Poisson's equation at degree 4 on up to 100,000 triangles, no two alike: time for each cell, and memory.

Set-up is the checked Mesh and the condensed, factorised system. The peer is SciPy's `splu`, with its default
order, on the same matrix without condensation, in the same run. Pass --quick for small sizes.
"""

import sys

import numpy as np
from measuring import peak_gigabytes, timed
from problems import jittered_box
from scipy.sparse.linalg import splu

from opspace import Dirichlet, Laplacian, Mesh, Problem, Unknown, factorize, solve

DEGREE = 4


def exact(x, y):
    return np.sin(np.pi * x) * np.sin(np.pi * y)


def equations(mesh):
    u = Unknown(mesh)
    return -Laplacian * u == (lambda x, y: 2 * np.pi**2 * exact(x, y)), Dirichlet * u == 0


def set_up(points, cells):
    return factorize(*equations(Mesh(points, cells)), degree=DEGREE)


counts = (8, 16) if "--quick" in sys.argv else (56, 112, 224)
print("| triangles | unknowns | set-up | us per cell | whole `solve` | error at the points | peak GB |")
print("|---" * 7 + "|")
for _ in range(3):  # this loads the compiled code
    set_up(*jittered_box(2, counts[0] + 1))
for count in counts:
    points, cells = jittered_box(2, count)
    setting_up = timed(set_up, points, cells)[1]
    solution, whole = timed(solve, *equations(Mesh(points, cells)), degree=DEGREE)
    error = np.abs(solution(*points.T) - exact(*points.T)).max()
    print(
        f"| {len(cells):,} | {solution.info.unknowns:,} | {setting_up:.2f} | {1e6 * setting_up / len(cells):.0f} "
        f"| {whole:.2f} | {error:.0e} | {peak_gigabytes():.2f} |",
        flush=True,
    )

# The peer comes last, so that its memory is not counted above.
points, cells = jittered_box(2, counts[1])
ours = timed(set_up, points, cells)[1]
theirs = timed(splu, Problem(*equations(Mesh(points, cells))).assemble(degree=DEGREE).matrix)[1]
print(f"\nOn {len(cells):,} triangles, splu alone takes {theirs:.2f} s: {theirs / ours:.1f} times our whole set-up.")
