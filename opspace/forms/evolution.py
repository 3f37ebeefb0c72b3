"""Equations in time, brought to first order.

An unknown under Dt**2, or under Dt in a nonlinear term, gets its velocity as a further unknown. One that is never
differentiated in space, such as that velocity or a concentration that does not diffuse, is *local*: it has an equation
of its own at each point, and needs no boundary conditions. What is left of a time step is then elliptic, as the methods
for meshes need.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from ..arrays import length
from ..domains.domain import Region
from ..equations.cells import cells_for
from ..equations.expression import Equation, Expression, Unknown, unknowns_in
from ..equations.initial import values_and_velocities
from ..equations.numbers import mean
from ..equations.time import Dt, at_time, by_power_of_dt, orders_in_nonlinear_terms, orders_in_time
from ..errors import IllPosedError, UnsupportedProblemError
from ..functions.fun import Fun
from ..operators.basic import Multiplication
from ..operators.operator import Identity
from .data import RightSide
from .expansion import as_coefficient
from .form import Form, PerDomain
from .placed_form import Linearisation, PlacedForm
from .placed_row import PlacedRow

_LEAST_FACTOR = 1e-3  # a coefficient that comes nearer to zero than this, beside its largest value, is not divided by


@dataclass(frozen=True)
class Evolution:
    """Equations of first order, and the value of each unknown at t = 0.

    The user's unknowns come first. `velocities` has the place of the velocity of each that needs one. If it
    `is_implicit`, some velocity has no derivative itself: the equations give it, so its first value is only a guess.
    """

    equations: Sequence[Equation]
    initial: Sequence[Any]
    velocities: dict[int, int]
    is_implicit: bool
    orders: Sequence[int]  # in time, of the user's unknowns
    _linearised: list[PerDomain[Any]] = field(default_factory=list, init=False)  # for the one run from this state

    @staticmethod
    def of(equations: Sequence[Equation]) -> "Evolution":
        """The user's equations, starting from zero."""
        unknowns = unknowns_in(equations)
        splits = [[(u, by_power_of_dt(operator)) for u, operator in each.expression.terms] for each in equations]
        highest = orders_in_time(each.expression for each in equations)
        within = dict(sorted(pair for each in equations for pair in orders_in_nonlinear_terms(each.expression).items()))
        orders = [highest[u.serial] for u in unknowns]
        if max(orders) == 0:
            raise IllPosedError("evolve needs an equation with Dt * u; for a steady problem, use solve")
        if max(orders) > 2 or max(within.values(), default=0) > 1:
            raise UnsupportedProblemError(
                "evolve takes first and second derivatives in time, and only first ones in a nonlinear term or with a "
                "TimeDependent factor: write Dt * u == v, and use v"
            )
        moving = [j for j, u in enumerate(unknowns) if orders[j] == 2 or within.get(u.serial)]
        velocities = {unknowns[j].serial: Unknown(unknowns[j].space) for j in moving}
        for place, (serial, velocity) in enumerate(velocities.items()):
            velocity.rate_of, velocity.is_number = serial, unknowns[moving[place]].is_number
        first_order = [
            replace(
                each,
                expression=Expression(
                    [
                        (velocities[u.serial], Dt * part) if power == 2 else (u, Dt**power * part)
                        for u, parts in row
                        for power, part in parts.items()
                    ],
                    each.expression.known,
                    each.expression.nonlinear,
                ),
            )
            for each, row in zip(equations, splits, strict=True)
        ]
        first_order += [
            (mean(u.domain) if u.is_number else Identity) * (Dt * u - velocities[u.serial]) == 0
            for u in unknowns
            if u.serial in velocities
        ]
        places = dict(zip(moving, count(len(unknowns)), strict=False))
        is_implicit = any(orders[j] < 2 for j in moving)
        return Evolution(first_order, [0.0] * (len(unknowns) + len(moving)), places, is_implicit, orders)

    @property
    def unknowns(self) -> list[Unknown]:
        """With the velocities."""
        return list(unknowns_in(self.equations))

    def starting_from(self, initial: Any) -> "Evolution":
        """The same equations with the user's `initial`."""
        values, speeds = values_and_velocities(initial, self.unknowns[: len(self.orders)], self.orders)
        return replace(self, initial=[*values, *(speeds[j] for j in self.velocities)])

    def on(self, cells: Region, duration: float) -> tuple[PlacedForm, "Redundant"]:
        """The problem; and the conditions that it leaves out, because the others already imply them."""
        cells = cells_for(self.equations, cells)
        if not self._linearised:
            self._linearised.append(PerDomain(partial(self._lowered, duration)))
        kept, whole, redundant = self._linearised[0](cells)
        rows = PlacedForm(whole, cells).rows if redundant else []
        return PlacedForm(kept, cells), Redundant([rows[index] for index in redundant])

    def _lowered(self, duration: float, cells: Region) -> tuple[Linearisation, Linearisation, list[int]]:
        """With and without the conditions on local unknowns that are redundant, and the rows of those."""
        whole = Linearisation(Form(self.equations, cells, duration / np.e), self.initial, duration)
        if not (local := local_unknowns(problem := PlacedForm(whole, cells))):
            return whole, whole, []
        rows, kept, redundant = problem.rows, dict(enumerate(self.equations)), []
        on_local = [i for i in problem.conditions if rows[i].operators.keys() <= local.keys() and i in kept]
        covered = [rows[i].facets for i in problem.conditions if not rows[i].operators.keys() <= local.keys()]
        for index in on_local:
            if np.isin(rows[index].facets, np.concatenate([[], *covered])).all():
                redundant.append(index)
                del kept[index]
            else:
                kept[index] = _without_local(kept[index], problem, local, self.equations)
        renumbered = {place: list(kept).index(row) for place, row in local.items()}
        form = Form(list(kept.values()), cells, duration / np.e, renumbered)
        return Linearisation(form, self.initial, duration), whole, redundant


