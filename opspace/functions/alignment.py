"""Bringing functions onto shared cells. A refined result lives on finer ones than its unknown."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from multipledispatch import Dispatcher

from ..domains.cells import Boundary
from ..domains.domain import Domain, shared_domain
from ..operators.arithmetic import ByRegion
from ..operators.basic import Multiplication
from ..operators.operator import Product, Sum
from ..spaces.piecewise.space import PiecewiseSpace
from .fun import Fun

Part = TypeVar("Part")

_parts = Dispatcher("parts", doc="(operator or coefficient) -> what it is made of.")
_parts.add((object,), lambda _: ())
_parts.add((tuple,), lambda rows: rows)
_parts.add((ByRegion,), lambda data: data.parts)
_parts.add((Sum,), lambda operator: [term for _, term in operator.terms])
_parts.add((Product,), lambda operator: operator.factors)
_parts.add((Multiplication,), lambda operator: [operator.coefficient])


def aligned(*operands: Any) -> list[Any]:
    """The operands, with every Fun among them on one domain."""
    domain = shared_domain([operand.domain for operand in operands if isinstance(operand, Fun)])
    return [on_domain(operand, domain) if isinstance(operand, Fun) else operand for operand in operands]


def on_domain(fun: Fun, domain: Domain) -> Fun:
    """A function on a domain that lies in its own; if that is its own, in the space that it has."""
    return fun if fun.domain == domain else Fun(fun, domain, refine=False)


def moved(funs: Sequence[Fun], domain: Domain) -> list[Fun]:
    """The same for many of one space and degree, which share their tables."""
    space = funs[0].space
    if (
        funs[0].domain == domain
        or not isinstance(space, PiecewiseSpace)
        or len({len(f.coefficients) for f in funs}) > 1
    ):
        return [on_domain(fun, domain) for fun in funs]
    grid, coefficients = domain.space.quadrature(funs[0].degree), np.column_stack([fun.coefficients for fun in funs])
    columns = domain.space.project(space.sample_within(coefficients, grid), grid, funs[0].degree)
    return [Fun.from_coefficients(domain, column) for column in columns.T]


def refined_for(domain: Domain, things: Iterable[Any]) -> Domain:
    """The domain, cut finely enough for every Fun in some operators and data."""
    for fun in funs_in(things):
        whole = fun.domain.parent if isinstance(fun.domain, Boundary) else fun.domain
        domain = domain.common_refinement(whole) or (whole if getattr(whole, "meshes", None) == domain else domain)
    return domain


def funs_in(things: Iterable[Any]) -> Iterator[Fun]:
    """The Funs in some operators and data."""
    return parts_in(things, Fun)


def parts_in(things: Iterable[Any], kind: type[Part] | tuple[type[Part], ...]) -> Iterator[Part]:
    """The coefficients and data of one kind, or of several, in some operators and data."""
    for thing in things:
        yield from [thing] if isinstance(thing, kind) else parts_in(_parts(thing), kind)
