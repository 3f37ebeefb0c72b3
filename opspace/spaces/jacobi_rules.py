"""The edges that Jacobi and Weighted spaces add to the lattice."""

from collections.abc import Iterator, Sequence
from functools import partial

from ..arguments import Array
from . import calculus
from .dirichlet import embedding
from .jacobi import SimplexSpace, simplex_space
from .multiplication import Multiplier
from .rules import Step, conversion_steps, derivative_step, multiplication_step


@conversion_steps.register(SimplexSpace)
def _raise_or_lower(space: SimplexSpace) -> Iterator[Step]:
    for facet, weighted in enumerate(space.weighted):
        if target := _after_steps(space, [facet]):
            name = f"{'lower' if weighted else 'raise'} {'abcd'[facet]}"
            yield Step(name, space, target, partial(calculus.conversion, space.parameters, facet, weighted))
    if step := embedding(space):
        yield step


@derivative_step.register(SimplexSpace, tuple)
def _differentiate(space: SimplexSpace, edge: tuple[int, int]) -> Step | None:
    target = _after_steps(space, edge)
    if target is None:
        return None
    matrix = partial(calculus.derivative, space.parameters, edge, space.weighted)
    return Step(f"differentiate along edge {edge}", space, target, matrix, order=1)


@multiplication_step.register(SimplexSpace, object)
def _multiply(space: SimplexSpace, factor: Array) -> Step:
    multiplier = Multiplier(space, factor)
    return Step("multiply", space, space, multiplier.matrix, apply=multiplier.apply)


def _after_steps(space: SimplexSpace, facets: Sequence[int]) -> SimplexSpace | None:
    """The space one step on at each of these facets; None if a weight would have no integral."""
    parameters = list(space.parameters)
    for facet in facets:
        parameters[facet] += -1 if space.weighted[facet] else 1
    return simplex_space(space.domain, parameters, space.weighted) if min(parameters) > -1 else None
