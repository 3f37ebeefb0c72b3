"""Operators without spaces, their sums and products, and how they are bound to a space."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import starmap
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeVar, overload

import numpy as np
from multipledispatch import Dispatcher

from ..arguments import as_scalar, hash_key
from ..arrays import EPSILON
from ..domains.domain import Domain
from ..errors import InvalidTypeError, InvalidValueError, NoRuleError
from ..limits import check_factors, check_nesting, check_order, check_terms
from ..spaces.rules import Step
from ..spaces.space import Space, as_space
from ..spaces.vector import VectorSpace
from .arithmetic import SCALARS, Coefficient, CoefficientMatrix, Operand, Scalar, add, multiply, power
from .bound import Blocks, BoundOperator, Chain, Elementary, compose
from .conversion import along, bound_sum, convert
from .search import nearby

binding = Dispatcher(
    "binding",
    doc="""The rules that say what an operator is on a space. Add one with `@binding.register(MyOperator, Space)`.

    Where there is no rule, or it gives None, the nearest space that the given one converts to is tried instead.

    Parameters
    ----------
    operator : Operator
        The operator that is being bound.
    space : Space
        The space of the functions that it is to take.

    Returns
    -------
    Step or Operator or BoundOperator or None
        What a rule gives. An `Operator` is one that means the same, and is bound in its turn.

    Examples
    --------
    >>> from opspace import Dx, Dy, Fun, Operator, Space, Triangle, binding
    >>> class Diagonal(Operator):
    ...     pass
    >>> @binding.register(Diagonal, Space)
    ... def bind_diagonal(operator, space):
    ...     return Dx + Dy
    >>> print(f"{(Diagonal() * Fun(lambda x, y: x * y, Triangle()))(0.1, 0.2):.6f}")
    0.300000
    """,
)

borrowed_rule = Dispatcher("borrowed_rule", doc="(Operator, Space) -> what its rule for a related space means here.")

_MOST_REMEMBERED = 2000  # several times what a large system binds
_remembered: ContextVar[dict[Any, BoundOperator] | None] = ContextVar("remembered", default=None)


@contextmanager
def remembering_bindings() -> Iterator[None]:
    """Bind each operator to each space only once within the block. For longer, new rules could make that stale."""
    token = _remembered.set({})
    try:
        yield
    finally:
        _remembered.reset(token)


class Operator(Operand):
    """A lazy, immutable linear operator, which finds its spaces when it is applied or bound.

    `+`, `-`, `*`, `**` and division by a number combine operators with each other, with numbers and with functions.
    `L * f` applies L to a function, while `f * L` is an operator. To add one, subclass this and see `binding`.

    Raises
    ------
    TypeError
        If a combination has no meaning, such as division by an operator.
    ValueError
        If a power is negative or not whole, or a number is not finite.
    ZeroDivisionError
        If it is divided by zero.

    Examples
    --------
    >>> from opspace import Dx, Dy, Operator
    >>> operator = 2 * Dx**2 - Dy + 3
    >>> isinstance(operator, Operator), operator
    (True, 2 * Dx * Dx - Dy + 3 * Identity)
    """

    componentwise = True
    """Whether it acts on each component of a vector field separately."""

    is_extension: ClassVar[bool] = True
    """Whether its class is defined outside the library, which then knows it only by its `binding` rules."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.is_extension = cls.__module__.partition(".")[0] != "opspace"

    def bind(self, space: Domain | Space) -> BoundOperator:
        """This operator on a space. Nothing is computed yet.

        Parameters
        ----------
        space : Space or Domain
            The space of the functions that it takes. A domain stands for its default space.

        Returns
        -------
        BoundOperator
            The operator with its spaces, which has a `matrix`.

        Raises
        ------
        NoRuleError
            If no rule applies it to the space, or to any that the space converts to.
        DomainError
            If it has no meaning on the domain, as `Dz` has none on a triangle.
        TooLargeError
            If it takes more than 32 derivatives.

        Examples
        --------
        >>> from opspace import Dx, JacobiInterval
        >>> Dx.bind(JacobiInterval(0, 0))
        <BoundOperator from JacobiInterval(0, 0) to JacobiInterval(1, 1)>
        """
        space, known = as_space(space), _remembered.get()
        if known is None:
            return self._bind(space)
        try:
            bound = known.get(key := (self, space, id(space.domain)))  # equal meshes may have other names
        except TypeError:  # a user's operator or callable need not be hashable
            return self._bind(space)
        if bound is None:
            if len(known) > _MOST_REMEMBERED:
                known.clear()
            bound = known[key] = self._bind(space)
        return bound

    def _bind(self, space: Space) -> BoundOperator:
        if space.components and self.componentwise:
            try:
                part, count = self.bind(space.components[0]), len(space.components)
            except InvalidTypeError:  # a rule may couple the components, though its class does not say so
                if self.is_extension and isinstance(rule := binding(self, space), Operator):
                    return rule.bind(space)
                raise
            if part.range_space.components:
                raise NoRuleError(f"{self!r} takes scalar functions, but {space!r} has components")
            return Blocks(space, VectorSpace(part.range_space, count), {(i, i): part for i in range(count)})
        for candidate, path in nearby(space):
            result = binding(self, candidate)
            if result is not None:
                bound = _as_bound(result, self, candidate)
                return compose(bound, along(space, path)) if path else bound
        raise NoRuleError(f"no rule applies {self!r} to {space!r}, or to any space that it converts to")

    def __call__(self, *arguments: Any, **options: Any) -> Self:
        """The operator itself, so that `Laplacian` and `Laplacian()` mean the same."""
        if arguments or options:
            raise InvalidTypeError(f"{self!r} takes no arguments; apply it with *, as in {self!r} * f")
        return self

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    if TYPE_CHECKING:  # what the rules of `Operand` give

        def __add__(self, other: "Operator | Coefficient") -> "Operator": ...
        def __radd__(self, other: Coefficient) -> "Operator": ...
        def __mul__(self, other: "Operator | Scalar") -> "Operator": ...
        def __rmul__(self, other: Coefficient | CoefficientMatrix) -> "Operator": ...
        def __truediv__(self, other: Scalar) -> "Operator": ...
        def __pow__(self, other: int | np.integer[Any]) -> "Operator": ...
        def __neg__(self) -> "Operator": ...

        __sub__ = __add__
        __rsub__ = __radd__


