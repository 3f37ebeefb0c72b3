"""Values and normal derivatives on the boundary."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import factorial, prod
from typing import Any

from ..domains.cells import Boundary
from ..domains.domain import BoundaryPart, Domain, Region, boundary_of
from ..domains.selection import Selection, as_selection, select_facets
from ..errors import DomainError, UnsupportedProblemError
from ..spaces.piecewise.restriction import restriction_step
from ..spaces.rules import Step
from ..spaces.space import Space
from .arithmetic import name_of
from .basic import CellScaling, check_part
from .differential import Partial
from .operator import Operator, binding, documented, product_of, sum_of


@dataclass(frozen=True, repr=False)
class BoundaryTrace(Operator):
    """The outward normal derivative of some order, on the facets chosen by `on`. Order 0 is the value."""

    order: int
    on: Selection = None

    def __call__(self, on: Selection = None, *arguments: Any, **options: Any) -> "BoundaryTrace":
        """The same operator on a part of the boundary.

        Parameters
        ----------
        on : int or str or callable or list, optional
            The index of a facet, a name, a predicate of the coordinates, or a list of those.

        Returns
        -------
        Operator
            A new operator; or this one, without `on`.

        Raises
        ------
        TypeError
            If `on` is none of those, a part was chosen already, or there are other arguments.
        """
        check_part(self, on, *arguments, *options)
        return self if on is None else BoundaryTrace(self.order, as_selection(on))

    def boundary(self, domain: Domain) -> Any:
        """The part of a domain's boundary that `on` chooses."""
        if not isinstance(domain, Region) or isinstance(domain, BoundaryPart):
            raise DomainError(f"{self!r} needs a simplex, a mesh or a curved domain with a boundary, not {domain!r}")
        if not domain.facet_count:
            raise DomainError(f"{self!r} needs a domain with a boundary, and {domain!r} has none")
        return boundary_of(domain, select_facets(domain, self.on))

    def __repr__(self) -> str:
        name = ("Dirichlet", "Neumann")[self.order] if self.order < 2 else f"Trace({self.order})"
        return name if self.on is None else f"{name}(on={written_selection(self.on)})"


@dataclass(frozen=True)
class RestrictionTo(Operator):
    """The values on given sides of cells."""

    boundary: Boundary


@dataclass(frozen=True, repr=False)
class NormalFactor(Operator):
    """The values on the facets chosen by `on`, times one component of the outward normal."""

    axis: int
    on: Selection = None

    def boundary(self, domain: Domain) -> Boundary:
        """Those facets. Values that are on the boundary already stay where they are."""
        is_part = isinstance(domain, BoundaryPart)
        whole = domain.parent if isinstance(domain, BoundaryPart) else domain
        part = domain if is_part and self.on is None else BoundaryTrace(0, self.on).boundary(whole)
        if not isinstance(part, Boundary):
            raise UnsupportedProblemError(f"Normal needs a simplex, a polygon, a shape or a mesh, not {whole!r}")
        if self.axis >= whole.dim or (is_part and part != domain):
            raise DomainError(f"{self!r} cannot multiply a function on {domain!r}")
        return part

    def __repr__(self) -> str:
        return f"Normal{'' if self.on is None else f'(on={written_selection(self.on)})'}[{self.axis}]"


Restriction = Dirichlet = documented(
    BoundaryTrace(0),
    """The values on the boundary, or with `Dirichlet(on=...)` on a part of it.

    `Restriction` and `Dirichlet` are one operator.

    Parameters
    ----------
    on : int or str or callable or list, optional
        The index of a facet, a name, a predicate of the coordinates that holds on whole facets, an array with rows as
        in `mesh.boundaries`, or a list of those. By default, the whole boundary.

    Raises
    ------
    TypeError
        If `on` is none of those, or a part was chosen already.
    DomainError
        When it is applied, if `on` matches no facet, or the domain is a prism, a pyramid or has no boundary.

    Examples
    --------
    >>> from opspace import Dirichlet, Fun, Triangle
    >>> print(f"{(Dirichlet(on=1) * Fun(lambda x, y: x + y, Triangle()))(0.25, 0):.6f}")
    0.250000
    """,
)
Neumann = documented(
    BoundaryTrace(1),
    """The outward normal derivative on the boundary, or with `Neumann(on=...)` on a part of it.

    Parameters
    ----------
    on : int or str or callable or list, optional
        The index of a facet, a name, a predicate of the coordinates that holds on whole facets, an array with rows as
        in `mesh.boundaries`, or a list of those. By default, the whole boundary.

    Raises
    ------
    TypeError
        If `on` is none of those, or a part was chosen already.
    DomainError
        When it is applied, if `on` matches no facet, or the domain is a prism, a pyramid or has no boundary.

    Examples
    --------
    >>> import numpy as np
    >>> from opspace import Fun, Interval, Neumann
    >>> print(f"{(Neumann(on=0) * Fun(np.exp, Interval()))(0):.6f}")
    -1.000000
    """,
)


def written_selection(on: Selection) -> str:
    """As it would be typed."""
    if isinstance(on, tuple):
        return "[" + ", ".join(map(written_selection, on)) + "]"
    return name_of(on) if callable(on) else repr(on)


def normal_derivative(boundary: Boundary, order: int) -> Operator:
    """The outward normal derivative of some order on given sides of cells."""
    if order == 0:
        return RestrictionTo(boundary)
    return sum_of(
        (count, product_of([*map(CellScaling, weights), RestrictionTo(boundary), *map(Partial, axes)]))
        for count, axes in power_of_sum(range(boundary.ambient_dim), order)
        if (weights := boundary.normals.transpose(2, 0, 1)[list(axes)]).any(axis=1).all(axis=0).any()
    )


def power_of_sum(axes: Iterable[int], power: int) -> Iterator[tuple[float, tuple[int, ...]]]:
    """The terms in a power of a sum of derivatives that commute: how often each arises, and its axes."""
    for chosen in combinations_with_replacement(axes, power):
        yield factorial(power) / prod(factorial(chosen.count(axis)) for axis in set(chosen)), chosen


@binding.register(BoundaryTrace, Space)
def _bind_trace(operator: BoundaryTrace, space: Space) -> Operator:
    return normal_derivative(operator.boundary(space.domain), operator.order)


@binding.register(RestrictionTo, Space)
def _bind_restriction(operator: RestrictionTo, space: Space) -> Step | None:
    return None if space.is_numbers else restriction_step(space, operator.boundary)


@binding.register(NormalFactor, Space)
def _bind_normal(operator: NormalFactor, space: Space) -> Operator:
    boundary = operator.boundary(space.domain)
    restriction = [RestrictionTo(boundary)] * (boundary != space.domain)
    return product_of([CellScaling(boundary.normals[..., operator.axis]), *restriction])
