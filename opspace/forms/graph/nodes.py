"""Pointwise functions of unknowns and data, as graphs whose equal parts are one node.

Nodes take NumPy's arithmetic, so the formulas of `ufuncs.py` give derivatives of graphs just as they do of arrays.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any, TypeAlias, TypeVar, cast
from weakref import WeakValueDictionary

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ...arguments import hash_key
from ...domains.domain import Domain
from ...equations.ufuncs import NOT_ANALYTIC, REAL_LINEAR, is_real_only, partials
from ...errors import UnsupportedProblemError
from ...limits import check_inner_operators
from ...operators.arithmetic import Formula
from ...operators.differential import Partial
from ...operators.operator import Identity, Operator, factors_of

_MULTIPLIED_POWERS = 16  # up to here, products are faster than np.power


Axes = tuple[int, ...]


class Node(NDArrayOperatorsMixin):
    """A scalar function on a domain or on some facets."""

    serial: int  # in the order of creation
    __hash__ = object.__hash__

    def __eq__(self, other: object) -> bool:
        return self is other

    def __ne__(self, other: object) -> bool:
        return self is not other

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> "Value":
        return call(ufunc, *inputs)


Value: TypeAlias = Any
"""A `Node`, or a number."""


@dataclass(frozen=True, eq=False)
class Call(Node):
    """A function of other values, point by point."""

    function: Callable[..., Any]
    operands: tuple[Value, ...]


@dataclass(frozen=True, eq=False)
class Probe(Node):
    """A linear operator on the unknown in this place."""

    place: int
    operator: Operator

    @cached_property
    def axes(self) -> Axes:
        """Those of a `partial_derivative`."""
        return tuple(factor.axis for factor in factors_of(self.operator) if isinstance(factor, Partial))


@dataclass(frozen=True, eq=False)
class Given(Node):
    """A linear operator on data, which may vary in time."""

    value: Any
    operator: Operator


class Uniform(Given):
    """Data that varies in time alone."""


@dataclass(frozen=True, eq=False)
class Coefficient(Node):
    """A partial derivative of a factor in a linear operator. It becomes a series once there are cells."""

    value: Any
    axes: Axes


@dataclass(frozen=True, eq=False)
class NormalPart(Node):
    """A component of the outward normal."""

    axis: int


@dataclass(frozen=True, eq=False)
class RowData(Node):
    """The right side of an equation, whatever it is at the time."""

    row: int


@dataclass(frozen=True, eq=False)
class Nested(Node):
    """A linear operator on a pointwise function over `domain`."""

    operator: Operator
    value: Value
    domain: Domain
    count: int  # of such nodes within it, itself included, each as often as it is evaluated


Kind = TypeVar("Kind", bound=Node)
_made, _serials = WeakValueDictionary[Hashable, Any](), count()


def probe(place: int, operator: Operator = Identity) -> Probe:
    """The one node for an operator on an unknown."""
    return _shared(Probe, (place, hash_key(operator)), place, operator)


def given(value: Any, operator: Operator = Identity, kind: type[Given] = Given) -> Value:
    """The one node for some data; a number stands for itself."""
    if isinstance(value, float | complex):
        return value
    return _shared(kind, (_identity(value), hash_key(operator)), value, operator)


def coefficient(value: Any, axes: Axes = ()) -> Coefficient:
    """The one node for a derivative of a coefficient."""
    return _shared(Coefficient, (_identity(value), axes), value, axes)


def normal_part(axis: int) -> NormalPart:
    """The one node for a component of the normal."""
    return _shared(NormalPart, axis, axis)


def row_data(row: int) -> RowData:
    """The one node for a right side."""
    return _shared(RowData, row, row)


def nested(operator: Operator, value: Value, domain: Domain) -> Nested:
    """The one node for an operator on a pointwise function."""
    check_inner_operators(within := 1 + sum(leaf.count for leaf in leaves_in(value) if isinstance(leaf, Nested)))
    key = hash_key(operator), (id(value),) if isinstance(value, Node) else value, id(domain)
    return _shared(Nested, key, operator, value, domain, within)


def call(function: Callable[..., Any], *operands: Value) -> Value:
    """A function of values, without the work that zeros, ones and whole powers make needless."""
    numbers = [None if isinstance(each, Node) else each for each in operands]
    if None not in numbers:
        with np.errstate(all="ignore"):
            return np.asarray(function(*operands)).item()
    if function is np.multiply and 0 in numbers:
        return 0.0
    if function in (np.add, np.multiply) and (unit := int(function is np.multiply)) in numbers:
        return operands[1 - numbers.index(unit)]
    if function is np.subtract:
        return operands[0] + -1.0 * operands[1]
    if function is np.negative:
        return -1.0 * operands[0]
    if function is np.power and numbers[1] in range(_MULTIPLIED_POWERS + 1):
        half, odd = divmod(int(operands[1].real), 2)
        return (call(np.square, operands[0] ** half) if half else 1.0) * (operands[0] if odd else 1.0)
    key = function, *((id(each),) if isinstance(each, Node) else each for each in operands)
    return _shared(Call, key, function, operands)


def in_order(values: Iterable[Value]) -> list[Node]:
    """The nodes of some values, each once and after its operands. It does not look inside a `Nested` one."""
    done: dict[Node, None] = {}
    pending = [each for each in values if isinstance(each, Node)][::-1]
    while pending:  # a long sum is too deep for recursion
        node = pending[-1]
        operands = node.operands if isinstance(node, Call) else ()
        if missing := [each for each in operands if isinstance(each, Node) and each not in done]:
            pending += missing[::-1]
        else:
            done[pending.pop()] = None
    return list(done)


def leaves_in(*values: Value) -> list[Node]:
    """The nodes that are no `Call`."""
    return [node for node in in_order(values) if not isinstance(node, Call)]


def all_nodes(*values: Value) -> list[Node]:
    """Every node, with those inside `Nested` ones."""
    nodes = in_order(values)
    return [*nodes, *(inner for node in nodes if isinstance(node, Nested) for inner in all_nodes(node.value))]


def is_analytic(*values: Value) -> bool:
    """Whether the values have a complex derivative, as far as their functions go."""
    return not any(isinstance(node, Call) and node.function in NOT_ANALYTIC for node in all_nodes(*values))


def substituted(value: Value, replace: Callable[[Node], Value]) -> Value:
    """The value with each leaf replaced."""
    new: dict[Node, Value] = {}
    for node in in_order([value]):
        new[node] = call(node.function, *_looked_up(node, new)) if isinstance(node, Call) else replace(node)
    return new[value] if isinstance(value, Node) else value


def change_in(value: Value, change_of: Callable[[Node], Value]) -> Value:
    """The chain rule: the first-order change in a value, from that in each leaf."""
    changes: dict[Node, Value] = {}
    for node in in_order([value]):
        changes[node] = _chained(node, changes) if isinstance(node, Call) else change_of(node)
    return changes[value] if isinstance(value, Node) else 0.0


def partial_of(value: Value, leaf: Node, direction: complex = 1.0) -> Value:
    """The derivative by one leaf, as that moves in a direction of the complex plane."""
    return change_in(value, lambda other: direction if other is leaf else 0.0)


def with_magnitudes(values: Sequence[Value], leaves: Mapping[Node, Any]) -> tuple[list[Any], list[Any]]:
    """Some values from those of their leaves; and the same as they would be if no terms cancelled."""
    found, sizes = dict(leaves), {leaf: np.abs(each) for leaf, each in leaves.items()}
    for node in (each for each in in_order(values) if isinstance(each, Call)):
        with np.errstate(all="ignore"):
            found[node] = node.function(*_looked_up(node, found))
        is_arithmetic = node.function in (np.add, np.multiply)
        sizes[node] = node.function(*map(np.abs, _looked_up(node, sizes))) if is_arithmetic else np.abs(found[node])
    return [found.get(each, each) for each in values], [sizes.get(each, abs(each)) for each in values]


class Program:
    """Some values as a list of NumPy calls, to be run on arrays of their `leaves`."""

    def __init__(self, outputs: Sequence[Value], leaves: Sequence[Node]) -> None:
        calls = [node for node in in_order(outputs) if isinstance(node, Call)]
        slots = {node: slot for slot, node in enumerate([*leaves, *calls])}
        self._numbers: list[Any] = []

        def slot_of(value: Value) -> int:
            if isinstance(value, Node):
                return slots[value]
            self._numbers.append(value)
            return len(slots) + len(self._numbers) - 1

        self._calls = [
            (node.function, [slot_of(each) for each in node.operands], slots[node], is_real_only(node.function))
            for node in calls
        ]
        self._outputs = [slot_of(output) for output in outputs]

    def __call__(self, leaves: Sequence[Any]) -> list[Any]:
        """The outputs. Where a function is not defined they are NaN or infinite, which callers must check."""
        values: list[Any] = [*leaves, *[None] * len(self._calls), *self._numbers]
        with np.errstate(all="ignore"):
            for function, operands, slot, is_real in self._calls:
                arguments = [values[each] for each in operands]
                if is_real and any(map(np.iscomplexobj, arguments)):
                    raise UnsupportedProblemError(f"{function.__name__} is not defined at complex values")
                values[slot] = function(*arguments)
        return [values[slot] for slot in self._outputs]


def _shared(kind: type[Kind], key: Hashable, *fields: Any) -> Kind:
    """A node holds what its key names by `id`, so the key stays valid for as long as the node lives."""
    node: Kind | None = _made.get((kind, key))
    if node is None:
        object.__setattr__(node := kind(*fields), "serial", next(_serials))
        node = _made.setdefault((kind, key), node)
    return cast(Kind, node)


def _identity(data: Any) -> int:
    """A callable is wrapped anew wherever it is written."""
    return id(data.function if isinstance(data, Formula) else data)


def _looked_up(node: Call, table: dict[Node, Value]) -> list[Value]:
    return [table[each] if isinstance(each, Node) else each for each in node.operands]


def _chained(node: Call, changes: dict[Node, Value]) -> Value:
    moves = [changes[each] if isinstance(each, Node) else 0.0 for each in node.operands]
    if all(move == 0 for move in moves):
        return 0.0
    if node.function is np.add or node.function in REAL_LINEAR:
        return call(node.function, *moves)
    if node.function is np.absolute:
        return call(np.real, np.conjugate(np.sign(node.operands[0])) * moves[0])
    rules = partials().get(node.function, ())  # signs and comparisons have none, being constant almost everywhere
    return sum((rule(*node.operands) * move for rule, move in zip(rules, moves, strict=False) if move != 0), 0.0)
