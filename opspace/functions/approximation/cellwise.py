"""Data as functions that can be evaluated anywhere in given cells, which is what refinement needs."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from multipledispatch import Dispatcher

from ...arrays import Array
from ...domains.callables import call_on_points
from ...domains.domain import Domain
from ...domains.triangulation import Polytope
from ...operators.arithmetic import SCALARS, ByRegion, Formula
from ...refinement.poles import poles_at_corners
from ...refinement.samples import CellFunction
from ...spaces.piecewise.space import PiecewiseSpace
from ..fun import Fun
from .sampling import members_of

cellwise = Dispatcher("cellwise", doc="(scalar data, Polytope) -> its CellFunction on any refinement of that domain.")


@cellwise.register(SCALARS, Domain)
def _of_number(number: complex, domain: Domain) -> CellFunction:
    return CellFunction(lambda points, owners: np.full(points[0].shape, number))


@cellwise.register(Formula, Domain)
def _of_formula(formula: Formula, domain: Domain) -> CellFunction:
    return _of_true_points(lambda points: call_on_points(formula.function, points, finite=False), domain)


def infinite_corners(formula: Formula, domain: Domain) -> Array:
    """The corners of the cells at which a callable has a strong pole, one to a row."""
    if not isinstance(domain, Polytope) or domain.dim < domain.ambient_dim:
        return np.zeros((0, domain.ambient_dim))
    cells, function = domain.triangulation, cellwise(formula, domain)
    poles = poles_at_corners(lambda points: function.values(points, function.owners(cells)), cells)
    return np.asarray(cells.points[cells.cells.T[poles]])


def at_true_points(domain: Domain) -> Callable[[Sequence[Array], Array], Sequence[Array]]:
    """The map from points of the straight cells, with their owners, to those of the curved ones."""
    if not isinstance(domain, Polytope) or not (bend := domain.triangulation.bend):
        return lambda points, owners: points
    firsts = bend.owners(_bent_cells(domain))

    def moved(points: Sequence[Array], owners: Array) -> Sequence[Array]:
        chosen = np.broadcast_to(firsts[owners], points[0].shape).ravel()
        found = bend.moved(np.stack(points, axis=-1).reshape(len(chosen), -1), chosen)
        return [axis.reshape(points[0].shape) for axis in found.T]

    return moved


def _bent_cells(domain: Domain) -> Any:
    """The cells that own the points of a curved domain; None if it is straight."""
    if not isinstance(domain, Polytope) or not (bend := domain.triangulation.bend):
        return None
    return domain.triangulation if domain.dim == domain.ambient_dim else bend.base


def _of_true_points(function: Callable[[Sequence[Array]], Array], domain: Domain) -> CellFunction:
    moved = at_true_points(domain)
    return CellFunction(lambda points, owners: function(moved(points, owners)), _bent_cells(domain), direct=function)


@cellwise.register(Fun, Polytope)
def _of_fun(fun: Fun, domain: Polytope) -> CellFunction:
    space, cells = fun.space, domain.triangulation
    if not (isinstance(space, PiecewiseSpace) and domain.lies_in(fun.domain)):
        return _of_true_points(lambda points: fun(*points), domain)
    own, holders = space.domain.triangulation, cells.owners_in(space.domain.triangulation)

    def values(points: Sequence[Array], owners: Array) -> Array:
        chosen = np.broadcast_to(owners if holders is None else holders[owners], points[0].shape).ravel()
        weights = own.barycentric(np.stack(points, axis=-1).reshape(len(chosen), -1), chosen)
        return space.evaluate_in(fun.coefficients, chosen, weights).reshape(points[0].shape)

    return CellFunction(values, cells)


@cellwise.register(ByRegion, Polytope)
def _of_regions(data: ByRegion, domain: Polytope) -> CellFunction:
    members, parts = members_of(data, domain), [cellwise(part, domain) for _, part in data.parts]

    def values(points: Sequence[Array], owners: Array) -> Array:
        found = np.zeros(points[0].shape, dtype=complex)
        for chosen, part in zip(members[:, owners], parts, strict=True):
            if chosen.any():
                found[..., chosen] = part.values([axis[..., chosen] for axis in points], owners[chosen])
        return found if found.imag.any() else found.real

    return CellFunction(values, domain.triangulation)