if TYPE_CHECKING:

    class Functional(Operator):
        """An operator that gives a number, not a Fun. Only type checkers tell it from any other."""

        @overload
        def __add__(self, other: "Functional") -> "Functional": ...
        @overload
        def __add__(self, other: Operator | Coefficient) -> Operator: ...
        def __add__(self, other: Any) -> Any: ...
        def __mul__(self, other: Operator | Scalar) -> "Functional": ...
        @overload
        def __rmul__(self, other: Scalar) -> "Functional": ...
        @overload
        def __rmul__(self, other: Coefficient | CoefficientMatrix) -> Operator: ...
        def __rmul__(self, other: Any) -> Any: ...
        def __truediv__(self, other: Scalar) -> "Functional": ...
        def __neg__(self) -> "Functional": ...

        __sub__ = __radd__ = __rsub__ = __add__

else:
    Functional = Operator


@dataclass(frozen=True, repr=False)
class Named(Operator):
    """An operator with no arguments, which users know by its one instance: `Curl` is the `CurlOperator`."""

    def __repr__(self) -> str:
        return type(self).__name__.removesuffix("Operator")


@dataclass(frozen=True, repr=False)
class Sum(Operator):
    """The sum of scale * operator over the terms."""

    terms: tuple[tuple[complex, Operator], ...]
    componentwise = False

    @cached_property
    def extent(self) -> "Extent":
        parts = [extent_of(term) for _, term in self.terms]
        return Extent(sum(each.leaves for each in parts), max((each.factors for each in parts), default=0))

    @cached_property
    def gathered(self) -> list[tuple[complex, Operator]]:
        """Like terms added up. Those that cancel must not count towards the order; but one must stay, for the range."""
        groups: dict[Any, tuple[Operator, list[complex]]] = {}
        for scale, term in self.terms:
            groups.setdefault(hash_key(term), (term, []))[1].append(scale)
        totals = [(sum(scales), sum(map(abs, scales)), term) for term, scales in groups.values()]
        kept = [(as_scalar(total), term) for total, size, term in totals if abs(total) > 8 * EPSILON * size]
        return kept or [(0.0, self.terms[0][1])]

    def __repr__(self) -> str:
        return written_sum((scale, repr(term)) for scale, term in self.terms)


