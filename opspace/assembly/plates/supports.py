"""How each part of a plate's boundary is held, and the integrals that this leaves there.

For D_a D_b (M_ab) + D_a (F_a) + G, integrating by parts against v, whose slope is m, leaves

    <n.div M + n.F, v> - <n.M.t, dv/ds> - <n.M.n, m>.

Where v or m is not fixed, a multiple of a condition is taken from its factor, to remove the highest derivative across
the edge. Where neither is, the second term is integrated by parts, which gives Kirchhoff's shear; a corner then bears
no force. `Free` says that these terms vanish, for M as it is written.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...domains.cells import Boundary
from ...forms.expansion import Expansion, Term
from ...forms.placed_form import PlacedForm
from ...functions.fun import Fun
from ...operators.differential import Partial
from ..galerkin.integrands import FieldDerivative, Integrand
from ..method import Unsuitable
from .edges import ACROSS, MOMENT, ORDER, SHEAR, SLOPE, VALUE, Edges, significant

Forms = Mapping[int, Expansion]
"""The expression in each unknown."""

NATURAL = (
    "the natural conditions of its equation, where an edge has neither its value nor its slope. Write that as "
    "Divergence * (Divergence * moment), with Poisson's ratio in the moment, and the conditions as Free * u == 0"
)
_PAIRS = "either the value or the shear force on each edge, and either the slope or the bending moment"
_MOST_POINTS = 100  # on a side: enough for a product of three normals, each to rounding on a quarter circle


class Remainder(NamedTuple):
    """The multiplier of each row in the flux of a field, and the terms that are left."""

    multipliers: dict[tuple[int, int], Fun]
    terms: dict[Integrand, Array]


class Support:
    """The conditions of one plate on some facets. `rows` has that which gives each derivative across them, if any.

    `Free` stands for those that are missing. Its data is the shear force if that is among them, and else the moment.
    """

    def __init__(self, problem: PlacedForm, sides: Boundary, field: int, rows: Sequence[int], degree: int) -> None:
        """`degree` is the highest of the coefficients in the equations."""
        self._problem, self.sides, self.field, self._fields = problem, sides, field, len(problem.unknowns)
        self.slope = self._fields + problem.plates.index(field)
        forms = [form for row in rows for form in (problem.rows[row].forms or {}).values()]
        degree = max([degree, *(form.coefficient_degree for form in forms)])
        self._edges = Edges(sides, min(2 * degree + 2 * len(sides.normals), _MOST_POINTS))
        stated = [row for row in rows if row not in problem.free_edges]
        self._conditions = {row: self.expression(problem.rows[row].forms or {}) for row in stated}
        self.rows = {self._kind(each): row for row, each in self._conditions.items()}
        missing = [pair[1] for pair in ((VALUE, SHEAR), (SLOPE, MOMENT)) if not self.rows.keys() & pair]
        free = [row for row in rows if row in problem.free_edges]
        if len(self.rows) != len(stated) or len(stated) + len(missing) != 2 or len(free) > 1 or (missing and not free):
            raise Unsuitable(_PAIRS)
        self._natural, self._free = missing, free[0] if missing else None
        self.is_loose = not self.rows.keys() & {VALUE, SLOPE}

    @property
    def fixed(self) -> dict[int, tuple[int, Any]]:
        """As in a `Patch`."""
        found = {self.field: VALUE, self.slope: SLOPE}
        return {
            j: (self.rows[kind], self._coefficient(self._conditions[self.rows[kind]][..., self.field, kind]))
            for j, kind in found.items()
            if kind in self.rows
        }

    @property
    def loaded(self) -> dict[int, int]:
        """The row whose data is a force on the value or the slope."""
        rows = self.rows | ({self._natural[0]: self._free} if self._free is not None else {})
        return {j: rows[kind] for j, kind in ((self.field, SHEAR), (self.slope, MOMENT)) if kind in rows}

    @property
    def takes_flux(self) -> bool:
        """Whether a condition of the user's gives the shear force, so that the rest of the flux stays."""
        return SHEAR in self.rows

    def needed_twist(self, equation: Forms) -> complex | None:
        """On a loose edge, the twisting stiffness that the equation must gain for its conditions to be natural."""
        if not self.is_loose:
            return None
        if self._natural:
            return 0.0
        flux = self._edges.intrinsic(-self._moment(equation, self._edges.normal))
        return complex(-self._without(flux, MOMENT, self._conditions[self.rows[MOMENT]])[1][..., self.field, 3].mean())

    def remainder(
        self, equation: Forms, twist: Forms, conditions: Mapping[int, Forms], is_mass: bool = False
    ) -> Remainder:
        """For the weak expressions of an equation, to which `twist` is added in the cells, and its `loaded` rows."""
        edges, found = self._edges, Remainder({}, {})
        normal, tangent = edges.normal, edges.tangent
        for kind, place in ((SHEAR, self.field), (MOMENT, self.slope)):
            if kind not in (*self.rows, *self._natural):
                continue
            parts = [twist] if kind in self._natural else [equation, twist]
            flux, torque = (-np.sum([self._moment(each, way) for each in parts], axis=0) for way in (normal, tangent))
            if kind == SHEAR:
                flux = self._shear(equation) if kind in self.rows else 0 * flux
                if kind in self.rows and self.is_loose:
                    flux, torque = flux - edges.along(torque), 0 * torque
                self._add(found, FieldDerivative(place, 3), edges.intrinsic(torque))
            flux = edges.intrinsic(flux)
            if kind in self.rows:
                multiplier, flux = self._without(flux, kind, self.expression(conditions[self.rows[kind]]))
                if multiplier.any():
                    found.multipliers[place, self.rows[kind]] = self._function(multiplier)
            elif kind == self._natural[0] and self._free is not None and not is_mass:
                factor = -1 / self._problem.free_edges[self._free][1]
                found.multipliers[place, self._free] = Fun(factor, self.sides)
                flux = flux - factor * self.expression(conditions[self._free])
            if self.is_loose and flux[..., ORDER[kind] <= ORDER].any():
                raise Unsuitable(NATURAL)
            self._add(found, FieldDerivative(place, 0), flux)
        if self._natural == [SHEAR] and SLOPE in self.rows and self._tension(equation)[..., ORDER == 2].any():
            raise Unsuitable("the divergence form, with no coefficient in front of it, for Free on an edge of symmetry")
        return found

    def times(self, place: int, factor: Fun, forms: Forms) -> dict[Integrand, Array]:
        """The terms of a factor times an expression, against the value or the slope."""
        found = Remainder({}, {})
        self._add(
            found, FieldDerivative(place, 0), self._edges.sampled(factor)[..., None, None] * self.expression(forms)
        )
        return found.terms

    def expression(self, forms: Forms) -> Array:
        """That of a condition."""
        return self._edges.intrinsic(self._edges.cartesian({j: each.terms for j, each in forms.items()}, self._fields))

    def _kind(self, condition: Array) -> int:
        """The highest derivative across the edge, which must lead the others everywhere."""
        present = np.abs(condition).max(axis=(0, 1)) > 0
        kind = [VALUE, SLOPE, MOMENT, SHEAR][ACROSS[present[self.field]].max()]
        sizes = np.abs(condition[..., self.field, kind])
        is_alone = kind > SLOPE or np.count_nonzero(present) == 1
        if not is_alone or present[:, ORDER[kind] < ORDER].any() or sizes.min() <= 1e-10 * sizes.max():
            raise Unsuitable(f"{_PAIRS}, where a value or a normal slope stands alone")
        return kind

    def _without(self, flux: Array, kind: int, condition: Array) -> tuple[Array, Array]:
        if not condition[..., self.field, kind].all():
            raise Unsuitable("conditions that are linear in their highest derivative")
        multiplier = flux[..., self.field, kind] / condition[..., self.field, kind]
        part = multiplier[..., None, None] * condition
        return multiplier, significant(flux - part, np.abs(flux) + np.abs(part))

    def _moment(self, forms: Forms, direction: Array) -> Array:
        """n.M.direction, in Cartesian form."""
        normal, total = self._edges.normal, self._edges.cartesian({}, self._fields)
        for a, b in (0, 0), (0, 1), (1, 1):
            factor = (normal[..., a] * direction[..., b] + normal[..., b] * direction[..., a]) / 2
            total = total + factor[..., None, None] * self._within(forms, (a, b))
        return total

    def _shear(self, forms: Forms) -> Array:
        """n.div M + n.F"""
        total = self._tension(forms)
        for outer in (0, 0), (0, 1), (1, 1):
            for a, b in outer, outer[::-1]:
                rates = {
                    j: [part for term in form.terms if term.outer == outer for part in derivative_within(term, b)]
                    for j, form in forms.items()
                }
                total = total + self._edges.normal[..., a, None, None] * self._edges.cartesian(rates, self._fields) / 2
        return total

    def _tension(self, forms: Forms) -> Array:
        """n.F"""
        return np.asarray(sum(self._edges.normal[..., a, None, None] * self._within(forms, (a,)) for a in range(2)))

    def _within(self, forms: Forms, outer: tuple[int, ...]) -> Array:
        terms = {j: [term for term in form.terms if term.outer == outer] for j, form in forms.items()}
        return self._edges.cartesian(terms, self._fields)

    def _add(self, found: Remainder, test: FieldDerivative, expression: Array) -> None:
        """Only the value and the slope are known on an edge."""
        plates = self._problem.plates
        for j, place in np.argwhere(np.abs(expression).max(axis=(0, 1)) > 0).tolist():
            across, along = ACROSS[place], ORDER[place] - ACROSS[place]
            if across > (j in plates) or along > 2:
                raise Unsuitable(
                    "conditions that give the moment n.M.n or the shear force of the equation, as Free does"
                )
            trial = FieldDerivative(self._fields + plates.index(j) if across else j, (0, 3, 4)[along])
            found.terms[Integrand(test, trial)] = self._edges.series(expression[..., j, place])

    def _function(self, values: Array) -> Fun:
        return Fun.from_coefficients(self.sides, self._edges.series(values).ravel())

    def _coefficient(self, values: Array) -> Any:
        mean = values.mean().item()
        return mean if np.abs(values - mean).max() <= 1e-13 * abs(mean) else self._function(values)


def derivative_within(term: Term, axis: int) -> list[Term]:
    """The derivative of what is within the outer ones, cell by cell."""
    _, inner, value = term
    return [Term((), (*inner, axis), value), Term((), inner, Partial(axis) * value if isinstance(value, Fun) else 0.0)]
