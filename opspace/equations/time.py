"""The derivative in time, and data that varies in time."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import Any, NoReturn

import numpy as np

from ..errors import InvalidTypeError, InvalidValueError, OpspaceError
from ..functions.alignment import parts_in
from ..operators.arithmetic import Formula, as_operand, name_of
from ..operators.operator import Identity, Named, Operator, binding, factors_of, leaves_of, product_of, sum_of, terms_of
from ..spaces.space import Space
from .expression import Expression, Known, Pointwise, once_per_term


class DtOperator(Named):
    """The derivative in time, for `evolve`, which also takes `Dt**2`.

    Examples
    --------
    >>> from opspace import Dt, Interval, Unknown
    >>> Dt * Unknown(Interval()) == 1
    Dt * Unknown(Interval(0, 1)) == 1
    """


Dt = DtOperator()


@dataclass(frozen=True)
class Timed:
    """A callable of the time, and then of the coordinates if it takes more."""

    function: Callable[..., Any]

    def at(self, time: float) -> Any:
        """The data at one time: a callable of the coordinates, or whatever a function of time alone gives."""
        if self.takes_coordinates:
            return as_operand(partial(self.function, time))
        try:
            return as_operand(self.function(time))
        except OpspaceError:
            raise
        except Exception as error:
            raise InvalidValueError(f"the function of time failed at t = {time:g}: {error!r}") from error

    def __repr__(self) -> str:
        return f"TimeDependent({name_of(self.function)})"

    @cached_property
    def takes_coordinates(self) -> bool:
        """Whether it does, beside the time."""
        if isinstance(self.function, np.ufunc):  # its signature would count the output array
            return self.function.nin > 1
        required = _required(self.function)
        return len(required) > 1 or any(each.kind == each.VAR_POSITIONAL for each in required)


class TimeDependent(Expression):
    """Data or a coefficient that varies in time: a callable of (t, x, ...), or of t alone.

    Parameters
    ----------
    function : callable
        A function of the time and the coordinates. If it takes the time alone, it gives a number, a callable of
        the coordinates or a Fun.

    Raises
    ------
    TypeError
        If it is not callable.

    Examples
    --------
    >>> from opspace import Dirichlet, Dt, Interval, Laplacian, TimeDependent, Unknown, evolve
    >>> u = Unknown(Interval())
    >>> heat = Dt * u == Laplacian * u, Dirichlet * u == TimeDependent(lambda t, x: 2 * t + x**2)
    >>> [late] = evolve(*heat, initial=lambda x: x**2, times=[1], degree=4)
    >>> print(f"{late(0.5):.6f}")
    2.250000
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        if not callable(function):
            raise InvalidTypeError(f"TimeDependent takes a callable of (t, x, ...), not {function!r:.80}")
        super().__init__(known=((Identity, Timed(function)),))


def at_time(known: Known, time: float | None) -> Known:
    """Known terms with those that vary fixed at a time."""
    if time is None and any(isinstance(value, Timed) for _, value in known):
        raise InvalidTypeError("TimeDependent data has a meaning only in evolve")
    terms = list[tuple[Operator, Any]]()
    for operator, value in known:
        value = value.at(time) if isinstance(value, Timed) and time is not None else value
        is_sum = isinstance(value, Expression) and not (value.terms or value.nonlinear)  # as of point sources
        terms += [(operator * inner, each) for inner, each in value.known] if is_sum else [(operator, value)]
    return tuple(terms)


def check_time_is_marked(expressions: Iterable[Expression], dim: int) -> None:
    """Refuse a plain callable that is written as one of the time, since it would be given a coordinate in its place."""
    parts = [part for each in expressions for part in each.walk()]
    for formula in parts_in([(*part.terms, *part.known, *part.nonlinear) for part in parts], Formula):
        names = [each.name for each in _required(formula.function) if each.kind < each.VAR_POSITIONAL]
        if len(names) == dim + 1 or (names and names[0] in ("t", "time")):
            written = f"{name_of(formula.function)}({', '.join(names)})"
            raise InvalidTypeError(
                f"{written} seems to take the time, but a plain callable is given the coordinates alone. Wrap it in "
                "TimeDependent(...); or if it does not vary in time, name its arguments " + ", ".join("xyz"[:dim])
            )


def _required(function: Callable[..., Any]) -> list[inspect.Parameter]:
    """The positional parameters that have no default; none for a built-in or a ufunc, whose signatures mislead."""
    try:
        parameters = () if isinstance(function, np.ufunc) else inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [each for each in parameters if each.default is each.empty and each.kind <= each.VAR_POSITIONAL]


def has_time_derivative(operator: Operator) -> bool:
    """Whether Dt takes part."""
    return any(isinstance(leaf, DtOperator) for leaf in leaves_of(operator))


def by_power_of_dt(operator: Operator) -> dict[int, Operator]:
    """The operator that multiplies each power of Dt."""
    if not has_time_derivative(operator):
        return {0: operator}
    if isinstance(operator, DtOperator):
        return {1: Identity}
    parts: dict[int, list[tuple[complex, Operator]]] = {}
    for scale, term in terms_of(operator):
        for choice in product(*(by_power_of_dt(factor).items() for factor in factors_of(term))):
            factors = product_of(factor for _, factor in choice)
            parts.setdefault(sum(power for power, _ in choice), []).append((scale, factors))
    return {power: sum_of(terms) for power, terms in parts.items()}


def applied_to_data(operator: Operator, known: Known) -> Known:
    """An operator on known terms. Dt takes those that are constant in time to zero."""
    steady = by_power_of_dt(operator).get(0) if known else None
    images = ((operator if isinstance(value, Timed) else steady, inner, value) for inner, value in known)
    return tuple((outer * inner, value) for outer, inner, value in images if outer is not None)


def orders_in_time(expressions: Iterable[Expression]) -> dict[int, int]:
    """The highest power of Dt that reaches each unknown, by its serial number."""
    found = list[tuple[int, int]]()
    for expression in expressions:
        found += [(unknown.serial, max(by_power_of_dt(operator))) for unknown, operator in expression.terms]
        found += orders_in_nonlinear_terms(expression).items()
    return dict(sorted(found))


def orders_in_nonlinear_terms(expression: Expression) -> dict[int, int]:
    """The same in those terms alone."""
    found = list[tuple[int, int]]()
    for operator, node in expression.nonlinear:
        found += [(serial, order + max(by_power_of_dt(operator))) for serial, order in _orders_within(node).items()]
    return dict(sorted(found))


@once_per_term
def _orders_within(node: Pointwise) -> dict[int, int]:
    return orders_in_time(each for each in node.operands if isinstance(each, Expression))


@binding.register(DtOperator, Space)
def _refuse_binding(operator: DtOperator, space: Space) -> NoReturn:
    raise InvalidTypeError("Dt has a meaning only in evolve, where it must act on an unknown")
