"""The bands of a photonic crystal: a square lattice of alumina rods, with the electric field along them.

No wave passes between the first two bands. Pass --plot to see the diagram.
"""

import sys
from importlib import import_module

import numpy as np

from opspace import Circle, Fun, Laplacian, Periodic, Rectangle, Unknown, eigs

cell = Rectangle((0, 0), (1, 1)).with_regions({"rod": Circle((0.5, 0.5), 0.2)})
u, permittivity = Unknown(cell), Fun({"rod": 8.9, "rest": 1}, cell)


def frequencies(wave):
    across, up = np.exp(1j * wave)
    bloch = Periodic("left", "right", across) * u == 0, Periodic("bottom", "top", up) * u == 0
    values, _ = eigs(-Laplacian * u, *bloch, mass=permittivity * u, k=4, tol=1e-4)
    return np.sqrt(np.abs(values)) / (2 * np.pi)


def draw():
    ax = import_module("matplotlib.pyplot").gca()
    ax.plot(bands, "o-")
    ax.set(xticks=[0, 6, 12, 18], xticklabels=["Γ", "X", "M", "Γ"], ylabel="frequency, in c / a")


corners = np.pi * np.array([(0, 0), (1, 0), (1, 1), (0, 0)])
path = [*np.linspace(corners[:-1], corners[1:], 6, endpoint=False, axis=1).reshape(-1, 2), corners[0]]
bands = np.array([frequencies(wave) for wave in path])
print(f"gap from {bands[:, 0].max():.4f} to {bands[:, 1].min():.4f}")
if "--plot" in sys.argv:
    draw()
    import_module("matplotlib.pyplot").show()
