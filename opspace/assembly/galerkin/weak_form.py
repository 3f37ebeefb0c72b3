"""Integration by parts: from a second-order system and its conditions to integrals over cells and facets.

The equation D_a(F_a) + G = f, tested with v, is -(F_a, D_a v) + (G, v) + <n.F, v> = (f, v). On a facet
where v is free, a multiple of the condition B u = g is taken from n.F to remove its normal derivative:
n.F = multiplier * g + (n.F - multiplier * B u). What is left needs only values along the facet.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

from ...arrays import EPSILON, TINY, Array
from ...domains.cells import Boundary
from ...domains.domain import Grid
from ...equations.expression import NORMAL_PART
from ...forms.expansion import Expansion, mean_of
from ...forms.problem import LinearProblem
from ...forms.symbol import best_pairing
from ...functions.approximation.expansion import from_sampler, trimmed
from ...functions.fun import Fun, by_cell
from ...spaces.vector import VectorSpace
from ..method import Unsuitable
from ..ties import Relation
from .integrands import FieldDerivative, Integrand, Terms

ZERO_ON_WALLS = "zero for the normal part of a vector, on walls that are not all square to one axis"

_CANCELLED = 256 * EPSILON  # what rounding leaves of terms that cancel, after a few sums and a small inverse


@dataclass(frozen=True)
class Patch:
    """Facets that share their conditions.

    `fixed[j]` is (row, a) where a u_j = g is given. `sources[i, row]` is the multiplier of a row's data in
    the flux of field i, and `terms` is the rest of the flux. The fields that are `free` there have the
    conditions in the rows `natural`. Each of the `relations` is a row in which a sum of values is zero.
    """

    boundary: Boundary
    fixed: dict[int, tuple[int, Any]]
    sources: dict[tuple[int, int], Fun]
    terms: Terms
    free: Sequence[int] = ()
    natural: Sequence[int] = ()
    relations: Mapping[int, Relation] = field(default_factory=dict)


class WeakForm:
    """Field i is unknown i, tested in the equation `rows[i]`, which is multiplied by `signs[i]`.

    For a constraint that is the factor that makes it the adjoint of its pressure's gradient. `viscosities` has the size
    of each pressure for a velocity with a unit gradient.
    """

    def __init__(self, problem: LinearProblem) -> None:
        self._problem, self.fields = problem, len(problem.unknowns)
        conditions = [index for index in problem.conditions if index not in problem.periodic]
        self._check(conditions)
        forms = {row: self.weak(problem.rows[row].forms or {}, row) for row in problem.interior}
        self._differentiated = [j for j in range(self.fields) if j not in problem.local | problem.pressures]
        rows = problem.differential
        diffusion = np.array([[self._leading(forms[row].get(j), j) for row in rows] for j in self._differentiated])
        pairing, leading = (
            best_pairing(np.log(np.abs(diffusion) + TINY)),
            np.zeros(self.fields, dtype=complex),
        )
        leading[self._differentiated] = diffusion[np.arange(len(rows)), pairing]
        paired = (
            problem.local
            | problem.pressures
            | {j: rows[place] for j, place in zip(self._differentiated, pairing, strict=True)}
        )
        self.rows = [paired[j] for j in range(self.fields)]
        self.signs = np.where(leading.real > 0, -1.0, 1.0)  # so that a definite matrix is positive
        self.diffusion, self.viscosities = np.abs(leading), dict[int, float]()
        for pressure, row in problem.pressures.items():
            j = max(
                self._differentiated,
                key=lambda j: abs(_coupling(forms[self.rows[j]].get(pressure)) * _coupling(forms[row].get(j))),
            )
            force, strain = _coupling(forms[self.rows[j]].get(pressure)), _coupling(forms[row].get(j))
            self.signs[pressure] = (-self.signs[j] * force / strain).real or 1.0
            self.viscosities[pressure] = self.diffusion[j] / problem.domain.dim / abs(force)
            self.diffusion[pressure] = abs(force) / self.viscosities[pressure]  # the size of Schur's complement
        self._forms = [
            {j: form.times(sign) for j, form in forms[row].items()}
            for row, sign in zip(self.rows, self.signs.tolist(), strict=True)
        ]
        self.terms = self.volume_terms(self._forms)
        signatures, groups = np.unique(problem.coverage, axis=1, return_inverse=True)
        self.patches = [
            self._patch(
                np.flatnonzero(groups.ravel() == group), np.array(problem.conditions, dtype=int)[signature].tolist()
            )
            for group, signature in enumerate(signatures.T)
        ]

    def _check(self, conditions: Sequence[int]) -> None:
        problem = self._problem
        if problem.pressures and problem.domain.space.cell_count == 1:
            raise Unsuitable("several cells, for a system with a pressure")
        if not (problem.is_second_order_elliptic or problem.pressures):
            raise Unsuitable("elliptic differential equations of second order")
        has_forms = all(problem.rows[index].forms is not None for index in (*problem.interior, *conditions))
        if not has_forms or any(problem.rows[index].order > 1 for index in conditions):
            raise Unsuitable("conditions on values and first derivatives")

    def _leading(self, form: Expansion | None, field: int) -> complex:
        """The mean of the coefficients of a field's pure second derivatives."""
        values = [value for outer, inner, value in (form.terms if form else ()) if len(outer) == 1 and outer == inner]
        return complex(sum(map(mean_of, values)))

    @property
    def traces(self) -> int:
        """The number of fields that have modes on the sides."""
        return self.fields

    def weak(self, forms: Mapping[int, Expansion], row: int) -> dict[int, Expansion]:
        """Those of a row, with what is integrated by parts outside: a pressure's gradient, and no constraint."""
        pressures = self._problem.pressures
        if any(form.order > 2 for form in forms.values()):
            raise Unsuitable("a mass of second order or less")
        if row in map(self._problem.local.get, self._problem.numbers):  # a functional takes its place
            return {}
        if row in pressures.values():
            return {j: form.expanded() for j, form in forms.items()}
        return {j: form.weak(1 if j in pressures else 2) for j, form in forms.items()}

    @property
    def floating_fields(self) -> int:
        """The number of fields of which only derivatives appear, so that a constant can be added to each."""
        keys = [key for terms in (self.terms, *(patch.terms for patch in self.patches)) for key in terms]
        return self.fields - len(
            {key.trial.field for key in keys if key.trial.slot == 0 and key.trial.field < self.fields}
            | {j for p in self.patches for j in p.fixed if j < self.fields}
            | {j for p in self.patches for relation in p.relations.values() for j in relation}
            | {j for j, trace in self._problem.periodic.values() if trace.phase != 1}
        )

    def volume_terms(self, forms: Sequence[Mapping[int, Expansion]]) -> Terms:
        """The integrals over the cells, from the weak expression in each unknown that each field tests."""
        dim = self._problem.domain.dim
        return {
            _integrand(i, _slot(outer, dim), j, _slot(inner, dim)): by_cell(
                Fun((-1) ** len(outer) * value, self._problem.polytope)
            )
            for i, row in enumerate(forms)
            for j, form in row.items()
            for outer, inner, value in form.terms
        }

    def _patch(self, facets: Array, rows: Sequence[int]) -> Patch:
        boundary = Boundary.of_facets(self._problem.polytope, facets)
        fixed: dict[int, tuple[int, Any]] = {}
        natural: dict[int, Mapping[int, Expansion]] = {}
        problem, relations, joined = self._problem, dict[int, Relation](), list[int]()
        for row in rows:
            forms = problem.rows[row].forms or {}
            if row in problem.periodic:
                joined.append(problem.periodic[row][0])
            elif any(form.order for form in forms.values()):
                natural[row] = forms
            elif len(fields := forms.keys() - problem.numbers.keys()) == 1 and not fixed.keys() & fields:
                (j,) = fields
                fixed[j] = row, forms[j].terms[0].coefficient
            elif any(forms.keys() <= set(own) for own in problem.vectors):
                relations[row] = {
                    j: Fun(forms[j].terms[0].coefficient if j in forms else 0, boundary)
                    for own in problem.vectors
                    if forms.keys() <= set(own)
                    for j in own
                }
        count = len(fixed) + len(natural) + len(relations) + len(joined)
        for row in natural.keys() & problem.yielding.keys():
            is_normal_part = problem.equations[row].index == NORMAL_PART
            if (not relations) if is_normal_part else problem.yielding[row] in fixed:
                del natural[row]
        free = [j for j in self._differentiated if j not in (*fixed, *joined, *problem.plates)]
        if len(natural) != len(free) or count != len(rows) or fixed.keys() - set(self._differentiated):
            raise Unsuitable("on each facet, either the value or a condition on the flux of every unknown")
        if not free:
            return Patch(boundary, fixed, {}, {})
        elimination = Elimination(boundary, self.fields, free, [self._forms[i] for i in free], list(natural.values()))
        multipliers, terms = elimination.run()
        for b, row in enumerate(natural):  # the flux along a wall must not hang on the unknown one across it
            if row in problem.yielding and problem.equations[row].index == NORMAL_PART:
                _check_parallel({i: multipliers[a][b] for a, i in enumerate(free)}, next(iter(relations.values())))
        sources = {(i, row): multipliers[a][b] for a, i in enumerate(free) for b, row in enumerate(natural)}
        return Patch(boundary, fixed, sources, terms, free, list(natural), relations)


