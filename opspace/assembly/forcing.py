"""The load vector f + g(t) of a discretisation, at any time."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import EPSILON, TINY, Array
from ..domains.callables import call_on_points
from ..equations.time import at_time
from ..forms.data import Load, RightSide
from ..forms.placed_form import PlacedForm
from ..forms.placed_row import Range
from ..functions.fun import Fun
from ..functions.norms import size_of
from ..operators.arithmetic import SCALARS, Formula
from ..operators.operator import Operator, scale_of
from ..spaces.sampler import GridSampler


class _Varying(NamedTuple):
    """One term that varies, and what gives its load from its value at a time."""

    value_at: Callable[[float], Any]
    load_of: Callable[[Any], Array]


class Forcing:
    """Data that varies is resolved at a few times, and sampled as finely as those needed at all the others.

    `doubt` is the relative uncertainty that is left in data that could not be resolved.
    """

    def __init__(self, problem: PlacedForm, degree: int, tested: Callable[[int, Load], Array], height: int) -> None:
        """`tested` gives the vector of a load in one row of the problem."""
        self.problem, self._degree, self._tested = problem, degree, tested
        static = [(index, side.load(degree)) for index, side in enumerate(problem.sides) if problem.rows[index].static]
        self.constant = sum((tested(index, load) for index, load in static if not load.is_zero), np.zeros(height))
        self._samplings = [
            max([2 * degree + 2, *(side.load(degree).value.degree for side in trials)])
            for trials in problem.trial_sides
        ]
        self._varying = [
            _Varying(value.at, self._loader(index, row, operator))
            for index, row in enumerate(problem.rows)
            for operator, value in problem.rows[index].timed
        ]
        # An iteration comes back to the same times, and so does a step that is taken whole and in halves.
        self._at = lru_cache(maxsize=3)(partial(_columns, self._varying, self.constant))

    @property
    def doubt(self) -> float:
        sides = [*self.problem.sides, *(side for trials in self.problem.trial_sides for side in trials)]
        # Data that should be zero, and is only rounding, never resolves.
        sizes = [size_of(side.spread(self._degree).value) for side in sides]
        least = 100 * EPSILON * max(sizes)
        return max(side.relative_doubt(self._degree) * (size > least) for side, size in zip(sides, sizes, strict=True))

    @property
    def is_complex(self) -> bool:
        """Whether the data is, as far as the times that were tried can tell."""
        trials = [side.load(self._degree).value for sides in self.problem.trial_sides for side in sides]
        return any(map(np.iscomplexobj, [self.constant, *(value.coefficients for value in trials)]))

    def at(self, times: Sequence[float]) -> Array:
        """A column for each time; or a single one, if nothing varies."""
        return self._at(tuple(times)) if self._varying else self.constant[:, None]

    def load(self, index: int, time: float) -> Load:
        """The data of one row as a function."""
        row = self.problem.rows[index]
        varying = RightSide(row, at_time(row.timed, time), self._samplings[index])
        return Load.combination((1.0, side.load(self._degree)) for side in (self.problem.sides[index], varying))

    def _loader(self, index: int, row: Range, operator: Operator) -> Callable[[Any], Array]:
        """Numbers and plain callables, which is what data nearly always is, take no symbolic work."""
        scale, space, sampling = scale_of(operator), row.range_space, self._samplings[index]

        def in_general(value: Any) -> Array:
            return self._tested(index, RightSide(row, ((operator, value),), sampling).load(self._degree))

        @cache
        def unit() -> Array:
            return in_general(1.0)

        @cache
        def grid() -> tuple[GridSampler, tuple[Array, ...]]:
            sampler = GridSampler(space, space.quadrature(sampling))
            return sampler, sampler.grid.coordinates

        @_Proportional
        def of_samples(values: Array) -> Array:
            series = grid()[0].project(values[:, None], space.dimension(min(sampling, seen_degree(self._degree))))
            return self._tested(index, Load(Fun.from_coefficients(space, series[:, 0])))

        def load_of(value: Any) -> Array:
            if isinstance(value, SCALARS):
                return value * unit()
            if scale is None or not isinstance(value, Formula) or space.is_numbers or space.value_shape:
                return in_general(value)
            return scale * of_samples(call_on_points(value.function, grid()[1]).ravel())

        return load_of


class _Proportional:
    """A linear function that is not called for a multiple of its last argument, as most data is at the next time."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self._function = function
        self._last: tuple[int, Array, Array] | None = None

    def __call__(self, values: Array) -> Array:
        if self._last is not None:
            place, shape, image = self._last
            if np.abs(values - values[place] * shape).max() <= 4 * EPSILON * abs(values[place]):
                return np.asarray(values[place] * image)
        peak = values[place := int(np.abs(values).argmax())]
        if abs(peak) <= TINY:
            return self._function(values)
        self._last = place, values / peak, (image := self._function(values)) / peak
        return image


def _columns(varying: Sequence[_Varying], constant: Array, times: Sequence[float]) -> Array:
    return np.column_stack([sum((load_of(value_at(t)) for value_at, load_of in varying), constant) for t in times])


def seen_degree(degree: int) -> int:
    """No method sees the terms of data beyond this, whatever its weights."""
    return 2 * degree + 2
