"""The integrals of  M du/dt + L u + N(u, t) = f  over given cells and facets, for any degree.

The equation D_a(F_a) + G = f, tested with v, is -(F_a, D_a v) + (G, v) + <n.F, v> = (f, v). `forms/` derives those
terms once, and here their coefficients become series.

A Dirichlet condition that is nonlinear, or has Dt, is tested on its facets, in the rows of the modes that it fixes.
Otherwise those rows just set the modes to the fit of the data, which keeps more digits.
"""

from collections.abc import Container, Mapping, Sequence
from functools import cached_property, partial
from itertools import starmap
from math import prod
from operator import mul, sub
from typing import Any, NamedTuple, cast

import numpy as np

from ...arguments import as_scalar
from ...arrays import TINY, Array
from ...domains.cells import Boundary, interfaces
from ...domains.triangulation import Polytope
from ...elements.element import Element
from ...equations.expression import NORMAL_PART
from ...forms.boundary_terms import BoundaryTerms, eliminated
from ...forms.by_parts import ByParts, Rewrite, data_of, residual_of
from ...forms.differential import Differential
from ...forms.expansion import Expansion, is_placeable, mean_of, values_of
from ...forms.graph.derivatives import is_rate, order_of, partial_derivative
from ...forms.graph.nodes import (
    Coefficient,
    Node,
    Probe,
    RowData,
    Value,
    change_in,
    leaves_in,
    normal_part,
    substituted,
)
from ...forms.graph.polynomial import ZERO, Polynomial
from ...forms.lowering import NotDifferential, in_partial_derivatives
from ...forms.placed_form import PlacedForm
from ...forms.row import Operators
from ...functions.fun import Fun, by_cell
from ...linalg.assignment import best_pairing
from ...linalg.lattice import resized_sum
from ..method import Unsuitable
from .curved import StraightValues
from .integrands import FieldDerivative, Integrand, Terms
from .patches import Patch, check_parallel, parts_of_boundary, patch_of

_SINGULAR = 1e-10  # the determinant of the conditions' normal derivatives, where their rows have unit size
_PARALLEL = 1e-9  # far above the rounding of a small inverse


class Site(NamedTuple):
    """Where integrals are taken: on some `sides`, or else on the cells. They go to the rows of fixed or free modes."""

    sides: Boundary | None = None
    is_fixed: bool = False


class Source(NamedTuple):
    """The data of a row enters as the integral of `factor` times it, against the modes of a field."""

    site: Site
    field: int
    factor: Any


