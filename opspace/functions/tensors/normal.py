"""`Normal`. It has no domain, and so no length, until it meets something that has."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Array
from ...domains.selection import Selection, as_selection
from ...errors import InvalidIndexError, InvalidTypeError
from ...operators.arithmetic import ARITHMETIC_UFUNCS, SCALARS, UNPLACED, Operand, add, as_operand, multiply
from ...operators.basic import Multiplication, check_part
from ...operators.boundary import NormalFactor
from ...operators.operator import Operator
from ..fun import Fun
from .algebra import SEQUENCES, array_of, combined, domain_of, entries, product, summed, times


class ArrayOperand(Operand):
    """Takes part in NumPy's arithmetic and in its functions of arrays."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc not in ARITHMETIC_UFUNCS:
            raise InvalidTypeError(f"{self!r:.80} does not take this call of {ufunc.__name__}")
        return ARITHMETIC_UFUNCS[ufunc](*map(as_operand, inputs))


@dataclass(frozen=True, eq=False, repr=False)
class NormalEntry(ArrayOperand):
    """A scalar function of the normal, as the operator that multiplies by it."""

    operator: Operator

    def __repr__(self) -> str:
        return repr(self.operator)


@dataclass(frozen=True, eq=False, repr=False)
class NormalVector(ArrayOperand):
    """The outward unit normal. A product with it holds on the boundary, or with `Normal(on=...)` on a part of it.

    Parameters
    ----------
    on : int or str or callable or list, optional
        As for `Dirichlet`. By default, the whole boundary.

    Examples
    --------
    >>> from opspace import Circle, Fun, Normal, coordinates
    >>> disk = Circle((0, 0), 1)
    >>> print(f"{(Fun(coordinates(disk), disk) @ Normal).integral() / 2:.12f}")
    3.141592653590
    """

    on: Selection = None
    factors: tuple[Any, ...] = ()  # scalars that have no domain either

    def __call__(self, on: Selection = None) -> "NormalVector":
        """The same on a part of the boundary."""
        check_part(self, on)
        return self if on is None else NormalVector(as_selection(on), self.factors)

    def __getitem__(self, axis: int) -> Any:
        if not isinstance(axis, int | np.integer) or not 0 <= axis < 3:
            raise InvalidIndexError(f"Normal has the components 0, 1 and 2, not {axis!r}")
        entry: Any = NormalEntry(NormalFactor(int(axis), self.on))
        for factor in self.factors:
            entry = times(factor, entry)
        return entry

    __iter__ = None

    def __repr__(self) -> str:
        return " * ".join([*map(repr, self.factors), repr(NormalFactor(0, self.on))[:-3]])


Normal = NormalVector()


@entries.register(NormalVector)
def _entries(normal: NormalVector, dim: int | None = None) -> Array:
    if dim is None:
        raise InvalidTypeError("Normal has no length yet: combine it first with a function or an unknown")
    return array_of([normal[axis] for axis in range(dim)], (dim,))


def times_normal(left: Any, right: Any) -> Any:
    """`*`, where one side is a `NormalVector`."""
    normal, other = (left, right) if isinstance(left, NormalVector) else (right, left)
    if domain_of(other) is None and not isinstance(other, (NormalVector, *SEQUENCES)) and not entries(other).ndim:
        return NormalVector(normal.on, (*normal.factors, other))
    return combined(product, left, right)


DATA_OR_FIELDS = *SCALARS, *UNPLACED, Fun, *SEQUENCES
for _pair in (
    (NormalVector, (*DATA_OR_FIELDS, NormalVector, NormalEntry)),
    ((*DATA_OR_FIELDS, NormalEntry), NormalVector),
):
    multiply.add(_pair, times_normal)
    add.add(_pair, partial(combined, summed))


def _scaled(entry: NormalEntry, other: Any) -> Any:
    if isinstance(other, (Fun, *SEQUENCES)):
        return combined(product, entry, other) if entries(other).ndim else multiply(entry.operator, other)
    return NormalEntry(entry.operator * (other.operator if isinstance(other, NormalEntry) else Multiplication(other)))


multiply.add((NormalEntry, (*DATA_OR_FIELDS, NormalEntry)), _scaled)
multiply.add((DATA_OR_FIELDS, NormalEntry), lambda other, entry: _scaled(entry, other))
add.add((NormalEntry, NormalEntry), lambda left, right: NormalEntry(left.operator + right.operator))
add.add((NormalEntry, Fun), lambda entry, fun: entry * Fun(1, fun.domain) + fun)
add.add((Fun, NormalEntry), lambda fun, entry: entry + fun)
