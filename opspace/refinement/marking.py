"""From error indicators to the next cells and degrees.

Every cell whose error is above a common level is marked, and that level is the one at which the total meets the aim.
From its rate of decay, a marked cell then gets the degree that it needs. If that is too high it is bisected instead;
or if its error sits at a corner, an edge or a side, it gets layers towards that.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..arguments import format_numbers
from ..arrays import Array, length
from ..domains.meshes.splitting import RATIO, bisected, edge_corners, is_thin, layered
from ..domains.triangulation import Polytope, Triangulation, find_rows, on_cells
from ..linalg.lattice import Lattice
from .decay import CellSeries

# These were tuned on NIST's problems, with their features moved about, and on the corners of polygons.
_ROUGH = 0.7  # a rate at which a higher degree is not worth trying
_ALGEBRAIC = 6.0  # a decay as this power of the degree, or a lower one, may be that of a singularity
_LIKE, _VERY_LIKE = 0.55, 0.95  # the `likeness` that points to a corner or to the boundary; and to a line inside
_UNRESOLVED = 0.02  # the relative error above which most of it may have come from elsewhere
_LAYER_GAIN = 1.25  # the logarithm of what a cell of a layer gains with each degree
_FIRST_LAYERS, _MOST_LAYERS, _MOST_THIN_LAYERS = 3, 8, 2  # in one round: before the rate is known; after; along a side

_SMALLEST = 1e-11  # relative to its coordinates, so that rounding leaves a cell its shape
# The same at the origin, by dimension and relative to the domain, so that the facets can still be told apart.
_SMALLEST_SHARE = {1: 1e-40, 2: 1e-14, 3: 1e-14}
_THINNEST = 1e-7  # height over length; the square of this must stay well above rounding


class Indicator(NamedTuple):
    """The part of a relative error that is due to each cell. The parts add up in this `power`.

    They fall as the tails of a `series` to the power `gain`. Without one, or if it `needs_cells`, degrees do not help.
    """

    errors: Array
    series: CellSeries | None = None
    power: int = 2
    gain: int = 1
    needs_cells: bool = False

    @property
    def total(self) -> float:
        return length(self.errors) if self.power == 2 else float(self.errors.sum())

    def excess(self, aim: float) -> Array:
        """The logarithm of the factor by which each cell's series must improve."""
        if self.total <= aim:
            return np.full(len(self.errors), -np.inf)
        parts = np.sort(self.errors / aim) ** self.power
        below, above = np.cumsum(parts) - parts, np.arange(len(parts), 0, -1)
        first = np.argmax(below + above * parts > 1)
        level = aim * ((1 - below[first]) / above[first]) ** (1 / self.power)
        return np.asarray(np.log(np.maximum(self.errors / level, 1e-30)) / self.gain)


@dataclass(frozen=True)
class Layout:
    """Cells with their degrees.

    Where layers were just cut, `before` has the error of each cell's parent, and `shrinkage` their ratio of sizes.
    """

    domain: Polytope
    degrees: Array
    before: Array | None = None
    shrinkage: Array | None = None

    @staticmethod
    def uniform(domain: Polytope, degree: int) -> "Layout":
        return Layout(domain, np.full(len(domain.triangulation.cells), degree))

    @cached_property
    def size(self) -> float:
        """The coefficients that it costs: some work is for each cell's own degree, and some for the highest."""
        sizes = np.diff(Lattice(self.domain.dim + 1, int(self.degrees.max())).starts)[self.degrees]
        return float(sizes.sum() + len(sizes) * sizes.max()) / 2

    def on(self, cells: Triangulation) -> "Layout":
        """On finer cells, which keep their degrees."""
        domain = on_cells(self.domain, cells)
        return Layout(domain, self.degrees[domain.triangulation.owners_in(self.domain.triangulation)])


