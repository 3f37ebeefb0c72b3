"""The lowest vibrations of an aluminium bracket, an L of 10 cm that is bolted along its top.

Pass --plot to see the first mode.
"""

import sys
from importlib import import_module

import numpy as np

from opspace import Dirichlet, Divergence, Free, Gradient, Mesh, Unknown, eigs

density, lame, shear = 2700, 51e9, 26e9


def draw():
    modes[0].plot(deform=0.012 / np.linalg.norm(modes[0](0.1, 0, 0)))


grid = np.mgrid[0:0.1:5j, 0:0.05:2j, 0:0.1:5j].reshape(3, -1).T
bricks = [10 * i + k + np.array([0, 10, 15, 5, 1, 11, 16, 6]) for i in range(4) for k in range(4) if i * k == 0]
sides = {"bolted": lambda x, y, z: np.isclose(z, 0.1)}
bracket = Mesh(grid, bricks, boundaries=sides)

u = Unknown(bracket, shape=3)
G = Gradient * u
stress = shear * (G + G.T) + lame * np.trace(G) * np.eye(3)
values, modes = eigs(-Divergence * stress / density, Dirichlet(on="bolted") * u == 0, Free * u == 0, k=3, degree=6)
frequencies = np.sqrt(values) / (2 * np.pi)
print(f"{frequencies.round()} Hz, with a relative error of about {modes[0].info.error_estimate:.0e}")
if "--plot" in sys.argv:
    draw()
    import_module("matplotlib.pyplot").show()
