"""Cells with their degrees, and how to refine them where they are marked.

A marked cell gets the degree that it needs. If that is too high it is bisected instead; or if its error sits at a
corner, an edge or a side, it gets layers towards that.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..domains.meshes.cutting.splitting import bisected, is_thin, layered
from ..domains.triangulation import Polytope, Triangulation, on_cells
from ..linalg.lattice import Lattice
from .bending import Bending
from .grading import Grading
from .indicator import Indicator
from .marking import ROUGH, SURE, Marks, Past

_PEAKS = 10.0  # the largest error in a cell, over its root mean square
_REACHED = 1e-3  # of the greatest density of error: a cell with less lies where no wave has come
_EVEN_GROWTH = {1: 3, 2: 8, 3: 12}  # by dimension; about what takes a wave from one digit to six
_SMALLEST = 1e-11  # relative to its coordinates, so that rounding leaves a cell its shape
# The same at the origin, by dimension and relative to the domain, so that the facets can still be told apart.
_SMALLEST_SHARE = {1: 1e-40, 2: 1e-40, 3: 1e-14}


@dataclass(frozen=True)
class Layout:
    """Cells with their degrees, and what is known of their `past`."""

    domain: Polytope
    degrees: Array
    past: Past | None = None

    @staticmethod
    def uniform(domain: Polytope, degree: int) -> "Layout":
        return Layout(domain, np.full(len(domain.triangulation.cells), degree))

    @cached_property
    def size(self) -> float:
        """The coefficients that it costs: some work is for each cell's own degree, and some for the highest."""
        sizes = np.diff(Lattice(self.domain.dim + 1, int(self.degrees.max())).starts)[self.degrees]
        return float(sizes.sum() + len(sizes) * sizes.max()) / 2

    @cached_property
    def unknowns(self) -> int:
        """Those of a continuous function. A face that cells share has the highest of their degrees."""
        mesh, count = self.domain.triangulation, len(self.domain.triangulation.points)
        for size in range(2, mesh.dim + 2):
            faces, numbers = mesh.entities(size)
            np.maximum.at(degrees := np.zeros(len(faces), dtype=int), numbers, self.degrees[:, None])
            count += int(np.prod([(degrees - k) / k for k in range(1, size)], axis=0).clip(0).sum().round())
        return count

    def on(self, cells: Triangulation) -> "Layout":
        """On finer cells, which keep their degrees."""
        domain = on_cells(self.domain, cells)
        return Layout(domain, self.degrees[domain.triangulation.owners_in(self.domain.triangulation)])


