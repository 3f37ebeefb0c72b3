"""The L2 norms by which solutions and their errors are measured."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import Array, length
from .fun import Fun


def size_of(fun: Fun) -> float:
    """The root mean square of a function in the default space."""
    return length(fun.space.spectrum(fun.coefficients))


def variation_of(fun: Fun) -> float:
    """The same, for its difference from its mean. In an orthogonal basis only the first term of each cell has one."""
    if fun.space.value_shape:
        return size_of(fun)
    shares, means = fun.space.mean_squares(0), fun.coefficients[: fun.space.cell_count]
    among_cells = length((means - shares @ means / shares.sum()) * np.sqrt(shares))
    return float(np.hypot(among_cells, length(fun.space.spectrum(fun.coefficients)[1:])))


class Norm:
    """How a task measures its fields. One that holds only some of the cells overrides this."""

    def size(self, fun: Fun) -> float:
        """The root mean square."""
        return size_of(fun)

    def sizes(self, fields: Sequence[Fun]) -> Array:
        """What the error of each field is relative to."""
        return self.pooled(np.array([self.size(field) for field in fields]))

    def pooled(self, sizes: Array) -> Array:
        """The same, from the size of each."""
        return sizes

    def spectra(self, fun: Fun, degree: int) -> Array:
        """Entry [n, c] is the size of the terms of degree n on cell c."""
        lattice, cells = fun.space.lattice(fun.degree), fun.space.cell_count
        squares = np.abs(fun.coefficients) ** 2 * fun.space.mean_squares(fun.degree)
        places = lattice.degrees * cells + np.arange(lattice.size) % cells
        return np.sqrt(np.bincount(places, squares, (degree + 1) * cells)).reshape(-1, cells)

    def whole(self, fun: Fun) -> float:
        """The L2 norm, which unlike the size is exact on curved cells."""
        return fun.norm()

    def length(self, parts: Array) -> float:
        """The Euclidean norm of numbers that belong to the cells, as those of `spectra` do."""
        return length(parts)

    def mean(self, weights: Array, values: Array) -> Any:
        """The mean over the domain, from the flattened weights of a grid and the values there, along the first axis."""
        return weights @ values

    def peak(self, values: Array) -> Any:
        """The entry of largest modulus."""
        return values[np.abs(values).argmax()]

    def largest(self, value: float) -> float:
        """The largest of a number that each share of the cells finds for itself."""
        return value


class VectorNorm(Norm):
    """A component's error is relative to the whole vector. So many fields as `count` make one solution.

    `flows` has for each pressure its velocity, and the pressure that a unit of that makes by its viscosity. A smaller
    pressure counts as that large, since it may well be zero.
    """

    def __init__(self, vectors: Sequence[list[int]], count: int, flows: Mapping[int, tuple[list[int], float]]) -> None:
        self._vectors, self._count, self._flows = vectors, count, flows

    def pooled(self, sizes: Array) -> Array:
        if len(sizes) % self._count:
            return sizes
        table = sizes.reshape(-1, self._count).copy()
        for own in self._vectors:
            table[:, own] = np.hypot.reduce(table[:, own], axis=1, keepdims=True) / len(own) ** 0.5
        for pressure, (own, viscosity) in self._flows.items():
            speeds = table[:, [j for j in own if j != pressure]].max(axis=1)
            table[:, pressure] = np.maximum(table[:, pressure], viscosity * speeds)
        return table.ravel()


L2 = Norm()
