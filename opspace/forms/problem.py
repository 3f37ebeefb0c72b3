"""Equations sorted by where they hold: in the domain, on its boundary, or as single numbers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any, cast

import numpy as np

from ..arrays import Array
from ..domains.domain import BoundaryPart, Domain, Region
from ..domains.meshes.cutting.splitting import with_one_wall_each
from ..domains.triangulation import Polytope, on_cells
from ..elements.element import Element
from ..elements.h1 import H1, TaylorHoodPressure
from ..elements.hermite import C1
from ..elements.hhj import HellanHerrmannJohnson
from ..elements.l2 import L2
from ..elements.number import Number
from ..equations.cells import cells_for, domain_of_unknowns
from ..equations.expression import Equation, Known, Unknown, unknowns_in
from ..errors import DomainError, IllPosedError, UnsupportedProblemError
from ..functions.alignment import funs_in
from ..functions.fun import Fun
from ..limits import check_order
from ..operators.basic import Evaluation
from ..operators.bound import VariableFactor
from ..operators.boundary import BoundaryTrace, written_selection
from ..operators.conditions import FreeEdge, PeriodicTrace
from ..operators.conversion import common_space, convert, widest_plain
from ..operators.operator import Identity, Operator, leaves_of, terms_of
from ..spaces.space import Space
from .expansion import Expansion, expansion_of
from .symbol import Symbol, best_pairing


@dataclass(frozen=True, eq=False)
class Row:
    """One equation: the operator on each unknown, by the unknown's place, and the right side."""

    operators: dict[int, Operator]
    data: Known
    domain: Region
    range_space: Space
    order: int
    variable_factors: list[VariableFactor]
    is_scalar: bool

    @staticmethod
    def of(operators: dict[int, Operator], data: Known, domain: Region, spaces: Sequence[Space]) -> "Row":
        """Bind each operator to its unknown's plain space, which checks it, to learn where the equation holds."""
        # A rational basis has no matrices for derivatives, so the polynomials stand in for it.
        sources = [domain.space if space.extra_degree is None else space for space in spaces]
        _check_one_part(operators, domain)
        bound = [operator.bind(sources[place]) for place, operator in operators.items()]
        target = common_space([part.range_space for part in bound])
        if target.components:
            raise UnsupportedProblemError(
                "this equation between vectors has no vector unknown: write one for each component"
            )
        factors = [factor for part in bound for factor in part.variable_factors]
        range_space = target if target.is_numbers else target.plain_on(target.domain)
        if range_space == domain.space:
            range_space = widest_plain([range_space, *spaces])
        is_scalar = not any(space.value_shape for space in (target, *(part.domain_space for part in bound)))
        return Row(operators, data, domain, range_space, max(part.order for part in bound), factors, is_scalar)

    @property
    def region(self) -> Domain:
        """The domain, or the part of its boundary, on which it holds."""
        return self.range_space.domain

    @property
    def facets(self) -> Array:
        """The boundary facets on which it holds."""
        on_boundary = isinstance(self.region, BoundaryPart) and not self.range_space.is_numbers
        return self.region.facets if isinstance(self.region, BoundaryPart) and on_boundary else np.zeros(0, dtype=int)

    @cached_property
    def forms(self) -> dict[int, Expansion] | None:
        """The differential expression in each unknown; None if an operator has none."""
        if not self.is_scalar:
            return None
        forms = {place: expansion_of(operator, self.domain) for place, operator in self.operators.items()}
        return None if None in forms.values() else {place: form for place, form in forms.items() if form and form.terms}

    @property
    def boundary_trace(self) -> tuple[int, int] | None:
        """(unknown, order), if the left side is just a multiple of one normal derivative."""
        terms = [(place, *term) for place, operator in self.operators.items() for term in terms_of(operator)]
        place, scale, operator = terms[0]
        return (place, operator.order) if len(terms) == 1 and scale and isinstance(operator, BoundaryTrace) else None