class Elimination:
    """Removes the normal derivatives of the free fields from their fluxes, point by point on some facets."""

    def __init__(
        self,
        boundary: Boundary,
        fields: int,
        free: Sequence[int],
        equations: Sequence[Mapping[int, Expansion]],
        conditions: Sequence[Mapping[int, Expansion]],
    ) -> None:
        self._boundary, self._free, self._space = boundary, list(free), boundary.space
        self._shape = len(free), fields, 1 + boundary.ambient_dim
        self._flux = [
            ((i, j, _slot(inner, boundary.ambient_dim)), Fun(value, boundary), outer[0])
            for i, row in enumerate(equations)
            for j, form in row.items()
            for outer, inner, value in form.terms
            if outer
        ]
        self._conditions = [
            ((i, j, _slot(inner, boundary.ambient_dim)), Fun(value, boundary), None)
            for i, row in enumerate(conditions)
            for j, form in row.items()
            for _, inner, value in form.terms
        ]
        self._degree = max((value.degree for _, value, _ in self._flux), default=0) + self._space.degree_of(
            boundary.normals[..., 0].size
        )
        self._degree = max(self._degree, *(value.degree for _, value, _ in self._conditions))
        # Conditions are scaled alike, so that one series can resolve all the multipliers.
        samples = self._sample(self._conditions, self._space.quadrature(self._degree)).reshape(-1, *self._shape)
        self._scales = np.abs(samples[..., 1:]).max(axis=(0, 2, 3))

    def run(self) -> tuple[list[list[Fun]], Terms]:
        """The multipliers, and the terms that remain."""
        count = len(self._free)
        if (constants := self._as_written()) is not None:
            return [[Fun(each, self._boundary) for each in row] for row in constants.tolist()], {}
        space = VectorSpace(self._space, count**2)
        if self._degree:
            self._multipliers(self._boundary.check_grid())
        series = from_sampler(
            lambda grid: self._multipliers(grid).reshape(*grid.shape, -1), space, None if self._degree else 0
        )
        degree = series.degree + self._degree
        grid = self._space.quadrature(degree)
        flux, multipliers = self._sample(self._flux, grid), self._multipliers(grid)
        conditions = self._sample(self._conditions, grid) / self._scales[:, None, None]
        remainder = flux - np.einsum("...ic,...cjk->...ijk", multipliers, conditions)
        noise = _CANCELLED * (np.abs(flux) + np.einsum("...ic,...cjk->...ijk", np.abs(multipliers), np.abs(conditions)))
        noise[..., 1:] = noise[..., 1:].max(axis=(-2, -1), keepdims=True)
        noise = noise.max(axis=tuple(range(self._boundary.dim)), keepdims=True)
        if (np.abs(self._normal_part(remainder, grid)) > 4 * noise[..., 1]).any():
            raise Unsuitable("conditions that give the flux without the normal derivative of a fixed unknown")
        remainder = np.where(
            (np.abs(remainder) <= noise).all(axis=tuple(range(self._boundary.dim)), keepdims=True), 0, remainder
        )
        terms = {
            _integrand(self._free[i], 0, j, k): by_cell(
                trimmed(self._space, self._space.project(values, grid, degree), EPSILON)
            )
            for i, j, k in np.ndindex(self._shape)
            if (values := remainder[..., i, j, k]).any()
        }
        return [[series[i * count + c] / self._scales[c] for c in range(count)] for i in range(count)], terms

    def _as_written(self) -> Array | None:
        """The multipliers if each flux is just a multiple of one condition, as a traction is. That needs no inverse."""
        grid, count = self._space.quadrature(self._degree), len(self._free)
        flux, conditions = (
            np.moveaxis(self._sample(each, grid), -3, 0).reshape(count, -1) for each in (self._flux, self._conditions)
        )
        factors = flux @ conditions.conj().T / np.linalg.norm(conditions, axis=1) ** 2
        misses = np.abs(flux[:, None] - factors[..., None] * conditions).max(axis=2)
        is_alike = misses <= _CANCELLED * np.abs(flux).max(axis=1, keepdims=True)
        is_paired = (is_alike.sum(axis=0) == 1).all() and (is_alike.sum(axis=1) == 1).all()
        if not is_paired or not factors[is_alike].all():
            return None
        return np.asarray(factors * is_alike)

    def _multipliers(self, grid: Grid) -> Array:
        flux = self._normal_part(self._sample(self._flux, grid), grid)[..., self._free]
        conditions = (
            self._normal_part(self._sample(self._conditions, grid), grid)[..., self._free] / self._scales[:, None]
        )
        determinants = np.linalg.det(conditions).reshape(-1, len(self._boundary.cells))
        if np.abs(determinants).min() < 1e-10 or ((determinants * determinants[:1].conj()).real < 0).any():
            raise Unsuitable("conditions on the flux in which the normal derivative never drops out")
        return np.asarray(flux @ np.linalg.inv(conditions))

    def _normals(self, grid: Grid) -> Array:
        return self._space.sample(self._boundary.normals.reshape(-1, self._boundary.ambient_dim), grid)

    def _normal_part(self, table: Array, grid: Grid) -> Array:
        return np.asarray(np.einsum("...ijk,...k->...ij", table[..., 1:], self._normals(grid)))

    def _sample(self, entries: Sequence[tuple[tuple[int, int, int], Fun, int | None]], grid: Grid) -> Array:
        """Entry [..., i, j, k] is the coefficient in row i of the derivative k of field j.

        Some have a normal's component.
        """
        dtype = np.result_type(float, *(value.coefficients for _, value, _ in entries))
        table = np.zeros((*grid.shape, *self._shape), dtype=dtype)
        normals = self._normals(grid)
        for place, value, axis in entries:
            weights = 1.0 if axis is None else normals[..., axis]
            table[(..., *place)] += self._space.sample(value.coefficients, grid) * weights
        return table


def _check_parallel(first: Relation, second: Relation) -> None:
    scale = max(each.norm() for each in first.values()) * max(each.norm() for each in second.values())
    for i, j in combinations(first.keys() & second.keys(), 2):
        if (first[i] * second[j] - first[j] * second[i]).norm() * first[i].domain.measure ** 0.5 > 1e-9 * scale:
            raise Unsuitable("a condition along a slipping wall that gives the tangential part of the flux")


def _coupling(form: Expansion | None) -> complex:
    """The mean of the largest coefficient of a first derivative."""
    values = [value for outer, inner, value in (form.terms if form else ()) if len(outer + inner) == 1]
    return complex(max((mean_of(value) for value in values), key=abs, default=0))


def _integrand(test_field: int, test_slot: int, trial_field: int, trial_slot: int) -> Integrand:
    return Integrand(FieldDerivative(test_field, test_slot), FieldDerivative(trial_field, trial_slot))


def _slot(axes: Sequence[int], dim: int) -> int:
    return (0, 1, 1 + dim)[len(axes)] + sum(axes)
