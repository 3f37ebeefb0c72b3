"""Differential expressions on the boundary of a plate, in derivatives along it and across it.

An expression is an array [point, side, field, derivative]. Of order n, the derivative in the place n (n + 1) / 2 + b is
taken b times across the boundary, and then n - b times along it. In Cartesian form, b counts those by y.
"""

from collections.abc import Iterable, Mapping
from functools import cached_property
from math import comb
from typing import Any

import numpy as np

from ...arrays import EPSILON, Array
from ...domains.cells import Boundary
from ...domains.metric import without_noise
from ...forms.expansion import Term
from ...functions.fun import Fun

ORDER = np.array([0, 1, 1, 2, 2, 2, 3, 3, 3, 3])
ACROSS = np.array([0, 0, 1, 0, 1, 2, 0, 1, 2, 3])
VALUE, SLOPE, MOMENT, SHEAR = 0, 2, 5, 9  # the places of the derivatives that are only across

_CANCELLED = 1e-11  # what is left of terms that cancel, after two derivatives of a normal


class Edges:
    """A Gauss grid on some sides."""

    def __init__(self, sides: Boundary, degree: int) -> None:
        self.sides, self._degree = sides, degree
        self.space: Any = sides.space.reference
        self.grid, cells = self.space.quadrature(degree), sides.triangulation
        self.normal = self.space.sample(sides.normals, self.grid)
        turned = self.normal[..., ::-1] * np.array([-1, 1])
        self.tangent = turned * np.sign(np.vecdot(turned, cells.edges[:, 0]).sum(axis=0))[:, None]
        self.speed = np.tile(cells.measures, (len(turned), 1))
        if metric := cells.metric:
            self.speed[:, metric.curved] *= metric.stretch_on(self.grid)
        self.weights = np.ravel(self.grid.weights)[:, None] * self.speed

    def sampled(self, value: Any) -> Array:
        """A number or a Fun."""
        if not isinstance(value, Fun):
            return np.full(self.speed.shape, value)
        return self.space.sample(Fun(value, self.sides).coefficients.reshape(-1, self.speed.shape[1]), self.grid)

    def series(self, values: Array) -> Array:
        """Without the terms that are rounding."""
        series = self.space.project(values - values[:1], self.grid, self._degree)
        series[0] += values[0]
        noise = 16 * EPSILON * np.abs(values).reshape(*self.speed.shape, -1).max(axis=(0, 2))
        return without_noise(self.space, series, noise)

    def derivative(self, values: Array) -> Array:
        """By the length of arc."""
        rates = self.space.sample(self.space.slopes(self.series(values))[..., 0], self.grid)
        return np.asarray((rates.T / self.speed.T).T)

    def cartesian(self, terms: Mapping[int, Iterable[Term]], fields: int) -> Array:
        """The sum of each coefficient times its inner derivative, for the terms in each field."""
        rows = np.zeros((*self.speed.shape, fields, len(ORDER)))
        for field, own in terms.items():
            for _, inner, value in own:
                samples = self.sampled(value)
                rows = rows.astype(np.result_type(rows, samples), copy=False)
                rows[..., field, comb(len(inner) + 1, 2) + sum(inner)] += samples
        return rows

    def along(self, rows: Array) -> Array:
        """The derivative by the length of arc, of a Cartesian expression of second order or less."""
        return self.derivative(rows) + _directed(rows, self.tangent)

    def intrinsic(self, rows: Array) -> Array:
        """From the Cartesian form. What is only rounding is made zero."""
        rest, found, sizes = rows, np.zeros_like(rows), np.abs(rows)
        for order in range(3, -1, -1):
            table = self._derivatives[:, :, own := order == ORDER]
            parts = rest[..., own] @ np.linalg.inv(table[..., own])
            found[..., own] = parts = significant(parts, sizes[..., own].max(axis=-1, keepdims=True))
            rest, sizes = rest - parts @ table, sizes + np.abs(parts) @ np.abs(table)
        return found

    @cached_property
    def _derivatives(self) -> Array:
        """Each intrinsic derivative in Cartesian form, in the place of the fields."""
        rows = [np.broadcast_to(np.eye(len(ORDER))[:1], (*self.speed.shape, 1, len(ORDER)))]
        for order in range(1, 4):
            rows += [*map(self.along, rows[-order:]), _directed(rows[-1], self.normal)]
        return np.concatenate(rows, axis=2)


def significant(values: Array, sizes: Array) -> Array:
    """Zero on the sides where an entry is only the rounding of terms of these sizes."""
    return np.asarray(values * (np.abs(values).max(axis=0) > _CANCELLED * sizes.max(axis=0)))


def _directed(rows: Array, direction: Array) -> Array:
    """The derivative along a direction, as if the coefficients were constant."""
    result, low = np.zeros_like(rows), np.flatnonzero(ORDER < 3)
    for axis in range(2):
        result[..., low + ORDER[low] + 1 + axis] += direction[..., axis, None, None] * rows[..., low]
    return result
