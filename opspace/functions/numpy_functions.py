"""NumPy's functions that are no ufuncs, on Funs and on expressions in unknowns.

Left to itself, NumPy takes such an object for a single number, whose mean, sum and sort are itself. So only the
functions listed here are taken, and the rest are refused.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from ..errors import InvalidTypeError
from ..operators.arithmetic import Operand, array_call
from .fun import Fun
from .tensors.linear_algebra import FIELD_FUNCTIONS, field_call
from .tensors.normal import ArrayOperand


def _polyval(p: Any, x: Any) -> Any:
    if isinstance(p, Operand):
        raise InvalidTypeError("np.polyval takes the coefficients first, and then the function")
    return reduce(lambda total, coefficient: total * x + coefficient, p, 0 * x)


def _clip(a: Any, a_min: Any = None, a_max: Any = None) -> Any:
    raised = a if a_min is None else np.maximum(a, a_min)
    return raised if a_max is None else np.minimum(raised, a_max)


def _method(name: str) -> Callable[..., Any]:
    return lambda a, axis=None, **options: getattr(a, name)(axis=axis, **options)


_OF_ANY: dict[Any, Callable[..., Any]] = {
    np.real: lambda val: val.real,
    np.imag: lambda val: val.imag,
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: len(a.shape),
    np.polyval: _polyval,
    np.clip: _clip,
}
_OF_FUNS: dict[Any, Callable[..., Any]] = {
    **{function: _method(function.__name__) for function in (np.max, np.min, np.argmax, np.argmin, np.cumsum)},
    np.amax: _method("max"),
    np.amin: _method("min"),
    np.iscomplexobj: lambda x: np.iscomplexobj(x.coefficients),
    np.isrealobj: lambda x: np.isrealobj(x.coefficients),
    np.sinc: lambda x: np.sin(np.pi * x) / (np.pi * x),
}
# By name, since not every version of NumPy has each.
_INSTEAD = {
    "mean average nanmean": "f.integral() / f.domain.measure",
    "trapezoid nansum": "f.integral()",
    "gradient diff ediff1d": "Gradient * f or Dx * f",
    "allclose isclose array_equal array_equiv": "(f - g).norm()",
    "inner vdot": "f @ g at each point, or (f * g).integral()",
    "roots nonzero": "f.roots()",
    "ptp nanmax nanmin": "f.max() and f.min()",
    "angle": "np.arctan2(f.imag, f.real)",
    "where": "a comparison of Funs as the condition, as in np.where(x < 0.5, f, g)",
}


@array_call.register((Fun, ArrayOperand), object, object, object)
def numpy_call(operand: Operand, function: Any, arguments: Any, options: Any) -> Any:
    """What a function of NumPy's means for a function on a domain."""
    if function in FIELD_FUNCTIONS:
        return field_call(operand, function, arguments, options)
    name = function.__name__
    if rule := _OF_ANY.get(function) or (isinstance(operand, Fun) and _OF_FUNS.get(function)):
        try:
            return rule(*arguments, **options)
        except (TypeError, AttributeError) as error:
            if isinstance(error, InvalidTypeError):
                raise
            raise InvalidTypeError(f"np.{name} of a function does not take these arguments: {error}") from None
    instead = next(
        (text for names, text in _INSTEAD.items() if name in names.split()), "the values of a Fun, f(points)"
    )
    raise InvalidTypeError(f"np.{name} takes arrays, not {operand!r:.100}; use {instead}")
