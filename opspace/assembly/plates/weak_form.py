"""Integration by parts for a plate: D_a D_b (M_ab) + D_a (F_a) + G = f, tested with v, is

    (M, H(v)) - (F, grad v) + (G, v) + the terms of `supports.py` = (f, v).

The discrete Hessian H needs an energy that is definite in all its entries, and that of Laplacian**2 is not. So M gains
a multiple of grad grad u - (Laplacian u) I, a twisting stiffness. That has no divergence, and changes only those terms.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ...arguments import as_scalar
from ...arrays import Array
from ...domains.cells import Boundary
from ...equations.vectors.natural import written_order
from ...errors import UnsupportedProblemError
from ...forms.expansion import Expansion, Term, mean_of, values_of
from ...forms.problem import LinearProblem
from ...functions.approximation.resolution import placed
from ...functions.continuity import JumpingCoefficient, check_continuous
from ...operators.operator import scale_of
from ..galerkin.weak_form import Patch, WeakForm
from ..method import Unsuitable
from .ends import Ends
from .supports import NATURAL, Forms, Support

_TWIST = Term((0, 1), (0, 1), 2.0), Term((0, 0), (1, 1), -1.0), Term((1, 1), (0, 0), -1.0)
_DEFINITE = 0.01  # of the range of twists that make the energy definite; nearer to its ends, rounding suffers


class PlateForm(WeakForm):
    """Other unknowns may have equations of second order. `twists` has what the moment of each plate gains."""

    def __init__(self, problem: LinearProblem) -> None:
        self.supports = list[Support | Ends]()
        super().__init__(problem)
        self.twists = {j: {j: Expansion.of(problem.domain, self._twist(j))} for j in problem.plates}
        self.terms = self.volume_terms(self.twisted(self._forms, self.twists))
        for each in self.supports:
            conditions = {row: problem.rows[row].forms or {} for row in each.loaded.values()}
            sources, terms = each.remainder(self._forms[each.field], self.twists[each.field], conditions)
            self.patches.append(Patch(each.sides, each.fixed, sources, terms))
        # As on a tension that would bend the plate as much.
        self.diffusion[problem.plates] /= np.sum(np.ptp(problem.polytope.triangulation.points, axis=0) ** 2)
        self._check_data()

    @property
    def traces(self) -> int:
        return self.fields + len(self._problem.plates)

    def twisted(self, forms: Sequence[Forms], twists: Mapping[int, Forms]) -> list[Forms]:
        """The weak expressions of all the equations, with the twisting stiffness of some plates."""
        rows = [dict(row) for row in forms]
        for j, twist in twists.items():
            rows[j][j] = (
                Expansion.of(self._problem.domain, (*rows[j][j].terms, *twist[j].terms)) if j in rows[j] else twist[j]
            )
        return list(rows)

    def weak(self, forms: Mapping[int, Expansion], row: int) -> dict[int, Expansion]:
        plates, order = self._problem.plates, self._problem.rows[row].order
        if not order:
            return super().weak(forms, row)
        if any(form.order > (4 if order == 4 and j in plates else 2) for j, form in forms.items()):
            raise Unsuitable("derivatives above the second only of a plate, in a plate's equation")
        return {j: form.weak_in_pairs() if order == 4 else form.weak() for j, form in forms.items()}

    def _check(self, conditions: Sequence[int]) -> None:
        rows = [self._problem.rows[index] for index in (*self._problem.interior, *conditions)]
        if any(row.forms is None for row in rows) or any(self._problem.rows[index].order > 3 for index in conditions):
            raise Unsuitable("differential operators, and conditions on derivatives up to the third")

    def _leading(self, form: Expansion | None, field: int) -> complex:
        if field not in self._problem.plates:
            return super()._leading(form, field)
        terms = form.terms if form else ()
        return -complex(sum(mean_of(value) for outer, inner, value in terms if outer == inner in ((0, 0), (1, 1))))

    def _patch(self, facets: Array, rows: Sequence[int]) -> Patch:
        """That of the other unknowns. A condition belongs to the plate of which it has the highest derivative."""
        problem, owners = self._problem, dict[int, int]()
        for row in (row for row in rows if row not in problem.periodic):
            orders = {j: form.order for j, form in (problem.rows[row].forms or {}).items()}
            owner = max(orders, key=lambda j: (orders[j], j not in problem.plates), default=-1)
            owners[row] = problem.free_edges[row][0] if row in problem.free_edges else owner
        joined = {problem.periodic[row][0] for row in rows if row in problem.periodic}
        for j in (j for j in problem.plates if j not in joined or j in owners.values()):
            own = [row for row, owner in owners.items() if owner == j]
            self.supports.append(self._support(Boundary.of_facets(problem.polytope, facets), j, own))
        return super()._patch(facets, [row for row in rows if owners.get(row) not in problem.plates])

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
        grid, leading = space.quadrature(min(form.coefficient_degree, 8)), -self._leading(form, field)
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
        for operator, value in (term for j in problem.plates for term in problem.rows[self.rows[j]].data):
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
