"""The equations of a problem, lowered once, for any cells and any degree."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import nullcontext
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Generic, TypeVar, cast

import numpy as np

from ..domains.domain import Region
from ..domains.triangulation import Polytope
from ..equations.contents import is_plain_zero
from ..equations.expression import Equation, unknowns_in
from ..equations.initial import as_field
from ..equations.time import Timed, at_time, by_power_of_dt
from ..errors import UnsupportedProblemError
from ..functions.approximation.resolution import Resolution
from ..operators.conditions import OutwardFlux
from ..operators.operator import Identity, Operator, leaves_of
from .differential import Differential
from .expansion import Placement, mean_of
from .graph.linearisation import SKETCH_DEGREE, linearised
from .graph.terms import TermReader
from .lowering import NotDifferential, differential_of
from .natural import outward, with_fluxes
from .row import Operators, Row

Found = TypeVar("Found")


class Form:
    """The `unknowns` in the order of their creation, and the `rows`: the user's first, then those that spaces imply.

    `local` has the row that determines each unknown that is never differentiated, if those are to be told apart. A
    number is always local, and its row there only holds its place.
    """

    def __init__(
        self,
        equations: Sequence[Equation],
        domain: Region,
        time: float | None = None,
        local: Mapping[int, int] | None = None,
    ) -> None:
        """`domain` has some cells of the unknowns'. Equations in time need a `time` at which to look at their data."""
        self.equations, self.domain, self.time, self.unknowns = equations, domain, time, unknowns_in(equations)
        self.places = {unknown.serial: place for place, unknown in enumerate(self.unknowns)}
        self._known: dict[Hashable, Any] = {}
        reader = TermReader(self.unknowns, domain, time)
        rows = [self._split(equation, reader) for equation in equations]
        self._with_flux = {
            each.unknown: row for each, row in zip(equations, rows, strict=True) if each.unknown is not None
        }
        self.rows = [with_fluxes(row, self._flux) if self._has_flux(row) else row for row in rows]
        self.local = dict(local or {})
        for place in (place for place, unknown in enumerate(self.unknowns) if unknown.is_number):
            self.local[place] = len(self.rows)
            self.rows.append(Row({place: Identity}))
        self.yielding = {
            i: self.places[each.yields.serial] for i, each in enumerate(equations) if each.yields is not None
        }

    def with_masses(self, masses: Mapping[int, Operators]) -> "Form":
        """The same equations with other masses in some rows."""
        other = copy(self)
        other.rows = [replace(row, mass=masses.get(i, row.mass)) for i, row in enumerate(self.rows)]
        other._known = {key: each for key, each in self._known.items() if isinstance(key, int)}
        return other

    def differential(self, operator: Operator) -> Differential | None:
        """That of one of its operators on an unknown; None if it has none."""
        if (key := id(operator)) not in self._known:
            self._known[key] = operator, differential_of(operator, self.domain)
        return cast(Differential | None, self._known[key][1])

    def once(self, key: tuple[Hashable, ...], find: Callable[[], Found]) -> Found:
        """The result of some symbolic work, which is done only the first time."""
        if key not in self._known:
            self._known[key] = find()
        return cast(Found, self._known[key])

    def _split(self, equation: Equation, reader: TermReader) -> Row:
        parts = {
            self.places[u.serial]: {0: each} if self.time is None else by_power_of_dt(each)
            for u, each in equation.expression.terms
        }
        linear, mass = ({j: powers[n] for j, powers in parts.items() if n in powers} for n in range(2))
        data = equation.data if self.time is not None else at_time(equation.data, None)
        timed = tuple([term for term in data if isinstance(term[1], Timed)])
        static = tuple([term for term in data if not isinstance(term[1], Timed) and not is_plain_zero((term,))])
        return Row(linear, mass, reader.terms(equation.expression), static, timed)

    def _has_flux(self, row: Row) -> bool:
        operators = (*row.linear.values(), *row.mass.values()) if self._with_flux else ()
        return any(isinstance(leaf, OutwardFlux) for each in operators for leaf in leaves_of(each))

    def _flux(self, free: OutwardFlux) -> tuple[Row, float]:
        equation, place = self._with_flux[free.unknown], self.places[free.unknown]
        try:
            flux = outward(equation, free, {self.places[serial] for serial in free.pressures}, self.domain)
        except NotDifferential:
            raise UnsupportedProblemError("Free needs an equation whose operators are differential ones") from None
        return flux, self.once(("sign", place), partial(self._sign, equation, place)) if free.is_signed else 1.0

    def _sign(self, equation: Row, place: int) -> float:
        """That of the mean coefficient of an unknown's pure second derivatives.

        A mean needs no resolved series, and a rough coefficient has none until the cells are refined.
        """
        domain = self.domain
        with Resolution(domain, SKETCH_DEGREE).in_force() if isinstance(domain, Polytope) else nullcontext():
            fields = [as_field(0.0, domain.space, SKETCH_DEGREE)] * len(self.unknowns)
            terms = [
                *equation.linear.items(),
                *(each for term in equation.nonlinear for each in linearised(term, fields, 0.0)),
            ]
            found = filter(None, (differential_of(operator, domain) for j, operator in terms if j == place))
            pure = [
                each for own in found for (a, b, _), each in own.terms.items() if len(a + b) == 2 and len({*a, *b}) == 1
            ]
            total = sum(map(mean_of, map(Placement(domain).series, pure)))
        return -1.0 if np.real(total) < 0 else 1.0


class PerDomain(Generic[Found]):
    """One form serves all the refinements of its domain. A curved domain that is then meshed needs another."""

    def __init__(self, make: Callable[[Region], Found]) -> None:
        self._make, self._made = make, dict[bool, Found]()

    def __call__(self, cells: Region) -> Found:
        if (is_meshed := isinstance(cells, Polytope)) not in self._made:
            self._made[is_meshed] = self._make(cells)
        return self._made[is_meshed]
