"""Time to a number that an engineer wants, beside NGSolve, in one run and on one thread.

Ours is the whole call, from the bare shape, with `tol` and with `goal` where there is one. NGSolve, from the `bench`
extra, has cells and orders that were chosen for each problem to just reach that accuracy, and makes no estimate. Each
side first rehearses on the smallest race. Words on the command line choose the rows that contain them, and --quick
takes our side of one.
"""

import os
import sys
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
from measuring import measure, print_heading, print_row, timed

from opspace import (
    Box,
    Circle,
    Dirichlet,
    Divergence,
    Dx,
    Evaluation,
    Free,
    Gradient,
    Integral,
    Laplacian,
    Mesh,
    Neumann,
    Normal,
    Rectangle,
    Unknown,
    eigs,
    solve,
)

YOUNG, POISSON, DENSITY = 210e3, 0.3, 7.85e-9  # steel, in millimetres, newtons and tonnes
FREE_SIDES = ["top", "bottom", "front", "back"]


def capacitor(tol):
    u = Unknown(Circle((0, 0), 1, name="pipe") - Circle((0.5, 0), 0.2, name="wire"))
    walls = Dirichlet(on="wire") * u == 1, Dirichlet(on="pipe") * u == 0
    return solve(Laplacian * u == 0, *walls, goal=Integral * Neumann(on="wire") * u, tol=tol).info.goal


def cylinder(tol):
    channel = Rectangle((0, 0), (2.2, 0.41)) - Circle((0.2, 0.2), 0.05, name="body")
    u, p = Unknown(channel, shape=2), Unknown(channel)
    stress = 1e-3 * (Gradient * u + (Gradient * u).T) - p * np.eye(2)
    velocity, _ = solve(
        -1e-3 * Laplacian * u + (Gradient * u) @ u + Gradient * p == 0,
        Divergence * u == 0,
        Dirichlet(on="left") * u == (lambda x, y: 1.2 * y * (0.41 - y) / 0.41**2, 0),
        Dirichlet(on=["top", "bottom", "body"]) * u == 0,
        Free(on="right") * u == 0,
        goal=-500 * Integral * (stress @ Normal(on="body"))[0],
        tol=tol,
    )
    return velocity.info.goal


def conjugate(tol):
    def speed(x, y):
        return np.where(y > 0, 6e4 * y * (1 - y), 0)

    regions = {"wall": Rectangle((0, -0.2), (10, 0)), "fluid": Rectangle((0, 0), (10, 1))}
    u = Unknown(Rectangle((0, -0.2), (10, 1)).with_regions(regions))
    heat = -Divergence * ({"wall": 50, "fluid": 1} * Gradient * u) + speed * Dx * u == 0
    inflow = Free(on="left") * u + speed * Dirichlet(on="left") * u == 0
    walls = Free(on="bottom") * u == 1, Free(on=["top", "right"]) * u == 0
    return solve(heat, inflow, *walls, goal=Evaluation((10, -0.2)) * u, tol=tol).info.goal


def fichera(tol):
    cube = Box((-1, -1, -1), (1, 1, 1)).refine()
    cells = cube.cells[(cube.points[cube.cells].mean(axis=1) < 0).any(axis=1)]
    used, numbers = np.unique(cells, return_inverse=True)
    u = Unknown(Mesh(cube.points[used], numbers.reshape(cells.shape)))
    return solve(-Laplacian * u == 1, Dirichlet * u == 0, goal=Integral * u, tol=tol).info.goal


def clamped_bar():
    """Its displacement, the force that holds that against its stress, and the conditions but for its free end."""
    u = Unknown(Box((0, 0, 0), (100, 10, 6)), shape=3)
    strain = (Gradient * u + (Gradient * u).T) / 2
    stress = YOUNG / (1 + POISSON) * (strain + POISSON / (1 - 2 * POISSON) * np.trace(strain) * np.eye(3))
    return u, -Divergence * stress, (Dirichlet(on="left") * u == 0, Free(on=FREE_SIDES) * u == 0)


def bar_deflection(tol):
    u, force, walls = clamped_bar()
    load, mean = Free(on="right") * u == (0, 0, -100 / 60), Integral * Dirichlet(on="right") * u[2] / -60
    return solve(force == 0, load, *walls, goal=mean, tol=tol).info.goal


def bar_frequencies(tol):
    u, force, walls = clamped_bar()
    return np.sqrt(eigs(force, Free(on="right") * u == 0, *walls, k=5, tol=tol)[0] / DENSITY) / (2 * np.pi)


def oscillator(tol):
    u = Unknown(Box((-6, -6, -6), (6, 6, 6)))
    energy = -Laplacian * u / 2 + (lambda x, y, z: (x**2 + y**2 + z**2) / 2) * u
    return eigs(energy, Dirichlet * u == 0, k=4, tol=tol)[0]


class Race(NamedTuple):
    """The `truth` has as many digits as are known."""

    ours: Any
    tol: float
    truth: Any
    aim: float


RACES = {
    race.ours.__name__: race
    for race in [
        Race(capacitor, 1e-11, 2 * np.pi / np.arccosh(0.79 / 0.4), 0.7),
        Race(cylinder, 1e-8, 5.57953523384, 1),
        Race(conjugate, 1e-6, 0.08814017, 0.2),
        Race(fichera, 5e-6, 0.39796885, 5),
        Race(bar_deflection, 1e-4, 0.87863, 0.3),
        Race(bar_frequencies, 1e-4, [502.00, 831.56, 3094.5, 4987.5, 6575.0], 1),
        Race(oscillator, 1e-7, [1.5, 2.5, 2.5, 2.5], 1),
    ]
}


def error_of(name, found):
    return np.abs(np.divide(found, RACES[name].truth) - 1).max()


def ours(name):
    found, seconds = timed(RACES[name].ours, RACES[name].tol)
    return error_of(name, found), seconds


def theirs(name):
    found, seconds = timed(getattr(import_module("races_ngsolve"), name))
    return error_of(name, found), seconds


def main():
    is_quick, words = "--quick" in sys.argv, [word for word in sys.argv[1:] if word != "--quick"]
    print_heading("race", "`tol`", "our time", "our error", "our GB", "NGSolve's time", "its error", "ratio", "aim")
    for name, race in list(RACES.items())[: 1 if is_quick else None]:
        if all(word in name for word in words):
            repeats = 1 if is_quick or race.ours in (fichera, oscillator) else 3
            own, peer = measure(ours, ("capacitor",), (name,), repeats), ("",) * 3
            if find_spec("ngsolve") and not is_quick:
                run = measure(theirs, ("capacitor",), (name,), repeats)
                peer = f"{run.seconds:.3g}", f"{run.answer:.0e}", f"{run.seconds / own.seconds:.2g}"
            mine = f"{own.seconds:.3g}", f"{own.answer:.0e}", f"{own.gigabytes:.1f}"
            print_row(name.replace("_", " "), f"{race.tol:g}", *mine, *peer, f"{race.aim:g}")


if __name__ == "__main__":
    main()