class LinearProblem:
    """The unknowns in the order of their creation, and the rows: the user's first, then those that spaces imply."""

    def __init__(
        self, equations: Sequence[Any], cells: Region | None = None, local: Mapping[int, int] | None = None
    ) -> None:
        """`cells` is a refinement of the unknowns' domain to work on.

        `local` has the row that determines each unknown that is never differentiated, if those are to be told apart.
        A number is always local. Its row there only holds its place, and `numbers` has that of its true equation.
        """
        self.equations, self.domain = equations, cells_for(equations, cells)
        if any(equation.expression.nonlinear for equation in equations):
            raise UnsupportedProblemError("eigs and factorize need linear equations that do not vary in time")
        self.unknowns = unknowns_in(equations)
        places = {unknown.serial: place for place, unknown in enumerate(self.unknowns)}
        domain, extra_degree = domain_of_unknowns(self.unknowns)
        self.extra_degree = extra_degree if self.domain == domain else 0
        self.spaces = [unknown.space if self.domain == domain else self.domain.space for unknown in self.unknowns]
        self.plain_spaces = [unknown.space.plain_on(self.domain) for unknown in self.unknowns]
        self.is_polynomial = all(space.extra_degree is not None for space in self.plain_spaces)
        self.rows = [
            Row.of(
                {places[u.serial]: operator for u, operator in equation.expression.terms},
                equation.data,
                self.domain,
                self.plain_spaces,
            )
            for equation in equations
        ]
        self.local = dict(local or {})
        for place in (place for place, unknown in enumerate(self.unknowns) if unknown.is_number):
            self.local[place] = len(self.rows)
            self.rows.append(Row.of({place: Identity}, (), self.domain, self.plain_spaces))
        self.rows += [row for place in places.values() if place not in self.local for row in self._implied(place)]
        self.yielding = {i: places[each.yields.serial] for i, each in enumerate(equations) if each.yields is not None}
        self.periodic = {i: found for i, row in enumerate(self.rows) if (found := _periodic(row))}
        self.free_edges = {i: edge for i, row in enumerate(self.rows) if (edge := _free_edge(row))}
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
            **dict.fromkeys(self.local, L2),
            **dict.fromkeys(self.numbers, Number),
            **dict.fromkeys(self.pressures, TaylorHoodPressure),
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
        return self.symbol is not None and self.symbol.order >= 0 and self.symbol.is_elliptic()

    @property
    def is_second_order_elliptic(self) -> bool:
        """Whether there is one elliptic equation of second order for each unknown that is not local."""
        if not self.is_elliptic or self.symbol is None or self.pressures:
            return False
        orders = {self.rows[index].order for index in self.differential}
        return orders == {2} and self.symbol.order == 2 * len(self.differential)

    @cached_property
    def pressures(self) -> dict[int, int]:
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

    @property
    def multipliers(self) -> dict[int, int]:
        return self.pressures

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

    @property
    def differential(self) -> list[int]:
        """The rows inside the domain, less those of local unknowns and of pressures."""
        return [index for index in self.interior if index not in (*self.local.values(), *self.pressures.values())]

    @property
    def vectors(self) -> list[list[int]]:
        """The places of the components of each vector unknown."""
        firsts = [each.place and each.place[0] for each in self.unknowns]
        return [
            [j for j, each in enumerate(firsts) if each == first]
            for first in dict.fromkeys(firsts)
            if first is not None
        ]

    @property
    def coverage(self) -> Array:
        """Entry [c, f] tells whether the c-th condition holds on facet f."""
        table = np.zeros((len(self.conditions), self.domain.facet_count), dtype=bool)
        for covered, index in zip(table, self.conditions, strict=True):
            covered[self.rows[index].facets] = self.periodic.get(index, [None])[0] not in self.pressures
        return table

    def _implied(self, place: int) -> list[Row]:
        """The conditions that a space builds in, where the user has not stated them too."""
        space, rows = self.unknowns[place].space, []
        vanishing = _vanishing_traces(space)
        for order, is_zero in enumerate(vanishing):
            stated = [
                row.facets for row in self.rows if row.boundary_trace == (place, order) and is_plain_zero(row.data)
            ]
            facets = np.setdiff1d(np.flatnonzero(is_zero), np.concatenate([[], *stated])).tolist()
            if facets:
                rows.append(Row.of({place: BoundaryTrace(order, tuple(facets))}, (), self.domain, self.plain_spaces))
        return rows


def _check_one_part(operators: Mapping[int, Operator], domain: Region) -> None:
    traces = [term for each in operators.values() for _, term in terms_of(each) if isinstance(term, BoundaryTrace)]
    if len(traces) == 2 and traces[0].boundary(domain) != traces[1].boundary(domain):
        first, second = (written_selection(each.on) for each in traces)
        raise DomainError(
            f"the domains differ: a condition holds on one part of the boundary, but has {traces[0]!r} and "
            f"{traces[1]!r}. To join two parts, write Periodic({first}, {second}) * u == 0"
        )


