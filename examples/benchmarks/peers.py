"""Our speed over that of other packages, in one run. It needs the `bench` extra, and takes a few minutes.

Each side first rehearses on another problem, which loads its code. The answers must agree. Words on the
command line choose the rows that contain them, and --quick shrinks the problems.
"""

import sys
from math import factorial

import numpy as np
import ours
import theirs
from measuring import measure, print_heading, print_row

QUICK = "--quick" in sys.argv


def rows():
    """The work, our side, the peers, the arguments of the rehearsal and of the problem, and the ratio aimed at."""
    degree = 60 if QUICK else 1000
    sizes = (2, None, degree // 3, 1), (2, None, degree)
    yield f"Poisson, triangle, degree {degree}", ours.poisson, [theirs.umfpack], *sizes, 3
    yield "the same with no extras", ours.poisson_without_extras, [theirs.umfpack], *sizes, 1
    yield f"transform, triangle, degree {degree}", ours.transform, [theirs.ducc], (degree // 2,), (degree,), 1 / 3
    for dim, degree, count in (2, 20, 10_000), (3, 10, 10_000), (2, 100, 2_000), (3, 30, 2_000):
        name = f"tabulate, {cell_name(dim)}, degree {degree}, {count:,} points"
        yield name, ours.tabulate, [theirs.basix, theirs.fiat], (dim, degree - 1, count + 1), (dim, degree, count), 3
    meshes = [
        (2, None, 50, 20),
        (3, None, 20, 20),
        (2, 32, 8, 0.5),
        (2, 16, 16, 3),
        (2, 8, 32, 8),
        (3, 4, 8, 1),
        (3, 3, 12, 3),
    ]
    for dim, count, degree, aim in meshes:
        degree = 6 if QUICK else degree
        cells = f"{count**dim * factorial(dim):,} {cell_name(dim, plural=True)}" if count else cell_name(dim)
        rehearsal = dim, count and count - 1, degree - 1, 1
        yield f"Poisson, {cells}, degree {degree}", ours.poisson, [theirs.ngsolve], rehearsal, (dim, count, degree), aim


def cell_name(dim, plural=False):
    return [("triangle", "triangles"), ("tetrahedron", "tetrahedra")][dim - 2][plural]


def main():
    words, repeats, measured = [word for word in sys.argv[1:] if word != "--quick"], 1 if QUICK else 3, {}
    print_heading("work", "peer", "its time", "our time", "ratio", "aim", "its GB", "our GB", "difference")
    for name, side, peers, rehearsal, problem, aim in rows():
        if not all(word in name for word in words):
            continue
        for each in (side, *peers):
            measured[each, problem] = measured.get((each, problem)) or measure(each, rehearsal, problem, repeats)
        peer = min(peers, key=lambda peer: measured[peer, problem].seconds)
        own, other = measured[side, problem], measured[peer, problem]
        difference = np.abs(own.answer - other.answer).max() / np.abs(other.answer).max()
        if not difference < (1e-4 if QUICK else 1e-9):  # at a low degree, NGSolve's quadrature of the data shows
            sys.exit(f"{name}: the answers differ by {difference:.1e}")
        print_row(
            *(name, peer.__name__, f"{other.seconds:.3g}", f"{own.seconds:.3g}"),
            *(f"{other.seconds / own.seconds:.3g}", f"{aim:.2g}"),
            *(f"{other.gigabytes:.2f}", f"{own.gigabytes:.2f}", f"{difference:.0e}"),
        )


if __name__ == "__main__":
    main()
