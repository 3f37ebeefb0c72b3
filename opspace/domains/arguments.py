"""Checks on the points and the derivatives that users ask for on a domain."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arguments import as_array, as_count, format_numbers
from ..arrays import Array, as_rows
from ..errors import DomainError, InvalidTypeError, InvalidValueError
from ..limits import check_memory, check_order
from .domain import Domain


def as_points(points: Any, domain: Domain) -> Array:
    """Points of a domain, one to a row."""
    dim, array = domain.ambient_dim, as_array(points, "points", real=True)
    array = array[:, None] if dim == array.ndim == 1 else array
    if array.ndim != 2 or array.shape[1] != dim:
        raise InvalidValueError(f"points must have shape (n, {dim}), not {array.shape}")
    check_inside(domain, array)
    return array


def as_derivative(derivative: Any, domain: Domain) -> tuple[int, ...]:
    """The `derivative` of `tabulate`, as one order for each coordinate."""
    dim = domain.ambient_dim
    orders = (0,) * dim if derivative is None else as_orders(derivative)
    if len(orders) != dim:
        raise InvalidValueError(f"derivative needs one order for each of {dim} coordinates, not {orders}")
    return orders


def as_orders(orders: Any) -> tuple[int, ...]:
    """The orders of a partial derivative, one for each coordinate."""
    listed = orders if np.iterable(orders) else [orders]
    counts = tuple(as_count(order, "the order of a derivative") for order in listed)
    check_order(sum(counts))
    return counts


def check_inside(domain: Domain, points: Array, hint: str = "") -> None:
    """Refuse points outside the domain, naming the first."""
    inside = domain.contains(points)
    if not inside.all():
        place = "outside" if domain.dim == domain.ambient_dim else "outside or off"
        raise DomainError(f"the point {format_numbers(points[inside.argmin()])} lies {place} {domain!r}{hint}")


def value_outside(outside: complex | None, domain: Domain, strays: Array) -> Array:
    """The value for the points that were not found in the domain. Without `outside`, there must be none."""
    fill = as_array(0 if outside is None else outside, "outside", finite=False)
    if fill.ndim:
        raise InvalidValueError(f"outside must be one number, not an array of shape {fill.shape}")
    if outside is None:
        check_inside(domain, strays, "; pass outside=np.nan to allow such points")
    return fill


def broadcast_points(coordinates: Sequence[Any], domain: Domain) -> tuple[Array, tuple[int, ...]]:
    """The points of a call, one to a row, and the shape that they had."""
    if len(coordinates) == 1 < domain.ambient_dim:
        array = as_array(coordinates[0], "coordinates", real=True, finite=False)
        if array.shape[-1:] == (domain.ambient_dim,):
            coordinates = list(np.moveaxis(array, -1, 0))
    if len(coordinates) != domain.ambient_dim:
        names = ", ".join("xyz"[: domain.ambient_dim])
        raise InvalidTypeError(
            f"a function on {domain!r} is called as f({names}), or with one array of shape (n, {domain.ambient_dim}); "
            f"not with these {len(coordinates)} arguments"
        )
    arrays = [as_array(axis, "coordinates", real=True, finite=False) for axis in coordinates]
    try:
        broadcast = np.broadcast_arrays(*arrays)
    except ValueError as error:
        raise InvalidValueError(f"coordinates of shapes {[axis.shape for axis in arrays]} do not broadcast") from error
    check_memory(f"evaluation at {broadcast[0].size:,} points", 32 * len(arrays) * broadcast[0].size)
    return as_rows(broadcast), broadcast[0].shape
