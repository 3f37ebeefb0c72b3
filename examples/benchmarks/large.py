"""The largest problems on one cell, wide coefficients, and the time to import. Pass --quick for small sizes."""

import subprocess
import sys

import numpy as np
import ours
from measuring import measure, print_heading, print_row, timed
from problems import random_series

from opspace import Divergence, Fun, Gradient, Laplacian, Triangle

QUICK = "--quick" in sys.argv
IMPORTING = "import time, scipy.sparse.linalg; t = time.perf_counter(); import opspace; print(time.perf_counter() - t)"
OPERATORS = {
    "-Laplacian": lambda wave: -Laplacian,
    "-Laplacian + 100 (2 + w)": lambda wave: -Laplacian + 100 * wave(lambda w: 2 + w),
    "-div (2 + w) grad": lambda wave: -Divergence * (wave(lambda w: 2 + w) * Gradient),
    "-div exp(2 w) grad": lambda wave: -Divergence * (wave(lambda w: np.exp(2 * w)) * Gradient),
}


def solve(dim, degree, operator="-Laplacian", width=0):
    domain = ours.SIMPLICES[dim]()

    def wave(of):
        return Fun(lambda x, y, z=0: of(np.sin(width / 4 * (x + 0.7 * y + 0.4 * z))), domain, degree=width)

    solution, seconds = timed(ours.solved, domain, degree, OPERATORS[operator](wave))
    return solution.info, seconds


def round_trip(degree):
    space, series = Triangle().space, random_series(degree)
    norms = np.sqrt(space.mean_squares(degree))
    back, seconds = timed(lambda: space.transform(space.itransform(series / norms)))
    return np.linalg.norm(back * norms - series) / np.linalg.norm(series), seconds


def main():
    shrink = 8 if QUICK else 1
    print_heading("Poisson", "unknowns", "time", "peak GB", "residual")
    for name, dim, degree in ("triangle", 2, 2000 // shrink), ("tetrahedron", 3, 128 // shrink):
        seconds, gigabytes, info = measure(solve, (dim, degree // 3), (dim, degree))
        print_row(
            f"{name}, degree {degree}",
            f"{info.unknowns:,}",
            f"{seconds:.3g}",
            f"{gigabytes:.2f}",
            f"{info.residual:.0e}",
        )
    seconds, _, error = measure(round_trip, (400 // shrink,), (2000 // shrink,))
    print(
        f"\nA round trip of the transform at degree {2000 // shrink}: {seconds:.2g} s, and an error of {error:.0e}.\n"
    )

    print_heading("cell", "degree", "degree of coefficient", "operator", "time", "over the first")
    for name, dim, degree, width in [("triangle", 2, 300, 30), ("tetrahedron", 3, 48, 15)][: 0 if QUICK else 2]:
        times = [
            measure(solve, (dim, degree - 5, operator, width), (dim, degree, operator, width), 3).seconds
            for operator in OPERATORS
        ]
        for operator, seconds in zip(OPERATORS, times, strict=True):
            print_row(name, str(degree), str(width), operator, f"{seconds:.3g}", f"{seconds / times[0]:.1f}")
    imports = [float(subprocess.check_output([sys.executable, "-c", IMPORTING])) for _ in range(1 if QUICK else 5)]
    print(f"\nAfter SciPy's sparse solvers, importing opspace takes {np.median(imports):.3f} s.")


if __name__ == "__main__":
    main()