@dataclass(frozen=True)
class Redundant:
    """Conditions on local unknowns, where the other unknowns have theirs."""

    rows: Sequence[PlacedRow]

    def misfit(self, fields: Sequence[Fun], time: float) -> float:
        """How far they are from holding, relative to the fields in them."""
        misfits = [0.0]
        for row in self.rows:
            if not row.mass and not row.nonlinear:
                data = RightSide(row, at_time(row.static + row.timed, time), 2 * fields[0].degree).load(0).value
                gap = sum((operator * fields[j] for j, operator in row.linear.items()), -data)
                sizes = [np.abs(fun.coefficients).max() for fun in (gap, data, *fields)]
                misfits.append(float(sizes[0] / (length(np.array(sizes[1:])) or 1)))
        return max(misfits)


def local_unknowns(problem: PlacedForm) -> dict[int, int]:
    """The row without derivatives that determines each unknown that is never differentiated."""
    interior = [index for index in problem.interior if index not in map(problem.local.get, problem.numbers)]
    rows = [index for index in interior if not problem.rows[index].order and problem.rows[index].is_scalar]
    if not rows or len(rows) == len(interior):
        return {}
    differentiated = {
        j
        for index in problem.interior
        for j, operator in problem.rows[index].operators.items()
        if problem.order_on(j, operator)
    }
    places = [j for j in range(len(problem.unknowns)) if j not in differentiated | problem.numbers.keys()]
    pattern = np.reshape([j in problem.rows[i].operators for j in places for i in rows], (len(places), len(rows)))
    partners = maximum_bipartite_matching(sparse.csr_array(pattern), perm_type="column")
    return {place: rows[partner] for place, partner in zip(places, partners, strict=True) if partner >= 0}


def _without_local(
    condition: Equation, problem: PlacedForm, local: dict[int, int], equations: Sequence[Equation]
) -> Equation:
    """A condition on a velocity, for one, as a condition on Dt * u. It stays as it is where that cannot be done."""
    domain, unknowns, result = problem.domain, problem.unknowns, condition.expression
    for place, index in local.items():
        row, own = problem.rows[index], [operator for u, operator in result.terms if u is unknowns[place]]
        if not own or place in row.mass or row.nonlinear or max(by_power_of_dt(own[0])):
            continue
        factor = as_coefficient(row.linear[place] * Fun(1, domain), domain)
        values = np.abs(factor.space.itransform(factor.coefficients) if isinstance(factor, Fun) else factor)
        others = [(u, operator) for u, operator in equations[index].expression.terms if u is not unknowns[place]]
        if others and values.min() > _LEAST_FACTOR * values.max():
            inverse = Multiplication(1 / factor) if isinstance(factor, Fun) else Identity / factor
            rest = [(u, operator) for u, operator in result.terms if u is not unknowns[place]]
            image = (own[0] * inverse) * Expression(others, equations[index].expression.known)
            result = Expression(rest, result.known, result.nonlinear) - image
    return Equation(result)
