"""Chladni's figures: sand on a vibrating square plate with free edges gathers on the nodal lines of its modes.

Pass --plot to see them.
"""

import sys
from importlib import import_module

import numpy as np

from opspace import Divergence, Free, Gradient, Rectangle, Unknown, eigs

u, poisson = Unknown(Rectangle((-0.5, -0.5), (0.5, 0.5))), 0.3
curvature = Gradient * (Gradient * u)
moment = (1 - poisson) * curvature + poisson * np.trace(curvature) * np.eye(2)
values, modes = eigs(Divergence * (Divergence * moment), Free * u == 0, k=29, tol=1e-6)
frequencies, modes = np.sqrt(values[3:]), modes[3:]  # the first three are rigid motions


def draw():
    """A double value has no figure of its own, so those are left out."""
    is_single = np.isclose(frequencies[:, None], frequencies, rtol=1e-5).sum(axis=1) == 1
    _, axes = import_module("matplotlib.pyplot").subplots(3, 4, figsize=(8, 6.5))
    x, y = np.meshgrid(*2 * [np.linspace(-0.5, 0.5, 200)])
    for ax, place in zip(axes.flat, np.flatnonzero(is_single), strict=False):
        ax.contour(x, y, modes[place](x, y), [0], colors="wheat", linewidths=2)
        ax.set(title=f"{frequencies[place]:.2f}", xticks=[], yticks=[], aspect=1, facecolor="black")


print("frequencies, in sqrt(D / (mass per area)) / side^2:", frequencies[:6].round(4))
if "--plot" in sys.argv:
    draw()
    import_module("matplotlib.pyplot").show()
