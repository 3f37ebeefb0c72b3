"""The conditions of a beam at the ends of its interval, and the terms that they leave in the weak form.

The equation M'' + F' + G = f, tested with v, leaves  n (M' + F) v - M dv/dn  at an end with the normal n. Where v or
its slope is free, multiples of the conditions take the second and third derivatives out of those.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...arrays import Array
from ...domains.cells import Boundary
from ...forms.expansion import Term
from ...forms.placed_form import PlacedForm
from ...functions.fun import Fun
from ..galerkin.integrands import FieldDerivative, Integrand
from ..method import Unsuitable
from .edges import MOMENT, SHEAR, SLOPE, VALUE, significant
from .supports import Forms, Remainder, derivative_within

_KINDS = VALUE, SLOPE, MOMENT, SHEAR
_PAIRS = "at each end, either the value or the shear force, and either the slope or the bending moment"


class Ends:
    """What a `Support` is to a plate. Entry [end, j, n] of an expression multiplies derivative n of unknown j."""

    def __init__(self, problem: PlacedForm, sides: Boundary, field: int, rows: Sequence[int]) -> None:
        self._problem, self.sides, self.field, self._fields = problem, sides, field, len(problem.unknowns)
        self.slope, self._normals = self._trace(field, 1), sides.normals[0, :, 0]
        stated = [row for row in rows if row not in problem.free_edges]
        self._conditions = {row: self._expression(problem.rows[row].forms or {}) for row in stated}
        values = {row: order for row, each in self._conditions.items() if (order := self._order(each)) < 2}
        self.rows = {_KINDS[order]: row for row, order in values.items()}
        self._natural = [row for row in stated if row not in values]
        self._open = [order for order in (0, 1) if order not in values.values()]
        self._free = next((row for row in rows if row in problem.free_edges), None)
        needed = 2 - len(self._open), len(self._open)
        is_alone = all(np.count_nonzero(self._conditions[row].any(axis=0)) == 1 for row in values)
        is_whole = len(self._natural) == needed[1] if self._free is None else needed[1] and not self._natural
        if len(values) != needed[0] or not is_alone or not is_whole:
            raise Unsuitable(_PAIRS)

    @property
    def fixed(self) -> dict[int, tuple[int, Any]]:
        """As in a `Patch`."""
        given = {order: self.rows[_KINDS[order]] for order in (0, 1) if order not in self._open}
        factors = {order: self._on_trace(self._conditions[row], self.field, order) for order, row in given.items()}
        return {self._trace(self.field, order): (row, self._function(factors[order])) for order, row in given.items()}

    @property
    def loaded(self) -> dict[int, int]:
        """The rows whose data is a force or a moment."""
        rows = self._natural if self._free is None else [self._free]
        return {self._trace(self.field, order): row for order, row in zip(self._open, rows, strict=False)}

    @property
    def takes_flux(self) -> bool:
        """Whether the value is free, and its condition is not the vanishing of the whole force."""
        return 0 in self._open and self._free is None

    def remainder(
        self, equation: Forms, twist: Forms, conditions: Mapping[int, Forms], is_mass: bool = False
    ) -> Remainder:
        """For the weak expressions of an equation, and its `loaded` rows. A beam has no twist."""
        found, tests = Remainder({}, {}), [self._trace(self.field, order) for order in self._open]
        if self._free is not None and not is_mass:  # its data is the force if the value is free, and else the moment
            factor = -1 / self._problem.free_edges[self._free][1]
            found.multipliers[tests[0], self._free] = Fun(factor, self.sides)
            self._add(found, tests[0], -factor * self._expression(conditions[self._free]))
        if not self._natural:
            return found
        fluxes = np.stack([self._flux(equation, order) for order in self._open], axis=1)
        rows = np.stack([self._expression(conditions[row]) for row in self._natural], axis=1)
        leading = rows[:, :, self.field, 2:]
        scales = np.abs(leading).max(axis=2, keepdims=True)
        if not scales.all() or (np.linalg.matrix_rank(leading / scales) < len(self._natural)).any():
            raise Unsuitable(_PAIRS)
        multipliers = fluxes[:, :, self.field, 2:] @ np.linalg.pinv(leading / scales) / scales.mT
        taken = np.einsum("etr,erjn->etjn", multipliers, rows)
        rests = significant(fluxes - taken, abs(fluxes) + np.einsum("etr,erjn->etjn", abs(multipliers), abs(rows)))
        for place, test in enumerate(tests):
            self._add(found, test, rests[:, place])
            for row, factors in zip(self._natural, multipliers[:, place].T, strict=True):
                if factors.any():
                    found.multipliers[test, row] = self._function(factors)
        return found

    def times(self, place: int, factor: Fun, forms: Forms) -> dict[Integrand, Array]:
        """The terms of a factor times an expression, against the value or the slope."""
        found = Remainder({}, {})
        self._add(found, place, factor.coefficients[:, None, None] * self._expression(forms))
        return found.terms

    def _flux(self, equation: Forms, order: int) -> Array:
        """What multiplies the value of a test function, or its outward slope."""
        moments = {j: [term for term in form.terms if len(term.outer) == 2] for j, form in equation.items()}
        if order:
            return -self._sampled(moments)
        forces = {j: [term for term in form.terms if len(term.outer) == 1] for j, form in equation.items()}
        rates = {j: [part for term in terms for part in derivative_within(term, 0)] for j, terms in moments.items()}
        return np.asarray(self._normals[:, None, None] * (self._sampled(forces) + self._sampled(rates)))

    def _expression(self, forms: Forms) -> Array:
        return self._sampled({j: form.terms for j, form in forms.items()})

    def _sampled(self, terms: Mapping[int, Sequence[Term]]) -> Array:
        """What stands within the outer derivatives."""
        table = np.zeros((len(self._normals), self._fields, 4), dtype=complex)
        for j, own in terms.items():
            for _, inner, value in own:
                table[:, j, len(inner)] += Fun(value, self.sides).coefficients
        return table if table.imag.any() else table.real

    def _order(self, condition: Array) -> int:
        return int(np.flatnonzero(condition[:, self.field].any(axis=0)).max(initial=0))

    def _trace(self, field: int, order: int) -> int:
        """The place of a value or a slope among the fields of the sides."""
        return self._fields + self._problem.plates.index(field) if order else field

    def _on_trace(self, expression: Array, field: int, order: int) -> Array:
        """The factor of a value, or of an outward slope."""
        return np.asarray(expression[:, field, order] * self._normals**order)

    def _add(self, found: Remainder, test: int, expression: Array) -> None:
        """Only values, and the slopes of beams, are known at an end."""
        for j, order in np.argwhere(expression.any(axis=0)).tolist():
            if order > (j in self._problem.plates):
                raise Unsuitable("conditions that give the bending moment and the shear force of the equation")
            key = Integrand(FieldDerivative(test, 0), FieldDerivative(self._trace(j, order), 0))
            found.terms[key] = self._on_trace(expression, j, order)[None]

    def _function(self, values: Array) -> Fun:
        return Fun.from_coefficients(self.sides, values)
