"""Carrying a state to other cells, and the fewest cells that hold it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import TINY, Array
from ...domains.meshes.cutting.splitting import bisected
from ...equations.initial import as_field
from ...functions.fun import Fun
from ...refinement.layout import Layout
from ...spaces.space import Space
from .indicators import series_of


def transferred(fields: Sequence[Fun], spaces: Sequence[Space], degree: int) -> list[Fun]:
    """Their L2 projections, which are exact on finer cells and keep the integrals."""
    domain, old = spaces[0].domain, fields[0].domain
    if domain.lies_in(old) or domain == old:
        return [as_field(field, space, degree) for field, space in zip(fields, spaces, strict=True)]
    grid = domain.space.quadrature(max(degree, fields[0].degree) + 2)
    series = (domain.space.project(field(*grid.coordinates), grid, degree) for field in fields)
    return [Fun.from_coefficients(domain, each) for each in series]


def fitted(first: Layout, state: Sequence[tuple[Fun, float]], aim: float, degrees: range, most: float) -> Layout:
    """The `first` layout, refined until it holds some fields to the `aim` times their scales, or has `most` unknowns.

    The misfit is read at the points of the fields' own cells, so nothing that those resolve is too narrow to be seen.
    """
    fields, units = [field for field, _ in state], np.array([1 / max(scale, TINY) for _, scale in state])
    grid, degree, layout = fields[0].space.quadrature(fields[0].degree), degrees[-1], first
    points = np.reshape(grid.coordinates, (len(grid.coordinates), -1))
    weights, values = np.broadcast_to(grid.weights, grid.shape).ravel(), _values(fields, points)
    while True:
        cells = layout.domain.triangulation
        series = transferred(fields, [layout.domain.space] * len(fields), degree)
        squares = weights * (units**2 @ np.abs(_values(series, points) - values) ** 2)
        misfits = np.bincount(cells.locate(points.T)[0], squares, len(cells.cells))
        spectra = sum((unit * series_of(each, degree).spectra) ** 2 for unit, each in zip(units, series, strict=True))
        beyond = np.cumsum((spectra * cells.measures / cells.measures.sum())[::-1], axis=0)
        allowed = aim**2 / len(cells.cells)
        needed = (beyond > allowed).sum(axis=0) + 1
        is_split = (misfits > allowed) | (needed > degree)
        found = replace(layout, degrees=np.maximum(np.minimum(needed, degree), layout.degrees))
        if not is_split.any() or found.unknowns > most:
            return found
        layout = layout.on(bisected(cells, is_split))


def _values(fields: Sequence[Fun], points: Array) -> Array:
    return np.array([each(*points) for each in fields])
