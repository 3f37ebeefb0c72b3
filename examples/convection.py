"""Rolls in a periodic layer that is heated from below, at Rayleigh number 2500 and Prandtl number 1.

The period is that of the first instability. Pass --plot to see the
rolls.
"""

import sys
from importlib import import_module

import numpy as np

from opspace import (
    Dirichlet,
    Divergence,
    Dt,
    Gradient,
    Integral,
    Laplacian,
    Neumann,
    Periodic,
    Rectangle,
    Unknown,
    coordinates,
    evolve,
)

rayleigh, period = 2500, 2 * np.pi / 3.117


def draw():
    velocity.plot(kind="quiver", colorbar=False, ax=temperature.plot(cmap="coolwarm"))


layer = Rectangle((0, 0), (period, 1))
u, p, T, (x, y) = Unknown(layer, shape=2), Unknown(layer), Unknown(layer), coordinates(layer)
walls, ends = Dirichlet(on=["bottom", "top"]), Periodic("left", "right")
[(velocity, pressure, temperature)] = evolve(
    Dt * u + Gradient * u @ u + Gradient * p == Laplacian * u + rayleigh * T * np.array([0, 1]),
    Divergence * u == 0,
    Dt * T + Gradient * T @ u == Laplacian * T,
    walls * u == 0,
    walls * T == 1 - y,
    ends * u == 0,
    ends * T == 0,
    Integral * p == 0,
    initial=[0, 0, 1 - y + 0.1 * np.sin(np.pi * y) * np.cos(3.117 * x)],
    times=[2],
    tol=1e-3,
)
nusselt = (Neumann(on="bottom") * temperature).integral() / period
print(f"Nusselt number {nusselt:.3f}")
if "--plot" in sys.argv:
    draw()
    import_module("matplotlib.pyplot").show()
