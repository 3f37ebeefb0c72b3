"""Laplace's equation on an L-shaped polygon, whose inner corner makes the solution singular.

    Laplacian u = 0,   u = x^2 on the boundary.

The solver grades the cells towards the corners by itself. Trefethen gives u(0.99, 0.99) = 1.0267919261073.
It takes a few seconds; pass --plot to see the solution and the cells.
"""

import sys
from importlib import import_module

from opspace import Dirichlet, Laplacian, Polygon, Unknown, solve

u = Unknown(Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]))
solution = solve(Laplacian * u == 0, Dirichlet * u == (lambda x, y: x**2), tol=1e-10)

print(f"u(0.99, 0.99) = {solution(0.99, 0.99):.13f}")
print(solution.info)
if "--plot" in sys.argv:
    solution.plot()
    solution.domain.plot()
    import_module("matplotlib.pyplot").show()
