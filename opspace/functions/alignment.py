"""Bringing functions onto shared cells. A solution on a polygon lives on a graded refinement of it."""

from collections.abc import Iterable, Iterator
from typing import Any

from multipledispatch import Dispatcher

from ..domains.cells import Boundary
from ..domains.domain import Domain, shared_domain
from ..operators.basic import Multiplication
from ..operators.operator import Product, Sum
from .fun import Fun

_parts = Dispatcher("parts", doc="(operator or coefficient) -> what it is made of.")
_parts.add((object,), lambda _: ())
_parts.add((tuple,), lambda rows: rows)
_parts.add((Sum,), lambda operator: [term for _, term in operator.terms])
_parts.add((Product,), lambda operator: operator.factors)
_parts.add((Multiplication,), lambda operator: [operator.coefficient])


def aligned(*operands: Any) -> list[Any]:
    """The operands, with every Fun among them on one domain."""
    domain = shared_domain([operand.domain for operand in operands if isinstance(operand, Fun)])
    return [on_domain(operand, domain) if isinstance(operand, Fun) else operand for operand in operands]


def on_domain(fun: Fun, domain: Domain) -> Fun:
    """A function on a domain that lies in its own; if that is its own, in the space that it has."""
    return fun if fun.domain == domain else Fun(fun, domain)


def refined_for(domain: Domain, things: Iterable[Any]) -> Domain:
    """The domain, cut finely enough for every Fun in some operators and data."""
    for fun in _funs(things):
        whole = fun.domain.parent if isinstance(fun.domain, Boundary) else fun.domain
        domain = domain.common_refinement(whole) or domain
    return domain


def _funs(things: Iterable[Any]) -> Iterator[Fun]:
    for thing in things:
        yield from [thing] if isinstance(thing, Fun) else _funs(_parts(thing))
