"""Writing out a user's operator by its `binding` rule, at the moment that it is applied to an expression.

All later passes then see only the library's own operators, and those that are known only as matrices.
"""

from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import OpspaceError
from ..functions.tensors.algebra import acted, domain_of, entries, symbolic
from ..operators.arithmetic import add
from ..operators.basic import Conversion, Evaluation, IntegralOperator, PartIntegral
from ..operators.boundary import BoundaryTrace, NormalFactor
from ..operators.conditions import FreeTrace
from ..operators.operator import Operator, Product, Sum, binding, factors_of, leaves_of, terms_of
from ..spaces.space import Space
from ..spaces.vector import VectorSpace
from .expression import Expression


def written_out(operator: Operator, operand: Any) -> Any:
    """The image of an expression or a tensor: factor by factor, or by the rule of a single one. None if it has none."""
    if isinstance(operator, Sum | Product):
        images = (
            (scale, reduce(lambda image, factor: factor * image, reversed(factors_of(term)), operand))
            for scale, term in terms_of(operator)
        )
        return reduce(add, (image if scale == 1 else scale * image for scale, image in images))
    rule = None
    with suppress(OpspaceError):  # binding reports it, if it fails on the solver's own spaces too
        rule = _definition(operator, array := entries(operand))
    if rule is None:
        return None
    if array.ndim and operator.componentwise and _is_scalar(rule, array):
        return symbolic(acted(operator, array, dim=domain_of(array).ambient_dim))
    return rule * operand


def _definition(operator: Operator, array: Array) -> Operator | None:
    """What the rule gives for these entries, if that is an operator which holds in any basis."""
    if (space := _space_of(array)) is None:
        return None
    rule = binding(operator, VectorSpace(space, len(array)) if array.ndim and not operator.componentwise else space)
    is_general = isinstance(rule, Operator) and not any(isinstance(leaf, Conversion) for leaf in leaves_of(rule))
    return rule if is_general else None


def _space_of(array: Array) -> Space | None:
    """The default space of the domain or the facets where the entries live; None for numbers and for data alone."""
    parts = [part for each in array.flat if isinstance(each, Expression) for part in each.walk()]
    operators = [each for part in parts for _, each in part.terms]
    operators += [each for part in parts for each, _ in part.nonlinear]
    leaves = [leaf for each in operators for leaf in leaves_of(each)]
    domain = domain_of(array)
    if not domain or any(isinstance(leaf, Evaluation | IntegralOperator | PartIntegral) for leaf in leaves):
        return None
    choices = [leaf.on for leaf in leaves if isinstance(leaf, BoundaryTrace | NormalFactor | FreeTrace)]
    if choices:
        domain = BoundaryTrace(0, next((on for on in choices if on is not None), None)).boundary(domain)
    space: Space = domain.space
    return space


def _is_scalar(rule: Operator, array: Array) -> bool:
    """Whether it takes a scalar to a scalar. If not, it couples the components, though its class does not say so."""
    entry = next(each for each in array.flat if isinstance(each, Expression))
    with suppress(OpspaceError):
        return not np.ndim(entries(rule * entry))
    return False
