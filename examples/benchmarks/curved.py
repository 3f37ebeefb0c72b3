"""Poisson's equation on a disk slice: its error, and its cost beside the triangle's. Pass --quick for small sizes."""

import sys

import numpy as np
import ours
from measuring import measure, print_heading, print_row, timed

from opspace import Dirichlet, DiskSlice, Laplacian, Triangle, Unknown, solve


def exact(x, y):
    return np.exp(x) * np.sin(20 * y)


def poisson(domain, degree):
    """The boundary values are not zero, so the solution is smooth at the corners."""
    u = Unknown(domain)
    solution, seconds = timed(
        solve, Laplacian * u == (lambda x, y: -399 * exact(x, y)), Dirichlet * u == exact, degree=degree
    )
    points = domain.space.grid(10)
    return np.abs(solution(*points) - exact(*points)).max(), seconds


def zero_data(domain, degree):
    return None, timed(ours.solved, domain, degree)[1]


def main():
    print_heading("degree", "slice", "peak GB", "over the triangle", "with boundary data", "its error")
    for degree in (60,) if "--quick" in sys.argv else (125, 250, 500):
        own, lifted = (
            measure(side, (DiskSlice(0.1, 0.6), 150), (DiskSlice(0.25, 0.75), degree)) for side in (zero_data, poisson)
        )
        flat = measure(zero_data, (Triangle(), 150), (Triangle(), degree))
        print_row(
            *(str(degree), f"{own.seconds:.2f}", f"{own.gigabytes:.2f}", f"{own.seconds / flat.seconds:.1f}"),
            *(f"{lifted.seconds:.2f}", f"{lifted.answer:.0e}"),
        )


if __name__ == "__main__":
    main()
