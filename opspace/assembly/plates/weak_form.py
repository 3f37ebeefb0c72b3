"""Integration by parts for a plate: D_a D_b (M_ab) + D_a (F_a) + G = f, tested with v, is

    (M, H(v)) - (F, grad v) + (G, v) + the terms of `supports.py` = (f, v).

The discrete Hessian H needs an energy that is definite in all its entries, and that of Laplacian**2 is not. So M gains
a multiple of grad grad u - (Laplacian u) I, a twisting stiffness. That has no divergence, and changes only those terms.
"""

from collections.abc import Container, Sequence
from functools import cached_property, partial

import numpy as np

from ...arguments import as_scalar
from ...domains.cells import Boundary
from ...equations.orders import written_order
from ...errors import UnsupportedProblemError
from ...forms.by_parts import Rewrite, nonlinear_part
from ...forms.differential import Differential
from ...forms.expansion import Expansion, Term, mean_of, values_of
from ...forms.graph.derivatives import order_of
from ...forms.graph.nodes import given, normal_part
from ...forms.placed_form import PlacedForm
from ...functions.approximation.resolution import placed
from ...functions.continuity import JumpingCoefficient, check_continuous
from ...operators.operator import scale_of
from ..galerkin.integrands import FieldDerivative
from ..galerkin.patches import Patch, parts_of_boundary, patch_of
from ..galerkin.weak_form import Site, Source, WeakForm, add_terms
from ..method import Unsuitable
from .edges import SLOPE
from .ends import Ends
from .supports import NATURAL, Forms, Support

_TWIST = Term((0, 1), (0, 1), 2.0), Term((0, 0), (1, 1), -1.0), Term((1, 1), (0, 0), -1.0)
_DEFINITE = 0.01  # of the range of twists that make the energy definite; nearer to its ends, rounding suffers


