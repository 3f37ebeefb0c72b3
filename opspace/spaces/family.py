"""Families of orthogonal polynomials with one parameter for each facet, with or without their weight."""

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from functools import reduce
from typing import Any, cast

import numpy as np

from ..arguments import as_real, format_numbers
from ..arrays import Array
from ..domains.domain import Region
from ..errors import DomainError, InvalidValueError, TooLargeError
from ..limits import MAX_PARAMETER
from .space import Space


class FamilySpace(Space):
    """Orthogonal for the product of (the polynomial that vanishes on a facet)^(its parameter).

    At a *weighted* facet, the basis functions carry that factor.
    """

    def __init__(self, domain: Region, parameters: Sequence[float], weighted: Sequence[bool]) -> None:
        self._region, self._parameters = domain, tuple(parameters)
        rounded = tuple(map(canonical, parameters))
        self._weighted = tuple(bool(flag and value != 0) for flag, value in zip(weighted, rounded, strict=True))
        self._position = tuple(-a if flag else a for a, flag in zip(rounded, self._weighted, strict=True))
        self._key = (FamilySpace, domain, rounded, self._weighted)

    @property
    def parameters(self) -> tuple[float, ...]:
        """The exponent at each facet in the weight of orthogonality."""
        return self._parameters

    @property
    def weighted(self) -> tuple[bool, ...]:
        """For each facet, whether the basis functions carry its factor of the weight."""
        return self._weighted

    @property
    def key(self) -> Hashable:
        return self._key

    @property
    def position(self) -> tuple[float, ...]:
        return self._position

    @property
    def extra_degree(self) -> int | None:
        if not any(self._weighted):
            return 0
        exponents = [-place * flag for place, flag in zip(self._position, self._weighted, strict=True)]
        is_whole = all(value.is_integer() for value in exponents)
        return int(np.dot(exponents, self._region.facet_degrees)) if is_whole else None

    @abstractmethod
    def relative(self, parameters: Sequence[float], weighted: Sequence[bool] = ()) -> "FamilySpace":
        """Another space of this family, on the same domain."""

    def after_steps(self, facets: Sequence[int]) -> "FamilySpace | None":
        """With these parameters raised, or lowered where weighted; None if a weight would have no integral."""
        parameters = list(self._parameters)
        for facet in facets:
            parameters[facet] += -1 if self._weighted[facet] else 1
        return self.relative(parameters, self._weighted) if min(parameters, default=0) > -1 else None

    def step_name(self, facet: int) -> str:
        """What `explain` calls the conversion at a facet."""
        return f"{'lower' if self._weighted[facet] else 'raise'} {'abcd'[facet]}"

    def norm(self, coefficients: Array) -> float:
        if self.extra_degree is not None:
            return super().norm(coefficients)
        exponents, degree = tuple(2 * value for value in self._exponents), self.degree_of(len(coefficients))
        if min(exponents) <= -1:
            raise InvalidValueError(f"the functions of {self!r} have no L2 norm: the weight is too singular")
        squared = cast("FamilySpace", self._region.space).relative(exponents)
        grid = squared.quadrature(degree)
        return grid.root_mean_square(self.relative(self._parameters).sample(coefficients, grid)) * float(
            np.sqrt(squared.mass)
        )

    @property
    @abstractmethod
    def mass(self) -> float:
        """The integral of the weight."""

    @property
    def _exponents(self) -> tuple[float, ...]:
        return tuple(a * flag for a, flag in zip(self._parameters, self._weighted, strict=True))

    def _with_weight(self, values: Array, facet_values: Sequence[Array] | Array, power: int = 1) -> Array:
        if not any(self._weighted):
            return values
        with np.errstate(divide="ignore"):  # a negative exponent is rightly infinite on its facet
            factors = [
                np.maximum(part, 0) ** (power * a) for part, a in zip(facet_values, self._exponents, strict=True)
            ]
        return (values.T * reduce(np.multiply, factors).T).T

    def _describe_weighted(self) -> str:
        facets = [j for j, flag in enumerate(self._weighted) if flag]
        suffix = "" if self._exponents == self._parameters else f", on={facets}"
        return f"Weighted({self.relative(self._parameters)!r}{suffix})"


def canonical(parameter: float) -> float:
    """Rounded, so that 0.1 + 1 + 1 and 2.1 name the same space."""
    return round(parameter, 13) + 0.0


def checked_parameters(
    space: Space, parameters: Sequence[Any], largest: float = MAX_PARAMETER, generalised: bool = False
) -> list[float]:
    """The parameters that a user gave. Those of a `generalised` basis may be -1."""
    values = [as_real(value, f"the parameter {name}") for name, value in zip("abcde", parameters, strict=False)]
    if any(canonical(value) <= -1 and not (generalised and value == -1) for value in values):
        raise InvalidValueError(
            f"the parameters of {type(space).__name__} must exceed -1{' or be exactly -1' * generalised}, "
            f"but are {format_numbers(values)}"
        )
    if max(values, default=0) > largest:
        raise TooLargeError(
            f"the parameters of {type(space).__name__} may be up to {largest}, not {format_numbers(values)}"
        )
    return values


def checked_domain(space: Space, domain: Any, kind: Any) -> Any:
    """The `domain` argument of a space that needs one kind of domain."""
    if not isinstance(domain, kind):
        raise DomainError(f"{type(space).__name__} lives on a {kind.__name__}, not on {domain!r}")
    return domain