@dataclass(frozen=True, repr=False)
class Product(Operator):
    """Factors as they are written, so that the last acts first. With none it is the identity."""

    factors: tuple[Operator, ...]
    nesting: int = field(default=0, compare=False)  # how deep its brackets go
    componentwise = False

    @cached_property
    def extent(self) -> "Extent":
        parts = list(map(extent_of, self.factors))
        return Extent(sum(each.leaves for each in parts) or 1, sum(each.factors for each in parts))

    def __repr__(self) -> str:
        texts = [f"({factor!r})" if isinstance(factor, Sum) else repr(factor) for factor in self.factors]
        return " * ".join(texts) or "Identity"


class Extent(NamedTuple):
    """The `leaves` of an operator, each counted wherever it is used; and the most `factors` that act in a row."""

    leaves: int
    factors: int


def extent_of(operator: Operator) -> Extent:
    """What bounds the work of binding an operator. Sums and products remember it, so shared parts are walked once."""
    return operator.extent if isinstance(operator, Sum | Product) else Extent(1, 1)


Instance = TypeVar("Instance", bound=Operator)


def documented(operator: Instance, text: str) -> Instance:
    """The operator with a docstring of its own, for one whose class has several public instances."""
    object.__setattr__(operator, "__doc__", text)
    return operator


Identity = documented(
    Product(()),
    """The operator that changes nothing. A number in a sum of operators stands for its multiple.

    Examples
    --------
    >>> from opspace import Identity, Laplacian
    >>> Laplacian + 3 == Laplacian + 3 * Identity
    True
    """,
)


def written_sum(terms: Iterable[tuple[complex, str]]) -> str:
    """Terms as they would be typed. One with no text is its number alone."""

    def written(scale: complex, text: str) -> str:
        number = repr(scale + 0) if scale.imag else f"{abs(scale):.15g}"
        body = text if text and number == "1" else " * ".join(filter(None, (number, text)))
        return ("- " if not scale.imag and scale.real < 0 else "+ ") + body

    whole = " ".join(starmap(written, terms)) or "+ 0"
    return whole[0].strip("+") + whole[2:]


def terms_of(operator: Operator) -> tuple[tuple[complex, Operator], ...]:
    """Any operator as the terms of a sum."""
    return operator.terms if isinstance(operator, Sum) else ((1.0, operator),)


def factors_of(operator: Operator) -> tuple[Operator, ...]:
    """Any operator as the factors of a product."""
    return operator.factors if isinstance(operator, Product) else (operator,)


def leaves_of(operator: Operator) -> Iterator[Operator]:
    """The operators that are neither sums nor products, at any depth."""
    for _, term in terms_of(operator):
        for factor in factors_of(term):
            yield from leaves_of(factor) if isinstance(factor, Sum) else [factor]


def scale_of(operator: Operator) -> complex | None:
    """The number that an operator multiplies by, if that is all that it does."""
    terms = terms_of(operator)
    return sum(scale for scale, _ in terms) if all(term == Identity for _, term in terms) else None


def sum_of(terms: Iterable[tuple[complex, Operator]]) -> Operator:
    """A flat sum."""
    flat = tuple((as_scalar(scale * inner), part) for scale, term in terms for inner, part in terms_of(term))
    return flat[0][1] if len(flat) == 1 and flat[0][0] == 1 else Sum(flat)


