"""The edges that Jacobi and Weighted spaces add to the lattice."""

from functools import lru_cache

from ...arrays import Array
from ..rules import Step, conversion_steps, derivative_step, kept_if_small, multiplication_step
from . import calculus
from .dirichlet import embedding
from .jacobi import SimplexSpace
from .multiplication import ClenshawMultiplier


@conversion_steps.register(SimplexSpace)
@lru_cache(maxsize=1024)  # every search of the lattice asks again
def _raise_or_lower(space: SimplexSpace) -> tuple[Step, ...]:
    steps = [
        Step(
            space.step_name(facet),
            space,
            target,
            kept_if_small(space, calculus.conversion, space.parameters, facet, weighted),
        )
        for facet, weighted in enumerate(space.weighted)
        if (target := space.after_steps([facet]))
    ]
    return tuple(step for step in (*steps, embedding(space)) if step)


@derivative_step.register(SimplexSpace, tuple)
def _differentiate(space: SimplexSpace, edge: tuple[int, int]) -> Step | None:
    target, matrix = (
        space.after_steps(edge),
        kept_if_small(space, calculus.derivative, space.parameters, edge, space.weighted),
    )
    return Step(f"differentiate along edge {edge}", space, target, matrix, order=1) if target else None


@multiplication_step.register(SimplexSpace, object)
def _multiply(space: SimplexSpace, factor: Array) -> Step:
    multiplier = ClenshawMultiplier(space, factor)
    return Step("multiply", space, space, multiplier.matrix, apply=multiplier.apply)
