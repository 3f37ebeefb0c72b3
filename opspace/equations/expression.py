"""Unknowns, expressions in them, and equations between those."""

import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, wraps
from itertools import count, starmap
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar, cast, overload
from weakref import WeakKeyDictionary

import numpy as np
from multipledispatch import Dispatcher

from ..arguments import format_numbers
from ..domains.domain import BoundaryPart, Domain, check_same_domain
from ..domains.simplex import Interval
from ..errors import InvalidTypeError, UnsupportedProblemError
from ..functions.alignment import parts_in
from ..functions.fun import Data, Fun, chosen_entries
from ..functions.tensors.algebra import SEQUENCES, combined, entries
from ..functions.tensors.normal import ArrayOperand
from ..limits import check_nesting, check_terms
from ..operators.arithmetic import (
    ARITHMETIC_UFUNCS,
    SCALARS,
    UNPLACED,
    CoefficientMatrix,
    Formula,
    Operand,
    as_operand,
    subtract,
)
from ..operators.operator import Identity, Operator, terms_of, written_sum
from ..spaces.space import Space, as_space
from .ufuncs import REAL_LINEAR, partials

if TYPE_CHECKING:
    from .vectors.tensor import VectorUnknown

DATA = (*SCALARS, *UNPLACED, Fun)
Known = tuple[tuple[Operator, Any], ...]
"""A sum of operators applied to data, none of which has been evaluated."""

equated = Dispatcher("equated", doc="(operand, operand) -> the Equation between vectors or tensors.")
vector_unknown = Dispatcher("vector_unknown", doc="(domain or space, shape) -> what `Unknown` gives for a shape.")

_LONGEST_TEXT = 2000  # of a nonlinear term; written out, shared parts could double it at each level

_ARITHMETIC: dict[np.ufunc, Callable[..., Any]] = {
    **ARITHMETIC_UFUNCS,
    np.equal: lambda left, right: left == right if isinstance(left, Expression) else right == left,
}


@dataclass(frozen=True, eq=False)
class Pointwise:
    """A ufunc of expressions and numbers."""

    ufunc: Callable[..., Any]
    operands: tuple[Any, ...]
    nesting: int

    def __repr__(self) -> str:
        return self._text

    @cached_property
    def _text(self) -> str:
        inner = ", ".join(map(repr, self.operands))
        return f"{self.ufunc.__name__}({inner if len(inner) <= _LONGEST_TEXT else inner[:_LONGEST_TEXT] + ' ...'})"


Found = TypeVar("Found")


def once_per_term(function: Callable[[Pointwise], Found]) -> Callable[[Pointwise], Found]:
    """Remember what a function finds in each nonlinear term. Walked as a tree, shared terms take exponential time."""
    known = WeakKeyDictionary[Pointwise, Found]()

    @wraps(function)
    def remembered(node: Pointwise) -> Found:
        if node not in known:
            known[node] = function(node)
        return known[node]

    return remembered


@dataclass(frozen=True)
class Impulse:
    """The known term of a `PointSource`."""

    point: tuple[float, ...]

    def __repr__(self) -> str:
        return f"PointSource({format_numbers(self.point)})"


NORMAL_PART = (-1,)
"""The `index` of the equation for the part of a vector that is normal to a wall."""