def product_of(factors: Iterable[Operator]) -> Operator:
    """A flat product, with the numbers taken out in front."""
    scale: complex = 1.0
    flat: list[Operator] = []
    for factor in factors:
        if len(terms_of(factor)) == 1:
            inner, factor = terms_of(factor)[0]
            scale *= inner
        flat += factors_of(factor)
    brackets = [term for factor in flat if isinstance(factor, Sum) for _, term in factor.terms]
    nesting = max((1 + term.nesting if isinstance(term, Product) else 1 for term in brackets), default=0)
    check_nesting(nesting)
    product = flat[0] if len(flat) == 1 else Product(tuple(flat), nesting)
    leaves, longest = extent_of(product)
    check_factors(longest)
    check_terms(leaves)
    return sum_of([(scale, product)])


def _apply_rule(operator: Operator, space: Space) -> Any:
    """`binding` as a plain function, which can be pickled."""
    return binding(operator, space)


def _as_bound(result: Any, operator: Operator, space: Space) -> BoundOperator:
    if isinstance(result, Operator):
        return result.bind(space)
    bound = Elementary(result, partial(_apply_rule, operator, space)) if isinstance(result, Step) else result
    if not isinstance(bound, BoundOperator):
        raise InvalidTypeError(f"a binding rule must give a Step, an operator or None, not {result!r}")
    if bound.domain_space is space:
        return bound
    if bound.domain_space.domain != space.domain:
        raise InvalidValueError(
            f"the rule for {operator!r} was given {space!r}, but its result takes {bound.domain_space!r}"
        )
    return compose(bound, convert(space, bound.domain_space))


@binding.register(Operator, Space)
def _no_rule(operator: Operator, space: Space) -> Operator | None:
    found: Operator | None = borrowed_rule(operator, space)
    return found


borrowed_rule.add((Operator, Space), lambda operator, space: None)


def has_rule(operator: Operator, space: Space) -> bool:
    """Whether one is registered for these types."""
    return binding.dispatch(type(operator), type(space)) is not _no_rule


@binding.register(Sum, Space)
def _bind_sum(operator: Sum, space: Space) -> BoundOperator:
    return bound_sum([(scale, term.bind(space)) for scale, term in operator.gathered])


@binding.register(Product, Space)
def _bind_product(operator: Product, space: Space) -> BoundOperator:
    bound: BoundOperator = Chain(space)
    for factor in reversed(operator.factors):
        bound = compose(factor.bind(bound.range_space), bound)
        check_order(bound.order)
    return bound


@add.register(Operator, Operator)
def _add(left: Operator, right: Operator) -> Operator:
    first, second = extent_of(left), extent_of(right)
    check_terms(leaves := first.leaves + second.leaves)
    total = Sum(terms_of(left) + terms_of(right))
    vars(total)["extent"] = Extent(leaves, max(first.factors, second.factors))  # or a long sum would take n^2 steps
    return total


add.add((Operator, SCALARS), lambda operator, number: operator + number * Identity if number else operator)
add.add((SCALARS, Operator), lambda number, operator: number * Identity + operator if number else operator)
add.add((BoundOperator, SCALARS), lambda bound, number: bound + number * Chain(bound.domain_space) if number else bound)
add.add((SCALARS, BoundOperator), lambda number, bound: bound + number)
multiply.add((SCALARS, Operator), lambda scale, operator: sum_of([(scale, operator)]))
multiply.add((Operator, Operator), lambda left, right: product_of([left, right]))


@power.register(Operator, float)
def _power(operator: Operator, exponent: float) -> Operator:
    if exponent < 0 or not exponent.is_integer():
        raise InvalidValueError(f"the power of an operator must be a whole number, 0 or more, not {exponent:g}")
    check_factors(int(exponent))
    return product_of([operator] * int(exponent))
