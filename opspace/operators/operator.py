"""Operators without spaces, their sums and products, and how they are bound to a space."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from multipledispatch import Dispatcher

from ..arguments import as_scalar
from ..errors import InvalidTypeError, InvalidValueError, NoRuleError
from ..spaces.rules import Step
from ..spaces.space import Space, as_space
from ..spaces.vector import VectorSpace
from .arithmetic import SCALARS, Operand, add, multiply, power
from .bound import Blocks, BoundOperator, Chain, Elementary, compose
from .conversion import along, bound_sum, convert
from .search import nearby

binding = Dispatcher(
    "binding",
    doc="""(Operator, Space) -> what the operator is on that space.

    A rule gives a Step, an Operator that means the same, or a BoundOperator. Where there is no rule,
    or it gives None, the nearest space that the given one converts to is tried instead.
    """,
)


class Operator(Operand):
    """A lazy, immutable linear operator, which finds its spaces when it is applied or bound."""

    @property
    def componentwise(self) -> bool:
        """Whether it acts on each component of a vector field separately."""
        return True

    def bind(self, space: Any) -> BoundOperator:
        """This operator on a space, or on a domain's default space. Nothing is computed yet."""
        space = as_space(space)
        if space.components and self.componentwise:
            part, count = self.bind(space.components[0]), len(space.components)
            if part.range_space.components:
                raise NoRuleError(f"{self!r} takes scalar functions, but {space!r} has components")
            return Blocks(space, VectorSpace(part.range_space, count), {(i, i): part for i in range(count)})
        for candidate, path in nearby(space):
            result = binding(self, candidate)
            if result is not None:
                return compose(_as_bound(result, candidate), along(space, path))
        raise NoRuleError(f"no rule applies {self!r} to {space!r}, or to any space that it converts to")

    def __call__(self, *arguments: Any, **options: Any) -> "Operator":
        """The operator itself, so that `Laplacian` and `Laplacian()` mean the same."""
        if arguments or options:
            raise InvalidTypeError(f"{self!r} takes no arguments; apply it with *, as in {self!r} * f")
        return self

    def __repr__(self) -> str:
        return type(self).__name__


@dataclass(frozen=True, repr=False)
class Sum(Operator):
    """The sum of scale * operator over the terms."""

    terms: tuple[tuple[complex, Operator], ...]

    @property
    def componentwise(self) -> bool:
        return False

    def __repr__(self) -> str:
        texts = [repr(term) if scale == 1 else f"{scale:.6g} * {term!r}" for scale, term in self.terms]
        return " + ".join(texts).replace("+ -1 * ", "- ").replace("+ -", "- ")


@dataclass(frozen=True, repr=False)
class Product(Operator):
    """Factors as they are written, so that the last acts first. With none it is the identity."""

    factors: tuple[Operator, ...]

    @property
    def componentwise(self) -> bool:
        return False

    def __repr__(self) -> str:
        texts = [f"({factor!r})" if isinstance(factor, Sum) else repr(factor) for factor in self.factors]
        return " * ".join(texts) or "Identity"


Identity = Product(())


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
    return sum_of([(scale, flat[0] if len(flat) == 1 else Product(tuple(flat)))])


def _as_bound(result: Any, space: Space) -> BoundOperator:
    if isinstance(result, Operator):
        return result.bind(space)
    bound = Elementary(result) if isinstance(result, Step) else result
    if not isinstance(bound, BoundOperator):
        raise InvalidTypeError(f"a binding rule must give a Step, an operator or None, not {result!r}")
    return compose(bound, convert(space, bound.domain_space))


@binding.register(Operator, Space)
def _no_rule(operator: Operator, space: Space) -> None:
    return None


@binding.register(Sum, Space)
def _bind_sum(operator: Sum, space: Space) -> BoundOperator:
    # A term of scale zero must not count towards the order; but one term must stay, for the range.
    terms = [(scale, term) for scale, term in operator.terms if scale] or operator.terms[:1]
    return bound_sum([(scale, term.bind(space)) for scale, term in terms])


@binding.register(Product, Space)
def _bind_product(operator: Product, space: Space) -> BoundOperator:
    bound: BoundOperator = Chain(space)
    for factor in reversed(operator.factors):
        bound = compose(factor.bind(bound.range_space), bound)
    return bound


@add.register(Operator, Operator)
def _add(left: Operator, right: Operator) -> Operator:
    return Sum(terms_of(left) + terms_of(right))


add.add((Operator, SCALARS), lambda operator, number: operator + number * Identity)
add.add((SCALARS, Operator), lambda number, operator: number * Identity + operator)
multiply.add((SCALARS, Operator), lambda scale, operator: sum_of([(scale, operator)]))
multiply.add((Operator, Operator), lambda left, right: product_of([left, right]))


@power.register(Operator, float)
def _power(operator: Operator, exponent: float) -> Operator:
    if exponent < 0 or not exponent.is_integer():
        raise InvalidValueError(f"the power of an operator must be a whole number, 0 or more, not {exponent:g}")
    return product_of([operator] * int(exponent))
