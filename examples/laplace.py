"""Laplace's equation on the triangle with three kinds of data (Olver, Townsend and Vasil, example 4).

    Laplacian u = 0,   u = g on the boundary.

Only exp(x) cos(y) gives a smooth solution. The others are singular at corners, and the estimate shows it.
It takes about a second; pass --plot to see the coefficients, as in their figure 7.
"""

import sys
from importlib import import_module

import numpy as np

from opspace import Dirichlet, Laplacian, Triangle, Unknown, coordinates, solve


def draw():
    figure, ax = import_module("matplotlib.pyplot").subplots(layout="constrained")
    for name, solution in solutions.items():
        solution.plot_coefficients(ax, label=f"g = {name}", markersize=3)
    ax.set(xscale="log", xlim=(1, None), ylim=(1e-20, 10))
    ax.legend(markerscale=3)
    return figure


u = Unknown(Triangle())
x, y = coordinates(Triangle())
data = {"x^2": x**2, "x^3 (1-x)^3 (1-y)^3": (x * (1 - x) * (1 - y)) ** 3, "exp(x) cos(y)": np.exp(x) * np.cos(y)}
solutions = {name: solve(Laplacian * u == 0, Dirichlet * u == g, degree=100) for name, g in data.items()}

for name, solution in solutions.items():
    print(f"g = {name:20}  u(0.1, 0.2) = {solution(0.1, 0.2):.15f}  estimated error {solution.info.error_estimate:.0e}")
if "--plot" in sys.argv:
    draw()
    import_module("matplotlib.pyplot").show()
