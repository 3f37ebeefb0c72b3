"""Time stepping and Newton's method beside their peers, in one run. A peer that is not installed is left out.

NGSolve is in the `bench` extra; docs/performance.md says how to build Dedalus. Each side first rehearses on another
problem, which loads its code. The answers must agree. Words on the command line choose the rows that contain them, and
--quick shrinks the problems.
"""

import sys
from importlib.util import find_spec

import numpy as np
import ours_in_time as ours
import theirs_in_time as theirs
from measuring import measure, print_heading, print_row

QUICK = "--quick" in sys.argv


def rows():
    """The work, our side, the peer, its package, the arguments of the rehearsal and of the problem, and the aim."""
    yield "the front of u - u^3, tol=1e-6", ours.cubic_front, theirs.scipy_radau, "scipy", (1, 30), (5, 50), 0.7
    yield "Bratu on an interval", ours.bratu, theirs.scipy_bvp, "scipy", (0.5,), (1,), 1
    if QUICK:
        return
    for side in ours.lorenz_by_solve, ours.lorenz_by_evolve:
        yield side.__name__.replace("_", " ").capitalize(), side, theirs.scipy_dop853, "scipy", (1,), (5,), 1 / 10
    yield "a front that goes ten times as far", ours.travel, ours.short_travel, "opspace", (10,), (200,), 1 / 10
    name = "KdV-Burgers, 1,024 unknowns, 1,000 steps"
    yield name, ours.kdv_burgers, theirs.dedalus, "dedalus", (900, 200), (1024, 1000), 1 / 10
    for shape in ours.SHAPES:
        yield f"heat on the {shape}, tol=1e-6", ours.heat, ours.steady_heat, "opspace", (shape, 1.1), (shape, 1), 1 / 25
    name = "Allen-Cahn, 512 triangles, degree 6, 200 steps"
    yield name, ours.allen_cahn, theirs.ngsolve_sbdf2, "ngsolve", (15, 6, 200, 1), (16, 6, 200), 1
    name = "minimal surface, 512 triangles, degree 6"
    yield name, ours.minimal_surface, theirs.ngsolve_newton, "ngsolve", (24, 7, 1), (16, 6), 1 / 2


def main():
    words, repeats = [word for word in sys.argv[1:] if word != "--quick"], 1 if QUICK else 3
    print_heading("work", "peer", "its time", "our time", "ratio", "aim", "difference")
    for name, side, peer, package, rehearsal, problem, aim in rows():
        if not all(word in name for word in words) or find_spec(package) is None:
            continue
        own, other = (measure(each, rehearsal, problem, repeats) for each in (side, peer))
        difference = own.answer is not None and np.abs(own.answer - other.answer).max() / np.abs(other.answer).max()
        if not difference < 1e-5:
            sys.exit(f"{name}: the answers differ by {difference:.1e}")
        print_row(
            *(name, peer.__name__, f"{other.seconds:.3g}", f"{own.seconds:.3g}"),
            *(f"{other.seconds / own.seconds:.2g}", f"{aim:.2g}", "" if own.answer is None else f"{difference:.0e}"),
        )


if __name__ == "__main__":
    main()
