"""How the forcing near the corners sets the decay of a solution's coefficients, with zero data on the boundary.

The equations are those of figure 4 of Olver, Townsend and Vasil, and of figures 3 to 5 of Snowball. The forcing is 1;
the product w of the polynomials that vanish on the facets; its square; and a Gaussian bump that is below rounding at
every corner. It takes about 15 seconds; pass --plot to see the coefficients.
"""

import sys
from importlib import import_module

import numpy as np

from opspace import Dirichlet, DiskSlice, Laplacian, Neumann, Triangle, Unknown, coordinates, solve


def solved(operator, conditions, bubble, centre, degree):
    def bump(x, y):
        return np.exp(-500 * ((x - centre[0]) ** 2 + (y - centre[1]) ** 2))

    u, forcings = Unknown(bubble.domain), {"1": 1, "w": bubble, "w^2": bubble**2, "a bump": bump}
    zero = [condition * u == 0 for condition in conditions]
    return {name: solve(operator * u == forcing, *zero, degree=degree) for name, forcing in forcings.items()}


def draw(problem):
    figure, ax = import_module("matplotlib.pyplot").subplots(layout="constrained")
    for name, solution in solutions[problem].items():
        (solution / solution.norm()).plot_coefficients(ax, label=f"f = {name}", markersize=3)
    ax.set(xscale="log", xlim=(1, None), ylim=(1e-20, 10), title=problem)
    ax.legend(markerscale=3)
    return figure


x, y = coordinates(Triangle())
solutions = {"Poisson, triangle": solved(Laplacian, [Dirichlet], x * y * (1 - x - y), (0.3, 0.3), 250)}

x, y = coordinates(DiskSlice(0.25, 0.75))
bubble = (0.75 - x) * (x - 0.25) * (1 - x**2 - y**2)
solutions["Poisson, slice"] = solved(Laplacian, [Dirichlet], bubble, (0.5, 0), 200)
solutions["biharmonic, slice"] = solved(Laplacian**2, [Dirichlet, Neumann], bubble, (0.5, 0), 200)

x, y = coordinates(DiskSlice(0, 1))
bubble = x * (1 - x**2 - y**2)
solutions["Poisson, half disk"] = solved(Laplacian, [Dirichlet], bubble, (0.5, 0), 200)
helmholtz = Laplacian + 20**2 * (1 - 3 * (x - 1) ** 2 - 5 * y**2)
solutions["Helmholtz, half disk"] = solved(helmholtz, [Dirichlet], bubble, (0.5, 0), 200)

print("Estimated errors")
for problem, row in solutions.items():
    print(f"  {problem:20}", *(f"  f = {name}: {each.info.error_estimate:.0e}" for name, each in row.items()))
if "--plot" in sys.argv:
    for problem in solutions:
        draw(problem)
    import_module("matplotlib.pyplot").show()
