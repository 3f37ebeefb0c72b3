"""Sums of products of nodes, in which like terms meet. So what cancels on paper cancels here, with no rounding."""

from collections.abc import Callable, Iterable
from functools import reduce
from operator import attrgetter, mul

import numpy as np

from ...arrays import EPSILON
from .derivatives import differentiated
from .nodes import Call, Node, Value, in_order

Monomial = tuple[Node, ...]
"""Its factors, in the order of their creation."""

_MOST_TERMS = 64  # a longer part of a graph is left whole, since multiplying out could double it at each level


class Polynomial:
    """`terms` has the number that multiplies each monomial. It is never changed."""

    __slots__ = ("terms",)

    def __init__(self, terms: dict[Monomial, complex]) -> None:
        self.terms = terms

    @staticmethod
    def of(value: Value) -> "Polynomial":
        """A value with its sums and products multiplied out."""
        if not isinstance(value, Call):
            return Polynomial({(value,): 1.0} if isinstance(value, Node) else {(): value} if value else {})
        found: dict[Node, Polynomial] = {}
        for node in in_order([value]):
            found[node] = Polynomial({(node,): 1.0})
            if isinstance(node, Call) and node.function in (np.add, np.multiply):
                a, b = (found[each] if isinstance(each, Node) else Polynomial.of(each) for each in node.operands)
                if len(a.terms) * len(b.terms) <= _MOST_TERMS:
                    found[node] = a + b if node.function is np.add else a * b
        return found[value]

    @staticmethod
    def sum(terms: Iterable[tuple[Monomial, complex]]) -> "Polynomial":
        """Like terms added up, without those that leave only rounding."""
        totals, sizes = dict[Monomial, complex](), dict[Monomial, float]()
        for monomial, number in terms:
            totals[monomial], sizes[monomial] = totals.get(monomial, 0) + number, sizes.get(monomial, 0) + abs(number)
        return Polynomial({key: each for key, each in totals.items() if abs(each) > 8 * EPSILON * sizes[key]})

    @property
    def number(self) -> complex | None:
        """Its value, if it has no nodes."""
        return None if any(self.terms) else self.terms.get((), 0.0)

    @property
    def atoms(self) -> list[Node]:
        """The factors of all its terms, each once."""
        return list(dict.fromkeys(node for monomial in self.terms for node in monomial))

    @property
    def value(self) -> Value:
        """The same as a graph."""
        return sum((reduce(mul, monomial, number) for monomial, number in self.terms.items()), 0.0)

    def derivative(self, axis: int) -> "Polynomial":
        """By the product rule."""
        return Polynomial.sum(
            (joined(monomial[:i] + monomial[i + 1 :], factors), number * rate)
            for monomial, number in self.terms.items()
            for i, node in enumerate(monomial)
            for factors, rate in Polynomial.of(differentiated(node, (axis,))).terms.items()
        )

    def grouped(self, is_key: Callable[[Node], bool]) -> dict[Monomial, "Polynomial"]:
        """For each product of some of its atoms, the polynomial in the others that multiplies it."""
        keys, groups = set(filter(is_key, self.atoms)), dict[Monomial, dict[Monomial, complex]]()
        for monomial, number in self.terms.items():
            key, rest = (tuple([node for node in monomial if (node in keys) == side]) for side in (True, False))
            groups.setdefault(key, {})[rest] = number
        return {key: Polynomial(terms) for key, terms in groups.items()}

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __add__(self, other: "Polynomial") -> "Polynomial":
        return Polynomial.sum([*self.terms.items(), *other.terms.items()]) if self.terms else other

    def __sub__(self, other: "Polynomial") -> "Polynomial":
        return self + other * -1.0

    def __mul__(self, other: "Polynomial | complex") -> "Polynomial":
        if not isinstance(other, Polynomial):
            return Polynomial({key: other * number for key, number in self.terms.items()} if other else {})
        return Polynomial.sum([(joined(a, b), x * y) for a, x in self.terms.items() for b, y in other.terms.items()])

    def __repr__(self) -> str:
        return "<coefficient>"


def joined(first: Monomial, second: Monomial) -> Monomial:
    """The product."""
    return tuple(sorted(first + second, key=attrgetter("serial"))) if first and second else first or second


ZERO, ONE = Polynomial({}), Polynomial({(): 1.0})
