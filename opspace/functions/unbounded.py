"""Functions with a pole, such as 1 / x, which keep their formula since no series holds them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..arguments import as_array, format_point
from ..arrays import Array
from ..domains.domain import Domain, shared_domain
from ..errors import ConvergenceError, InvalidTypeError
from ..operators.arithmetic import SCALARS, Formula, Operand, as_operand
from .approximation.cellwise import infinite_corners
from .closed_form import Call, ClosedForm, Opaque
from .fun import Fun, formula_of


def _operator(ufunc: np.ufunc, is_reflected: bool = False) -> Callable[["Unbounded", Any], Any]:
    return lambda own, other: own.__array_ufunc__(ufunc, "__call__", *((other, own) if is_reflected else (own, other)))


class Unbounded:
    """A callable of the coordinates that also takes arithmetic and ufuncs. Solvers read it at quadrature points.

    The methods of a Fun need a series, so they raise `ConvergenceError` unless the pole has cancelled.
    """

    def __init__(self, formula: ClosedForm, domain: Domain) -> None:
        self.formula, self.domain, self._source_domain = formula, domain, domain

    @staticmethod
    def of(function: Callable[..., Array], *operands: Any) -> "Unbounded":
        """A function of numbers, Funs and Formulas, of which at least one has a domain."""
        plain = [each.function if isinstance(each, Formula) else each for each in operands]
        domain = shared_domain([each._source_domain for each in plain if isinstance(each, Fun | Unbounded)])
        return Unbounded(Call(function, tuple(map(_formula, plain))), domain)

    @cached_property
    def series(self) -> Fun:
        """The Fun with these values."""
        for corner in infinite_corners(Formula(self), self.domain)[: self.domain.dim == 1]:  # it has no L2 norm
            place = format_point(corner, self.domain.measure, 3)
            raise ConvergenceError(f"the function is not resolved on {self.domain!r}: it is infinite at {place}")
        return Fun(self, self.domain)

    def __call__(self, *coordinates: Any) -> Any:
        if len(coordinates) != self.domain.ambient_dim:
            raise InvalidTypeError(f"{self!r} takes {self.domain.ambient_dim} coordinate(s), not {len(coordinates)}")
        points = np.broadcast_arrays(*(as_array(each, "the coordinates", real=True) for each in coordinates))
        return self.formula.values(points)[()]

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        operands = list(map(as_operand, inputs))
        if any(isinstance(each, Operand) and not isinstance(each, Fun) for each in operands):
            return NotImplemented  # an operator, or an expression in unknowns, takes this as a callable
        if method != "__call__" or options or ufunc.nout > 1 or ufunc.signature or not all(map(_is_scalar, operands)):
            raise InvalidTypeError(f"{self!r} takes only plain ufuncs, with numbers and scalar functions")
        return Unbounded.of(ufunc, *operands)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        """NumPy would take it for one number, and so give nonsense."""
        raise InvalidTypeError(f"np.{function.__name__} takes arrays, not {self!r}; use its values, f(points)")

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(Fun, name):
            raise AttributeError(f"a function has no attribute {name!r}")
        return () if name == "shape" else getattr(self.series, name)

    def __neg__(self) -> "Unbounded":
        return Unbounded.of(np.negative, self)

    def __pos__(self) -> "Unbounded":
        return self

    def __abs__(self) -> "Unbounded":
        return Unbounded.of(np.absolute, self)

    def __repr__(self) -> str:
        return f"<function with a pole on {self.domain!r}>"

    __add__, __radd__ = _operator(np.add), _operator(np.add, True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, True)
    __pow__, __rpow__ = _operator(np.power), _operator(np.power, True)


def is_unbounded(operand: Any) -> bool:
    """Whether an operand is an `Unbounded`, which dispatch sees as a `Formula`."""
    return isinstance(operand, Formula) and isinstance(operand.function, Unbounded)


def _is_scalar(operand: Any) -> bool:
    return isinstance(operand, (*SCALARS, Formula)) or (isinstance(operand, Fun) and not operand.shape)


def _formula(operand: Any) -> ClosedForm | complex:
    if isinstance(operand, Fun | Unbounded):
        return formula_of(operand) if isinstance(operand, Fun) else operand.formula
    return operand if isinstance(operand, SCALARS) else Opaque(operand)
