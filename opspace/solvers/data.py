"""Right sides, expanded in the default space of the region where each equation holds."""

from typing import Any

import numpy as np

from ..arguments import EPSILON, Array
from ..domains.domain import check_same_domain
from ..equations.expression import Known
from ..errors import InvalidTypeError
from ..functions.adaptive import approximate
from ..functions.expansion import converted
from ..functions.fun import Fun
from ..functions.sampling import sampler_of
from ..operators.arithmetic import SCALARS
from ..operators.operator import Identity, Operator, terms_of
from .problem import Row

_ENOUGH_POINTS = {0: 1, 1: 2**11, 2: 2**16, 3: 2**17}


class RightSide:
    """The data of one equation. A callable that cannot be resolved is sampled more finely as the degree grows."""

    def __init__(self, row: Row, known: Known) -> None:
        self._row, self._known = row, known
        self._space = row.region.space
        self._sampled_to = -1
        self._value = self._doubt = Fun(0, self._space)

    def value(self, degree: int) -> Fun:
        """The data, as a discretisation of this degree needs it."""
        lattice = self._space.lattice(0)
        enough = max(2 * degree, int((_ENOUGH_POINTS[lattice.dim] / lattice.components) ** (1 / max(lattice.dim, 1))))
        if self._sampled_to < 0 or (enough > self._sampled_to and self._doubt.coefficients.any()):
            parts = [self._expand(operator, value, enough) for operator, value in self._known]
            zero = Fun(0, self._space)
            self._value, self._doubt = (sum((part[i] for part in parts), zero) for i in range(2))
            self._sampled_to = enough
        return self._value

    def uncertainty(self, degree: int) -> Fun:
        """Data that would change the solution about as much as what this degree cannot see.

        That is the doubt in the sampling, and the terms beyond the degree, which are stood in for by
        random terms of the same size just within it.
        """
        value = self.value(degree)
        if value.degree <= degree:
            return self._doubt
        lattice = self._space.lattice(value.degree)
        degrees = lattice.degrees.reshape(-1, lattice.components)
        norms = np.sqrt(self._space.mean_squares(value.degree)).reshape(degrees.shape)
        sizes = np.abs(value.coefficients.reshape(degrees.shape)) * norms
        tails = np.hypot.reduce(sizes * (degrees > degree), axis=0)
        if tails.max() <= EPSILON * sizes.max():
            return self._doubt
        noise = np.random.default_rng(0).standard_normal(degrees.shape)
        noise *= (degrees <= degree) & (degrees >= min(0.75 * degree, degree - 2))
        stand_in = noise * tails / np.linalg.norm(noise, axis=0) / norms
        total: Fun = self._doubt + Fun.from_coefficients(self._space, stand_in.ravel()[: self._space.dimension(degree)])
        return total

    def _expand(self, operator: Operator, value: Any, enough: int) -> tuple[Fun, Fun]:
        """An operator applied to data, and to the doubt in that data."""
        row = self._row
        is_scaling = all(term == Identity for _, term in terms_of(operator))
        source = row.region if is_scaling or operator.bind(row.domain).range_space.domain != row.region else row.domain
        if row.range_space.is_numbers and is_scaling and not isinstance(value, SCALARS):
            raise InvalidTypeError(f"the left side is a single number, so the right side cannot be {value!r}")
        if isinstance(value, Fun):
            if value.space.components:
                raise InvalidTypeError("the equation is scalar, but its data is a vector field")
            if not source.lies_in(value.domain):
                check_same_domain(source, value.domain)
        if isinstance(value, SCALARS) or (isinstance(value, Fun) and value.space.extra_degree is not None):
            parts = [Fun(value, source), Fun(0, source)]
        else:
            found = approximate(sampler_of(value, source), source.space, None, enough)
            doubt: Array = np.zeros(1) if found.doubt is None else found.doubt
            parts = [Fun.from_coefficients(source, coefficients) for coefficients in (found.coefficients, doubt)]
        first, second = (self._in_space(operator * part) for part in parts)
        return first, second

    def _in_space(self, image: Any) -> Fun:
        return converted(image, self._space) if isinstance(image, Fun) else Fun(image, self._space)