def refined(layout: Layout, indicators: Sequence[Indicator], aim: float, degrees: range) -> Layout | None:
    """The layout on which each indicator is expected to meet the aim; None if rounding allows no change that helps."""
    mesh, own = layout.domain.triangulation, layout.degrees
    indicators, suspects = _with_suspects(mesh, indicators)
    marks = _Marks(mesh, own, indicators, aim)
    room = np.log(mesh.heights / _least_heights(mesh))
    steps = np.ceil(marks.needs / -np.log(marks.rates)).clip(0)
    is_raised = marks.is_marked & ~marks.needs_cells & (own + steps <= degrees[-1]) & (marks.rates < _ROUGH)
    grading = _Grading(layout, marks, degrees[-1], room)
    is_graded = grading.depths[mesh.cells].any(axis=1) & (grading.corners > 0)
    is_split = marks.is_marked & ~is_raised & ~grading.depths[mesh.cells].any(axis=1) & (room > 1)
    if (is_graded & suspects).any():
        is_raised[:] = is_split[:] = False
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
    ratios = (fine.measures / mesh.measures[parents]) ** (1 / mesh.dim)
    new = np.where(is_split[parents], marks.degrees_within(parents, ratios, degrees[-1]), new)
    shrinkage, in_layers = grading.within(fine, parents)
    new = np.where(is_graded[parents], in_layers, new).clip(degrees[0], degrees[-1]).astype(int)
    if fine is mesh and np.array_equal(new, own):
        return None
    return Layout(domain, new, marks.errors[parents], np.where(is_graded[parents], shrinkage, 1))


def whereabouts(cells: Triangulation, indicators: Sequence[Indicator]) -> str:
    """Where most of the error is."""
    worst = max(indicators, key=lambda each: each.total)
    order = np.argsort(-worst.errors)
    parts = np.cumsum((worst.errors[order] / (worst.total or 1)) ** worst.power)
    corners = cells.points[cells.cells[order[: 1 + np.searchsorted(parts, 0.8)]]]
    extent = np.ptp(cells.points, axis=0).max()
    digits = 3 - int(np.floor(np.log10(extent)))
    centre, low, high = (
        format_numbers(point.round(digits)) for point in (corners[0].mean(0), corners.min((0, 1)), corners.max((0, 1)))
    )
    if np.ptp(corners, axis=(0, 1)).max() < 0.05 * extent:
        return f"The difficulty is at {centre}."
    return f"The difficulty is spread between {low} and {high}, and is greatest near {centre}."


class _Marks:
    """For each cell, what the indicator that asks the most of it says. It `needs` to gain this logarithm."""

    def __init__(self, mesh: Triangulation, degrees: Array, indicators: Sequence[Indicator], aim: float) -> None:
        count, table = len(mesh.cells), np.array([each.excess(aim) for each in indicators])
        leaders, self._degrees = table.argmax(axis=0), degrees
        self.needs = table.max(axis=0).clip(-100)
        self.is_marked, self.needs_cells = self.needs > 0, np.zeros(count, dtype=bool)
        self.errors, self.rates, self.gains = np.zeros(count), np.full(count, 0.5), np.ones(count)
        self.exponents, self.likeness = np.full(count, _ALGEBRAIC), np.zeros((2 ** (mesh.dim + 1) - 1, count))
        self.steep = np.zeros((count, len(edge_corners(mesh.dim))), dtype=bool)
        for leader in np.unique(leaders[self.is_marked]).tolist():
            errors, series, _, gain, needs_cells = indicators[leader]
            cells = np.flatnonzero(self.is_marked & (leaders == leader))
            self.errors[cells], self.gains[cells], self.needs_cells[cells] = (
                errors[cells],
                gain,
                needs_cells or not series,
            )
            if series is not None:
                self._read(series.on(cells), cells, is_thin(mesh)[cells])

    def degrees_within(self, parents: Array, ratios: Array, highest: int) -> Array:
        """For pieces of these relative sizes. They are that much further from a pole, in units of their own size."""
        rates, degrees = self.rates[parents], self._degrees[parents]
        finer = np.arcsinh((1 / rates - rates) / 2 / ratios)
        wanted = np.ceil((self.needs[parents] - degrees * np.log(rates)) / finer)
        is_hopeless = self.needs_cells[parents] | ((wanted > highest) & (rates > _ROUGH))
        return np.where(is_hopeless, degrees, np.maximum(wanted, degrees - 1))

    def _read(self, series: CellSeries, cells: Array, thin: Array) -> None:
        self.rates[cells], self.exponents[cells] = series.rates, -series.degrees * np.log(series.rates)
        is_slow = self.exponents[cells] < _ALGEBRAIC
        if is_slow.any():
            self.likeness[:, cells[is_slow]] = series.on(is_slow).likeness
        if thin.any():
            slopes = series.on(thin).along_edges
            self.steep[cells[thin]] = slopes > 0.7 * slopes.max(axis=1, keepdims=True)