class WeakForm:
    """The integrals of L, of M and of N, and the `sources` of each row.

    Field i is unknown i, tested in the equation `rows[i]` times `signs[i]`. That makes a definite matrix positive, and
    a constraint the adjoint of its multiplier's gradient. `viscosities` has the size of each such multiplier where the
    field that it constrains has a unit gradient.

    `fitted` has the field of each Dirichlet condition that only gives values. Those of the other fields are `tested`,
    and depend on an unknown number if they are `floating`.
    """

    def __init__(self, problem: PlacedForm) -> None:
        self._problem, self._cells, self._placement = problem, problem.polytope, problem.placement
        self.fields = self.traces = len(problem.unknowns)
        self.linear, self.mass = dict[Site, dict[Integrand, Array]](), dict[Site, dict[Integrand, Array]]()
        self.nonlinear = dict[Site, dict[FieldDerivative, Value]]()
        self.sources = {index: list[Source]() for index in range(len(problem.rows))}
        self._check([index for index in problem.conditions if index not in problem.periodic])
        self._pair()
        try:
            self._equations = [self._by_parts(row) for row in self.rows]
            self.patches = self._patches()
            self._sort_dirichlet_conditions()
            self._integrate()
            self.functionals = [
                (row, term._replace(value=self._placement.graph(in_partial_derivatives(term.value, self._cells))))
                for row in problem.functionals
                for term in problem.rows[row].nonlinear
            ]
        except NotDifferential:
            raise Unsuitable("differential operators") from None
        if self._cells.triangulation.metric and (self.nonlinear or self.functionals):
            straight = StraightValues(self._cells)
            self.nonlinear = {site: straight.tested(tests, site.sides) for site, tests in self.nonlinear.items()}
            self.functionals = [(row, term._replace(value=straight.of(term.value))) for row, term in self.functionals]

    @property
    def floating_fields(self) -> int:
        """The number of fields of which only derivatives appear in L, so that a constant can be added to each."""
        keys = [key for terms in self.linear.values() for key in terms]
        return self.fields - len(
            {key.trial.field for key in keys if key.trial.slot == 0 and key.trial.field < self.fields}
            | {j for p in self.patches for j in p.fixed if j < self.fields}
            | {j for p in self.patches for relation in p.relations.values() for j in relation}
            | {j for j, trace in self._problem.periodic.values() if trace.phase != 1}
        )

    def flux(self, field: int) -> Value:
        """The outward flux in the equation of a field; or for a multiplier, the residual of its constraint."""
        problem = self._problem
        if field not in problem.multipliers:
            return self._equations[field].outward_flux.value
        data = data_of(problem.form, problem.rows[self.rows[field]])
        return substituted(self._residual(self.rows[field]).value, lambda e: data if isinstance(e, RowData) else e)

    def _check(self, conditions: Sequence[int]) -> None:
        problem = self._problem
        if problem.multipliers and problem.domain.space.cell_count == 1:
            raise Unsuitable("several cells, for a system with a pressure")
        if not (problem.is_second_order_elliptic or problem.multipliers):
            raise Unsuitable("elliptic differential equations of second order")
        has_forms = all(problem.rows[index].forms is not None for index in (*problem.interior, *conditions))
        if not has_forms or any(problem.rows[index].order > 1 for index in conditions):
            raise Unsuitable("conditions on values and first derivatives")

    def _pair(self) -> None:
        """Each unknown takes the equation in which it diffuses most."""
        problem = self._problem
        forms, rows = {row: problem.rows[row].forms or {} for row in problem.interior}, problem.differential
        places = [j for j in range(self.fields) if j not in problem.local and j not in problem.multipliers]
        diffusion = np.array([[_leading(forms[row].get(j), problem.elements[j].order) for row in rows] for j in places])
        pairing, leading = best_pairing(np.log(np.abs(diffusion) + TINY)), np.zeros(self.fields, dtype=complex)
        leading[places] = diffusion[np.arange(len(rows)), pairing]
        paired = problem.local | problem.multipliers | {j: rows[i] for j, i in zip(places, pairing, strict=True)}
        self.rows, self.signs = [paired[j] for j in range(self.fields)], np.where(leading.real > 0, -1.0, 1.0)
        self.diffusion, self.viscosities = np.abs(leading), dict[int, float]()
        self._second_order = [j for j in places if problem.elements[j].order == 1]
        for place, row in problem.multipliers.items():
            couplings = {j: (_coupling(forms[self.rows[j]].get(place)), _coupling(forms[row].get(j))) for j in places}
            force, strain = couplings[j := max(places, key=lambda j: abs(prod(couplings[j])))]
            self.signs[place] = (-self.signs[j] * force / strain).real or 1.0
            self.viscosities[place] = self.diffusion[j] / problem.domain.dim / abs(force)
            self.diffusion[place] = abs(force) / self.viscosities[place]  # the size of Schur's complement

    def _weak(self, row: int) -> Rewrite:
        """What is integrated by parts in a row: second derivatives, a multiplier's gradient, and no constraint."""
        multipliers = self._problem.multipliers
        return partial(_second_order, multipliers=frozenset(multipliers), is_constraint=row in multipliers.values())

    def _by_parts(self, index: int) -> ByParts:
        form, row = self._problem.form, self._problem.rows[index]
        is_weak = index not in self._problem.multipliers.values()
        return form.once(
            ("by parts", index, *self._kinds),
            lambda: ByParts(form, form.rows[index] if index < len(form.rows) else row, self._weak(index), is_weak),
        )

    @cached_property
    def _kinds(self) -> tuple[type[Element], ...]:
        """What the symbolic work depends on, beside the form."""
        return tuple(map(type, self._problem.elements))

    def _patches(self) -> list[Patch]:
        return [patch_of(self._problem, *each, self._second_order) for each in parts_of_boundary(self._problem)]

    def _sort_dirichlet_conditions(self) -> None:
        problem, fixed = self._problem, [(j, index) for patch in self.patches for j, (index, _) in patch.fixed.items()]
        self.floating = {j for j, index in fixed if problem.numbers.keys() & problem.rows[index].operators.keys()}
        self.tested = self.floating | {
            j for j, index in fixed if problem.rows[index].mass or problem.rows[index].nonlinear
        }
        self.fitted = {index: j for j, index in fixed if j not in self.tested}

    def _integrate(self) -> None:
        self._inside()
        for patch in self.patches:
            self._on_fixed(patch)
            if patch.free:
                self._on_free(patch)

    def _expansions(self, i: int, operators: Operators) -> dict[int, Expansion]:
        """The weak form of some operators in the equation of field i."""
        problem, rewrite, found = self._problem, self._weak(self.rows[i]), {}
        for j, operator in () if i in problem.numbers else operators.items():  # a functional takes a number's row
            if (differential := problem.form.differential(operator)) is None:
                raise NotDifferential
            found[j] = self._placement.expansion(differential, None, partial(rewrite, place=j)).times(
                self.signs[i].item()
            )
        return found

    def _inside(self) -> None:
        problem = self._problem
        for i, (index, sign, equation) in enumerate(zip(self.rows, self.signs.tolist(), self._equations, strict=True)):
            self.sources[index].append(Source(Site(), i, sign))
            self._add_volume(self.linear, i, self._expansions(i, problem.rows[index].linear))
            self._add_volume(self.mass, i, self._expansions(i, problem.rows[index].mass))
            if not problem.rows[index].nonlinear:
                continue
            for slot, value in enumerate([equation.reaction, *equation.fluxes]):
                self._add_nonlinear(Site(), FieldDerivative(i, slot), (-sign if slot else sign) * value)
            if order_of(equation.reaction) == 2 and problem.periodic:
                raise Unsuitable("the divergence form, for a nonlinear equation with Periodic")
            if order_of(equation.reaction) == 2 and (sides := interfaces(self._cells)):
                self._add_nonlinear(Site(sides[0]), FieldDerivative(i, 0), -sign * equation.kinks)

    def _add_volume(self, table: dict[Site, dict[Integrand, Array]], i: int, forms: Mapping[int, Expansion]) -> None:
        dim = self._cells.dim
        for j, form in forms.items():
            for outer, inner, value in form.terms:
                key = Integrand(FieldDerivative(i, _slot(outer, dim)), FieldDerivative(j, _slot(inner, dim)))
                add_terms(table, Site(), {key: (-1) ** len(outer) * _by_cell(value, self._cells)})

    def _residual(self, index: int) -> Polynomial:
        form, row = self._problem.form, self._problem.rows[index]
        if index >= len(form.rows):
            return residual_of(form, row, index)
        return form.once(("residual", index), partial(residual_of, form, form.rows[index], index))

    def _on_fixed(self, patch: Patch) -> None:
        for j, (index, factor) in patch.fixed.items():
            if index not in self.fitted:
                # Conditions that meet at a corner must have the same sign, or their sum there could vanish.
                scale = as_scalar(1 / (mean_of(factor) or 1))
                self._add_on_facets(Site(patch.boundary, is_fixed=True), j, self._residual(index) * scale)

    def _on_free(self, patch: Patch) -> None:
        problem, site = self._problem, Site(patch.boundary)
        key = "elimination", tuple(self.rows), tuple(patch.free), tuple(patch.natural), *self._kinds
        for found in problem.form.once(key, partial(self._eliminations, patch)):
            if found.pivots is not None and not found.is_pointwise:
                self._check_pivots(found, patch)
            for i, left in zip(patch.free, found.left, strict=True):
                self._add_on_facets(site, i, left * self.signs[i].item(), found.is_pointwise)
            for c, row in enumerate(patch.natural):
                if row in problem.yielding and problem.equations[row].index == NORMAL_PART:
                    factors = self._placement.sampled([each[c].value for each in found.multipliers], patch.boundary)
                    own = {
                        i: Fun(self.signs[i] * each, patch.boundary)
                        for i, each in zip(patch.free, factors, strict=True)
                    }
                    check_parallel(own, next(iter(patch.relations.values())))

    def _eliminations(self, patch: Patch) -> list[BoundaryTerms]:
        """If the flux has Dt where the conditions have not, their own rates take the normal derivatives out of that."""
        equations, conditions = [self._equations[i] for i in patch.free], list(map(self._residual, patch.natural))
        fluxes, axes = [each.outward_flux for each in equations], range(self._cells.dim)
        slopes, rates = (
            [[partial_derivative(j, [a], each) for a in axes] for j in patch.free] for each in (False, True)
        )
        curvatures = [[each.curvature(j) for j in patch.free] for each in equations]
        if not any(is_rate(node) and order_of(node) for each in (*fluxes, *conditions) for node in each.atoms):
            return [eliminated(fluxes, conditions, slopes, curvatures)]
        if (whole := eliminated(fluxes, conditions, slopes, curvatures)).pivots is None:
            return [whole]
        if any(row.mass or row.nonlinear or row.timed for row in map(self._problem.rows.__getitem__, patch.natural)):
            raise Unsuitable("linear conditions on the flux that are constant in time, where Dt takes derivatives")
        steady = [each.grouped(is_rate).get((), ZERO) for each in fluxes]
        in_time = [Polynomial.of(change_in(each.value, _rate_of)) for each in conditions]
        return [
            eliminated(steady, conditions, slopes, curvatures),
            eliminated(list(map(sub, fluxes, steady)), in_time, rates),
        ]

    def _check_pivots(self, found: BoundaryTerms, patch: Patch) -> None:
        assert found.pivots is not None
        sides, count = patch.boundary, len(found.pivots)
        entries = self._placement.sampled([each for row in found.pivots for each in row], sides)
        grid = (
            sides.check_grid()
            if any(isinstance(each, Fun) and each.degree for each in entries)
            else sides.space.quadrature(0)
        )
        values = np.stack([np.broadcast_to(values_of(each, grid), grid.shape) for each in entries], axis=-1)
        matrices = values.reshape(-1, len(sides.cells), count, count)
        determinants = np.linalg.det(matrices / np.abs(matrices).max(axis=(0, 1, 3), initial=TINY)[:, None])
        if np.abs(determinants).min() < _SINGULAR or ((determinants * determinants[:1].conj()).real < 0).any():
            raise Unsuitable("conditions on the flux in which the normal derivative never drops out")

    def _add_on_facets(self, site: Site, i: int, integrand: Polynomial, is_pointwise: bool = False) -> None:
        """Sort the terms of an integrand into L, M, the sources and N."""
        sides, rest = cast(Boundary, site.sides), integrand if is_pointwise else ZERO
        linear = dict[Node, Polynomial]()
        for nodes, factor in () if is_pointwise else integrand.grouped(lambda node: not is_placeable(node)).items():
            if len(nodes) == 1 and isinstance(nodes[0], Probe | RowData):
                linear[nodes[0]] = factor
            else:
                rest += factor * Polynomial({nodes: 1.0})
        if all(isinstance(node, Coefficient) for each in linear.values() for node in each.atoms):
            values = [self._placement.series(each, sides) for each in linear.values()]
        else:
            values = self._placement.sampled([each.value for each in linear.values()], sides)
        placed = {node: each for node, each in zip(linear, values, strict=True) if isinstance(each, Fun) or each}
        self._check_tangential(placed, sides)
        for node, value in placed.items():
            if isinstance(node, RowData):
                self.sources[node.row].append(Source(site, i, -value))
            elif isinstance(node, Probe):
                key = Integrand(FieldDerivative(i, 0), FieldDerivative(node.place, _slot(node.axes, self._cells.dim)))
                add_terms(self.mass if is_rate(node) else self.linear, site, {key: _by_cell(value, sides)})
        if rest:
            if any(map(is_rate, leaves_in(value := rest.value))):
                raise Unsuitable("conditions on the flux in which Dt takes only values, and the gradient is linear")
            form, rows = self._problem.form, self._problem.rows
            value = substituted(
                value, lambda leaf: data_of(form, rows[leaf.row]) if isinstance(leaf, RowData) else leaf
            )
            self._add_nonlinear(site, FieldDerivative(i, 0), value)

    def _check_tangential(self, terms: Mapping[Node, Any], sides: Boundary) -> None:
        """Only derivatives along a facet are known there."""
        slopes = {node: each for node, each in terms.items() if isinstance(node, Probe) and node.axes}
        for key in {(node.place, is_rate(node)) for node in slopes}:
            own = {node.axes[0]: each for node, each in slopes.items() if (node.place, is_rate(node)) == key}
            grid = sides.space.quadrature(max(Fun(each, sides).degree for each in own.values()))
            parts = [
                (values_of(each, grid), values_of(self._placement.atom(normal_part(a), sides), grid))
                for a, each in own.items()
            ]
            if np.abs(sum(starmap(mul, parts))).max() > _PARALLEL * max(np.abs(each).max() for each, _ in parts):
                raise Unsuitable("conditions that give the flux without the normal derivative of a fixed unknown")

    def _add_nonlinear(self, site: Site, test: FieldDerivative, value: Value) -> None:
        if value != 0 and (value := self._placement.graph(value, site.sides)) != 0:
            tests = self.nonlinear.setdefault(site, {})
            tests[test] = tests.get(test, 0.0) + value


