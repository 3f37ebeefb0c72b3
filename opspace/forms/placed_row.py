"""One equation on given cells: where it holds, and its coefficients as series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from ..arrays import Array
from ..domains.domain import BoundaryPart, Domain, Region
from ..domains.triangulation import Polytope
from ..errors import DomainError, UnsupportedProblemError
from ..functions.fun import Fun
from ..operators.boundary import BoundaryTrace, written_selection
from ..operators.conversion import common_space, widest_plain
from ..operators.operator import Operator, terms_of
from ..spaces.space import Space
from .differential import Differential
from .expansion import Expansion, Placement
from .graph.linearisation import LinearTerm
from .graph.nodes import Coefficient, Probe, all_nodes, coefficient
from .graph.terms import site_on
from .lowering import NotDifferential
from .row import Operators, Row

if TYPE_CHECKING:
    from .form import Form


@dataclass(frozen=True, eq=False)
class Range:
    """The space of an equation's values, within a problem on `domain`."""

    domain: Region
    range_space: Space

    @property
    def region(self) -> Domain:
        """The domain, or the part of its boundary, on which the equation holds."""
        return self.range_space.domain

    @cached_property
    def facets(self) -> Array:
        """The boundary facets on which the equation holds."""
        on_boundary = isinstance(self.region, BoundaryPart) and not self.range_space.is_numbers
        return self.region.facets if isinstance(self.region, BoundaryPart) and on_boundary else np.zeros(0, dtype=int)


@dataclass(frozen=True, eq=False, kw_only=True)
class PlacedRow(Row, Range):
    """`operators` are those of the linear equation that a Newton step or a time step solves, at the first state.

    They choose the method and count the conditions. `frozen` has their part from each nonlinear term.
    """

    operators: Operators
    frozen: Sequence[Sequence[LinearTerm]]
    order: int
    is_scalar: bool
    form: "Form"
    placement: Placement

    @staticmethod
    def of(
        row: Row, operators: Operators, frozen: Sequence[Sequence[LinearTerm]], form: "Form", placement: Placement
    ) -> "PlacedRow":
        """On the cells of a placement."""
        domain = cast(Region, placement.cells)
        spaces = [unknown.space.plain_on(domain) for unknown in form.unknowns]
        space, order, is_scalar = _read(operators, form, domain) or _bound(operators, domain, spaces)
        if space == domain.space and any(each != space for each in spaces):
            space = widest_plain([space, *spaces])
        nonlinear = [term._replace(domain=site_on(term.domain, domain)) for term in row.nonlinear]
        return PlacedRow(
            domain,
            space,
            row.linear,
            row.mass,
            nonlinear,
            row.static,
            row.timed,
            operators=operators,
            frozen=frozen,
            order=order,
            is_scalar=is_scalar,
            form=form,
            placement=placement,
        )

    @cached_property
    def forms(self) -> dict[int, Expansion] | None:
        """The expansions of the `operators`; None if one has none."""
        return self.expansions(self.operators) if self.is_scalar else None

    def expansions(self, operators: Operators) -> dict[int, Expansion] | None:
        """Those of some of its operators, but for any that vanish; None if one has none."""
        sides, found = None if self.region.dim == self.domain.dim else self.region, {}
        for place, operator in operators.items():
            try:
                if (differential := self.form.differential(operator)) is None:
                    return None
                found[place] = self.placement.expansion(differential, sides)
            except NotDifferential:
                return None
        return {place: each for place, each in found.items() if each.terms}

    @property
    def boundary_trace(self) -> tuple[int, int] | None:
        """(unknown, order), if the left side is just a multiple of one normal derivative."""
        terms = [(place, *term) for place, operator in self.operators.items() for term in terms_of(operator)]
        place, scale, operator = terms[0]
        return (place, operator.order) if len(terms) == 1 and scale and isinstance(operator, BoundaryTrace) else None

    @cached_property
    def coefficient_spectra(self) -> list[Array]:
        """The size of each degree of each variable coefficient in its operators."""
        spaces, found = [unknown.space.plain_on(self.domain) for unknown in self.form.unknowns], []
        operators = [(operator, spaces[j]) for j, operator in (*self.mass.items(), *self.linear.items())]
        for term in self.nonlinear:
            probes = [node for node in all_nodes(term.value) if isinstance(node, Probe)]
            operators += [(term.operator, term.domain.space), *((each.operator, spaces[each.place]) for each in probes)]
        for operator, space in operators:
            differential = None if space.value_shape else self.form.differential(operator)
            if differential is None or not (differential.is_checked or differential.traces == (None,)):
                source = space.domain.space if space.extra_degree is None else space
                found += [factor.spectrum for factor in operator.bind(source).variable_factors]
                continue
            sides = self.region if any(differential.traces) or space.domain.dim < self.domain.dim else None
            atoms = {each for own in differential.terms.values() for each in own.atoms if isinstance(each, Coefficient)}
            funs = (self.placement.atom(coefficient(each.value), sides) for each in atoms)
            found += [fun.space.spectrum(fun.coefficients) for fun in funs if isinstance(fun, Fun)]
        return found


def _read(operators: Operators, form: "Form", domain: Region) -> tuple[Space, int, bool] | None:
    """The range, the order and whether it is scalar, for differential operators that need no binding to check them."""
    is_plain = isinstance(domain, Polytope) and not any(form.unknowns[j].space.value_shape for j in operators)
    found = [form.differential(each) for each in operators.values()] if is_plain else []
    if not found or None in found:
        return None
    differentials = cast(list[Differential], found)
    traces = {id(getattr(trace, "on", trace)): trace for each in differentials for trace in each.traces if trace}
    regions = {cast(BoundaryTrace, each).boundary(domain) for each in traces.values()}
    if len(regions) + any(None in each.traces for each in differentials) > 1:
        return None
    if not all(each.is_checked for each in differentials):
        spaces = [unknown.space.plain_on(domain) for unknown in form.unknowns]
        form.once(("bound", *map(id, differentials)), lambda: _bound(operators, domain, spaces))
    return (regions.pop() if regions else domain).space, max([each.order for each in differentials]), True


def _bound(operators: Operators, domain: Region, spaces: Sequence[Space]) -> tuple[Space, int, bool]:
    """The same, by binding each operator to its unknown's plain space, which checks it."""
    # A rational basis has no matrices for derivatives, so the polynomials stand in for it.
    sources = [domain.space if space.extra_degree is None else space for space in spaces]
    _check_one_part(operators, domain)
    bound = [operator.bind(sources[place]) for place, operator in operators.items()]
    target = common_space([part.range_space for part in bound])
    if target.components:
        raise UnsupportedProblemError(
            "this equation between vectors has no vector unknown: write one for each component"
        )
    is_scalar = not any(space.value_shape for space in (target, *(part.domain_space for part in bound)))
    return target if target.is_numbers else target.plain_on(target.domain), max(part.order for part in bound), is_scalar


def _check_one_part(operators: Mapping[int, Operator], domain: Region) -> None:
    traces = [term for each in operators.values() for _, term in terms_of(each) if isinstance(term, BoundaryTrace)]
    if len(traces) == 2 and traces[0].boundary(domain) != traces[1].boundary(domain):
        first, second = (written_selection(each.on) for each in traces)
        raise DomainError(
            f"the domains differ: a condition holds on one part of the boundary, but has {traces[0]!r} and "
            f"{traces[1]!r}. To join two parts, write Periodic({first}, {second}) * u == 0"
        )
