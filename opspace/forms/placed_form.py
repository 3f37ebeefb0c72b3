"""A form on given cells: where each equation holds, the type of the system, and the element of each unknown."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from functools import cached_property, partial
from itertools import chain
from typing import Any, TypeVar, cast

import numpy as np

from ..arrays import Array
from ..domains.domain import Region
from ..domains.meshes.cutting.splitting import with_one_wall_each
from ..domains.triangulation import Polytope, on_cells
from ..elements.element import Element
from ..elements.h1 import H1, TaylorHoodPressure
from ..elements.hermite import C1
from ..elements.hhj import HellanHerrmannJohnson
from ..elements.l2 import L2
from ..elements.number import Number
from ..elements.rational.modes import Rational
from ..equations.cells import domain_of_unknowns
from ..equations.expression import Known
from ..equations.initial import as_field
from ..equations.signals import trial_times
from ..equations.time import Timed, at_time
from ..errors import IllPosedError, OpspaceError, UnsupportedProblemError
from ..functions.fun import Fun
from ..linalg.assignment import best_pairing
from ..operators.arithmetic import Formula
from ..operators.basic import Evaluation
from ..operators.boundary import BoundaryTrace
from ..operators.conditions import FreeEdge, PeriodicTrace
from ..operators.operator import Operator, leaves_of, terms_of
from .data import RightSide
from .expansion import Placement
from .form import Form
from .graph.linearisation import SKETCH_DEGREE, LinearTerm, linearised
from .graph.nodes import Given, all_nodes, is_analytic
from .graph.terms import site_on
from .implied import vanishing_traces
from .placed_row import PlacedRow, Range
from .row import Operators, Row, by_unknown
from .symbol import Symbol

Found = TypeVar("Found")


class Linearisation:
    """A form with its nonlinear terms frozen at a first `state`, and with a `rate` in place of Dt.

    That is the kind of problem that each step solves, so all that is read off it holds for every round.
    """

    def __init__(self, form: Form, state: Sequence[Any] = (), duration: float = 0.0, rate: float | None = None) -> None:
        self.form, self._state, self.duration = form, state, duration
        self.rate = np.e / (duration or 1) if rate is None else rate
        self.verdicts: dict[Hashable, Any] = {}
        self._rows: dict[bool, list[tuple[Operators, list[list[LinearTerm]]]]] = {}

    def rows(self, cells: Region) -> list[tuple[Operators, list[list[LinearTerm]]]]:
        """The operators of each row, and their part from each nonlinear term. One cell keeps more variation."""
        if (is_one := cells.space.cell_count == 1) not in self._rows:
            form, fields = self.form, list[Fun]()
            if any(row.nonlinear for row in form.rows):
                pairs = zip(self._state, form.unknowns, strict=True)
                fields = [as_field(value, u.space.plain_on(cells), SKETCH_DEGREE) for value, u in pairs]
            self._rows[is_one] = [self._linearised(row, fields) for row in form.rows]
        return self._rows[is_one]

    def _linearised(self, row: Row, fields: Sequence[Fun]) -> tuple[Operators, list[list[LinearTerm]]]:
        # Coefficients that vary often vanish at 0, and at other round times.
        frozen = [linearised(term, fields, self.duration / np.e) for term in row.nonlinear]
        masses = [(j, self.rate * operator) for j, operator in row.mass.items() if self.rate]
        return by_unknown([*masses, *row.linear.items(), *chain(*frozen)]), frozen


class PlacedForm:
    """The rows are sorted into `interior` ones, `conditions` on the boundary, and `functionals`, which are numbers.

    `numbers` has the functional that determines each unknown number, and the other functionals are `constraints`.
    """

    def __init__(self, linearisation: Linearisation, cells: Region) -> None:
        """`cells` is a refinement of the unknowns' domain to work on."""
        self.linearisation, self.form = linearisation, (form := linearisation.form)
        self.equations, self.unknowns, self.local, self.yielding = (
            form.equations,
            form.unknowns,
            form.local,
            form.yielding,
        )
        self.domain, self.duration, self.rate = cells, linearisation.duration, linearisation.rate
        self.placement = Placement(cells)
        domain, extra_degree = form.once(("domain",), partial(domain_of_unknowns, self.unknowns))
        self.extra_degree = extra_degree if cells == domain else 0
        self.spaces = [unknown.space if cells == domain else cells.space for unknown in self.unknowns]
        self.plain_spaces = [unknown.space.plain_on(cells) for unknown in self.unknowns]
        self.is_polynomial = all(space.extra_degree is not None for space in self.plain_spaces)
        pairs = zip(form.rows, linearisation.rows(cells), strict=True)
        self.rows = [PlacedRow.of(row, *own, form, self.placement) for row, own in pairs]
        self.rows += [
            row for place in range(len(self.unknowns)) if place not in self.local for row in self._implied(place)
        ]
        self.periodic = {i: found for i, row in enumerate(self.rows) if len(row.facets) and (found := _periodic(row))}
        self.free_edges = {i: edge for i, row in enumerate(self.rows) if len(row.facets) and (edge := _free_edge(row))}
        self.functionals = [i for i, row in enumerate(self.rows) if row.range_space.is_numbers]
        self.conditions = [i for i, row in enumerate(self.rows) if len(row.facets)]
        self.interior = [i for i in range(len(self.rows)) if i not in self.functionals + self.conditions]
        self.numbers = self._equations_of_numbers()
        self.constraints = [i for i in self.functionals if i not in self.numbers.values()]
        if len(self.interior) < len(self.unknowns):
            raise IllPosedError(
                f"{len(self.unknowns) - len(self.numbers)} unknown(s) need as many equations inside the domain, but "
                f"there are {len(self.interior) - len(self.numbers)}; conditions on the boundary or at points "
                "do not count"
            )
        self.is_linear = not any(row.nonlinear for row in self.rows)
        self.is_steady = not any(row.mass for row in self.rows)
        self.is_steady_linear = self.is_linear and self.is_steady

    def once(self, name: str, find: Callable[[], Found]) -> Found:
        """A verdict that holds on all cells, and so is reached only on the first."""
        if (key := (name, self.domain.space.cell_count == 1)) not in (verdicts := self.linearisation.verdicts):
            verdicts[key] = find()
        return cast(Found, verdicts[key])

    def with_sides(self, sides: Sequence[RightSide]) -> "PlacedForm":
        """The same steady equations, with other data."""
        vars(other := copy(self))["sides"] = list(sides)
        return other

    @cached_property
    def sides(self) -> list[RightSide]:
        """The data of each row that is constant in time."""
        return [RightSide(row, row.static) for row in self.rows]

    @cached_property
    def trial_sides(self) -> list[list[RightSide]]:
        """The data of each row that varies, at a few times."""
        return [list(self._trials(row, row.timed)) for row in self.rows]

    @cached_property
    def nonlinear_data(self) -> list[RightSide]:
        """The data within nonlinear terms; at a few times, if it varies."""
        sides, cells = list[RightSide](), self.domain
        for term in (term for row in self.rows for term in row.nonlinear):
            for leaf in (node for node in all_nodes(term.value) if isinstance(node, Given)):
                is_inside = not isinstance(leaf.value, Fun) or leaf.value.domain.dim == cells.dim
                region = term.domain if is_inside else site_on(leaf.value.domain, cells)
                where, known = Range(cells, region.space), ((leaf.operator, leaf.value),)
                is_timed = isinstance(leaf.value, Timed)
                sides += self._trials(where, known) if is_timed else [RightSide(where, known, is_trial=True)]
        return sides

    @cached_property
    def formulas(self) -> list[Formula]:
        """The callables that nonlinear terms read on the cells."""
        terms = [term for row in self.rows for term in row.nonlinear if term.domain == self.domain]
        leaves = [node for term in terms for node in all_nodes(term.value) if isinstance(node, Given)]
        return [leaf.value for leaf in leaves if isinstance(leaf.value, Formula)]

    @cached_property
    def is_analytic(self) -> bool:
        """Whether the terms have a complex derivative."""
        return self.is_linear or is_analytic(*(term.value for row in self.rows for term in row.nonlinear))

    @property
    def is_semilinear(self) -> bool:
        """Whether the highest derivatives of each equation stand in its linear terms alone."""
        rows = (self.rows[index] for index in self.differential)
        return all(self.order_on(*term) < row.order for row in rows for term in chain(*row.frozen))

    def order_on(self, place: int, operator: Operator) -> int:
        """That of one of its operators, on the unknown in this place."""
        found = None if (space := self.plain_spaces[place]).value_shape else self.form.differential(operator)
        return operator.bind(space).order if found is None else found.order

    def joined_orders(self, index: int) -> int:
        """How many derivatives a periodic condition joins on an interval, from the value on."""
        forms = [form for i in self.interior if (form := (self.rows[i].forms or {}).get(self.periodic[index][0]))]
        return max([1, *(form.order for form in forms)])

    def _equations_of_numbers(self) -> dict[int, int]:
        """A functional for each number: one that has it, or else another number, or else that was written last."""
        if not (places := [place for place, unknown in enumerate(self.unknowns) if unknown.is_number]):
            return {}
        has = np.array([[place in self.rows[i].operators for i in self.functionals] for place in places])
        scores = has + 4.0 * has.any(axis=0) + np.linspace(0, 0.5 / len(places), has.shape[1])
        return {place: self.functionals[i] for place, i in zip(places, best_pairing(scores), strict=True)}

    @cached_property
    def elements(self) -> list[Element]:
        """That of each unknown, from the derivatives that the equations take of it."""
        kinds: dict[int, type[Element]] = {
            **{j: Rational for j, space in enumerate(self.plain_spaces) if space.extra_degree is None},
            **dict.fromkeys(self.local, L2),
            **dict.fromkeys(self.numbers, Number),
            **dict.fromkeys(self.multipliers, TaylorHoodPressure),
            **dict.fromkeys(self.plates, C1 if self.domain.dim == 1 else HellanHerrmannJohnson),
        }
        return [kinds.get(place, H1)() for place in range(len(self.unknowns))]

    @property
    def order(self) -> int:
        """The most derivatives that the energy takes of any unknown."""
        return max(each.order for each in self.elements)

    @property
    def polytope(self) -> Polytope:
        """The domain, for a method that has made sure that it is of simplices."""
        assert isinstance(self.domain, Polytope)
        return self.domain

    @cached_property
    def symbol(self) -> Symbol | None:
        """The principal symbol; None if the system is not square, or is known only as matrices."""
        tables = [self.rows[index].forms for index in self.interior]
        if len(tables) > len(self.unknowns) or None in tables:
            return None
        forms = {(i, j): form for i, table in enumerate(tables) for j, form in (table or {}).items()}
        return Symbol.of(self.domain, len(tables), forms)

    @cached_property
    def is_elliptic(self) -> bool:
        """Whether the symbol is known, and elliptic."""
        symbol = self.symbol
        return self.once("elliptic", lambda: symbol is not None and symbol.order >= 0 and symbol.is_elliptic())

    @property
    def is_second_order_elliptic(self) -> bool:
        """Whether there is one elliptic equation of second order for each unknown that is not local."""
        if not self.is_elliptic or self.symbol is None or self.multipliers:
            return False
        orders = {self.rows[index].order for index in self.differential}
        return orders == {2} and self.symbol.order == 2 * len(self.differential)

    @cached_property
    def multipliers(self) -> dict[int, int]:
        """For a saddle-point system like Stokes', the row of the constraint whose multiplier each such unknown is."""
        own = [index for index in self.interior if index not in self.local.values()]
        rows = [index for index in own if self.rows[index].order == 1]
        if (
            not rows
            or self.domain.dim == 1
            or {self.rows[index].order for index in own} != {1, 2}
            or not self.is_elliptic
        ):
            return {}
        orders = np.zeros((len(own), len(self.unknowns)), dtype=int)
        for found, index in zip(orders, own, strict=True):
            for place, form in (self.rows[index].forms or {}).items():
                found[place] = form.order
        places = np.flatnonzero(orders.max(axis=0) == 1).tolist()
        is_saddle = len(places) == len(rows) and not orders[np.isin(own, rows)][:, places].any()
        fits = self.symbol is not None and self.symbol.order == 2 * (len(own) - len(rows))
        return dict(zip(places, rows, strict=True)) if is_saddle and fits else {}

    @cached_property
    def plates(self) -> list[int]:
        """The unknowns of fourth order, on a line or in the plane. The others must be of second order, or local."""
        orders = sorted(self.rows[index].order for index in self.differential) if self.domain.ambient_dim <= 2 else []
        if (
            not {4} <= set(orders) <= {2, 4}
            or not self.is_elliptic
            or not self.symbol
            or self.symbol.order != sum(orders)
        ):
            return []
        forms = [each for index in self.differential for each in (self.rows[index].forms or {}).items()]
        places = sorted({place for place, form in forms if form.order == 4})
        return places if len(places) == orders.count(4) else []

    @property
    def supports(self) -> dict[int, tuple[float, ...]]:
        """The conditions that hold a plate at a point, with that point. Unlike others, those may bear a force."""
        if self.domain.dim == 1 and self.symbol and self.coverage.sum() < self.symbol.order and not self.free_edges:
            return {}  # they stand in for conditions at the ends
        rows = {
            i: self.rows[i].operators for i in self.constraints if self.rows[i].operators.keys() <= set(self.plates)
        }
        terms = {i: [term for each in own.values() for _, term in terms_of(each)] for i, own in rows.items()}
        return {i: own[0].point for i, own in terms.items() if len(own) == 1 and isinstance(own[0], Evaluation)}

    @cached_property
    def differential(self) -> list[int]:
        """The rows inside the domain, less those of local unknowns and of pressures."""
        return [index for index in self.interior if index not in (*self.local.values(), *self.multipliers.values())]

    @cached_property
    def vectors(self) -> list[list[int]]:
        """The places of the components of each vector unknown."""
        firsts = [each.place and each.place[0] for each in self.unknowns]
        return [
            [j for j, each in enumerate(firsts) if each == first]
            for first in dict.fromkeys(firsts)
            if first is not None
        ]

    @cached_property
    def coverage(self) -> Array:
        """Entry [c, f] tells whether the c-th condition holds on facet f."""
        table = np.zeros((len(self.conditions), self.domain.facet_count), dtype=bool)
        for covered, index in zip(table, self.conditions, strict=True):
            covered[self.rows[index].facets] = self.periodic.get(index, [None])[0] not in self.multipliers
        return table

    def _implied(self, place: int) -> list[PlacedRow]:
        """The conditions that a space builds in, where the user has not stated them too."""
        rows = []
        for order, is_zero in enumerate(
            self.form.once(("traces", place), partial(vanishing_traces, self.unknowns[place].space))
        ):
            stated = [row.facets for row in self.rows if row.boundary_trace == (place, order) and row.is_homogeneous]
            if facets := tuple(np.setdiff1d(np.flatnonzero(is_zero), np.concatenate([[], *stated])).tolist()):
                row = Row({place: self.form.once(("trace", order, facets), partial(BoundaryTrace, order, facets))})
                rows.append(PlacedRow.of(row, row.linear, [], self.form, self.placement))
        return rows

    def _trials(self, where: Range, timed: Known) -> Iterator[RightSide]:
        for time in trial_times([value for _, value in timed], where.region, self.duration) if timed else ():
            with suppress(OpspaceError):  # the step that meets it reports it, once the earlier ones are done
                side = RightSide(where, at_time(timed, time), is_trial=True)
                side.load(0)
                yield side


