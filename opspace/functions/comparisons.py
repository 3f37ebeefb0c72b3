"""Comparisons of functions, as in `np.where(x < 0.4, 1, 10)`."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from ..arrays import Array
from ..errors import InvalidTypeError
from ..limits import check_terms
from ..operators.arithmetic import SCALARS, as_operand
from .arithmetic import pointwise
from .fun import Fun, comparison
from .unbounded import Unbounded, is_unbounded


@dataclass(frozen=True, eq=False)
class Condition:
    """Where a `test` holds of the values of some operands. `&`, `|` and `~` combine these."""

    test: Callable[..., Array]
    operands: tuple[Any, ...]
    __array_ufunc__ = None

    def __and__(self, other: "Condition") -> "Condition":
        return self._joined(operator.and_, other)

    def __or__(self, other: "Condition") -> "Condition":
        return self._joined(operator.or_, other)

    def __invert__(self) -> "Condition":
        return Condition(lambda *values: ~self.test(*values), self.operands)

    def __bool__(self) -> NoReturn:
        raise InvalidTypeError("a Fun has no order, so this is neither true nor false; it serves only in np.where")

    def __array_function__(self, function: Any, types: Any, arguments: Sequence[Any], options: Any) -> Any:
        choices = tuple(map(as_operand, arguments[1:]))
        are_known = all(isinstance(each, (Fun, *SCALARS)) or is_unbounded(each) for each in choices)
        if function is not np.where or len(choices) != 2 or not are_known:
            raise InvalidTypeError("a comparison of Funs serves only in np.where(it, a, b), with numbers or Funs")
        make = Unbounded.of if any(map(is_unbounded, choices)) else pointwise
        return make(lambda a, b, *values: np.where(self.test(*values), a, b), *choices, *self.operands)

    def _joined(self, join: Callable[[Array, Array], Array], other: Any) -> "Condition":
        if not isinstance(other, Condition):
            raise InvalidTypeError(f"a comparison of Funs combines only with another, not with {other!r:.80}")
        count = len(self.operands)
        check_terms(count + len(other.operands))
        return Condition(
            lambda *values: join(self.test(*values[:count]), other.test(*values[count:])),
            self.operands + other.operands,
        )


@comparison.register(object, Fun, object)
def _compare(test: Callable[..., Array], fun: Fun, other: Any) -> Condition:
    for each in fun, other:
        is_real = isinstance(each, float) or (isinstance(each, Fun) and np.isrealobj(each.coefficients))
        if not is_real or (isinstance(each, Fun) and each.space.value_shape):
            raise InvalidTypeError(f"{each!r:.80} has no order: only real numbers and scalar Funs can be compared")
    return Condition(test, (fun, other))