def refined(
    layout: Layout, indicators: Sequence[Indicator], aim: float, degrees: range, bending: Bending | None = None
) -> Layout | None:
    """The layout on which each indicator is expected to meet the aim; None if rounding allows no change that helps."""
    mesh, own = layout.domain.triangulation, layout.degrees
    marks = Marks(mesh, own, indicators, aim, layout.past)
    room = np.log(mesh.heights / np.maximum(_least_heights(mesh), bending.least_heights(mesh) if bending else 0))
    steps, is_raised = marks.steps(degrees[-1]), marks.is_marked & ~marks.needs_cells
    if mesh.dim == 3 and (is_unsure := is_raised & (own < min(SURE, degrees[-1]))).any():
        steps = np.where(is_unsure & (own + steps > degrees[-1]), min(SURE, degrees[-1]) - own, steps)
    is_raised &= own + steps <= degrees[-1]
    grading = Grading(layout, marks, is_raised, room, bending)
    is_graded = grading.depths[mesh.cells].any(axis=1) & (grading.corners > 0)
    is_split = marks.is_marked & ~is_raised & ~grading.depths[mesh.cells].any(axis=1) & (room > 1)
    if marks.errors[room > 1].sum() < 0.1 * marks.errors.sum() and not (is_raised & (room <= 1)).any():
        return None
    # How often to bisect: one halving of the size takes a bisection for each dimension.
    halvings = (marks.needs + np.log(marks.rates) * (degrees[-1] - own) * ~marks.needs_cells) / (0.5 * (own + 1))
    cuts = np.where(is_split, np.clip(np.ceil(mesh.dim * halvings), 1, mesh.dim), 0)
    is_layer = is_split & is_thin(mesh) & marks.steep.any(axis=1)
    fine = bisected(mesh, is_split & ~is_layer, marks.steep & is_layer[:, None]) if is_split.any() else mesh
    depths, tied = grading.on(fine)
    fine = layered(fine, depths, tied)
    for count in range(1, mesh.dim):
        parents = _parents(fine, mesh)
        waiting = (
            (cuts[parents] > count)
            & ~is_layer[parents]
            & (fine.measures > 0.4 * mesh.measures[parents] / 2 ** (count - 1))
        )
        fine = bisected(fine, waiting) if waiting.any() else fine
    domain = on_cells(layout.domain, fine)
    fine, parents = domain.triangulation, _parents(domain.triangulation, mesh)
    new = np.where(is_raised, own + steps, own)[parents]
    # A small cell weighs little in L2, but people ask for values there too. A degree costs less than a cell.
    peaks = np.zeros(len(own))
    for series in (each.series for each in indicators if each.gain == 1):
        if series and series.gradients is not None:
            peaks = np.maximum(peaks, excess := series.excess(aim / _PEAKS))
            wanted = series.degrees + np.ceil(excess / -np.log(series.rates))
            new = np.maximum(new, np.where(series.rates < ROUGH, wanted, 0)[parents])
    ratios = (fine.measures / mesh.measures[parents]) ** (1 / mesh.dim)
    new = np.where(is_split[parents], marks.degrees_within(parents, ratios, degrees[-1]), new)
    shrinkage, in_layers = grading.within(fine, parents, peaks * (mesh.dim < 3))
    new = (
        np.where(is_graded[parents], in_layers, new)
        .clip(degrees[0], np.maximum(degrees[-1], own[parents] * (ratios > 0.99)))
        .astype(int)
    )
    if fine is mesh and np.array_equal(new, own):
        return None
    shrinkage = np.where(is_graded[parents], shrinkage, 1)
    return Layout(
        domain, new, Past(own[parents], marks.errors[parents], marks.tails[parents], ratios < 0.99, shrinkage)
    )


def raised(layout: Layout, indicators: Sequence[Indicator], aim: float, highest: int) -> Layout | None:
    """The same cells, with the degrees that they need, as far as the highest; None if no cell can gain from that."""
    own = layout.degrees
    marks = Marks(layout.domain.triangulation, own, indicators, aim, layout.past)
    new = np.maximum(np.minimum(own + marks.steps(highest) * ~marks.needs_cells, highest), own).astype(int)
    gaining = marks.errors[new > own].sum()
    past = Past(own, marks.errors, marks.tails, own < 0, np.ones(len(own)))
    return Layout(layout.domain, new, past) if gaining > marks.errors.sum() / 2 else None


def evenly_finer(layout: Layout, indicator: Indicator, most: float, degree: int) -> Layout:
    """At one degree, with the largest cells that have any error bisected, while the size stays within bounds."""
    first, most = layout.domain.triangulation, min(most, _EVEN_GROWTH[layout.domain.dim] * layout.size)
    densities = indicator.errors / np.sqrt(first.measures)
    is_reached, cells = densities >= _REACHED * densities.max(), first
    while True:
        diameters = cells.diameters * (is_reached if cells is first else is_reached[_parents(cells, first)])
        finer = Layout.uniform(on_cells(layout.domain, bisected(cells, diameters > diameters.max() / 1.2)), degree)
        if finer.size > most:
            return layout
        layout, cells = finer, finer.domain.triangulation


def _parents(fine: Triangulation, coarse: Triangulation) -> Array:
    parents = fine.owners_in(coarse)
    assert parents is not None
    return parents


def _least_heights(mesh: Triangulation) -> Array:
    reach = np.abs(mesh.points[mesh.cells]).max(axis=(1, 2))
    return np.asarray(np.maximum(_SMALLEST * reach, _SMALLEST_SHARE[mesh.dim] * np.ptp(mesh.points, axis=0).max()))
