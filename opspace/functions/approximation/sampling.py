"""The values of data on the grids of a domain."""

from functools import partial
from itertools import combinations
from typing import NoReturn

import numpy as np
from multipledispatch import Dispatcher

from ...arrays import Array
from ...domains.callables import call_on_points
from ...domains.cells import Boundary
from ...domains.domain import Domain, Grid
from ...domains.fibred.base import CurvedBoundary, RepeatedGrid
from ...domains.meshes.mesh import Mesh
from ...errors import DomainError, InvalidTypeError
from ...operators.arithmetic import SCALARS, ByRegion, Formula
from ...spaces.piecewise.space import PiecewiseSpace
from ..fun import Fun
from .adaptive import Sampler

sampler_of = Dispatcher("sampler_of", doc="(scalar data, Domain) -> what gives its values on a grid of the domain.")


@sampler_of.register(object, Domain)
def _refuse(data: object, domain: Domain) -> NoReturn:
    raise InvalidTypeError(f"scalar data is a number, a callable or a Fun, not {data!r:.80}")


@sampler_of.register(Formula, Domain)
def _of_formula(formula: Formula, domain: Domain) -> Sampler:
    return lambda grid: call_on_points(formula.function, grid.coordinates)


@sampler_of.register(Fun, Domain)
def _of_fun(fun: Fun, domain: Domain) -> Sampler:
    if fun.domain == domain:
        return partial(fun.space.sample, fun.coefficients)
    if isinstance(fun.space, PiecewiseSpace) and domain.lies_in(fun.domain):
        return partial(fun.space.sample_within, fun.coefficients)
    return lambda grid: fun(*grid.coordinates)


@sampler_of.register(Fun, CurvedBoundary)
def _of_extension(fun: Fun, boundary: CurvedBoundary) -> Sampler:
    if fun.domain != boundary.parent:
        return _of_fun(fun, boundary)

    def sampler(grid: Grid) -> Array:
        assert isinstance(grid, RepeatedGrid)
        return grid.repeated(fun.space.sample(fun.coefficients, grid.whole))

    return sampler


def members_of(data: ByRegion, mesh: Domain) -> Array:
    """Entry [r, c] tells whether cell c is in the r-th region of a dictionary."""
    if not isinstance(mesh, Mesh) or not all(isinstance(part, (*SCALARS, Formula, Fun)) for _, part in data.parts):
        raise InvalidTypeError("a dictionary must give a number, a callable or a Fun for each region of a Mesh")
    members = np.zeros((len(data.parts), len(mesh.cells)), dtype=bool)
    for row, (name, _) in zip(members, data.parts, strict=True):
        row[mesh.region(name)] = True
    # A region may have two names, or lie in another, which leaves no doubt if both have the same value.
    values, shared = [part for _, part in data.parts], members[:, members.sum(axis=0) > 1].any(axis=1)
    for first, second in combinations(np.flatnonzero(shared), 2):
        one, other = values[first], values[second]
        if one is other or (isinstance(one, SCALARS) and isinstance(other, SCALARS) and one == other):
            members[second] &= ~members[first]
    for cell in np.flatnonzero(members.sum(axis=0) != 1)[:1]:
        raise DomainError(
            f"the regions {[name for name, _ in data.parts]} must cover each cell once, "
            f"but cell {cell} is in {members[:, cell].sum()} of them"
        )
    return members


@sampler_of.register(ByRegion, Domain)
def _of_regions(data: ByRegion, domain: Domain) -> Sampler:
    members = members_of(data, domain.parent if isinstance(domain, Boundary) else domain)

    def sampler(grid: Grid) -> Array:
        points, values = grid.coordinates, np.zeros(grid.shape, dtype=complex)
        for row, (_, part) in zip(members, data.parts, strict=True):
            chosen = row[domain.cells] if isinstance(domain, Boundary) else row
            if not isinstance(part, SCALARS) and chosen.any():
                function = part.function if isinstance(part, Formula) else part
                values[..., chosen] = call_on_points(function, [axis[..., chosen] for axis in points])
            elif chosen.any():
                values[..., chosen] = part
        return values if values.imag.any() else values.real

    return sampler
