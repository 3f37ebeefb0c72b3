"""Changes of basis: along the lattice where a path exists, and through values where none does."""

from collections.abc import Sequence
from functools import partial
from math import floor
from typing import NoReturn

from ..arrays import Array
from ..domains.domain import check_same_domain
from ..errors import InvalidTypeError, InvalidValueError, NotBandedError
from ..spaces.claims import verify
from ..spaces.family import FamilySpace
from ..spaces.rules import Step, conversion_steps
from ..spaces.space import Space
from ..spaces.vector import VectorSpace
from .arithmetic import SCALARS, add, multiply
from .bound import Blocks, BoundOperator, Chain, Combination, Elementary, check_product, compose, flat_sum
from .search import Path, find_path, meeting_point

# Beyond this, a function is not in the space that it was converted to. It leaves five digits for rounding.
_MISFIT = 1e-11


def along(space: Space, path: Path) -> BoundOperator:
    """The conversion that follows a path from `space`."""
    for step in path:
        verify(step.matrix, keeps_function=True)
    return Chain(space, [Elementary(step, partial(_step_between, step.source, step.target)) for step in path])


def convert(source: Space, target: Space) -> BoundOperator:
    """The conversion between two spaces."""
    if source == target:
        return Chain(source)
    _check_alike(source, target)
    if source.components and target.components:
        pairs = zip(source.components, target.components, strict=True)
        return Blocks(source, target, {(i, i): convert(*pair) for i, pair in enumerate(pairs)})
    path = find_path(source, target)
    if path is not None:
        return along(source, path)
    middle = _nearest_below(source, target)
    refuse, resample = partial(_refuse_matrix, source, target), partial(_resample, source, middle)
    first = Elementary(Step("resample (not banded)", source, middle, refuse, apply=resample))
    return first if middle == target else compose(convert(middle, target), first)


def _nearest_below(source: Space, target: Space) -> Space:
    """Sampling loses the values where a weight is tiny, and sparse steps do not. So it takes only the fractions."""
    if not isinstance(target, FamilySpace) or any(target.weighted) or max(target.parameters, default=0) < 2:
        return target
    if not isinstance(source, FamilySpace) or any(source.weighted):
        return target
    return target.relative(
        [b - max(floor(b - a), 0) for a, b in zip(source.parameters, target.parameters, strict=True)]
    )


def common_space(spaces: Sequence[Space]) -> Space:
    """The space in which functions from all of these are added."""
    first = spaces[0]
    for space in spaces[1:]:
        _check_alike(first, space)
    if all(space.components for space in spaces):
        return VectorSpace(common_space([space.components[0] for space in spaces]), len(first.components))
    return meeting_point(spaces) or widest_plain(spaces)


def widest_plain(spaces: Sequence[Space]) -> Space:
    """The default space; or, if one of these scalar spaces has more than the polynomials, its plain one."""
    default: Space = spaces[0].domain.space
    plain = (space.plain_on(space.domain) for space in spaces if not space.value_shape)
    return next((space for space in plain if space != default), default)


def in_common_range(operators: Sequence[BoundOperator]) -> list[BoundOperator]:
    """The operators, each followed by the conversion to the range that they share."""
    ranges = list(dict.fromkeys(operator.range_space for operator in operators))
    target = common_space(ranges)
    conversions = {space: convert(space, target) for space in ranges}
    return [compose(conversions[operator.range_space], operator) for operator in operators]


def bound_sum(terms: Sequence[tuple[complex, BoundOperator]]) -> BoundOperator:
    """The sum of scale * operator, over operators on one space."""
    scales, operators = zip(*terms, strict=True)
    return operators[0] if scales == (1,) else Combination(list(zip(scales, in_common_range(operators), strict=True)))


multiply.add((SCALARS, BoundOperator), lambda scale, operator: bound_sum([(scale, operator)]))


@add.register(BoundOperator, BoundOperator)
def _sum(left: BoundOperator, right: BoundOperator) -> BoundOperator:
    if left.domain_space != right.domain_space:
        raise InvalidValueError(f"cannot add {left!r} and {right!r}: they are bound to different spaces")
    return flat_sum(*in_common_range([left, right]))


@multiply.register(BoundOperator, BoundOperator)
def _product(left: BoundOperator, right: BoundOperator) -> BoundOperator:
    check_product(left, right)
    return compose(left, compose(convert(right.range_space, left.domain_space), right))


def _step_between(source: Space, target: Space) -> Step:
    step: Step = next(step for step in conversion_steps(source) if step.target == target)
    return step


def _check_alike(first: Space, second: Space) -> None:
    if (first.is_numbers, first.value_shape) != (second.is_numbers, second.value_shape):
        raise InvalidTypeError(f"{first!r} and {second!r} hold different kinds of thing, which do not mix")
    check_same_domain(first.domain, second.domain)


def _resample(source: Space, target: Space, coefficients: Array) -> Array:
    degree = source.degree_of(len(coefficients)) + (source.extra_degree or 0)
    grid = target.quadrature(degree)
    result = target.project(source.sample(coefficients, grid), grid, max(0, degree - (target.extra_degree or 0)))
    if source.extra_degree is None or not target.is_complete:  # then the target may not hold the function
        check = source.domain.space.quadrature(degree + 2)
        values = source.sample(coefficients, check)
        if check.root_mean_square(target.sample(result, check) - values) > _MISFIT * check.root_mean_square(values):
            raise InvalidValueError(
                f"this function of {source!r} has no finite expansion in {target!r}: "
                "it lacks what the functions of that space share, at the boundary or in their direction"
            )
    return result


def _refuse_matrix(source: Space, target: Space, degree: int) -> NoReturn:
    gaps = [end - start for start, end in zip(source.position or (), target.position or (), strict=False)]
    if any(abs(gap - round(gap)) > 1e-12 for gap in gaps):
        reason = "their parameters differ by a fraction, and sparse steps are whole"
    elif any(gap < 0 for gap in gaps):
        reason = "it goes down the parameter lattice, which inverts a banded matrix and so fills it"
    else:
        reason = "no chain of registered conversion steps joins them"
    raise NotBandedError(
        f"the conversion from {source!r} to {target!r} is not banded: {reason}. It can still be applied to a Fun."
    )
