"""NumPy's functions of arrays, for the vectors and tensors of `algebra.py`."""

from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InvalidTypeError
from ...linalg.cramer import Cramer
from ...operators.arithmetic import SCALARS, Operand, as_operand, matmul
from ...operators.curved import curl_terms
from ..fun import Fun
from ..modulus import Modulus, Scale
from .algebra import (
    SEQUENCES,
    ShapeError,
    array_of,
    combined,
    contracted,
    mapped,
    mismatch,
    packed,
    product,
    quotient,
    times,
    total,
)


def _square(matrix: Array, name: str) -> Array:
    if matrix.ndim != 2 or len(matrix) != len(matrix.T):
        raise ShapeError(f"{name} takes a square matrix, not the shape {matrix.shape}")
    return matrix


def _scalar(entry: Any) -> Array:
    return array_of([entry], ())


def _determinant(matrix: Array) -> Array:
    return _scalar(Cramer(times, total).determinant(_square(matrix, "det").tolist()))


def _inverse(matrix: Array) -> Array:
    adjugate = Cramer(times, total).adjugate(_square(matrix, "inv").tolist())
    return product(_scalar(quotient(1.0, _determinant(matrix)[()])), array_of([*chain(*adjugate)], matrix.shape))


def _cross(left: Array, right: Array) -> Array:
    """In the plane it is a scalar."""
    if left.shape != right.shape or left.shape not in ((2,), (3,)):
        raise mismatch("cross", left, right)
    terms = curl_terms(len(left), of_field=True)
    items = [total(times(sign, times(left[i], right[j])) for sign, i, j in own) for own in terms]
    return array_of(items, (3,) * (len(items) > 1))


def _norm(array: Array) -> Array:
    """Euclid's or Frobenius', at each point. The root of a sum of squares would have half the digits near a zero."""
    if all(isinstance(each, (Fun, *SCALARS)) for each in array.flat) and any(
        isinstance(each, Fun) for each in array.flat
    ):
        return _scalar(Modulus.of(packed(array, None), Scale()))
    return _scalar(np.sqrt(np.real(total(times(np.conjugate(each), each) for each in array.flat))))


def _sum(array: Array, axis: int | None = None) -> Array:
    if not array.ndim:
        raise InvalidTypeError("np.sum adds the components of a vector; for the integral of f, use f.integral()")
    if axis is None:
        return _scalar(total(array.flat))
    moved = np.moveaxis(array, axis, -1)
    return array_of(list(map(total, moved.reshape(-1, moved.shape[-1]))), moved.shape[:-1])


def _dot(left: Array, right: Array) -> Array:
    if not left.ndim and not right.ndim:
        raise InvalidTypeError("np.dot takes vectors; for scalar functions, use f * g or (f * g).integral()")
    return (contracted if left.ndim and right.ndim else product)(left, right)


def _tensordot(left: Array, right: Array, axes: int = 2) -> Array:
    if left.shape[left.ndim - axes :] != right.shape[:axes] or axes > left.ndim:
        raise mismatch("tensordot", left, right)
    return contracted(left.reshape(*left.shape[: left.ndim - axes], -1), right.reshape(-1, *right.shape[axes:]))


# Each with the number of its first arguments that are operands.
FIELD_FUNCTIONS: dict[Any, tuple[int, Callable[..., Array]]] = {
    np.transpose: (1, np.transpose),
    np.trace: (1, lambda matrix: _scalar(total(_square(matrix, "trace").diagonal()))),
    np.linalg.det: (1, _determinant),
    np.linalg.inv: (1, _inverse),
    np.linalg.norm: (1, _norm),
    np.sum: (1, _sum),
    np.stack: (1, lambda rows, axis=0: np.moveaxis(rows, 0, axis)),
    np.cross: (2, _cross),
    np.dot: (2, _dot),
    np.outer: (2, lambda left, right: mapped(times, left.reshape(-1, 1), right.reshape(1, -1))),
    np.tensordot: (2, _tensordot),
}


def field_call(operand: Operand, function: Any, arguments: Any, options: Any) -> Any:
    """One of the `FIELD_FUNCTIONS`, at each point."""
    count, rule = FIELD_FUNCTIONS[function]

    def call(*arrays: Array) -> Array:
        try:
            return rule(*arrays, *arguments[count:], **options)
        except (TypeError, np.exceptions.AxisError) as error:
            if isinstance(error, InvalidTypeError):
                raise
            raise InvalidTypeError(f"{function.__name__} of a field does not take these arguments: {error}") from None

    return combined(call, *map(as_operand, arguments[:count]))


matmul.add(((Operand, *SEQUENCES), (Operand, *SEQUENCES)), partial(combined, contracted))
