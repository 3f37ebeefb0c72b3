"""The part of the error that is due to each cell K, for a solution u_h on cells with their own degrees.

    local       the tail of the series of u_h on K
    pollution   k_K |grad(u - u_h)|_K |grad(z - z_h)|_K, where z solves the adjoint equation for a smooth unit load
    data        what the terms of a source beyond the degree of K would add to u_h

The second is the duality argument of Aubin and Nitsche, cell by cell. It is how a corner or the meeting point of
materials spoils the solution far away. An eigenvalue is its own dual, and has no other error. The errors of the
gradients are the tails of their series. For a plate, second derivatives take the place of gradients.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy

from ...arrays import EPSILON, SKEW, Array
from ...domains.cells import Boundary
from ...domains.triangulation import Polytope
from ...forms.data import Load, RightSide
from ...forms.expansion import Expansion, values_of
from ...forms.placed_form import PlacedForm
from ...functions.approximation.resolution import Resolution
from ...functions.fun import Fun, by_cell, has_pole
from ...linalg.lattice import resized_sum
from ...refinement.approximation import indicator_of
from ...refinement.bending import Bending
from ...refinement.decay import CellSeries
from ...refinement.indicator import Indicator

# How far each error may exceed what the tails suggest. They centre the true errors of the random tests on a third.
_LOCAL_SAFETY, _POLLUTION_SAFETY = 3.0, 6.0
_MOST_TAIL = 1.6  # times the last two degrees: twice the error at a corner, where a slow rate needs no further margin
_GOAL_SAFETY = 3.0  # the product is a bound, so it needs less
_NEAR_CORNERS = 20.0  # pollution is this much above its mean at a hundredth of the way out, where values are wanted too
_TURN = 1e-3  # radians; rounding turns the smallest sides by less


class Balance(NamedTuple):
    """An equation, the unknown that it chiefly determines, and `sizes[n, c]` of its terms of order n on each cell."""

    row: int
    field: int
    sizes: Array

    def stiffness(self, wavenumbers: Array) -> Array:
        """The source that it takes to keep up a unit wave on each cell."""
        return np.asarray((self.sizes * wavenumbers ** np.arange(len(self.sizes))[:, None]).sum(axis=0))


def balances(problem: PlacedForm) -> list[Balance]:
    """For each differential equation whose form is known."""
    found, count = [], problem.domain.space.cell_count
    for row in problem.differential:
        tables = {}
        for field, form in (problem.rows[row].forms or {}).items():
            tables[field] = sizes = np.zeros((max(form.order, 2) + 1, count))
            for outer, inner, value in form.terms:
                size = series_of(value, 0).sizes if isinstance(value, Fun) else abs(value)
                if has_pole(value):  # its series has no meaningful norm
                    size = np.abs(values_of(value, value.space.quadrature(0))).ravel()
                axes = outer + inner
                if len(axes) != 2:
                    sizes[len(axes)] = np.maximum(sizes[len(axes)], size)
                elif axes[0] == axes[1]:  # an error has no direction of its own, so it feels the mean over the axes
                    sizes[2] += size / problem.domain.dim
        if tables := {field: sizes for field, sizes in tables.items() if sizes.any()}:
            # The components of a vector have coefficients of one size, so each takes the equation of its own place.
            index = problem.equations[row].index if row < len(problem.equations) else ()
            own = {j for j in tables if index and (place := problem.unknowns[j].place) and place[1] == index}
            field = max(
                tables, key=lambda j: (np.flatnonzero(tables[j].any(axis=1)).max(), j in own, tables[j][-1].sum())
            )
            tables[field][1] = np.minimum(
                tables[field][1], _drift(problem.polytope, (problem.rows[row].forms or {})[field])
            )
            found.append(Balance(row, field, tables[field]))
    return found


def _drift(domain: Polytope, form: Expansion) -> Array | float:
    """The size of the terms of first order, for a wave across each cell. A flow along a thin cell hardly feels that."""
    cells = domain.triangulation
    parts = [(sum(outer + inner), value) for outer, inner, value in form.terms if len(outer + inner) == 1]
    if not parts or cells.dim == 1 or any(has_pole(value) for _, value in parts):
        return np.inf
    tables = [(axis, by_cell(each) if isinstance(each, Fun) else np.full((1, 1), each)) for axis, each in parts]
    across = [
        resized_sum([table * rates[axis] for axis, table in tables]) for rates in cells.gradients.transpose(1, 2, 0)
    ]
    return np.asarray(cells.heights * np.max([CellSeries.of(cells.dim, each, 0).sizes for each in across], axis=0))


def dual_loads(problem: PlacedForm) -> Iterator[tuple[int, list[Load]]]:
    """For each unknown, the data of all rows that gives its dual solution. In one dimension nothing pollutes."""
    if problem.domain.dim == 1:
        return
    cells, space = problem.polytope.triangulation, problem.domain.space
    grid, slopes = space.quadrature(1), SKEW[: cells.dim] / np.ptp(cells.points, axis=0)
    values = np.tensordot(slopes, grid.coordinates, 1)
    values += 0.5 - np.sum(values * grid.weights)
    load = Load(Fun.from_coefficients(space, space.project(values / grid.root_mean_square(values), grid, 1)))
    zeros = [RightSide(row, ()).load(0) for row in problem.rows]
    for balance in balances(problem):
        yield balance.field, [*zeros[: balance.row], load, *zeros[balance.row + 1 :]]


def bending_of(problem: PlacedForm, points: Array, first: Polytope) -> Bending | None:
    """A plate may be singular at some given points, and where its edge turns or changes.

    Materials may meet at any point of the `first` cells.
    """
    if problem.order == 1 or problem.domain.dim == 1:
        return None
    cells, rows = problem.polytope.triangulation, [problem.rows[index] for index in problem.conditions]
    sides = Boundary.of_facets(problem.polytope, np.arange(len(cells.facets)))
    normals = sides.space.reference.evaluate(sides.normals.reshape(len(sides.normals), -1), np.array([[1.0], [0.0]]))
    traits = np.dstack([normals.reshape(2, -1, 2), np.stack(2 * [problem.coverage.T])]).reshape(cells.facets.size, -1)
    low, high = (np.full((len(cells.points), traits.shape[1]), sign * np.inf) for sign in (1, -1))
    np.minimum.at(low, cells.facets.T.ravel(), traits)
    np.maximum.at(high, cells.facets.T.ravel(), traits)
    suspect, held = (high - low).max(axis=1) > _TURN, np.zeros(len(cells.points), dtype=bool)
    if any(problem.rows[index].coefficient_spectra for index in problem.differential):
        suspect[: len(first.triangulation.points)] = True
    if len(points):
        suspect[scipy.spatial.KDTree(cells.points).query(cells.straightened(points))[1]] = True
    for row in (
        row
        for row in rows
        if row.boundary_trace in [(j, 0) for j, each in enumerate(problem.elements) if each.order > 1]
    ):
        held[cells.facets[row.facets]] = True
    return Bending(suspect, held)


def series_of(fun: Fun, degrees: Array | int) -> CellSeries:
    """For a function in the default space."""
    return CellSeries.of(fun.domain.dim, by_cell(fun), degrees)


def shares_of(problem: PlacedForm) -> Array:
    """Each cell's part of the domain."""
    measures = problem.polytope.triangulation.measures
    return np.asarray(measures / measures.sum())


