"""What a call costs beyond its arithmetic: the Python calls of small problems, and `eigs` beside `solve`."""

import cProfile
import pstats
import sys

import numpy as np
from measuring import measure, print_heading, print_row, timed

from opspace import Box, Dirichlet, Dx, Interval, Laplacian, Neumann, Unknown, eigs, solve

QUICK = "--quick" in sys.argv


def small_problems(c):
    u = Unknown(Interval())
    yield "-u'' + c u = cos x, u = 0", solve, -(Dx**2) * u + c * u == np.cos, Dirichlet * u == 0
    ends = Dirichlet(on=0) * u == 1, Neumann(on=1) * u == 0
    yield "the same, with u(0) = 1 and u'(1) = 0", solve, -(Dx**2) * u + c * u == np.cos, *ends
    yield "-u'' + c exp(x) u = cos x, u = 1", solve, -(Dx**2) * u + c * u * np.exp == np.cos, Dirichlet * u == 1
    yield "u'' + c exp(u) = 0, u = 0", solve, Dx**2 * u + c * np.exp(u) == 0, Dirichlet * u == 0
    yield "six values of -u'' + c u", eigs, -(Dx**2) * u + c * u, Dirichlet * u == 0


def calls(work, *arguments):
    profile = cProfile.Profile()
    profile.runcall(work, *arguments)
    return pstats.Stats(profile).total_calls


def in_a_cube(is_eigenproblem, degree):
    u = Unknown(Box((0, 0, 0), (1, 1, 1)).refine())
    if is_eigenproblem:
        return None, timed(eigs, -Laplacian * u, Dirichlet * u == 0, k=4, degree=degree)[1]
    return None, timed(solve, -Laplacian * u == 1, Dirichlet * u == 0, degree=degree)[1]


def main():
    print_heading("problem on [0, 1]", "Python calls")
    for (name, *rehearsal), (_, *problem) in zip(small_problems(0.9), small_problems(1), strict=True):
        calls(*rehearsal)
        print_row(name, f"{calls(*problem):,}")
    degree, repeats = (6, 1) if QUICK else (14, 3)
    one, four = (measure(in_a_cube, (each, degree - 1), (each, degree), repeats).seconds for each in (False, True))
    print(f"\n48 tetrahedra at degree {degree}: solve {one:.2f} s, four values {four:.2f} s, ratio {four / one:.2f}")


if __name__ == "__main__":
    main()