class _Grading:
    """The number of layers at each point. `corners[c]` has a bit for each corner of cell c to which they lead."""

    def __init__(self, layout: Layout, marks: _Marks, highest: int, room: Array) -> None:
        mesh, degrees = layout.domain.triangulation, layout.degrees
        self._mesh, self._marks, self._degrees = mesh, marks, degrees
        bits = self._scores(layout.before is not None).argmax(axis=0) if marks.likeness.any() else 0 * degrees
        # At a singularity the error falls only as a power of the degree.
        is_stuck = marks.needs_cells | (marks.needs > marks.exponents * np.log((highest + 1) / (degrees + 1)) / 2)
        self.corners = np.where(is_stuck, bits, 0)
        has_corner = (self.corners[:, None] >> np.arange(mesh.dim + 1) & 1).astype(bool)
        self._powers, most = (
            np.where(marks.gains > 1, marks.exponents - 1, marks.exponents / 2 + 0.5).clip(1, 3),
            np.full(len(bits), _FIRST_LAYERS),
        )
        most[marks.needs_cells & (marks.exponents > _ALGEBRAIC / 2)] = 1  # as likely a peak that is all but resolved
        if layout.before is not None and layout.shrinkage is not None:
            is_known = (layout.shrinkage < 0.5) & (marks.errors > 0) & (layout.before > 0)
            rates = np.log(marks.errors[is_known] / layout.before[is_known]) / np.log(layout.shrinkage[is_known])
            self._powers[is_known], most[is_known] = rates.clip(0.3, 4), _MOST_LAYERS
        is_side = has_corner.sum(axis=1) > 1
        most[is_side] = _MOST_THIN_LAYERS
        room = np.where(is_side, np.minimum(room, np.log(mesh.heights / mesh.diameters / _THINNEST)), room)
        wanted = np.ceil(marks.needs * marks.gains / self._powers / -np.log(RATIO))
        layers = np.minimum(np.minimum(wanted, most), room // -np.log(RATIO)).clip(0).astype(int)
        self.depths = np.zeros(len(mesh.points), dtype=int)
        np.maximum.at(
            self.depths, mesh.cells[has_corner], np.broadcast_to(layers[:, None], has_corner.shape)[has_corner]
        )
        self._tied = self._tied_edges(has_corner & (layers > 0)[:, None])

    def on(self, fine: Triangulation) -> tuple[Array, Array]:
        """The depths, and the edges along which layers run, once some edges have been halved."""
        depths, tied = np.pad(self.depths, (0, len(fine.points) - len(self.depths))), self._tied
        middles = find_rows(fine.points, self._mesh.points[tied].mean(axis=1)) if len(tied) else tied[:, 0]
        is_halved = middles >= 0
        depths[middles[is_halved]] = depths[tied[is_halved]].min(axis=1)
        halves = [np.column_stack([ends, middles[is_halved]]) for ends in tied[is_halved].T]
        return depths, np.vstack([tied, *halves])

    def within(self, fine: Triangulation, parents: Array) -> tuple[Array, Array]:
        """For each piece of a graded cell: how far out it reaches, as a share of that cell; and its degree."""
        marks, degrees = self._marks, self._degrees[parents]
        weights = self._mesh.barycentric(fine.points[fine.cells], parents[:, None])
        is_away = 1 - (self.corners[parents, None] >> np.arange(fine.dim + 1) & 1)
        distances = (weights * is_away[:, None]).sum(axis=2)
        reach = distances.max(axis=1).clip(1e-30)
        needs = marks.needs[parents] + self._powers[parents] / marks.gains[parents] * np.log(reach)
        wanted = np.ceil((needs + 2.5 * np.log(degrees + 1.0)) / _LAYER_GAIN)
        is_innermost = distances.min(axis=1) < 0.01 * reach
        return reach, np.where(is_innermost | marks.needs_cells[parents], degrees, wanted.clip(5))

    def _scores(self, is_later: bool) -> Array:
        """The likeness of each cell to those of its corners, edges and sides that may be graded.

        An edge or a side must be on the boundary, or leave no doubt. A point must have the vote of most of the error
        around it. Inside, it must also stand out, since a poor cell disturbs the corners of its neighbours. After
        the first round, a point around which all is poor and slow needs no vote.
        """
        mesh, marks, width = self._mesh, self._marks, self._mesh.dim + 1
        scores, corners = marks.likeness * (marks.likeness > _VERY_LIKE), np.arange(width)
        for size in range(2, width):
            on_boundary = mesh.facets[:, list(combinations(range(mesh.dim), size))].reshape(-1, size)
            for chosen in combinations(range(width), size):
                bits = sum(1 << corner for corner in chosen)
                if len(cells := np.flatnonzero(marks.likeness[bits] > _LIKE)):
                    cells = cells[find_rows(on_boundary, mesh.cells[cells][:, chosen]) >= 0]
                    scores[bits, cells] = marks.likeness[bits, cells]
        scores[1 << corners] = marks.likeness[1 << corners]
        has_corner = np.arange(len(scores))[:, None] >> corners & 1
        votes = (scores[:, :, None] * has_corner[:, None]).max(axis=0) * marks.errors[:, None]
        around = np.bincount(mesh.cells.ravel(), np.repeat(marks.errors, width))
        is_chosen = np.bincount(mesh.cells.ravel(), votes.ravel()) > _LIKE * around
        others, quietest, own = (
            np.zeros(len(mesh.points)),
            np.full(len(mesh.points), np.inf),
            np.zeros(len(mesh.points)),
        )
        np.maximum.at(others, mesh.cells, np.where(scores.max(axis=0) > _LIKE, 0, marks.needs)[:, None])
        np.minimum.at(quietest, mesh.cells, marks.needs[:, None])
        beyond = np.sort(quietest[mesh.cells], axis=1)[:, -2] + 1  # but for the point itself, whose cells are all poor
        np.maximum.at(own, mesh.cells, (marks.needs - np.maximum(others[mesh.cells].max(axis=1), beyond))[:, None])
        is_fast = np.zeros(len(mesh.points), dtype=bool)
        is_fast[
            mesh.cells[
                (marks.exponents > _ALGEBRAIC * 2 / 3)
                & ~marks.needs_cells
                & (marks.errors > around[mesh.cells].min(axis=1) / 10)
            ]
        ] = True
        own[is_fast] = 0
        own[mesh.facets] = 1
        scores[1 << corners] *= (is_chosen & (own > 0))[mesh.cells].T
        nearby = np.full(len(mesh.points), -np.inf)
        np.maximum.at(nearby, mesh.cells, np.sort(quietest[mesh.cells], axis=1)[:, -2:-1])
        is_fast[mesh.cells[marks.exponents > _ALGEBRAIC / 2]] = True
        is_lone = is_later & ~is_fast & (quietest > nearby + 0.5)
        scores[1 << corners] = np.maximum(scores[1 << corners], _LIKE * is_lone[mesh.cells].T)
        return np.asarray(scores * (scores > _LIKE / 2))

    def _tied_edges(self, has_corner: Array) -> Array:
        """Those that lie in what a cell is graded towards, unless a cell with more error is graded across them."""
        pairs, errors = edge_corners(self._mesh.dim), self._marks.errors[:, None]
        if has_corner.sum(axis=1).max() < 2:
            return np.zeros((0, 2), dtype=int)
        (edges, numbers), ends = self._mesh.entities(2), has_corner[:, pairs].sum(axis=2)
        along, across = (np.bincount(numbers.ravel(), (errors * (ends == count)).ravel()) for count in (2, 1))
        return np.asarray(edges[along > across / 2])


def _with_suspects(mesh: Triangulation, indicators: Sequence[Indicator]) -> tuple[list[Indicator], Array]:
    """An unresolved layer at the boundary makes the whole solution wiggle, however small its own cells are.

    So where nothing is resolved, cells there that are as poor as any count as much as any, and are dealt with first.
    """
    place = int(np.argmax([each.total * (each.power == 2) * (not each.needs_cells) for each in indicators]))
    worst, changed = indicators[place], list(indicators)
    densities = worst.errors / np.sqrt(mesh.measures / mesh.measures.sum())
    if worst.needs_cells or worst.total < max(_UNRESOLVED, densities.max() / 30):
        return changed, np.zeros(len(densities), dtype=bool)
    suspects = np.isin(mesh.cells, mesh.facets).any(axis=1) & (densities > densities.max() / 3)
    changed[place] = worst._replace(errors=np.where(suspects, worst.errors.max(), worst.errors))
    return changed, suspects


def _parents(fine: Triangulation, coarse: Triangulation) -> Array:
    parents = fine.owners_in(coarse)
    assert parents is not None
    return parents


def _least_heights(mesh: Triangulation) -> Array:
    reach = np.abs(mesh.points[mesh.cells]).max(axis=(1, 2))
    return np.asarray(np.maximum(_SMALLEST * reach, _SMALLEST_SHARE[mesh.dim] * np.ptp(mesh.points, axis=0).max()))
