"""Right sides, expanded in the default space of the region where each equation holds."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import EPSILON, length
from ..domains.callables import checked_finite
from ..domains.domain import Domain, check_same_domain
from ..domains.simplex import Interval
from ..equations.expression import Impulse, Known
from ..equations.sources import strength_of, unit_source
from ..equations.time import at_time
from ..errors import InvalidTypeError
from ..functions.approximation.adaptive import approximate, expand
from ..functions.approximation.expansion import converted, trimmed
from ..functions.approximation.panels import by_panels
from ..functions.approximation.resolution import resolution
from ..functions.approximation.sampling import sampler_of
from ..functions.fun import Fun
from ..functions.norms import size_of
from ..linalg.lattice import resized_sum
from ..operators.arithmetic import SCALARS
from ..operators.operator import Operator, scale_of
from ..refinement.samples import SURVEY_POINTS
from ..spaces.space import Space
from .fluxes import layer_of
from .placed_row import Range


@dataclass(frozen=True)
class Load:
    """A right side. A derivative of data that is not smooth across cells also has a `layer` on their sides.

    One that `is_stand_in` only has the size of an error in the data.
    """

    value: Fun
    layer: Fun | None = None
    is_stand_in: bool = False

    @property
    def is_zero(self) -> bool:
        """Whether it has no effect."""
        return self.layer is None and not self.value.coefficients.any()

    @staticmethod
    def combination(terms: Iterable[tuple[complex, "Load"]]) -> "Load":
        """The sum of scale * load."""
        listed = list(terms)
        layers = [(scale, load.layer) for scale, load in listed if load.layer is not None]
        return Load(
            _weighted_sum([(scale, load.value) for scale, load in listed]), _weighted_sum(layers) if layers else None
        )


def _weighted_sum(terms: list[tuple[complex, Fun]]) -> Fun:
    """The sum of scale * function, over functions in one space."""
    return Fun.from_coefficients(terms[0][1].space, resized_sum([scale * fun.coefficients for scale, fun in terms]))


class RightSide:
    """The data of one equation. A callable that cannot be resolved is sampled more finely as the degree grows.

    With `sampling`, callables are sampled a single time, at that degree, which suits data that changes every step.
    One that `is_trial` tells how far that is to be trusted, so it too takes nothing but Gauss rules.
    """

    def __init__(self, row: Range, known: Known, sampling: int | None = None, is_trial: bool = False) -> None:
        self._is_trial = is_trial
        self._row, self._sampling, known = row, sampling, at_time(known, None)
        self._known = [term for term in known if not isinstance(term[1], Impulse)]
        self._sources = [term for term in known if isinstance(term[1], Impulse)]
        if self._sources and row.range_space.extra_degree is None:
            raise InvalidTypeError("a point source needs an unknown that is a polynomial, not a rational one")
        if self._sources and (row.range_space != row.domain.space):
            raise InvalidTypeError(
                "a point source is data for a scalar equation inside the domain, not for a condition"
            )
        self._resolution = resolution()
        self._space = row.region.space if row.range_space.is_numbers else row.range_space
        self._sampled_to = -1
        self._doubt = Fun.from_coefficients(self._space, np.zeros(self._space.dimension(0) or 1))
        self._load = Load(self._doubt)

    @property
    def is_zero(self) -> bool:
        """Whether it has no effect."""
        return not self._sources and (not self._known or self.load(0).is_zero)

    @property
    def source_points(self) -> list[tuple[float, ...]]:
        """Those of its point sources."""
        return [impulse.point for _, impulse in self._sources]

    def load(self, degree: int) -> Load:
        """The data, as a discretisation of this degree needs it."""
        domain = self._row.domain
        sources = [
            (strength_of(operator, impulse, domain), Load(*unit_source(impulse, domain, degree)))
            for operator, impulse in self._sources
        ]
        return Load.combination([(1.0, self.spread(degree)), *sources]) if sources else self.spread(degree)

    def spread(self, degree: int) -> Load:
        """The same without point sources."""
        lattice = self._space.lattice(0)
        enough = max(2 * degree, int((SURVEY_POINTS[lattice.dim] / lattice.components) ** (1 / max(lattice.dim, 1))))
        if self._known and (self._sampled_to < 0 or (enough > self._sampled_to and self._doubt.coefficients.any())):
            parts = [self._expand(operator, value, enough) for operator, value in self._known]
            self._load = Load.combination((1.0, load) for load, _ in parts) if parts[1:] else parts[0][0]
            doubts = [(1.0, doubt) for _, doubt in parts if doubt is not None]
            if doubts or self._sampled_to >= 0:
                self._doubt = _weighted_sum([(0.0, self._doubt), *doubts])
            self._sampled_to = enough
        return self._load

    def relative_doubt(self, degree: int) -> float:
        """How uncertain the sampling leaves the terms up to a degree, relative to the data."""
        size = size_of(self.spread(degree).value)
        if self._resolution is None or self._space.domain != self._row.domain:
            return size and size_of(Fun(self._doubt, self._space, degree)) / size
        # The solution's own tails show the rest. Errors in the means have random signs, so they partly cancel.
        measures = self._resolution.domain.triangulation.measures
        return size and 3 * length(self._doubt.coefficients[: len(measures)] * measures) / measures.sum() / size

    def uncertainty(self, degree: int) -> Load:
        """Data that would change the solution about as much as what this degree cannot see.

        That is the doubt in the sampling, and the terms beyond the degree, which are stood in for by
        random terms of the same size just within it. Refinement has an indicator for those instead.
        """
        value = self.spread(degree).value
        if value.degree <= degree or self._resolution:
            return Load(self._doubt, is_stand_in=True)
        lattice = self._space.lattice(value.degree)
        degrees = lattice.degrees.reshape(-1, lattice.components)
        norms = np.sqrt(self._space.mean_squares(value.degree)).reshape(degrees.shape)
        sizes = np.abs(value.coefficients.reshape(degrees.shape)) * norms
        tails = np.hypot.reduce(sizes * (degrees > degree), axis=0)
        if tails.max() <= EPSILON * sizes.max():
            return Load(self._doubt, is_stand_in=True)
        noise = np.random.default_rng(0).standard_normal(degrees.shape)
        noise *= (degrees <= degree) & (degrees >= min(0.75 * degree, degree - 2))
        stand_in = (noise * tails / np.linalg.norm(noise, axis=0) / norms).ravel()[: self._space.dimension(degree)]
        return Load(self._doubt + Fun.from_coefficients(self._space, stand_in), is_stand_in=True)

    def noise(self, degree: int) -> Load:
        """How resolved data changes on other points, whose coordinates are rounded in other ways."""
        value = self.spread(degree).value
        is_sampled = any(not isinstance(each, (Fun, *SCALARS)) for _, each in self._known)
        if not is_sampled or self._doubt.coefficients.any():
            return Load(0 * self._doubt, is_stand_in=True)
        other = RightSide(self._row, tuple(self._known), sampling=value.degree + 3).spread(degree).value
        return Load(_weighted_sum([(1.0, value), (-1.0, other)]), is_stand_in=True)

    def _expand(self, operator: Operator, value: Any, enough: int) -> tuple[Load, Fun | None]:
        """An operator applied to data, and to the doubt in that data if there is any."""
        row, scale = self._row, scale_of(operator)
        if scale is not None and row.range_space.is_numbers and not isinstance(value, SCALARS):
            raise InvalidTypeError(f"the left side is a single number, so the right side cannot be {value!r}")
        if scale is not None and self._space.value_shape:
            return Load(
                scale * Fun(value, self._space, None if isinstance(value, Fun) else self._sampling, refine=False)
            ), None
        source = self._source(operator, value)
        space = self._space if scale is not None and source == row.domain else source.space
        data, doubt = _approximated(value, space, enough, self._sampling)
        if (
            doubt is not None
            and not (self._is_trial or self._resolution)
            and isinstance(source, Interval)
            and space == source.space
        ):
            data, doubt = _integrated(value, source, data.degree) or (data, doubt)
        factor = operator if scale is None else scale
        is_inside = scale is None and row.region == row.domain and not row.range_space.is_numbers
        load = Load(
            self._in_space(data if scale == 1 else factor * data), layer_of(operator, data) if is_inside else None
        )
        return load, None if doubt is None else self._in_space(factor * doubt)

    def _source(self, operator: Operator, value: Any) -> Domain:
        """Where data lives: on the whole domain if the operator takes it from there to the equation's region."""
        row, source = self._row, self._row.region
        if isinstance(value, Fun) and value.domain.dim < row.domain.dim:
            source = value.domain if row.range_space.is_numbers else source
        elif source != row.domain and scale_of(operator) is None:
            space = value.space if isinstance(value, Fun) and value.space.value_shape else row.domain.space
            source = row.domain if operator.bind(space).range_space.domain.dim < row.domain.dim else source
        if isinstance(value, Fun) and not source.lies_in(value.domain):
            check_same_domain(source, value.domain)
        return source

    def _in_space(self, image: Any) -> Fun:
        if isinstance(image, Fun) and image.space.value_shape and not self._space.value_shape:
            raise InvalidTypeError("the equation is scalar, but its data is a vector field")
        return converted(image, self._space) if isinstance(image, Fun) else Fun(image, self._space)