def _periodic(row: Row) -> tuple[int, PeriodicTrace] | None:
    """The unknown and the operator, if that is what the row says."""
    terms = [(place, term) for place, operator in row.operators.items() for _, term in terms_of(operator)]
    if not any(isinstance(leaf, PeriodicTrace) for _, term in terms for leaf in leaves_of(term)):
        return None
    if len(terms) > 1 or not isinstance(trace := terms[0][1], PeriodicTrace) or not is_plain_zero(row.data):
        raise UnsupportedProblemError("Periodic stands alone on an unknown, with zero data: Periodic(a, b) * u == 0")
    return terms[0][0], trace


def _free_edge(row: Row) -> tuple[int, complex] | None:
    """The plate and the factor of `Free`, if the row has that."""
    terms = [(place, *term) for place, operator in row.operators.items() for term in terms_of(operator)]
    found = [term for term in terms if any(isinstance(leaf, FreeEdge) for leaf in leaves_of(term[2]))]
    if len(found) > 1 or (found and not (found[0][1] and isinstance(found[0][2], FreeEdge))):
        raise UnsupportedProblemError("on a plate, a condition has Free once, and only a number may multiply it")
    return found[0][:2] if found else None


def _vanishing_traces(space: Space) -> Array:
    """Entry [n, f] tells whether the n-th normal derivative of every function is zero on facet f."""
    if not (extra := space.extra_degree):
        return np.zeros((0, 0), dtype=bool)
    if space.position is not None:
        powers = -np.array(space.position)
        check_order(2 * (count := round(powers.max(initial=0))))  # that of an equation with so many conditions
        return np.asarray(powers >= np.arange(1, count + 1)[:, None])
    # A space of the user's own tells nothing of itself, so its functions of low degree are tried.
    check_order(2 * extra)
    plain, degree, shape = space.domain.space, 3 + extra, (max(extra, 2), cast(Region, space.domain).facet_count)
    functions = convert(space, plain).matrix(3, degree).toarray()
    traces = [BoundaryTrace(n, (facet,)).bind(plain).matrix(degree).toarray() for n, facet in np.ndindex(shape)]
    is_zero = [abs(each @ functions).max() <= 1e-11 * (abs(each) @ abs(functions)).max() for each in traces]
    conditions = np.vstack([np.zeros(len(functions)), *(each / abs(each).max() for each in compress(traces, is_zero))])
    if np.linalg.matrix_rank(conditions, 1e-10) != len(functions) - functions.shape[1]:
        raise UnsupportedProblemError(
            f"{space!r} builds in conditions other than zero values or normal derivatives on facets; "
            "put the unknown on its domain, and state them as equations"
        )
    return np.reshape(is_zero, shape)


def has_free_edges(equations: Sequence[Equation]) -> bool:
    """Whether `Free` stands on a plate."""
    operators = (operator for equation in equations for _, operator in equation.expression.terms)
    return any(isinstance(leaf, FreeEdge) for each in operators for leaf in leaves_of(each))


def coefficients_in(equations: Sequence[Equation]) -> list[Fun]:
    """The Funs that multiply an unknown, or stand in a nonlinear term."""
    outer = [equation.expression for equation in equations]
    inner = [part.known for each in outer for part in list(each.walk())[1:]]
    return list(funs_in([*inner, *((*part.terms, *part.nonlinear) for each in outer for part in each.walk())]))


def is_plain_zero(data: Known) -> bool:
    """Whether data is zero as written, without being evaluated."""
    return all(isinstance(value, float) and value == 0 for _, value in data)


def check_polynomial(unknowns: Sequence[Unknown], work: str) -> None:
    """Refuse rational unknowns, which only linear problems of `solve` take."""
    if any(unknown.space.extra_degree is None for unknown in unknowns):
        raise UnsupportedProblemError(f"{work} needs unknowns that are polynomials, not {list(unknowns)}")


def stable_cells(cells: Polytope, problem_on: Callable[[Region], LinearProblem]) -> Region:
    """Cut further, if a pressure needs that. On one simplex, scalar unknowns keep the tau method and their space."""
    is_one = cells.space.cell_count == 1
    if not is_one and not problem_on(cells).pressures:
        return cells
    cut: Region = on_cells(cells, with_one_wall_each(cells.triangulation))
    return cut if not is_one or ((problem := problem_on(cut)).pressures and problem.vectors) else cells
