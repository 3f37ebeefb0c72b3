"""The edges that the spaces on fibred domains add to the lattice."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from itertools import product
from typing import NamedTuple, cast

import numpy as np

from ...arrays import EPSILON, Array
from ...linalg.banded import BandedBlockBandedMatrix, combination
from ..multiplication import Multiplier
from ..rules import Step, conversion_steps, derivative_step, kept_if_small, multiplication_step
from . import calculus
from .base import FibredSpace
from .families import ChordSpace, JacobiCap, ShellSpace

_POWERS_DEGREE = 3  # a round choice: powers of the coordinates need no transform, but grow many and ill conditioned


@conversion_steps.register(FibredSpace)
def _raise_or_lower(space: FibredSpace) -> Iterator[Step]:
    for facet in range(len(space.parameters)):
        if target := space.after_steps([facet]):
            build = calculus.end_conversion if facet < len(space.domain.ends) else calculus.side_conversion
            yield Step(space.step_name(facet), space, target, kept_if_small(space, build, space, target, facet))


@conversion_steps.register(JacobiCap)
def _raise_on_cap(space: JacobiCap) -> Iterator[Step]:
    yield from _raise_or_lower(space)
    target = space.with_b(space.b + 1)
    yield Step("raise b", space, target, kept_if_small(space, calculus.b_conversion, space, target))


@derivative_step.register(ChordSpace, int)
def _differentiate(space: ChordSpace, axis: int) -> Step | None:
    facets = list(space.fibre_factors) if axis else [*range(len(space.domain.ends)), len(space.parameters) - 1]
    target, build = space.after_steps(facets), (calculus.x_derivative, calculus.y_derivative)[axis]
    matrix = kept_if_small(space, build, space, target)
    return Step(f"differentiate in {'xy'[axis]}", space, target, matrix, order=1) if target else None


@derivative_step.register(ShellSpace, tuple)
def _rotate(space: ShellSpace, axes: tuple[int, int]) -> Step | None:
    target = space.after_steps(range(len(space.parameters)) if space.domain.axis in axes else ())
    name = "rotate {} towards {}".format(*("xyz"[axis] for axis in axes))
    matrix = kept_if_small(space, calculus.rotation, space, target, axes)
    return Step(name, space, target, matrix, order=1) if target else None


@derivative_step.register(JacobiCap, tuple)
def _rotate_on_cap(space: JacobiCap, axes: tuple[int, int]) -> Step | None:
    step: Step | None = _rotate(space, axes)
    if step is None or not space.kappa or 2 not in axes:
        return step
    target = cast(JacobiCap, step.target).with_b(space.b + 1)
    return replace(step, target=target, matrix=kept_if_small(space, calculus.rotation_in_z, space, target, axes[0]))


def surface_laplacian_step(space: ShellSpace) -> Step | None:
    """The sum of the squares of the rotations, in which the terms that change the order cancel."""
    facets = range(len(space.parameters))
    if (middle := space.after_steps(facets)) is None or (target := middle.after_steps(facets)) is None:
        return None
    return Step(
        "surface Laplacian",
        space,
        target,
        kept_if_small(space, calculus.surface_laplacian, space, middle, target),
        order=2,
    )


@multiplication_step.register(FibredSpace, object)
def _multiply(space: FibredSpace, factor: Array) -> Step:
    multiplier = _FibredMultiplier(space, factor)
    return Step("multiply", space, space, multiplier.matrix, apply=None if multiplier.is_short else multiplier.apply)


class _FibredMultiplier(Multiplier):
    """A factor of low degree is a sum of powers of the coordinates. Any other goes through transforms."""

    _default: FibredSpace

    def __init__(self, space: FibredSpace, factor: Array) -> None:
        super().__init__(space.relative(space.parameters), factor)
        self._variables = _variables(space.relative(space.parameters))
        self.is_short = self._lattice.degree <= _POWERS_DEGREE
        if isinstance(space, ShellSpace) and self._reach[1]:  # each order has a cosine and a sine, which it mixes
            self._reach[1] = 1 if space.domain.dim == 1 else 2 * ((self._reach[1] + 1) // 2) + 1

    def matrix(self, degree: int) -> BandedBlockBandedMatrix:
        if not self.is_short:
            return super().matrix(degree)
        terms = []
        for powers, scale in self._powers.items():
            term = BandedBlockBandedMatrix.identity(self._space.lattice(degree))
            for variable in np.repeat(np.arange(len(powers)), powers).tolist():
                term = self._variables[variable].matrix(term.rows.degree).after(term)
            terms.append((scale, term))
        return combination(terms)

    @cached_property
    def _powers(self) -> dict[tuple[int, ...], complex]:
        """On the circle or sphere, the square of the last coordinate is left to the others."""
        degree, domain = self._lattice.degree, self._default.domain
        tops = [degree] * domain.dim + [1] * (domain.ambient_dim - domain.dim)
        powers = [each for each in product(*(range(top + 1) for top in tops)) if sum(each) <= degree]
        grid = self._default.quadrature(degree)
        variables = np.array([np.broadcast_to(each.values(*grid.places), grid.shape) for each in self._variables])
        table = np.moveaxis(np.prod(variables ** np.array(powers)[..., None, None], axis=1), 0, -1)
        matrix = self._default.project(table, grid, degree)
        sizes = np.linalg.norm(matrix, axis=0)
        scales = np.linalg.solve(matrix / sizes, self._factor)
        is_present = np.abs(scales) >= 64 * EPSILON * np.abs(scales).max()
        return {each: scale for each, scale, kept in zip(powers, scales / sizes, is_present, strict=True) if kept}


class _Variable(NamedTuple):
    """A coordinate as a function of (t, radius, s), and the matrix that multiplies by it up to a degree."""

    values: Callable[..., Array]
    matrix: Callable[[int], BandedBlockBandedMatrix]


@lru_cache(maxsize=64)
def _variables(space: FibredSpace) -> list[_Variable]:
    """Coordinates that are centred on the domain."""
    domain = space.domain
    along = _Variable(lambda t, radius, s: 2 * t - 1, kept_if_small(space, calculus.axis_coordinate, space))
    if isinstance(space, ChordSpace):
        matrix = kept_if_small(space, calculus.chord_coordinate, space)
        return [along, _Variable(lambda t, radius, s: radius * (2 * s - 1), matrix)]
    others = [axis for axis in range(domain.ambient_dim) if axis != domain.axis]
    around = [
        _Variable(
            partial(lambda i, t, radius, s: domain.across(radius, s)[i], i),
            kept_if_small(space, calculus.ring_coordinate, space, axis),
        )
        for i, axis in enumerate(others)
    ]
    return [along, *around]