def _approximated(value: Any, space: Space, enough: int, sampling: int | None) -> tuple[Fun, Fun | None]:
    """Data on the domain of a space, and the doubt in it."""
    domain, current = space.domain, None if sampling is not None or space != space.domain.space else resolution()
    if current and (sampled := current.of(value, domain, is_coefficient=False)):
        return sampled.fun, sampled.doubt
    if isinstance(value, Fun) and (value.space.extra_degree is not None or value.space == space):
        return value if value.domain == domain else Fun(value, domain, refine=False), None
    if isinstance(value, SCALARS):
        return Fun(value, domain), None
    if sampling is not None:
        return trimmed(space, expand(sampler_of(value, domain), space, sampling), EPSILON), None
    found = approximate(sampler_of(value, domain), space, None, enough)
    fun = Fun.from_coefficients(space, found.coefficients)
    return fun, None if found.doubt is None else Fun.from_coefficients(space, found.doubt)


def _integrated(value: Any, domain: Interval, degree: int) -> tuple[Fun, Fun] | None:
    """Rough data with only rounding for its doubt, which still marks it as a series that has not ended."""
    sampler = sampler_of(value, domain)
    # Panels include their ends, where a weighted Fun may be infinite. Only a callable's sampler reports that itself.
    series = by_panels(lambda grid: checked_finite(sampler(grid), grid.coordinates), domain, degree)
    return None if series is None else (fun := Fun.from_coefficients(domain, series), 16 * EPSILON * fun)
