"""Fluxes and forces through the parts of the boundary where the values are given, from the residual.

For any test function v, the residual R(u; v) of the equations without their Dirichlet conditions is the integral of v
times the flux. That holds for the true solution, but for a computed one the residual is the better of the two: its
error is about the square of the other's, and the fluxes of all parts balance the load exactly. So a goal that weighs
the flux with some psi gets the difference of the two added, for a v that fits psi (Babuska and Miller, 1984).
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...domains.cells import Boundary
from ...forms.expansion import Expansion, as_coefficient, values_of
from ...forms.graph.linearisation import sampled
from ...forms.graph.nodes import Given, Probe, Program, leaves_in, normal_part, partial_of
from ...functions.fun import Fun
from ..inverses.square import spread
from ..pointwise import grid_degree
from .functionals import Integrands, on_facets
from .patches import Patch
from .trial_space import TrialSpace

_ROUNDING = 1e-14  # of the fit of a test function, which would otherwise reach every part of the boundary


class Reaction(NamedTuple):
    """The `test` function, as a vector; the integral that the residual against it `replaces`; the `rest` of a goal."""

    test: Array
    replaces: complex
    rest: Integrands


class _Fluxes:
    """On a patch: the flux of each field whose value is given, and then each constraint, with their derivatives.

    A constraint is zero, but can stand for a normal derivative: the stress at a wall may be written with it or without.
    """

    def __init__(self, space: TrialSpace, patch: Patch, fields: Sequence[Fun]) -> None:
        self.sides, problem, degree = patch.boundary, space.problem, space.dofs.modes.degree
        self.fixed, self.degree = sorted(patch.fixed), grid_degree(degree) + 2
        self.grid = patch.boundary.space.quadrature(self.degree)
        self.multipliers = [
            j for j, row in problem.multipliers.items() if patch.fixed.keys() & problem.rows[row].operators
        ]
        values = [problem.placement.graph(space.form.flux(j), self.sides) for j in (*self.fixed, *self.multipliers)]
        leaves = leaves_in(*values)
        operands: list[Any] = [Given(fields[e.place], e.operator) if isinstance(e, Probe) else e for e in leaves]
        samples = [np.asarray(sampled(each, None, self.sides, self.grid, problem.domain)) for each in operands]
        self._normal = [
            values_of(problem.placement.atom(normal_part(axis), self.sides), self.grid)
            for axis in range(space.cells.dim)
        ]
        self.values = self._stacked(Program(values, leaves)(samples))
        probes = [leaf for leaf in leaves if isinstance(leaf, Probe)]
        rows = []
        for value in values:
            slopes = Program([partial_of(value, leaf) for leaf in probes], leaves)(samples)
            rows.append(self.leading([(e.place, e.axes, each) for e, each in zip(probes, slopes, strict=True)]))
        self.matrix = np.stack(rows, axis=-1)

    def leading(self, terms: Sequence[tuple[int, tuple[int, ...], Any]]) -> Array:
        """The factors of the normal derivatives and of the multipliers, in a sum of (field, axes, factor)."""
        slopes = [sum(c * self._normal[a[0]] for i, a, c in terms if i == j and len(a) == 1) for j in self.fixed]
        return self._stacked([*slopes, *(sum(c for i, a, c in terms if i == j and not a) for j in self.multipliers)])

    def _stacked(self, parts: Sequence[Any]) -> Array:
        return np.stack([np.broadcast_to(each, self.grid.shape) for each in parts], axis=-1) * 1.0


class Reactions:
    """For the goals of one solution."""

    def __init__(self, space: TrialSpace, fields: Sequence[Fun]) -> None:
        self._space, self._fields, self._known = space, fields, dict[int, _Fluxes]()
        self._patches = [each for each in space.form.patches if each.fixed]

    def of(self, integrands: Integrands) -> Reaction | None:
        """For the derivative of a goal. None if that has no flux through such parts."""
        weights = dict[int, Array]()
        for number, patch in enumerate(self._patches):
            own = [(j, form, facets) for j, form in integrands if (facets := _shared(form, patch)).any()]
            if any(j in patch.fixed and form.order for j, form, _ in own):
                with suppress(np.linalg.LinAlgError):  # a flux that vanishes with its coefficient says nothing
                    weights[number] = self._weights(self._fluxes(number), own)
        if not weights:
            return None
        test, replaces = self._fitted(weights)
        return Reaction(test, replaces, list(self._rest(integrands, list(weights))))

    def _fluxes(self, number: int) -> _Fluxes:
        if number not in self._known:
            self._known[number] = _Fluxes(self._space, self._patches[number], self._fields)
        return self._known[number]

    def _weights(self, fluxes: _Fluxes, integrands: Sequence[tuple[int, Expansion, Array]]) -> Array:
        """Those of the fluxes and the constraints, for which their sum has the leading terms of the goal."""
        sides, terms = fluxes.sides, []
        for field, form, is_shared in integrands:
            part = Boundary.of_facets(sides.parent, sides.facets[is_shared])
            grid = part.space.quadrature(fluxes.degree)
            for _, axes, value in form.terms:
                values = np.broadcast_to(values_of(as_coefficient(value, part), grid), grid.shape)
                whole = np.zeros(fluxes.grid.shape, dtype=values.dtype)
                whole[..., is_shared] = values
                terms.append((field, axes, whole))
        return np.asarray(np.linalg.solve(fluxes.matrix, fluxes.leading(terms)[..., None])[..., 0])

    def _fitted(self, weights: dict[int, Array]) -> tuple[Array, complex]:
        """The test function, with the sign of its equation; and the integral of what it and the constraints weigh."""
        space, degree = self._space, self._space.dofs.modes.degree
        total: complex = 0.0
        whole = np.zeros(space.dofs.size, dtype=np.result_type(*weights.values()))
        for field, lifting in enumerate(space.liftings):
            columns = [np.zeros((len(lifting.modes.mean_squares), 0))]
            for number, patch in enumerate(self._patches):
                if field in patch.fixed:
                    series = np.zeros(patch.boundary.space.dimension(degree))
                    if number in weights:
                        fluxes = self._fluxes(number)
                        own = weights[number][..., fluxes.fixed.index(field)]
                        series = patch.boundary.space.project(own, fluxes.grid, degree)
                    columns.append(series.reshape(-1, len(patch.boundary.cells)))
            whole = whole + spread(lifting.fit(np.hstack(columns))[0], lifting.fixed, len(whole))
        whole[np.abs(whole) <= _ROUNDING * np.abs(whole).max()] = 0
        for number, patch in enumerate(self._patches):
            numbers = space.dofs.numbers_on(patch.boundary)
            if whole[numbers[sorted(patch.fixed)]].any():
                fluxes, facets = self._fluxes(number), patch.boundary.space
                modes = space.dofs.modes.facet.derivatives[0]
                tests = [facets.sample((modes @ whole[numbers[j]]).ravel(), fluxes.grid) for j in fluxes.fixed]
                integrand = (np.stack(tests, axis=-1) * fluxes.values[..., : len(tests)]).sum(axis=-1)
                if number in weights:
                    integrand = integrand + (weights[number] * fluxes.values)[..., len(tests) :].sum(axis=-1)
                total += _integral(integrand, fluxes)
        for field, sign in enumerate(space.form.signs.tolist()):
            whole[space.liftings[field].fixed] /= -sign
        return whole, total

    def _rest(self, integrands: Integrands, taken: Sequence[int]) -> Iterator[tuple[int, Expansion]]:
        """Those that the residual does not stand for."""
        for field, form in integrands:
            if not isinstance(form.domain, Boundary):
                yield field, form
                continue
            facets = form.domain.facets
            for fluxes in map(self._fluxes, taken):
                if field in (*fluxes.fixed, *fluxes.multipliers):
                    facets = np.setdiff1d(facets, fluxes.sides.facets)
            if len(facets):
                yield field, on_facets(form, facets)


def _shared(form: Expansion, patch: Patch) -> Array:
    """Which facets of a patch an integrand stands on."""
    return np.isin(patch.boundary.facets, form.domain.facets if isinstance(form.domain, Boundary) else [])


def _integral(values: Array, fluxes: _Fluxes) -> complex:
    space = fluxes.sides.space
    return Fun.from_coefficients(space, space.project(values, fluxes.grid, fluxes.degree)).integral()