class Reader:
    """The indicators of the fields of one candidate. Multiplying by a field's `unit` makes its errors relative."""

    def __init__(
        self, problem: PlacedForm, degrees: Array, duals: Mapping[int, Fun], sides: Sequence[RightSide]
    ) -> None:
        self._cells, self._shares, self._degrees = problem.polytope.triangulation, shares_of(problem), degrees
        self._elements, self._measure, self._groups = problem.elements, problem.domain.measure, _groups(problem)
        self._balances = {each.field: each for each in balances(problem)}
        self._duals = {field: self._read(dual, field) for field, dual in duals.items()}
        self._data = {field: self._of_data(each, sides[each.row]) for field, each in self._balances.items() if sides}

    def of_field(self, field: int, fun: Fun, unit: float) -> Iterator[Indicator]:
        """For a function that is the unknown in this place."""
        series = self._read(fun, field)
        tails = np.minimum(_LOCAL_SAFETY * series.tails, _MOST_TAIL * series.last_terms) * _is_signal(series)
        yield Indicator(unit * np.sqrt(self._shares) * tails, series)
        if dual := self._duals.get(field):
            energies = self.diffusion(field) * self.gradient_errors(dual) * (unit * self.gradient_errors(series))
            yield Indicator(_POLLUTION_SAFETY * energies, series, power=1, gain=2, reserve=_NEAR_CORNERS, partner=dual)
        if data := self._data.get(field):
            yield data._replace(errors=unit * data.errors)

    def of_pressure(self, field: int, velocity: Fun, viscosity: float, unit: float) -> Indicator:
        """A pressure also errs by the viscous stress of the error in a velocity."""
        series = self._read(velocity, field)
        return Indicator(
            _LOCAL_SAFETY * unit * viscosity * np.sqrt(self._shares) * self.gradient_errors(series), series
        )

    def of_mode(self, field: int, fun: Fun, energy: float, viscosities: Mapping[int, float]) -> Indicator:
        """For one field of an eigenfunction, whose value is this `energy` over the mean square."""
        series = self._read(fun, field)
        is_felt = field in viscosities or not self._elements[field].is_multiplier
        errors = self._energies(field, series, viscosities) / energy * is_felt
        return Indicator(_GOAL_SAFETY * errors, series, power=1, gain=2)

    def of_goal(
        self, fields: Sequence[Fun], duals: Sequence[Sequence[Fun]], viscosities: Mapping[int, float]
    ) -> Iterator[tuple[Array, CellSeries]]:
        """For each field: entry [e, c] bounds the error that it makes on cell c in entry e of a goal; and its series.

        Fields that act on each other's highest derivatives share one energy, as a velocity and its pressure do.
        """
        series = [self._read(fun, field) for field, fun in enumerate(fields)]
        own = [self._energies(field, each, viscosities, self._data.get(field)) for field, each in enumerate(series)]
        for group in self._groups:
            whole = np.sqrt(sum(own[field] for field in group))
            energies = [[self._energies(j, self._read(dual[j], j), viscosities) for j in group] for dual in duals]
            weights = np.sqrt(np.sum(energies, axis=1))
            for field in group:
                parts = np.divide(own[field], whole, out=0 * whole, where=whole > 0)
                yield _GOAL_SAFETY * self._measure * weights * parts, series[field]

    def _energies(
        self, field: int, series: CellSeries, viscosities: Mapping[int, float], data: Indicator | None = None
    ) -> Array:
        """The mean over the domain of each cell's part of the energy of an error."""
        if field in viscosities:
            return np.asarray(self._shares * (series.tails * _is_signal(series)) ** 2 / viscosities[field])
        unseen = 0 if data is None else data.errors / np.sqrt(self._shares) * self._wavenumbers**series.order
        return np.asarray(self.diffusion(field) * (self.gradient_errors(series) + unseen) ** 2)

    def diffusion(self, field: int) -> Array:
        """What the square of the error in a gradient is to be multiplied by, for each cell's part of the energy."""
        if (balance := self._balances.get(field)) is None:
            return self._shares
        waves = self._wavenumbers
        return np.asarray(self._shares * balance.stiffness(waves) / waves ** (2 * self._elements[field].order))

    def gradient_errors(self, series: CellSeries) -> Array:
        return np.asarray(series.gradient_tails * _is_signal(series))

    @cached_property
    def _wavenumbers(self) -> Array:
        """Those of the first terms that each cell lacks."""
        return np.asarray(3 * (self._degrees + 1) / self._cells.heights)

    def _read(self, fun: Fun, field: int) -> CellSeries:
        element = self._elements[field]
        series = series_of(fun, element.degrees(self._degrees))
        return replace(series, gradients=self._cells.gradients, order=element.order)

    def _of_data(self, balance: Balance, side: RightSide) -> Indicator | None:
        degrees, highest = self._degrees, int(self._degrees.max())
        load, doubt = side.spread(highest).value, side.uncertainty(highest).value
        if max(load.degree, doubt.degree) <= degrees.min():
            return None
        data, stiffness = series_of(load, degrees), balance.stiffness(self._wavenumbers)
        unseen = np.hypot(data.beyond(degrees), series_of(doubt, 0).beyond(degrees)) * np.sqrt(self._shares)
        return Indicator(np.divide(unseen, stiffness, out=0 * unseen, where=stiffness > 0), data)


