"""Dirichlet eigenvalues of two tetrahedra (Jia, Li and Zhang, section 5.2).

The fundamental tetrahedron tiles space by reflection, so its modes are smooth and its spectrum is known. The
modes of the regular one are singular along the edges. As it stands this takes about a minute. With --large it
instead finds the first 3,000 values of each at degree 64, which takes some twenty minutes.
With --quick it does less, for the tests.
"""

import sys
from itertools import combinations
from time import perf_counter

import numpy as np

from opspace import Dirichlet, Laplacian, Tetrahedron, Unknown, eigs

FUNDAMENTAL = np.array([(0, 0, 0), (0, 0, 1), (0.5, 0.5, 0.5), (-0.5, 0.5, 0.5)])
REGULAR = np.array([(0, 0, 6**0.5 / 3), (3**0.5 / 3, 0, 0), (-(3**0.5) / 6, 0.5, 0), (-(3**0.5) / 6, -0.5, 0)])


def lowest(vertices, count, degree):
    u = Unknown(Tetrahedron(vertices))
    return eigs(-Laplacian * u, Dirichlet * u == 0, k=count, degree=degree)[0]


def exact(count):
    """pi^2 |k|^2 / 4 over increasing k in Z^4 with sum zero, and steps that are multiples of 4."""
    steps = np.indices((3 * round(count ** (1 / 3)) + 3,) * 3).reshape(3, -1) + 1
    k = 4 * np.cumsum([0 * steps[0], *steps], axis=0)
    return np.pi**2 / 4 * np.sort(((k - k.mean(axis=0)) ** 2).sum(axis=0))[:count]


def weyl_coefficients(vertices):
    """The numbers a and b in mu_k ~ a k^(2/3) + b k^(1/3)."""
    volume = Tetrahedron(vertices).measure
    area = sum(np.linalg.norm(np.cross(q - p, r - p)) / 2 for p, q, r in combinations(vertices, 3))
    return np.pi * (36 * np.pi / volume**2) ** (1 / 3), np.pi / 2 * (0.75 * np.pi**2 / volume**4) ** (1 / 3) * area


def convergence(degrees, reference_degree):
    print("The largest relative error of the five lowest values\n  degree  fundamental  regular")
    errors, references = {}, ((FUNDAMENTAL, exact(5)), (REGULAR, lowest(REGULAR, 5, reference_degree)))
    for degree in degrees:
        errors[degree] = [np.abs(lowest(vertices, 5, degree) / values - 1).max() for vertices, values in references]
        print(f"  {degree:6}  {errors[degree][0]:11.1e}  {errors[degree][1]:7.1e}")
    return errors


def reliable_share(degree):
    """The share of the discrete values that come before the first with a relative error above 1 / degree."""
    size = (degree - 1) * (degree - 2) * (degree - 3) // 6
    errors = lowest(FUNDAMENTAL, size // 3, degree) / exact(size // 3) - 1
    share = np.argmax(errors > 1 / degree) / size
    print(f"At degree {degree}, {share:.1%} of {size:,} values are reliable; the paper's limit is {6 / np.pi**3:.2%}")
    return share


def statistics(name, vertices, count, degree):
    started = perf_counter()
    values = lowest(vertices, count, degree)
    print(f"The first {count:,} values of the {name} tetrahedron at degree {degree}: {perf_counter() - started:.0f} s")
    if vertices is FUNDAMENTAL:
        print(f"  largest relative error {np.abs(values / exact(count) - 1).max():.1e}")
    (a, b), k = weyl_coefficients(vertices), np.arange(1, count + 1)
    ratios = values / (a * k ** (2 / 3) + b * k ** (1 / 3))
    average_gaps = (values[1:] - values[0]) / k[:-1]
    print("       k  value / Weyl's law  average gap * k^(1/3) / a")
    for index in count // 16, count // 4, count - 1:
        print(f"  {index:6}  {ratios[index - 1]:18.4f}  {average_gaps[index - 1] * index ** (1 / 3) / a:25.4f}")
    shares = np.histogram(np.diff((values / a) ** 1.5), [0, 1e-3, 0.5, 1, 2, np.inf])[0] / (count - 1)
    print("  normalised gaps up to 0.001, 0.5, 1, 2, and beyond:", ", ".join(f"{share:.0%}" for share in shares))
    return values, ratios, shares


quick, large = "--quick" in sys.argv, "--large" in sys.argv
if not large:
    errors = convergence((8, 12, 16, 20), 28 if quick else 40)
    share = reliable_share(16 if quick else 32)
count, degree = (3000, 64) if large else (64, 22) if quick else (400, 32)
spectra = {
    name: statistics(name, vertices, count, degree)
    for name, vertices in (("fundamental", FUNDAMENTAL), ("regular", REGULAR))
}
