"""The value of a goal J for one solution, and its error by the dual-weighted residual (Becker and Rannacher, 2001).

The dual solution z solves the transposed equations with the derivative of J for its load. Then J(u) - J(u_h) is the
residual of u_h, weighted with z - z_h. On each cell that is at most the product of the errors of the two in the energy
norm, and `indicators.py` reads those off the tails of their series.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from ...arrays import EPSILON, Array, length
from ...assembly.discrete_problem import DiscreteProblem
from ...assembly.inverses.structure import Solver
from ...domains.domain import Region
from ...forms.goal import Goal
from ...functions.fun import Fun
from ...functions.norms import size_of
from ...linalg.inner_product import EUCLIDEAN

_NUDGE = 1e-7  # a relative change of the fields, which is far above rounding and still acts linearly
_MORE_POINTS = 3  # of the rule that measures the error of the usual one


@dataclass(frozen=True)
class GoalValues:
    """For each entry of a goal: its value; its `sensitivity`, the change for a unit relative change of the fields; the
    error of its own `quadrature`; and while cells are refined, its `duals`, one for each field. The size of its `terms`
    is its sensitivity on the first cells.
    """

    goal: Goal
    values: Array
    sensitivities: Array
    quadrature: Array
    duals: list[list[Fun]]
    terms: Array

    @staticmethod
    def of(
        goal: Goal, equations: DiscreteProblem, solver: Solver, vector: Array, fields: Sequence[Fun], has_duals: bool
    ) -> "GoalValues":
        """For a solution, as a vector and as fields. The `solver` is that of its Jacobian."""
        values, derivatives = goal.at(fields)
        corrections, duals = 0 * values, []
        if has_duals or equations.has_reactions:
            found = equations.linearised_goals([each() for each in derivatives], vector, fields)
            corrections = np.array([each.correction for each in found])
            duals = [each.dual(solver) for each in found if has_duals]
        return GoalValues.read(goal, fields, values, corrections, duals)

    @staticmethod
    def read(
        goal: Goal, fields: Sequence[Fun], values: Array, corrections: Array, duals: list[list[Fun]]
    ) -> "GoalValues":
        """From its plain `values` for some fields, and the `corrections` of its fluxes."""
        sensitivities = np.abs(goal.at(list(map(_nudged, fields))).values - values) / _NUDGE
        is_linear = goal.is_linear(cast(Region, fields[0].domain))
        quadrature = 0 * sensitivities if is_linear else np.abs(goal.at(fields, _MORE_POINTS).values - values)
        values = values + corrections
        sensitivities = np.maximum(sensitivities, np.abs(values))
        quadrature = quadrature * (quadrature > 16 * EPSILON * sensitivities)
        return GoalValues(goal, values, sensitivities, quadrature, duals, sensitivities)

    def by_part(self, errors: Array) -> Array:
        """The norm over each number or array of the goal, from a size for each entry."""
        return np.array([length(errors[part]) for part in self.goal.parts])

    def scales(self, errors: Array, rounding: float) -> Array:
        """What the error of each part is relative to, given those of the entries and the `rounding` of the fields.

        That is its value. But one that is zero to rounding has the size of its terms.
        """
        sizes, noise, terms = (
            self.by_part(self.values),
            rounding * self.by_part(self.sensitivities),
            self.by_part(self.terms),
        )
        is_zero = np.maximum(sizes, self.by_part(errors)) <= 4 * noise
        return np.asarray(np.where(is_zero, np.where(terms > 0, terms, 1), np.maximum(sizes, noise)))


def _nudged(field: Fun) -> Fun:
    """With each coefficient changed by its own size, and the first three degrees by that of the whole as well."""
    space, degree = field.space, field.degree
    low = size_of(field) * (space.lattice(degree).degrees <= 2) / np.sqrt(space.mean_squares(degree) * space.cell_count)
    noise = np.sign(EUCLIDEAN.random(len(low))) * (np.abs(field.coefficients) + low)
    return Fun.from_coefficients(space, field.coefficients + _NUDGE * noise)