class Expression(Operand):
    """A sum of operators applied to unknowns, to known data, and to nonlinear terms."""

    def __init__(
        self,
        terms: Iterable[tuple["Unknown", Operator]] = (),
        known: Known = (),
        nonlinear: tuple[tuple[Operator, Pointwise], ...] = (),
    ) -> None:
        check_terms(len(known) + len(nonlinear))
        # Keyed by serial number, since `==` on an unknown builds an equation.
        gathered: dict[int, tuple[Unknown, Operator]] = {}
        for unknown, operator in terms:
            earlier = gathered.get(unknown.serial)
            gathered[unknown.serial] = unknown, operator if earlier is None else earlier[1] + operator
        self.terms, self.known, self.nonlinear = tuple(gathered.values()), known, nonlinear
        functions = [unknown for unknown, _ in self.terms if not unknown.is_number]
        for unknown in functions[1:]:
            check_same_domain(functions[0].domain, unknown.domain)

    def walk(self) -> Iterator["Expression"]:
        """This expression, and then each of those inside its nonlinear terms, once."""
        pending, seen = [self], set[int]()
        while pending:
            if id(part := pending.pop()) not in seen:
                seen.add(id(part))
                yield part
                inner = [each for _, node in part.nonlinear for each in node.operands if isinstance(each, Expression)]
                pending += reversed(inner)

    def __eq__(self, other: object) -> "Equation":  # type: ignore[override]
        side = as_operand(other)
        if isinstance(side, (ArrayOperand, *SEQUENCES)):
            return cast(Equation, equated(self, side))
        if not isinstance(side, (Expression, *DATA)):
            raise InvalidTypeError(
                f"the other side of an equation must be a number, a callable, a Fun or an expression in "
                f"unknowns, not {side!r:.80}"
            )
        equation = Equation(subtract(self, side) if unknowns_of([self]) else subtract(side, self))
        if not unknowns_of([equation.expression]):
            raise InvalidTypeError("an equation needs an Unknown on one of its sides")
        return equation

    def __ne__(self, other: object) -> NoReturn:
        raise InvalidTypeError("expressions in unknowns support == alone, which builds an equation")

    def __hash__(self) -> int:
        return id(self)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of its value at a point. The gradient of a scalar unknown is a vector."""
        return tuple(entries(self).shape)

    @property
    def T(self) -> Any:
        """The transpose."""
        return np.transpose(self)  # type: ignore[call-overload]

    def __getitem__(self, index: Any) -> Any:
        return combined(lambda array: np.ravel(array)[chosen_entries(array.shape, index), ...], self)

    def __iter__(self) -> Iterator[Any]:
        if not (shape := self.shape):
            raise InvalidTypeError("a scalar expression has no components")
        return (self[index] for index in range(shape[0]))

    def __abs__(self) -> "Expression":
        return pointwise(np.absolute, self)

    @property
    def real(self) -> "Expression":
        """The real part, as `np.real` gives it."""
        return pointwise(np.real, self)

    @property
    def imag(self) -> "Expression":
        """The imaginary part, as `np.imag` gives it."""
        return pointwise(np.imag, self)

    def conj(self) -> "Expression":
        """The complex conjugate, as `np.conj` gives it."""
        return pointwise(np.conjugate, self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            raise InvalidTypeError(f"an expression supports only plain calls of {ufunc.__name__}, with no keywords")
        operands = list(map(as_operand, inputs))
        if ufunc not in _ARITHMETIC and any(isinstance(each, ArrayOperand) for each in operands):
            return NotImplemented
        return _ARITHMETIC[ufunc](*operands) if ufunc in _ARITHMETIC else pointwise(ufunc, *operands)

    def __repr__(self) -> str:
        names = [(operator, repr(unknown)) for unknown, operator in self.terms]
        return _written([*names, *((operator, repr(node)) for operator, node in self.nonlinear)], self.known)

    if TYPE_CHECKING:  # what the rules of `Operand` give

        @overload
        def __add__(self, other: Operator) -> Operator: ...
        @overload
        def __add__(self, other: "Expression | Data") -> "Expression": ...
        def __add__(self, other: Any) -> Any: ...
        @overload
        def __radd__(self, other: Operator) -> Operator: ...
        @overload
        def __radd__(self, other: Data) -> "Expression": ...
        def __radd__(self, other: Any) -> Any: ...
        def __rmul__(self, other: Operator | Data | CoefficientMatrix) -> "Expression": ...
        def __truediv__(self, other: "Expression | Data") -> "Expression": ...
        def __rtruediv__(self, other: Data) -> "Expression": ...
        def __neg__(self) -> "Expression": ...
        def __matmul__(self, other: Any) -> Any: ...

        __sub__ = __mul__ = __add__
        __rsub__ = __radd__
        __pow__ = __truediv__
        __rpow__ = __rtruediv__


class Compound(Expression):
    """The result of arithmetic. If it were a base of `Unknown`, Python would swap the sides of `expression == u`."""


class Unknown(Expression):
    """A function to be solved for, on a domain or in a space; or with neither, a number.

    Operators, arithmetic and NumPy's ufuncs make expressions of it, and `==` makes an `Equation` of those.

    Parameters
    ----------
    domain_or_space : Domain or Space, optional
        The space of the solution. A domain stands for its default space. A weighted space brings its own
        conditions: the solution vanishes where its basis does. Without this the unknown is a number, and comes back as
        one. It needs an equation between numbers, such as `Integral * u == 1`.
    shape : int or tuple of int, optional
        For a vector field, its number of components. It then follows NumPy: `u[0]`, `G.T`, `@`, `np.trace`, `np.cross`,
        and `np.linalg.det`, `inv` and `norm`. `(Gradient * u)[i, j]` is du_i/dx_j, and `Divergence` acts on rows.

    Raises
    ------
    UnsupportedProblemError
        If it would lie on a boundary, or in a space of Cartesian components. Give it a `shape`.
    TypeError
        If the argument is neither a domain nor a space.

    Examples
    --------
    >>> from opspace import Laplacian, Triangle, Unknown
    >>> u = Unknown(Triangle())
    >>> Laplacian * u == 1
    Laplacian * Unknown(Triangle()) == 1
    """

    _serials = count()

    place: tuple[int, tuple[int, ...]] | None = None  # for a component: the serial of its field's first, and its index
    rate_of: int | None = None  # for a velocity, which is no part of the result: the serial of its unknown

    is_number = False

    @overload
    def __new__(cls, domain_or_space: Domain | Space | None = None, shape: None = None) -> "Unknown": ...
    @overload
    def __new__(cls, domain_or_space: Domain | Space, shape: int | tuple[int, ...]) -> "VectorUnknown": ...  # type: ignore[misc]
    def __new__(cls, domain_or_space: Any = None, shape: Any = None) -> Any:
        is_scalar = shape is None or (isinstance(shape, tuple) and not shape)
        return super().__new__(cls) if is_scalar else vector_unknown(domain_or_space, shape)

    def __init__(
        self, domain_or_space: Domain | Space | None = None, shape: int | tuple[int, ...] | None = None
    ) -> None:
        self.is_number = domain_or_space is None
        self._space = Interval().space if domain_or_space is None else as_space(domain_or_space)
        # The random part keeps an unknown from another process's pickle apart from those made here.
        self.serial = next(self._serials) << 64 | secrets.randbits(64)
        if self._space.components or isinstance(self.domain, BoundaryPart):
            raise UnsupportedProblemError(
                f"an unknown is one function on a whole domain, so cannot lie in {self._space!r}; "
                "for a vector field, give the Unknown a shape"
            )
        super().__init__([(self, Identity)])

    @property
    def space(self) -> Space:
        """The space in which the solution is returned."""
        return self._space

    @property
    def domain(self) -> Domain:
        """Where it is defined."""
        return self._space.domain

    def on(self, domain: Domain) -> "Unknown":
        """The same number, as a constant function on the domain of the other unknowns."""
        placed = Unknown(domain)
        placed.serial, placed.is_number = self.serial, True
        return placed

    def __repr__(self) -> str:
        if self.is_number:
            return "Unknown()"
        index = str(list(self.place[1])) if self.place else ""
        return f"Unknown({self.domain if self._space == self.domain.space else self._space!r}){index}"


@dataclass(frozen=True, eq=False)
class Equation:
    """What `==` builds where an `Unknown` takes part. It has no truth value.

    Each side is an expression in unknowns, a number, a callable of the coordinates, a Fun, or a dictionary for
    the regions of a mesh.

    Raises
    ------
    TypeError
        If a side is none of those, or the equation is used as a truth value.

    Examples
    --------
    >>> from opspace import Dirichlet, Equation, Triangle, Unknown
    >>> isinstance(Dirichlet * Unknown(Triangle()) == 0, Equation)
    True
    """

    expression: Expression
    index: tuple[int, ...] = ()  # its place in an equation between vectors
    yields: Unknown | None = None  # for a natural condition that gives way to one on the values, its own component
    unknown: int | None = None  # the serial number of the unknown whose `Free` is the flux of this equation

    @property
    def data(self) -> Known:
        """The known terms, moved to the right side."""
        return negated(self.expression.known)

    @property
    def callables(self) -> list[Formula]:
        """The plain callables among its coefficients and its data."""
        return [each for part in self._functions for each in part if isinstance(each, Formula)]

    @cached_property
    def _funs(self) -> list[list[Fun]]:
        """The Funs that multiply an unknown or stand in a nonlinear term; and those of the data."""
        return [[each for each in part if isinstance(each, Fun)] for part in self._functions]

    @cached_property
    def _functions(self) -> tuple[list[Any], list[Any]]:
        """The Funs and callables of the coefficients, and those of the data."""
        parts = list(self.expression.walk())
        coefficients = [part.known for part in parts[1:]] + [(*part.terms, *part.nonlinear) for part in parts]
        return list(parts_in(coefficients, (Fun, Formula))), list(parts_in(self.expression.known, (Fun, Formula)))

    def __bool__(self) -> NoReturn:
        raise InvalidTypeError("an equation has no truth value: pass it to solve, and separate several by commas")

    def __repr__(self) -> str:
        unknown = Compound(self.expression.terms, nonlinear=self.expression.nonlinear)
        return f"{unknown!r} == {_written([], self.data)}"


def negated(known: Known) -> Known:
    """Known terms on the other side of an equation."""
    return tuple((-operator, value) for operator, value in known)


def unknowns_of(expressions: Iterable[Expression]) -> list[Unknown]:
    """All the unknowns in some expressions, in the order of their creation."""
    found: Mapping[int, Unknown] = {
        u.serial: u for outer in expressions for part in outer.walk() for u, _ in part.terms
    }
    return [found[serial] for serial in sorted(found)]


def pointwise(ufunc: Callable[..., Any], *operands: Any) -> Expression:
    """The nonlinear term that is a ufunc of expressions, data and numbers."""
    if ufunc not in partials() and ufunc not in REAL_LINEAR:
        raise UnsupportedProblemError(f"{ufunc.__name__} has no known derivative, so it cannot take an unknown")
    if not all(isinstance(operand, (Expression, *DATA)) for operand in operands):
        raise InvalidTypeError(
            f"{ufunc.__name__} takes expressions, numbers, callables and Funs, not {operands!r:.200}"
        )
    if any(u.space.value_shape for u in unknowns_of(each for each in operands if isinstance(each, Expression))):
        raise UnsupportedProblemError("a field along the sphere cannot stand inside a nonlinear term")
    if any(isinstance(value, Impulse) for each in operands for _, value in getattr(each, "known", ())):
        raise UnsupportedProblemError("a point source is data alone, so it cannot stand inside a nonlinear term")
    wrapped = tuple(
        each if isinstance(each, (Expression, *SCALARS)) else Expression(known=((Identity, each),)) for each in operands
    )
    inner = [node.nesting for each in wrapped if isinstance(each, Expression) for _, node in each.nonlinear]
    check_nesting(nesting := 1 + max(inner, default=0))
    return Compound(nonlinear=((Identity, Pointwise(ufunc, wrapped, nesting)),))


def _written(named: Sequence[tuple[Operator, str]], known: Known) -> str:
    """Operators applied to named things and to data, as they would be typed."""

    def term(operator: Operator, operand: Any) -> tuple[complex, str]:
        is_sum = len(terms_of(operator)) > 1
        scale, part = (1.0, operator) if is_sum else terms_of(operator)[0]
        if part == Identity:
            return (scale, operand) if isinstance(operand, str) else (scale * operand, "")
        return scale, f"({part!r}) * {operand}" if is_sum else f"{part!r} * {operand}"

    data = [(operator, value if isinstance(value, SCALARS) else repr(value)) for operator, value in known]
    return written_sum(starmap(term, [*named, *data]))


def unknowns_in(equations: Sequence[Any]) -> list[Unknown]:
    """The unknowns in the order of their creation. It refuses arguments that are not equations."""
    if not equations:
        raise InvalidTypeError("there are no equations to solve")
    for number, equation in enumerate(equations, start=1):
        if not isinstance(equation, Equation):
            hint = "== builds one only where an Unknown takes part, as in Laplacian * u == f"
            hint = "unpack a list of them with *" if isinstance(equation, list | tuple) else hint
            raise InvalidTypeError(f"argument {number} is {equation!r:.80}, not an equation: {hint}")
    return unknowns_of(equation.expression for equation in equations)
