"""Reading `initial=`: a single value, a sequence in the order of the unknowns, or a dictionary by unknown."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InvalidTypeError
from ..functions.alignment import on_domain
from ..functions.fun import Fun
from ..operators.arithmetic import as_operand
from ..spaces.space import Space
from .expression import Unknown


def initial_entries(initial: Any, unknowns: Sequence[Unknown]) -> list[Any]:
    """One entry for each unknown, from a single one, a sequence, or a dictionary by unknown."""
    if isinstance(initial, Mapping) and any(isinstance(key, Unknown) for key in initial):
        by_serial = {getattr(key, "serial", None): value for key, value in initial.items()}
        initial = [by_serial.pop(unknown.serial, None) for unknown in unknowns]
        initial += by_serial.values()  # left over, so they make the count wrong
    return one_for_each(list(initial) if isinstance(initial, list | tuple) else [initial], len(unknowns))


def one_for_each(values: list[Any], count: int) -> list[Any]:
    """The values, if none of so many unknowns lacks its own."""
    if len(values) != count or any(value is None for value in values):
        raise InvalidTypeError(
            f"initial needs one value for each of the {count} unknown(s), in their order of creation"
        )
    return values


def as_pair(entry: Any) -> Sequence[Any]:
    """The value and the velocity of an unknown under Dt**2."""
    if not isinstance(entry, list | tuple) or len(entry) != 2 or any(each is None for each in entry):
        raise InvalidTypeError("an unknown under Dt**2 needs two initial values, as in initial=(value, velocity)")
    return entry


def values_and_velocities(
    initial: Any, unknowns: Sequence[Unknown], orders: Sequence[int]
) -> tuple[list[Any], list[Any]]:
    """Those of each unknown, given its order in time. A dictionary may leave out one that has none."""
    is_pair = orders == [2] and isinstance(initial, list | tuple) and len(initial) == 2
    if isinstance(initial, Mapping) and any(isinstance(key, Unknown) for key in initial):
        initial = {**{each: 0.0 for each, order in zip(unknowns, orders, strict=True) if not order}, **initial}
    entries = initial_entries([initial] if is_pair else initial, unknowns)
    pairs = [as_pair(entry) if order == 2 else (entry, 0.0) for entry, order in zip(entries, orders, strict=True)]
    return [as_operand(value) for value, _ in pairs], [as_operand(velocity) for _, velocity in pairs]


def as_field(value: Any, space: Space, degree: int) -> Fun:
    """Data as a series of one degree."""
    cells = space.domain
    if isinstance(value, float) and not value:
        return Fun.from_coefficients(space, np.zeros(space.dimension(degree)))
    is_inside = isinstance(value, Fun) and cells.lies_in(value.domain)
    return Fun(on_domain(value, cells) if is_inside else value, space, degree)