class PlateForm(WeakForm):
    """Other unknowns may have equations of second order."""

    def __init__(self, problem: PlacedForm) -> None:
        self.supports = list[Support | Ends]()
        super().__init__(problem)
        self.traces = self.fields + len(problem.plates)
        # As on a tension that would bend the plate as much.
        self.diffusion[problem.plates] /= np.sum(np.ptp(problem.polytope.triangulation.points, axis=0) ** 2)
        self._check_data()

    def _weak(self, row: int) -> Rewrite:
        problem = self._problem
        if not (order := problem.rows[row].order):
            return super()._weak(row)
        return partial(_in_pairs, plates=frozenset(problem.plates), is_plate=order == 4)

    @cached_property
    def _forms(self) -> dict[int, dict[int, Expansion]]:
        """The weak form of each plate's linearised equation."""
        return {j: self._expansions(j, self._problem.rows[self.rows[j]].operators) for j in self._problem.plates}

    def _integrate(self) -> None:
        """The twisting stiffness goes with the fourth derivatives, and only the mass may have those."""
        problem, rows = self._problem, self._problem.rows
        if any(
            rows[each.rows[SLOPE]].mass or rows[each.rows[SLOPE]].nonlinear
            for each in self.supports
            if SLOPE in each.rows
        ):
            raise Unsuitable("a plate's slope that is given by a linear condition without Dt")
        if any(
            order_of(*each.fluxes) > 2 or order_of(each.reaction) > 3
            for each in map(self._equations.__getitem__, problem.plates)
        ):
            raise Unsuitable("fourth derivatives that are linear, with coefficients that do not vary in time")
        super()._integrate()
        for j in problem.plates:
            linear, mass = (self._expansions(j, each) for each in (rows[self.rows[j]].linear, rows[self.rows[j]].mass))
            twist, is_stiff = Expansion.of(problem.domain, self._twist(j)), j in linear and linear[j].order == 4
            twists = ({j: twist}, {}) if is_stiff else ({}, {j: twist.times(1 / problem.rate)})
            self._add_volume(self.linear, j, twists[0])
            self._add_volume(self.mass, j, twists[1])
            for support in (each for each in self.supports if each.field == j):
                self._on_support(support, linear, mass, twists)

    def _on_support(self, support: Support | Ends, linear: Forms, mass: Forms, twists: tuple[Forms, Forms]) -> None:
        """The moments of the mass are as they are written."""
        site, rows = Site(support.sides), self._problem.rows
        conditions = {row: rows[row].expansions(rows[row].linear) or {} for row in support.loaded.values()}
        multipliers, terms = support.remainder(linear, twists[0], conditions)
        add_terms(self.linear, site, terms)
        if mass:
            own, terms = support.remainder(mass, twists[1], conditions, is_mass=True)
            add_terms(self.mass, site, terms)
            if any(rows[row].mass or rows[row].nonlinear or rows[row].timed for _, row in own):
                raise Unsuitable("linear conditions that are constant in time, where Dt takes a plate's moment")
        for (place, row), factor in multipliers.items():
            self.sources[row].append(Source(site, place, -factor))
            if rows[row].mass:
                add_terms(self.mass, site, support.times(place, -factor, rows[row].expansions(rows[row].mass) or {}))
            self._add_nonlinear(
                site, FieldDerivative(place, 0), given(-factor) * nonlinear_part(self._problem.form, rows[row])
            )
        if support.takes_flux:
            flux = sum(normal_part(axis) * each for axis, each in enumerate(self._equations[support.field].fluxes))
            self._add_nonlinear(site, FieldDerivative(support.field, 0), self.signs[support.field].item() * flux)

    def _check(self, conditions: Sequence[int]) -> None:
        rows = [self._problem.rows[index] for index in (*self._problem.interior, *conditions)]
        if any(row.forms is None for row in rows) or any(self._problem.rows[index].order > 3 for index in conditions):
            raise Unsuitable("differential operators, and conditions on derivatives up to the third")

    def _patches(self) -> list[Patch]:
        others = [self._patch(*each) for each in parts_of_boundary(self._problem)]
        return [*others, *(Patch(each.sides, each.fixed) for each in self.supports)]

    def _patch(self, sides: Boundary, rows: Sequence[int]) -> Patch:
        """That of the other unknowns. A condition belongs to the plate of which it has the highest derivative."""
        problem, owners = self._problem, dict[int, int]()
        for row in (row for row in rows if row not in problem.periodic):
            orders = {j: form.order for j, form in (problem.rows[row].forms or {}).items()}
            owner = max(orders, key=lambda j: (orders[j], j not in problem.plates), default=-1)
            owners[row] = problem.free_edges[row][0] if row in problem.free_edges else owner
        joined = {problem.periodic[row][0] for row in rows if row in problem.periodic}
        for j in (j for j in problem.plates if j not in joined or j in owners.values()):
            own = [row for row, owner in owners.items() if owner == j]
            self.supports.append(self._support(sides, j, own))
        return patch_of(
            problem, sides, [row for row in rows if owners.get(row) not in problem.plates], self._second_order
        )

    def _support(self, sides: Boundary, field: int, rows: Sequence[int]) -> Support | Ends:
        degree = max(form.coefficient_degree for form in self._forms[field].values())
        return Support(self._problem, sides, field, rows, degree)

    def _twist(self, field: int) -> list[Term]:
        """Loose edges decide it. Without those, it is none if that will do."""
        low, high, phase = self._definite_range(field)
        own = [each for each in self.supports if isinstance(each, Support) and each.field == field]
        needs = [each.needed_twist(self._forms[field]) for each in own]
        needed, margin = [each for each in needs if each is not None], _DEFINITE * (high - low)
        if needed:
            twist = min(needed, key=abs)
            if not low + 1e-6 * margin < (twist / phase).real < high:
                raise Unsuitable(NATURAL)
        elif low < high:
            twist = 0.0 if low + margin < 0 < high - margin else phase * (low + high) / 2
        else:
            raise Unsuitable("an energy that is definite: write the equation as Divergence * (Divergence * moment)")
        return [term._replace(coefficient=as_scalar(twist * term.coefficient)) for term in _TWIST]

    def _definite_range(self, field: int) -> tuple[float, float, complex]:
        """The twists t for which A + t N is definite everywhere, once both are divided by a phase.

        N has one negative eigenvalue, so they lie between the two highest roots of the determinant.
        """
        space, form = self._problem.domain.space, self._forms[field][field]
        grid = space.quadrature(min(form.coefficient_degree, 8))
        leading = complex(
            sum(mean_of(value) for outer, inner, value in form.terms if outer == inner in ((0, 0), (1, 1)))
        )
        matrices, null = np.zeros((*grid.shape, 3, 3), dtype=complex), np.zeros((3, 3))
        for outer, inner, value in (term for term in form.terms if len(term.outer) == len(term.inner) == 2):
            matrices[..., sum(outer), sum(inner)] = values_of(value, grid) * abs(leading) / leading
        for outer, inner, value in _TWIST:
            null[sum(outer), sum(inner)] = value
        distinct = np.unique((matrices + matrices.mT).real.reshape(-1, 3, 3) / 2, axis=0)
        roots = np.sort(np.linalg.eigvals(-np.linalg.inv(null) @ distinct).real)
        return roots[:, 1].max(), roots[:, 2].min(), leading / abs(leading)

    def _check_data(self) -> None:
        """A derivative of data is taken within each cell, which would miss a moment on an edge."""
        problem = self._problem
        for operator, value in (term for j in problem.plates for term in problem.rows[self.rows[j]].static):
            if scale_of(operator) is None and written_order(operator):
                try:
                    check_continuous(placed(value, problem.domain))
                except JumpingCoefficient:
                    raise UnsupportedProblemError("data that jumps cannot stand in the moment of a plate") from None
                if problem.free_edges:
                    raise UnsupportedProblemError(
                        "with Free, data cannot stand in the moment of a plate. Leave it out, and give it on the edge, "
                        "as in Normal @ moment @ Normal == data"
                    )


def _in_pairs(differential: Differential, place: int, plates: Container[int], is_plate: bool) -> Differential:
    if differential.order > (4 if is_plate and place in plates else 2):
        raise Unsuitable("derivatives above the second only of a plate, in a plate's equation")
    return differential.weak_in_pairs() if is_plate else differential.weak()
