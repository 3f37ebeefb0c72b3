"""The cells on which equations are solved: those of the unknowns, cut for their data and their periodic parts."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..domains.domain import Region, check_same_domain
from ..domains.meshes.cutting.matching import matched
from ..domains.triangulation import Polytope
from ..errors import DomainError, UnsupportedProblemError
from ..functions.alignment import refined_for
from ..operators.conditions import PeriodicTrace
from ..operators.operator import leaves_of
from .contents import all_funs
from .expression import Equation, Unknown, unknowns_in


def cells_for(equations: Sequence[Any], cells: Region | None = None, also: Sequence[Any] = ()) -> Region:
    """The unknowns' domain, or else `cells`, cut finely enough for every Fun in the equations and in `also`."""
    refined = refined_for(cells or domain_of_unknowns(unknowns_in(equations))[0], [*all_funs(equations), *also])
    assert isinstance(refined, Region)
    return periodic_cells(equations, refined)


def periodic_cells(equations: Sequence[Equation], cells: Region) -> Region:
    """Cut further, so that the parts that `Periodic` joins have matching facets."""
    operators = [operator for equation in equations for _, operator in equation.expression.terms]
    traces = dict.fromkeys(
        replace(leaf, phase=1.0) for each in operators for leaf in leaves_of(each) if isinstance(leaf, PeriodicTrace)
    )
    if not traces or cells.dim == 1 or not isinstance(cells, Polytope):
        return cells
    return matched(cells, [trace.parts for trace in traces])


def domain_of_unknowns(unknowns: Sequence[Unknown]) -> tuple[Region, int]:
    """The one domain of the unknowns, and how far their polynomial degree exceeds that of their expansions."""
    unknowns = [each for each in unknowns if not each.is_number] or unknowns
    domain, extras = unknowns[0].domain, {unknown.space.extra_degree for unknown in unknowns}
    for unknown in unknowns:
        check_same_domain(domain, unknown.domain)
    if not isinstance(domain, Region):
        raise UnsupportedProblemError(
            f"equations cannot be solved on {domain!r}, which has only functions and operators"
        )
    if len({each.labels for unknown in unknowns if isinstance(each := unknown.domain, Region)}) > 1:
        raise DomainError("the unknowns are on meshes with the same cells but different names; put them all on one")
    extra, spaces = extras.pop(), [unknown.space for unknown in unknowns]
    if extras or (extra is None and any(space != space.plain_on(domain) for space in spaces)):
        raise UnsupportedProblemError(
            f"unknowns must be polynomials, with weights of one total degree, but their spaces are {spaces}"
        )
    return domain, extra or 0
