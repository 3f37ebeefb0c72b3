"""The matrices of four operators on the triangle and on a slice of the disk.

They include those of figure 2 of Olver, Townsend and Vasil, and of figure 2 of Snowball. The number of entries in a
row does not grow with the degree. Pass --plot to see the patterns.
"""

import sys
from importlib import import_module

import numpy as np

from opspace import DiskSlice, JacobiDiskSlice, JacobiTriangle, Laplacian, Weighted, coordinates

DEGREE = 14


def matrices(family, potential, degree):
    """`family(a)` is the space with the parameter a at every facet."""
    bound = {
        "Laplacian": Laplacian.bind(family(0)),
        "weighted Laplacian": Laplacian.bind(Weighted(family(1))),
        "weighted Helmholtz": (Laplacian + potential(*coordinates(family(0)))).bind(Weighted(family(1))),
        "weighted biharmonic": (Laplacian**2).bind(Weighted(family(2))),
    }
    return {name: operator.matrix(degree, degree).tocsr() for name, operator in bound.items()}


def draw(shape):
    figure, axes = import_module("matplotlib.pyplot").subplots(2, 2, layout="constrained")
    for ax, (name, matrix) in zip(axes.flat, patterns[shape].items(), strict=True):
        ax.imshow(matrix.toarray() != 0, cmap="Greys")
        ax.set(xticks=[], yticks=[])
        ax.set_title(name, fontsize="medium")
    return figure


SHAPES = {
    "triangle": (lambda a: JacobiTriangle(a, a, a), lambda x, y: x * y**2),
    "slice": (
        lambda a: JacobiDiskSlice(a, a, a, domain=DiskSlice(0.25, 0.75)),
        lambda x, y: 200**2 * (1 - 3 * (x - 1) ** 2 - 5 * y**2),
    ),
}
patterns = {shape: matrices(*parts, DEGREE) for shape, parts in SHAPES.items()}

print(f"Entries in the fullest row, at degrees {2 * DEGREE} and {4 * DEGREE}")
fullest = {}
for shape, parts in SHAPES.items():
    for degree in 2 * DEGREE, 4 * DEGREE:
        for name, matrix in matrices(*parts, degree).items():
            fullest.setdefault((shape, name), []).append(int(np.bincount(matrix.nonzero()[0]).max()))
for (shape, name), counts in fullest.items():
    print(f"  {shape:8}  {name:20}", *(f"{count:4}" for count in counts))
if "--plot" in sys.argv:
    for shape in SHAPES:
        draw(shape)
    import_module("matplotlib.pyplot").show()
