"""The preconditioner of the rational basis on one cell."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ...elements.rational.shapes import Axis, Shapes
from ...polynomials.gauss import gauss_jacobi
from ..inverses.separable import SeparableEnergy


def separable_inverse(shapes: Shapes, weights: Array, chosen: Array) -> Callable[[Array], Array]:
    """The inverse of the means in the separable energy with these weights.

    The `chosen` functions are a product of sets of indices, and vanish on the faces that collapse.
    """
    rule, sets = gauss_jacobi(shapes.degree + 3, 0.0, 0.0), [np.unique(own[chosen]) for own in shapes.indices]
    pairs = list(zip(shapes.axes, sets, strict=True))
    values, slopes = ([table(axis, rule)[own] for axis, own in pairs] for table in (Axis.values, Axis.slopes))
    energy, shape = SeparableEnergy(values, slopes, rule, weights), tuple(map(len, sets))
    return lambda vector: energy.solve(vector.reshape(shape)).ravel() / 6
