"""The edges that Jacobi and Weighted spaces add to the lattice."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

from ..arguments import Array, read_only
from ..linalg.banded import BandedBlockBandedMatrix
from ..linalg.lattice import Lattice
from . import calculus
from .dirichlet import embedding
from .jacobi import SimplexSpace, simplex_space
from .multiplication import Multiplier
from .rules import Step, conversion_steps, derivative_step, multiplication_step

_KEPT_COLUMNS = 3000


@conversion_steps.register(SimplexSpace)
@lru_cache(maxsize=1024)  # every search of the lattice asks again
def _raise_or_lower(space: SimplexSpace) -> tuple[Step, ...]:
    steps = []
    for facet, weighted in enumerate(space.weighted):
        if target := _after_steps(space, [facet]):
            name = f"{'lower' if weighted else 'raise'} {'abcd'[facet]}"
            steps.append(
                Step(name, space, target, partial(_matrix, calculus.conversion, space.parameters, facet, weighted))
            )
    return tuple(step for step in (*steps, embedding(space)) if step)


@derivative_step.register(SimplexSpace, tuple)
def _differentiate(space: SimplexSpace, edge: tuple[int, int]) -> Step | None:
    target = _after_steps(space, edge)
    if target is None:
        return None
    matrix = partial(_matrix, calculus.derivative, space.parameters, edge, space.weighted)
    return Step(f"differentiate along edge {edge}", space, target, matrix, order=1)


@multiplication_step.register(SimplexSpace, object)
def _multiply(space: SimplexSpace, factor: Array) -> Step:
    multiplier = Multiplier(space, factor)
    return Step("multiply", space, space, multiplier.matrix, apply=multiplier.apply)


def _matrix(
    build: Callable[..., BandedBlockBandedMatrix], parameters: tuple[float, ...], *arguments: Any
) -> BandedBlockBandedMatrix:
    """The last argument is the degree. Small matrices are kept, since many paths share each step."""
    is_small = Lattice(len(parameters) - 1, arguments[-1]).size <= _KEPT_COLUMNS
    return _kept(build, parameters, *arguments) if is_small else build(parameters, *arguments)


@lru_cache(maxsize=128)
def _kept(build: Callable[..., BandedBlockBandedMatrix], *arguments: Any) -> BandedBlockBandedMatrix:
    matrix = build(*arguments)
    read_only(matrix.stencil.bands)
    return matrix


def _after_steps(space: SimplexSpace, facets: Sequence[int]) -> SimplexSpace | None:
    """The space one step on at each of these facets; None if a weight would have no integral."""
    parameters = list(space.parameters)
    for facet in facets:
        parameters[facet] += -1 if space.weighted[facet] else 1
    return simplex_space(space.domain, parameters, space.weighted) if min(parameters) > -1 else None