def _groups(problem: PlacedForm) -> list[set[int]]:
    """The components of each vector with its multipliers, and each other field by itself. Numbers have no cells."""
    constraints = [{place, *problem.rows[row].operators} for place, row in problem.multipliers.items()]
    groups = [{place} for place in range(len(problem.unknowns))]
    for joined in (*map(set, problem.vectors), *constraints):
        groups = [joined.union(*(each for each in groups if each & joined)), *(e for e in groups if not e & joined)]
    return [own for each in groups if (own := each - problem.numbers.keys())]


def _is_signal(series: CellSeries) -> Array:
    """Where the last terms are more than rounding."""
    return np.asarray(series.tails > 4 * EPSILON * series.sizes)


def of_coefficients(resolution: Resolution, weights: Array) -> Iterator[Indicator]:
    """For what sampling has left out. `weights` has the share of the solution that lies on each cell.

    The errors of quadrature have random signs, so they add up in squares. Overshoots and slivers do not.
    """
    for each in resolution.sampled:
        if each.is_coefficient and each.samples.misfits.any():
            shares = each.samples.shares if each.sides else np.maximum(each.samples.shares, weights)
            moments = partial(each.relative_moments, weights=weights)
            yield indicator_of(each.samples, 3 * shares * moments(each.samples.doubts), each.sides)
            if each.overshoot.any() or each.samples.slivers.any():
                bias = moments(each.overshoot) + moments(each.samples.slivers[None])
                yield indicator_of(each.samples, shares * bias, each.sides, power=1)
    if resolution.jumps.any():
        yield Indicator(resolution.jumps, power=1)


def of_doubts(resolution: Resolution, total: float) -> Iterator[Indicator]:
    """A measured effect of the doubt in all the data, shared out among the cells where that doubt is."""
    parts = []
    for each in resolution.sampled:
        if total and not each.is_coefficient and each.samples.misfits.any():
            cells, doubts = each.samples.cells, CellSeries.of(each.samples.cells.dim, each.samples.doubts, 0)
            # Next to the boundary a source acts as little as it is near, and a thin cell is nearer than its length.
            errors = doubts.sizes * np.sqrt(each.samples.shares) / (each.samples.size or 1)
            errors *= (cells.heights / cells.heights.max()) ** (2 if each.sides is None else 0.5)
            errors = np.hypot(errors, each.samples.slivers * each.samples.shares / (each.samples.size or 1))
            parts.append(indicator_of(each.samples, errors, each.sides))
    whole = sum(part.total for part in parts)
    return (part._replace(errors=part.errors * total / whole) for part in parts if whole)


def totals(indicators: Sequence[Sequence[Indicator]]) -> Array:
    """The error of each field."""
    return np.array([sum(each.total for each in own) for own in indicators])
