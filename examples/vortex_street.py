"""A flow that rises past a cylinder and sheds vortices: the benchmark 2D-3 of Schaefer and Turek, up to t = 6.

The largest coefficients of drag and lift are 2.950921575 and 0.47795 (John, 2004). Pass --plot to see the vorticity.
"""

import sys
import warnings
from importlib import import_module

import numpy as np

from opspace import (
    AccuracyWarning,
    Circle,
    Curl,
    Dirichlet,
    Divergence,
    Dt,
    Free,
    Gradient,
    Integral,
    Laplacian,
    Normal,
    Rectangle,
    TimeDependent,
    Unknown,
    evolve,
)


def draw():
    (Curl * states[-1][0]).plot(colorbar=False, cmap="RdBu", vmin=-25, vmax=25).figure.set_size_inches(9, 2.4)


channel = Rectangle((0, 0), (2.2, 0.41)) - Circle((0.2, 0.2), 0.05, name="body")
u, p = Unknown(channel, shape=2), Unknown(channel)
stress = 1e-3 * (Gradient * u + (Gradient * u).T) - p * np.eye(2)
# This degree gives the picture, and the forces to a few per cent. The estimate, which warns, is for the whole wake.
with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
    states = evolve(
        Dt * u + Gradient * u @ u == 1e-3 * Laplacian * u - Gradient * p,
        Divergence * u == 0,
        Dirichlet(on="left") * u
        == (TimeDependent(lambda t, x, y: 6 * np.sin(np.pi * t / 8) * y * (0.41 - y) / 0.41**2), 0),
        Dirichlet(on=["top", "bottom", "body"]) * u == 0,
        Free(on="right") * u == 0,
        initial={u: (0, 0)},
        times=np.linspace(3.5, 6, 126),
        goal=-20 * Integral * (stress @ Normal(on="body")),
        method="sbdf2",
        dt=5e-4,
        degree=7,
    )
drag, lift = np.max([velocity.info.goal for velocity, _ in states], axis=0)
print(f"largest drag {drag:.4f}, largest lift {lift:.4f}")
if "--plot" in sys.argv:
    draw()
    import_module("matplotlib.pyplot").show()
