"""A quarter of a steel plate with a round hole, in plane stress, pulled by 1 MPa along x.

In an infinite plate the stress at the top of the hole is 3 MPa. Pass --plot to see it.
"""

import sys
from importlib import import_module

import numpy as np

from opspace import Circle, Divergence, Free, Gradient, Normal, Rectangle, Unknown, solve

E, nu = 210e9, 0.3


def stress(u):
    strain = (Gradient * u + (Gradient * u).T) / 2
    return E / (1 + nu) * (strain + nu / (1 - nu) * np.trace(strain) * np.eye(2))


def draw():
    (stress(displacement)[0, 0] / 1e6).plot(cmap="viridis", vmin=0)


u = Unknown(Rectangle((0, 0), (0.1, 0.05)) - Circle((0, 0), 0.01, name="hole"), shape=2)
displacement = solve(
    Divergence * stress(u) == 0,
    stress(u) @ Normal(on="right") == (1e6, 0),
    u @ Normal(on=["left", "bottom"]) == 0,
    Free(on=["left", "bottom", "top", "hole"]) * u == 0,
    tol=1e-9,
)
concentration = stress(displacement)(0, 0.01)[0, 0] / 1e6
print(f"stress concentration: {concentration:.5f}")
if "--plot" in sys.argv:
    draw()
    import_module("matplotlib.pyplot").show()