def add_terms(table: dict[Site, dict[Integrand, Array]], site: Site, terms: Terms) -> None:
    """Add to those of a site."""
    for key, values in terms.items():
        own = table.setdefault(site, {})
        own[key] = resized_sum([own[key], values]) if key in own else values


def _second_order(
    differential: Differential, place: int, multipliers: Container[int], is_constraint: bool
) -> Differential:
    if differential.order > 2:
        raise Unsuitable("a mass of second order or less")
    return differential.expanded() if is_constraint else differential.weak(1 if place in multipliers else 2)


def _rate_of(leaf: Node) -> Value:
    return partial_derivative(leaf.place, leaf.axes, of_rate=True) if isinstance(leaf, Probe) else 0.0


def _leading(form: Expansion | None, order: int) -> complex:
    """The mean of the coefficients of a field's highest pure derivatives, with the sign of a second one's."""
    terms = [
        value
        for outer, inner, value in (form.terms if form else ())
        if len(axes := outer + inner) == 2 * order and len(set(axes)) == 1
    ]
    return complex(-((-1) ** order) * sum(map(mean_of, terms)))


def _coupling(form: Expansion | None) -> complex:
    """The mean of the largest coefficient of a first derivative."""
    values = [value for outer, inner, value in (form.terms if form else ()) if len(outer + inner) == 1]
    return complex(max((mean_of(value) for value in values), key=abs, default=0))


def _by_cell(value: Any, domain: Polytope) -> Array:
    return by_cell(value) if isinstance(value, Fun) else np.full((1, domain.space.cell_count), value)


def _slot(axes: Sequence[int], dim: int) -> int:
    return (0, 1, 1 + dim)[len(axes)] + sum(axes)