def _periodic(row: PlacedRow) -> tuple[int, PeriodicTrace] | None:
    """The unknown and the operator, if that is what the row says."""
    terms = [(place, term) for place, operator in row.operators.items() for _, term in terms_of(operator)]
    if not any(isinstance(leaf, PeriodicTrace) for _, term in terms for leaf in leaves_of(term)):
        return None
    if len(terms) > 1 or not isinstance(trace := terms[0][1], PeriodicTrace) or not row.is_homogeneous:
        raise UnsupportedProblemError("Periodic stands alone on an unknown, with zero data: Periodic(a, b) * u == 0")
    return terms[0][0], trace


def _free_edge(row: PlacedRow) -> tuple[int, complex] | None:
    """The plate and the factor of `Free`, if the row has that."""
    terms = [(place, *term) for place, operator in row.operators.items() for term in terms_of(operator)]
    found = [term for term in terms if any(isinstance(leaf, FreeEdge) for leaf in leaves_of(term[2]))]
    if len(found) > 1 or (found and not (found[0][1] and isinstance(found[0][2], FreeEdge))):
        raise UnsupportedProblemError("on a plate, a condition has Free once, and only a number may multiply it")
    return found[0][:2] if found else None


def stable_cells(cells: Polytope, problem_on: Callable[[Region], PlacedForm]) -> Region:
    """Cut further, if a pressure needs that. On one simplex, scalar unknowns keep the tau method and their space."""
    is_one = cells.space.cell_count == 1
    if not is_one and not problem_on(cells).multipliers:
        return cells
    cut: Region = on_cells(cells, with_one_wall_each(cells.triangulation))
    return cut if not is_one or ((problem := problem_on(cut)).multipliers and problem.vectors) else cells
