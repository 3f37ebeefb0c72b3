"""The weak form of each part of  M du/dt + L u + N(u, t) = f,  with the equations paired as a `WeakForm` pairs them.

A nonlinear term is split as D_a(F_a) + G, like a linear one. Three cases need more:

- Where F, or a condition B = g on the flux, is nonlinear in the gradient, the multiplier m that takes the normal
  derivative out of  n.F - m (B - g)  depends on the solution. All of that integrand is then one pointwise function.
- Second derivatives inside G are taken cell by cell, and -<A_nn [du/dn], v> is added on the sides between cells, where
  A is the derivative of G by them. For a linear equation this gives its usual weak form.
- A Dirichlet condition that is nonlinear, or has Dt, is tested on its facets, in the rows of the modes that it fixes.
  Otherwise those rows just set the modes to the fit of the data, which keeps more digits.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ...arguments import as_scalar
from ...domains.cells import Boundary, interfaces
from ...forms.expansion import Expansion, NotDifferential, mean_of
from ...forms.nonlinear.chain_rule import (
    applied,
    axes_of,
    derivatives_in,
    differentiated,
    in_partial_derivatives,
    order_of,
    partial_derivative,
    required_expansion,
)
from ...forms.nonlinear.graph import Node, Probe, Value, change_in, given, partial_of, probe
from ...forms.split import Operators, SplitProblem
from ...functions.fun import Fun, by_cell
from ...linalg.cramer import Cramer
from ...linalg.lattice import resized_sum
from ...operators.operator import product_of, scale_of
from ..method import Unsuitable
from .curved import AcrossOperator, StraightValues
from .integrands import FieldDerivative, Integrand, Terms
from .weak_form import ZERO_ON_WALLS, Elimination, Patch, WeakForm


class Site(NamedTuple):
    """Where integrals are taken: on some `sides`, or else on the cells. They go to the rows of fixed or free modes."""

    sides: Boundary | None = None
    is_fixed: bool = False


class Source(NamedTuple):
    """The data of a row enters as the integral of `factor` times it, against the modes of a field."""

    site: Site
    field: int
    factor: Any


class SplitForm:
    """The integrals of L, of M and of N, and the `sources` of each row of the problem, at any degree.

    `fitted` has the field of each Dirichlet condition that only gives values. Those of the fields that are `floating`
    depend on an unknown number.
    """

    def __init__(self, split: SplitProblem, form: WeakForm) -> None:
        self._split, self._form, self._cells = split, form, split.problem.polytope
        self.linear, self.mass = dict[Site, dict[Integrand, Any]](), dict[Site, dict[Integrand, Any]]()
        self.nonlinear = dict[Site, dict[FieldDerivative, Value]]()
        self.sources = {index: list[Source]() for index in range(len(split.rows))}
        fixed = [(field, index) for patch in form.patches for field, (index, _) in patch.fixed.items()]
        numbers, rows = split.problem.numbers.keys(), split.problem.rows
        self.floating = {field for field, index in fixed if numbers & rows[index].operators.keys()}
        tested = {field for field, index in fixed if split.rows[index].mass or split.rows[index].nonlinear}
        self.tested = tested = tested | self.floating
        self.fitted = {index: field for field, index in fixed if field not in tested}
        try:
            self._inside()
            for patch in form.patches:
                self._fix(patch)
                self._free(patch)
            self.functionals = [
                (row, term._replace(value=in_partial_derivatives(term.value, self._cells)))
                for row in split.problem.functionals
                for term in split.rows[row].nonlinear
            ]
        except NotDifferential:
            raise Unsuitable("differential operators") from None
        if self._cells.triangulation.metric and (self.nonlinear or self.functionals):
            straight = StraightValues(self._cells)
            self.nonlinear = {site: straight.tested(tests, site.sides) for site, tests in self.nonlinear.items()}
            self.functionals = [(row, term._replace(value=straight.of(term.value))) for row, term in self.functionals]

    def _inside(self) -> None:
        form, rows = self._form, [self._split.rows[index] for index in self._form.rows]
        self._linear_forms = [self._weak(row.linear, i) for i, row in enumerate(rows)]
        self._mass_forms = [self._weak(row.mass, i) for i, row in enumerate(rows)]
        add_terms(self.linear, Site(), form.volume_terms(self._linear_forms))
        add_terms(self.mass, Site(), form.volume_terms(self._mass_forms))
        self._fluxes = [[0.0] * self._cells.dim for _ in rows]
        self._reactions = [0.0] * len(rows)
        for i, (row, sign) in enumerate(zip(rows, form.signs.tolist(), strict=True)):
            self.sources[form.rows[i]].append(Source(Site(), i, sign))
            for term in row.nonlinear:
                value = sign * in_partial_derivatives(term.value, self._cells)
                own = required_expansion(term.operator, self._cells)
                for outer, inner, factor in (
                    own.expanded() if i in self._split.problem.pressures else own.weak(1)
                ).terms:
                    part = given(factor) * differentiated(value, inner)
                    if outer:
                        self._fluxes[i][outer[0]] += part
                    else:
                        self._reactions[i] += part
            self._add_nonlinear(Site(), FieldDerivative(i, 0), self._reactions[i])
            for axis, flux in enumerate(self._fluxes[i]):
                self._add_nonlinear(Site(), FieldDerivative(i, 1 + axis), -flux)
            if order_of(self._reactions[i]) == 2 and self._split.problem.periodic:
                raise Unsuitable("the divergence form, for a nonlinear equation with Periodic")
            if order_of(self._reactions[i]) == 2 and (sides := interfaces(self._cells)):
                self._add_nonlinear(Site(sides[0]), FieldDerivative(i, 0), -self._kinks(i, normals_of(sides[0])))

    def _kinks(self, i: int, normals: Sequence[Value]) -> Value:
        """A_nn [du/dn], summed over the unknowns."""

        def jump(leaf: Probe) -> Value:
            return leaf - probe(leaf.place, product_of([AcrossOperator(), leaf.operator]))

        return sum(
            self._curvature_weight(i, j, normals) * n * jump(partial_derivative(j, [axis]))
            for j in range(self._form.fields)
            for axis, n in enumerate(normals)
        )

    def _curvature_weight(self, i: int, j: int, normals: Sequence[Value]) -> Value:
        """A_nn, for equation i and unknown j."""
        seconds = [leaf for leaf in derivatives_in(self._reactions[i]) if leaf.place == j and len(axes_of(leaf)) == 2]
        pairs = ((partial_of(self._reactions[i], leaf), axes_of(leaf)) for leaf in seconds)
        return sum((weight * normals[a] * normals[b] for weight, (a, b) in pairs), 0.0)

    def _fix(self, patch: Patch) -> None:
        site, walls = Site(patch.boundary, is_fixed=True), [self._split.rows[index] for index in patch.relations]
        if any(row.mass or row.nonlinear or row.static or row.timed for row in walls):
            raise Unsuitable(ZERO_ON_WALLS)
        for field, (index, factor) in patch.fixed.items():
            if index in self.fitted:
                continue
            # Conditions that meet at a corner must have the same sign, or their sum there could vanish.
            scale, row = as_scalar(1 / (mean_of(factor) or 1)), self._split.rows[index]
            self.sources[index].append(Source(site, field, scale))
            for table, operators in (self.linear, row.linear), (self.mass, row.mass):
                add_terms(table, site, self._times_values(patch, field, scale, self._forms(operators)))
            self._add_nonlinear(site, FieldDerivative(field, 0), scale * self._nonlinear_condition(index))

    def _free(self, patch: Patch) -> None:
        if not (free := patch.free):
            return
        site, rows = Site(patch.boundary), [self._split.rows[index] for index in patch.natural]
        normals, conditions = normals_of(patch.boundary), [self._forms(row.linear) for row in rows]
        fluxes = [sum((n * flux for n, flux in zip(normals, self._fluxes[i], strict=True)), 0.0) for i in free]
        nonlinear = [self._nonlinear_condition(index) for index in patch.natural]
        is_quasilinear = order_of(*fluxes, *nonlinear) > 0 or order_of(*(self._reactions[i] for i in free)) > 1
        mass_has_flux = any(term.outer for i in free for form in self._mass_forms[i].values() for term in form.terms)
        in_time = [self._forms(row.mass) for row in rows]
        if (is_quasilinear and (mass_has_flux or any(in_time))) or any(f.order for m in in_time for f in m.values()):
            raise Unsuitable("conditions on the flux in which Dt takes only values, and the gradient is linear")
        if mass_has_flux and any(row.mass or row.nonlinear or row.timed for row in rows):
            raise Unsuitable("linear conditions on the flux that are constant in time, where Dt takes derivatives")
        if is_quasilinear:
            self._eliminate_pointwise(patch, fluxes, nonlinear)
            return
        has_others = any(value != 0 for value in (*fluxes, *nonlinear)) or order_of(*self._reactions) > 0
        if mass_has_flux or any(in_time) or has_others:
            multipliers, terms = self._eliminated(patch, self._linear_forms, conditions)
        else:  # on these facets, L is the whole problem
            multipliers, terms = [[patch.sources[i, index] for index in patch.natural] for i in free], patch.terms
        add_terms(self.linear, site, terms)
        if mass_has_flux:
            add_terms(self.mass, site, self._eliminated(patch, self._mass_forms, conditions)[1])
        for i, flux, factors in zip(free, fluxes, multipliers, strict=True):
            self._add_nonlinear(site, FieldDerivative(i, 0), flux)
            for index, factor, forms, value in zip(patch.natural, factors, in_time, nonlinear, strict=True):
                self.sources[index].append(Source(site, i, -factor))
                add_terms(self.mass, site, self._times_values(patch, i, -factor, forms))
                self._add_nonlinear(site, FieldDerivative(i, 0), given(-factor) * value)

    def _eliminate_pointwise(self, patch: Patch, fluxes: Sequence[Value], nonlinear: Sequence[Value]) -> None:
        normals, free = normals_of(patch.boundary), patch.free

        def by_normal_derivative(value: Value, j: int) -> Value:
            def change_of(leaf: Node) -> Value:
                is_slope = isinstance(leaf, Probe) and leaf.place == j and len(axes_of(leaf)) == 1
                return normals[axes_of(leaf)[0]] if is_slope and isinstance(leaf, Probe) else 0.0

            return change_in(value, change_of)

        misfits = []
        for index, value in zip(patch.natural, nonlinear, strict=True):
            row = self._split.rows[index]
            linear = sum(applied(form, partial_derivative(j)) for j, form in self._forms(row.linear).items())
            data = sum(self._on_boundary(operator, known) for operator, known in (*row.static, *row.timed))
            misfits.append(value + linear - data)
        matrix = [[by_normal_derivative(misfit, j) for j in free] for misfit in misfits]
        reciprocal = 1 / Cramer().determinant(matrix)
        inverse = [[entry * reciprocal for entry in row] for row in Cramer().adjugate(matrix)]
        for i, flux in zip(free, fluxes, strict=True):
            for j, form in self._linear_forms[i].items():
                for outer, inner, factor in form.terms:
                    flux = flux + (normals[outer[0]] * given(factor) * partial_derivative(j, inner) if outer else 0.0)
            rates = [by_normal_derivative(flux, j) + self._curvature_weight(i, j, normals) for j in free]
            excess = sum(rate * inverse[b][c] * each for b, rate in enumerate(rates) for c, each in enumerate(misfits))
            self._add_nonlinear(Site(patch.boundary), FieldDerivative(i, 0), flux - excess)

    def _on_boundary(self, operator: Any, value: Any) -> Value:
        if (scale := scale_of(operator)) is not None:
            return scale * given(value)
        form = required_expansion(operator, self._cells)
        return applied(form, given(value))

    def _eliminated(
        self, patch: Patch, forms: Sequence[Mapping[int, Expansion]], conditions: Sequence[Mapping[int, Expansion]]
    ) -> tuple[list[list[Fun]], Terms]:
        equations = [forms[i] for i in patch.free]
        return Elimination(patch.boundary, self._form.fields, patch.free, equations, conditions).run()

    def _nonlinear_condition(self, index: int) -> Value:
        """The nonlinear terms of a condition, as one function on its facets."""
        total = 0.0
        for operator, value, domain in self._split.rows[index].nonlinear:
            # An operator on values that are on the boundary already can only multiply them.
            form = required_expansion(operator, self._cells if domain == self._cells else domain)
            total += applied(form, in_partial_derivatives(value, self._cells))
        return total

    def _times_values(self, patch: Patch, field: int, factor: Any, forms: Mapping[int, Expansion]) -> Terms:
        """Forms without derivatives, times a factor, against the modes of a field."""
        return {
            Integrand(FieldDerivative(field, 0), FieldDerivative(j, 0)): by_cell(
                factor * Fun(term.coefficient, patch.boundary)
            )
            for j, form in forms.items()
            for term in form.terms
        }

    def _forms(self, operators: Operators) -> dict[int, Expansion]:
        return {j: required_expansion(operator, self._cells) for j, operator in operators.items()}

    def _weak(self, operators: Operators, i: int) -> dict[int, Expansion]:
        weak = self._form.weak(self._forms(operators), self._form.rows[i])
        return {j: form.times(float(self._form.signs[i])) for j, form in weak.items()}

    def _add_nonlinear(self, site: Site, test: FieldDerivative, value: Value) -> None:
        if value != 0:
            tests = self.nonlinear.setdefault(site, {})
            tests[test] = tests.get(test, 0.0) + value


def add_terms(table: dict[Site, dict[Integrand, Any]], site: Site, terms: Terms) -> None:
    """Add to those of a site."""
    for key, values in terms.items():
        own = table.setdefault(site, {})
        own[key] = resized_sum([own[key], values]) if key in own else values


def normals_of(sides: Boundary) -> list[Value]:
    """The components of the outward normal."""
    return [given(Fun.from_coefficients(sides, each.T.ravel())) for each in sides.normals.T]
