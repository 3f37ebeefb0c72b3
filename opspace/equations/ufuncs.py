"""The partial derivatives of the functions that may take an unknown. They serve for arrays and for graphs alike."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import scipy

Partials = dict[Callable[..., Any], tuple[Callable[..., Any], ...]]

REAL_LINEAR = np.conjugate, np.real, np.imag
NOT_ANALYTIC = *REAL_LINEAR, np.absolute


_OF_NUMPY: Partials = {
    np.multiply: (lambda a, b: b, lambda a, b: a),
    np.divide: (lambda a, b: 1 / b, lambda a, b: -a / b**2),
    np.power: (lambda a, b: b * a ** (b - 1 + _step(np.equal(b, 0))), lambda a, b: a**b * np.log(a)),
    np.hypot: (lambda a, b: a / np.hypot(a, b), lambda a, b: b / np.hypot(a, b)),
    np.arctan2: (lambda a, b: b / (a**2 + b**2), lambda a, b: -a / (a**2 + b**2)),
    np.maximum: (lambda a, b: _step(np.greater_equal(a, b)), lambda a, b: _step(np.less(a, b))),
    np.minimum: (lambda a, b: _step(np.less_equal(a, b)), lambda a, b: _step(np.greater(a, b))),
    np.square: (lambda a: 2 * a,),
    np.reciprocal: (lambda a: -1 / a**2,),
    np.sqrt: (lambda a: 0.5 / np.sqrt(a),),
    np.cbrt: (lambda a: 1 / (3 * np.cbrt(a) ** 2),),
    np.absolute: (np.sign,),
    np.exp: (np.exp,),
    np.exp2: (lambda a: np.log(2) * np.exp2(a),),
    np.expm1: (np.exp,),
    np.log: (lambda a: 1 / a,),
    np.log2: (lambda a: 1 / (np.log(2) * a),),
    np.log10: (lambda a: 1 / (np.log(10) * a),),
    np.log1p: (lambda a: 1 / (1 + a),),
    np.sin: (np.cos,),
    np.cos: (lambda a: -np.sin(a),),
    np.tan: (lambda a: 1 / np.cos(a) ** 2,),
    np.arcsin: (lambda a: 1 / np.sqrt(1 - a**2),),
    np.arccos: (lambda a: -1 / np.sqrt(1 - a**2),),
    np.arctan: (lambda a: 1 / (1 + a**2),),
    np.sinh: (np.cosh,),
    np.cosh: (np.sinh,),
    np.tanh: (lambda a: 1 - np.tanh(a) ** 2,),
    np.arcsinh: (lambda a: 1 / np.sqrt(1 + a**2),),
    np.arccosh: (lambda a: 1 / (np.sqrt(a - 1) * np.sqrt(a + 1)),),
    np.arctanh: (lambda a: 1 / (1 - a**2),),
}


@cache
def partials() -> Partials:
    """For each ufunc, its derivative by each argument. SciPy's are added here, since they are slow to import."""
    special = scipy.special
    return _OF_NUMPY | {
        special.erf: (lambda a: 2 / np.sqrt(np.pi) * np.exp(-(a**2)),),
        special.expit: (lambda a: special.expit(a) * special.expit(-a),),
    }


def is_real_only(ufunc: Callable[..., Any]) -> bool:
    """Whether it means nothing at complex values."""
    return ufunc in (np.hypot, np.arctan2, np.maximum, np.minimum, np.cbrt, scipy.special.expit)


def _step(holds: Any) -> Any:
    """A truth value as a number."""
    return np.heaviside(holds, np.float64(0))
