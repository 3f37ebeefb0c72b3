"""Steady flow past a cylinder at Reynolds number 20: the benchmark 2D-1 of Schaefer and Turek.

The coefficients of drag and lift are 5.57953523384 and 0.010618948146. Pass --plot to see the streamlines.
"""

import sys
from importlib import import_module

import numpy as np

from opspace import Circle, Dirichlet, Divergence, Free, Gradient, Laplacian, Normal, Rectangle, Unknown, solve


def draw():
    velocity.plot(kind="stream", colorbar=False).set_xlim(0, 0.8)


channel = Rectangle((0, 0), (2.2, 0.41)) - Circle((0.2, 0.2), 0.05, name="body")
u, p = Unknown(channel, shape=2), Unknown(channel)
velocity, pressure = solve(
    -1e-3 * Laplacian * u + Gradient * u @ u + Gradient * p == 0,
    Divergence * u == 0,
    Dirichlet(on="left") * u == (lambda x, y: (1.2 * y * (0.41 - y) / 0.41**2, 0)),
    Dirichlet(on=["top", "bottom", "body"]) * u == 0,
    Free(on="right") * u == 0,
    tol=1e-8,
)
G = Gradient * velocity
force = -((1e-3 * (G + G.T) - pressure * np.eye(2)) @ Normal(on="body")).integral()
print(f"drag {500 * force[0]:.8f}, lift {500 * force[1]:.8f}")
if "--plot" in sys.argv:
    draw()
    import_module("matplotlib.pyplot").show()
