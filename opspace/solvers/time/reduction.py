"""Substituting for unknowns that are never differentiated, such as the velocity in a wave equation.

What is left of a time step is then elliptic in every unknown, as the methods for meshes need.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import length
from ...discretisations.method import LinearSolution
from ...equations.data import Load, RightSide
from ...equations.expression import Equation, Expression
from ...equations.form import as_coefficient
from ...equations.problem import Problem
from ...functions.fun import Fun
from ...operators.basic import Multiplication
from ...operators.operator import Identity, Operator
from ..linear import LinearTask


@dataclass(frozen=True)
class _Substitution:
    """Unknown `place` is inverse * (the data of `row` - its other terms). `users` are its terms in other rows."""

    place: int
    row: int
    inverse: Operator
    others: dict[int, Operator]
    users: dict[int, Operator]


class Reduction:
    """Solves a problem through a smaller one. Rows whose data is given as zero must always have zero data."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._table = {index: dict(problem.rows[index].operators) for index in range(len(problem.equations))}
        self._substitutions: list[_Substitution] = []
        self._redundant: list[int] = []
        while substitution := self._next_substitution():
            self._substitute(substitution)
        changed = {index for each in self._substitutions for index in each.users}
        equations = [
            Equation(
                Expression(
                    [(problem.unknowns[j], part) for j, part in row.items()],
                    ((Identity, 1.0),) if index in changed else problem.equations[index].expression.known,
                )
            )
            for index, row in self._table.items()
        ]
        self.task = LinearTask(Problem(equations, problem.domain) if self._substitutions else problem, None, keep=True)

    @property
    def substituted(self) -> list[int]:
        """The places of the unknowns that are not solved for."""
        return [each.place for each in self._substitutions]

    def solve(self, loads: Sequence[Load], degree: int) -> tuple[list[Fun], LinearSolution]:
        """Every field in the default space, for one load for each equation; and the linear of the smaller problem."""
        data, rows = dict(enumerate(loads)), self.problem.rows
        for each in self._substitutions:
            for index, user in each.users.items():
                share = RightSide(rows[index], ((user * each.inverse, data[each.row].value),)).load(degree)
                data[index] = Load.combination([(1.0, data[index]), (-1.0, share)])
        implied = [side.load(degree) for side in self.task.sides[len(self._table) :]]
        linear = self.task.system(degree).solve([data[index] for index in self._table] + implied)
        kept = [place for place in range(len(self.problem.unknowns)) if place not in self.substituted]
        fields = dict(zip(kept, self.task.plain(linear.fields), strict=True))
        for each in reversed(self._substitutions):
            rest = sum((-operator * fields[j] for j, operator in each.others.items()), data[each.row].value)
            fields[each.place] = Fun(each.inverse * rest, self.problem.domain, degree)
        return [fields[place] for place in sorted(fields)], linear

    def redundant_misfit(self, fields: Sequence[Fun], loads: Sequence[Load]) -> float:
        """How far the conditions that were left out are from holding, relative to the fields in them."""
        misfits = [0.0]
        for index in self._redundant:
            row = self.problem.rows[index]
            gap = sum((operator * fields[j] for j, operator in row.operators.items()), -loads[index].value)
            sizes = [
                np.abs(fun.coefficients).max() for fun in (gap, loads[index].value, *(fields[j] for j in row.operators))
            ]
            misfits.append(float(sizes[0] / (length(np.array(sizes[1:])) or 1)))
        return max(misfits)

    def _next_substitution(self) -> _Substitution | None:
        domain, spaces = self.problem.domain, self.problem.plain_spaces
        interior = {index: self._table[index] for index in self.problem.interior if index in self._table}
        orders = {(i, j): operator.bind(spaces[j]).order for i, row in interior.items() for j, operator in row.items()}
        differentiated = {j for (_, j), order in orders.items() if order}
        for (index, place), operator in ((key, interior[key[0]][key[1]]) for key in orders if differentiated):
            if (
                place in differentiated
                or not self.problem.rows[index].is_scalar
                or any(orders[index, j] for j in interior[index])
            ):
                continue
            factor = as_coefficient(operator * Fun(1, domain), domain)
            values = np.abs(factor.space.itransform(factor.coefficients) if isinstance(factor, Fun) else factor)
            if values.min() > 1e-3 * values.max():
                others = {j: part for j, part in interior[index].items() if j != place}
                users = {i: row[place] for i, row in self._table.items() if place in row and i != index}
                users = {i: user for i, user in users.items() if not self._is_redundant(i, place)}
                if others or all(len(self._table[i]) > 1 for i in users):  # else a row would have no unknown
                    return _Substitution(place, index, Multiplication(1 / factor), others, users)
        return None

    def _is_redundant(self, index: int, place: int) -> bool:
        """Whether a condition on this unknown alone stands where the others already have theirs."""
        rows = self.problem.rows
        covered = [rows[i].facets for i, row in self._table.items() if set(row) != {place}]
        facets = rows[index].facets
        return (
            set(self._table[index]) == {place}
            and len(facets) > 0
            and bool(np.isin(facets, np.concatenate(covered)).all())
        )

    def _substitute(self, each: _Substitution) -> None:
        self._substitutions.append(each)
        del self._table[each.row]
        for index in [index for index, row in self._table.items() if each.place in row]:
            if index not in each.users:
                self._redundant.append(index)
                del self._table[index]
                continue
            row = self._table[index]
            del row[each.place]
            for j, other in each.others.items():
                term = -each.users[index] * each.inverse * other
                row[j] = row[j] + term if j in row else term
