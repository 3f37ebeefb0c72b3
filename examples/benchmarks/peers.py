"""Our speed over that of other packages, in one run. It needs the `bench` extra, and takes a few minutes.

A warm call comes after a rehearsal on another problem, and a first call starts a new process. The answers must agree.
Words on the command line choose the rows that contain them, and --quick shrinks the problems.
"""

import sys
from math import factorial

import numpy as np
import ours
import theirs
from measuring import measure, print_heading, print_row

QUICK = "--quick" in sys.argv
# The operator, the dimension, the cells along an edge, the degree, and the ratio aimed at.
ELLIPTIC = [
    *(
        ("Poisson", *row)
        for row in [(2, None, 50, 50), (3, None, 20, 50), (2, 32, 8, 1), (2, 16, 16, 8), (2, 8, 32, 25)]
    ),
    *(("variable", *row) for row in [(2, 32, 8, 1), (2, 16, 16, 4)]),
    *((kind, *row) for kind in ("convection", "Helmholtz") for row in [(2, 32, 8, 1.5), (2, 16, 16, 6)]),
    *(("Poisson", *row) for row in [(3, 4, 8, 4), (3, 3, 12, 12)]),
]


def rows():
    """The work, our side, the peers, the arguments of the rehearsal and of the problem, and the ratio aimed at."""
    degree = 60 if QUICK else 1000
    sizes = (2, None, degree // 3, 1), (2, None, degree)
    yield f"Poisson, triangle, degree {degree}", ours.elliptic, [theirs.umfpack], *sizes, 6
    yield f"transform, triangle, degree {degree}", ours.transform, [theirs.ducc], (degree // 2,), (degree,), 0.5
    for dim, degree, count in (2, 20, 10_000), (3, 10, 10_000), (2, 100, 2_000), (3, 30, 2_000):
        name = f"tabulate, {cell_name(dim)}, degree {degree}, {count:,} points"
        yield name, ours.tabulate, [theirs.basix, theirs.fiat], (dim, degree - 1, count + 1), (dim, degree, count), 3
    for kind, dim, count, degree, aim in ELLIPTIC:
        degree = 6 if QUICK else degree
        cells = f"{count**dim * factorial(dim):,} {cell_name(dim, plural=True)}" if count else cell_name(dim)
        sizes = (dim, count and count - 1, degree - 1, 1, kind), (dim, count, degree, 0, kind)
        yield f"{kind}, {cells}, degree {degree}", ours.elliptic, [theirs.ngsolve], *sizes, aim


def cell_name(dim, plural=False):
    return [("triangle", "triangles"), ("tetrahedron", "tetrahedra")][dim - 2][plural]


def main():
    words, repeats = [word for word in sys.argv[1:] if word != "--quick"], 1 if QUICK else 3
    times = "its time", "our time", "ratio", "aim", "first call", "with no extras"
    print_heading("work", "peer", *times, "its GB", "our GB", "difference")
    for name, side, peers, rehearsal, problem, aim in rows():
        if not all(word in name for word in words):
            continue
        others = {peer.__name__: measure(peer, rehearsal, problem, repeats) for peer in peers}
        peer, other = min(others.items(), key=lambda item: item[1].seconds)
        own = measure(side, rehearsal, problem, repeats)
        firsts = [measure(side, None, problem, repeats, extras).seconds for extras in (True, False)]
        difference = np.abs(own.answer - other.answer).max() / np.abs(other.answer).max()
        if not difference < (1e-4 if QUICK else 1e-9):  # at a low degree, NGSolve's quadrature of the data shows
            sys.exit(f"{name}: the answers differ by {difference:.1e}")
        figures = other.seconds, own.seconds, other.seconds / own.seconds, aim, *firsts
        memory = f"{other.gigabytes:.2f}", f"{own.gigabytes:.2f}"
        print_row(name, peer, *(f"{each:.3g}" for each in figures), *memory, f"{difference:.0e}")


if __name__ == "__main__":
    main()
