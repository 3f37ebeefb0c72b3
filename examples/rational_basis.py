"""Examples 1 to 3 of the paper on the rational basis, beside the polynomials; and the conditioning of both.

Pass --plot to see the conditions and the patterns of the matrices, as in its figures 3.1 and 3.2.
"""

import sys
from importlib import import_module

import numpy as np
from scipy.sparse.linalg import cg

from opspace import (
    Dirichlet,
    Fun,
    JacobiTetrahedron,
    Laplacian,
    RationalElement,
    RationalTetrahedron,
    Tetrahedron,
    Unknown,
    Weighted,
    solve,
)

tetrahedron = Tetrahedron()
SPACES = {"rational": RationalTetrahedron(), "polynomial": tetrahedron.space}
POWERS = np.array([4.3, 3.4, 2.5])


def first(x, y, z):
    return x * y * z * (np.exp(x + y + z) - np.e)


def second(x, y, z):
    return np.prod(np.sin(np.pi / 2 * np.array([x, y, z, 1 - x - y - z])), axis=0)


def third(x, y, z):
    return x**4.3 * y**3.4 * z**2.5 * (1 - x - y - z)


def third_forcing(*point):
    """u - Laplacian u, with the powers kept together, since the points may lie on the faces."""

    def monomial(powers):
        return np.prod([np.maximum(t, 0) ** power for t, power in zip(point, powers, strict=True)], axis=0)

    rest, total = 1 - sum(point), third(*np.maximum(point, 0))
    for power, unit in zip(POWERS, np.eye(3), strict=True):
        total = total + power * (2 * monomial(POWERS - unit) - (power - 1) * rest * monomial(POWERS - 2 * unit))
    return total


def measured(space, exact, gamma, forcing, degree):
    """The largest error and the L2 error."""
    u = Unknown(space)
    solution = solve(-Laplacian * u + gamma * u == forcing, Dirichlet * u == 0, degree=degree)
    rule = space.quadrature(40)
    error = space.sample(solution.coefficients, rule) - exact(*np.maximum(rule.coordinates, 0))
    return np.abs(error).max(), np.sqrt(np.sum(rule.weights * error**2) * tetrahedron.measure)


problems = {
    "Example 1": (first, 0, -Laplacian * Fun(first, tetrahedron), (4, 8, 12, 16)),
    "Example 2": (second, 0, -Laplacian * Fun(second, tetrahedron), (4, 8, 12, 16)),
    "Example 3": (third, 1, third_forcing, (8, 16, 32)),
}
errors = {}
for name, (*problem, degrees) in problems.items():
    print(f"{name}: largest and L2 errors, in the rational basis and then in the polynomials")
    errors[name] = {n: [error for space in SPACES.values() for error in measured(space, *problem, n)] for n in degrees}
    for degree, row in errors[name].items():
        print(f"  degree {degree:2}:", *(f" {error:.1e}" for error in row))
print(
    "  its rates:",
    (np.log(np.divide(errors[name][8], errors[name][32])) / np.log(4)).round(1),
    "(the paper: 5 and 5.5)",
)


def rational_matrices(degree):
    element = RationalElement(degree)
    return [matrix[element.interior][:, element.interior].toarray() for matrix in (element.stiffness(), element.mass())]


def polynomial_matrices(degree):
    space, grid = Weighted(JacobiTetrahedron(1, 1, 1, 1)), tetrahedron.space.quadrature(degree)
    points, roots = np.reshape(grid.coordinates, (3, -1)).T, np.sqrt(grid.weights.ravel() * tetrahedron.measure)
    values, *slopes = (
        roots[:, None] * space.tabulate(points, degree - 4, orders) for orders in np.eye(4, 3, -1, dtype=int)
    )
    return sum(slope.T @ slope for slope in slopes), values.T @ values


def conditions(stiffness, mass):
    matrices = [stiffness, stiffness + 1e4 * mass]
    matrices += [matrix / np.sqrt(np.outer(stiffness.diagonal(), stiffness.diagonal())) for matrix in matrices]
    return [values[-1] / values[0] for values in map(np.linalg.eigvalsh, matrices)]


print("Condition numbers of S and S + 1e4 M, and of both scaled by the diagonal of S")
numbers, slopes, degrees = {}, {}, (8, 10, 12)
for name, matrices in ("rational", rational_matrices), ("polynomial", polynomial_matrices):
    numbers[name] = [conditions(*matrices(degree)) for degree in degrees]
    for degree, row in zip(degrees, numbers[name], strict=True):
        print(f"  {name}, degree {degree:2}:", *(f" {number:.1e}" for number in row))
    slopes[name] = np.polyfit(np.log(degrees), np.log(numbers[name]), 1)[0]
    print("  they grow as the degree to the powers", slopes[name].round(1))
print("  (the paper, for the rational basis: 5.8, 5.1, 4.2 and 4.0)")

steps = {}
for degree in 4, 8, 16, 32:
    element, iterates = RationalElement(degree), []
    stiffness = element.stiffness()[element.interior][:, element.interior]
    cg(stiffness, np.ones(stiffness.shape[0]), rtol=1e-12, M=element.preconditioner(), callback=iterates.append)
    steps[degree] = len(iterates)
print("Steps of conjugate gradients to 1e-12 with the separable preconditioner, by degree:", steps)


def draw_conditions():
    figure, ax = import_module("matplotlib.pyplot").subplots(layout="constrained")
    labels = "S", "S + 1e4 M", "S, scaled", "S + 1e4 M, scaled"
    for row, slope, label, marker in zip(
        np.transpose(numbers["rational"]), slopes["rational"], labels, "oD*.", strict=True
    ):
        ax.loglog(degrees, row, marker=marker, label=f"{label}: degree$^{{{slope:.1f}}}$")
    ax.set_xticks([], minor=True)
    ax.set_xticks(degrees, map(str, degrees))
    ax.set(xlabel="degree", ylabel="condition")
    figure.legend(loc="outside upper center", ncols=2, fontsize="small")
    return figure


def draw_patterns():
    figure, axes = import_module("matplotlib.pyplot").subplots(1, 2, layout="constrained", sharey=True)
    for ax, name, matrix in zip(axes, ("mass", "stiffness"), rational_matrices(8)[::-1], strict=True):
        ax.imshow(matrix != 0, cmap="Greys")
        ax.set(title=name, xlabel=f"{np.count_nonzero(matrix):,} entries")
    return figure


if "--plot" in sys.argv:
    draw_conditions()
    draw_patterns()
    import_module("matplotlib.pyplot").show()
