"""From what a user wrote to scalar equations with explicit conditions, and from their solutions back."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, cached_property
from itertools import groupby
from typing import Any

import numpy as np

from ...arrays import Array, length
from ...domains.domain import Region
from ...domains.selection import FacetLabels, Selection, select_facets
from ...errors import IllPosedError
from ...functions.approximation.expansion import nested
from ...functions.fun import Fun, with_info
from ...functions.tensors.algebra import SEQUENCES, array_of, entries, summed
from ...linalg.assignment import best_pairing
from ...operators.arithmetic import as_operand
from ...operators.boundary import NormalFactor
from ...operators.conditions import FreeEdge, FreeTrace, OutwardFlux, PeriodicTrace
from ...operators.operator import Operator, factors_of, leaves_of, product_of, terms_of
from ..contents import is_plain_zero
from ..expression import NORMAL_PART, Compound, Equation, Expression, Pointwise, Unknown, unknowns_in
from ..initial import as_field, as_pair, one_for_each
from ..numbers import FUNCTIONALS, ON_FACETS, NumberLowering, mean
from ..orders import orders_in
from ..time import orders_in_time
from .tensor import TensorEquation, VectorUnknown

_GUESS = 12  # the degree at which functionals of a first guess are taken


class System:
    """`equations` are the scalar ones, the user's first; `origins` has the place among the user's of each of those.

    `fields` has the components of each of the user's unknowns, in an array of its shape. The `unknowns` go on with
    the numbers that stand for functionals, and the `functions` are those that are no numbers.
    """

    def __init__(self, given: Sequence[Any], signed: int = 0, cells: Region | None = None) -> None:
        """The sign of the first few scalar equations matters, though their right side is zero.

        `cells` stand in for the domain of the unknowns.
        """
        unknowns_in(given)
        self._cells = cells
        parts = [each.parts if isinstance(each, TensorEquation) else (each,) for each in given]
        self.origins = [place for place, own in enumerate(parts) for _ in own]
        self._numbers = NumberLowering([each for own in parts for each in own])
        self._written = self._numbers.equations
        self.unknowns = unknowns_in(self._written)
        named = self.unknowns[: len(self.unknowns) - len(self._numbers.hidden)]
        groups = [list(own) for _, own in groupby(named, lambda each: each.place[0] if each.place else each.serial)]
        self.fields = list(map(_as_array, groups))
        self.has_vectors = any(field.ndim for field in self.fields)
        self.functions = [each for each in self.unknowns if not each.is_number]
        self._is_plain = not self.has_vectors and len(self.functions) == len(self.unknowns)
        self.equations = self._written
        if self.has_vectors or any(_leaves(each.expression, FreeTrace) for each in self._written):
            implied, yielding = self._implied()
            given = [self._explicit(each, yielding, i < signed) for i, each in enumerate((*self._written, *implied))]
            owners = {leaf.unknown for each in given for leaf in _leaves(each.expression, OutwardFlux)}
            owned = {id(self.paired[serial]): serial for serial in owners}
            self.equations = [replace(each, unknown=owned[id(each)]) if id(each) in owned else each for each in given]

    @property
    def hidden_rows(self) -> range:
        """The places of the equations that give the values of the numbers that stand for functionals."""
        return range(len(self._written) - len(self._numbers.hidden), len(self._written))

    def grouped(self, solution: Any) -> Any:
        """The user's fields, from a Fun or a tuple with one for each scalar unknown."""
        if self._is_plain:
            return solution
        funs = iter(solution if isinstance(solution, tuple) else [solution])
        joined = ((field.flat[0], _joined([next(funs) for _ in field.flat], field.shape)) for field in self.fields)
        fields = tuple(mean(fun.domain) * fun if unknown.is_number else fun for unknown, fun in joined)
        return fields if len(fields) > 1 else fields[0]

    @contextmanager
    def grouping_errors(self) -> Iterator[None]:
        """A block whose errors get the user's fields for their `best` and `latest`, where a solver left scalar ones."""

        def regrouped(held: Any) -> Any:
            if isinstance(held, list):
                return list(map(regrouped, held))
            parts = held if isinstance(held, tuple) else (held,)
            is_scalar = len(parts) == len(self.unknowns) and all(isinstance(f, Fun) and not f.shape for f in parts)
            return self.grouped(held) if is_scalar else held

        try:
            yield
        except BaseException as error:
            own = vars(error)
            if own.get("latest"):
                own["latest"] = own["latest"][0], regrouped(own["latest"][1])
            if own.get("best") is not None:
                own["best"] = regrouped(own["best"])
            raise

    def initial(self, given: Any, in_time: bool) -> Any:
        """An entry for each scalar unknown, from those for the user's. A field without Dt may be left out."""
        if self._is_plain:
            return given
        highest = orders_in_time(each.expression for each in self._written)
        orders = [max(highest[each.serial] for each in field.flat) if in_time else 1 for field in self.fields]
        values = self._by_field(given, orders)
        scalars = list[Any]()
        for field, order, value in zip(self.fields, orders, values, strict=True):
            parts = [split_data(each, field.shape) for each in (as_pair(value) if order == 2 else [value])]
            scalars += zip(*parts, strict=True) if order == 2 else parts[0]
        if self._numbers.hidden:
            starts = [as_operand(each[0] if isinstance(each, tuple) else each) for each in scalars]
            pairs = zip(self.unknowns, starts, strict=False)
            scalars += self._numbers.guesses({u.serial: as_field(each, u.domain.space, _GUESS) for u, each in pairs})
        return scalars

    def is_inside(self, equation: Equation) -> bool:
        """Whether it holds in the domain, rather than on facets or as a number."""
        return not _leaves(equation.expression, ON_FACETS | FUNCTIONALS, outermost=True)

    def _by_field(self, given: Any, orders: Sequence[int]) -> list[Any]:
        if isinstance(given, Mapping) and any(isinstance(key, Unknown | VectorUnknown) for key in given):
            known = {
                entries(key).flat[0].serial: value
                for key, value in given.items()
                if isinstance(key, Unknown | VectorUnknown)
            }
            values = [
                known.get(field.flat[0].serial, None if order else 0.0)
                for field, order in zip(self.fields, orders, strict=True)
            ]
        else:
            needed = [place for place, order in enumerate(orders) if order]
            is_list = isinstance(given, list | tuple) and len(self.fields) > 1
            # With one field under Dt, a sequence as long as that is its value, unless it starts with a vector.
            if is_list and len(needed) == 1 and len(given) != len(self.fields):
                is_list = len(given) == 1
            elif is_list and len(needed) == 1 and orders[needed[0]] == 1:
                own = as_operand(given[needed[0]])
                is_list = (
                    isinstance(own, SEQUENCES)
                    or bool(getattr(own, "shape", ()))
                    or not self.fields[needed[0]].ndim
                    or not all(isinstance(as_operand(each), float | complex | Fun) for each in given)
                )
            values = list(given) if is_list else [given]
            if len(values) == len(needed) < len(orders):
                values = [values[needed.index(place)] if order else 0.0 for place, order in enumerate(orders)]
        return one_for_each(values, len(self.fields))

    @cached_property
    def _interior(self) -> list[tuple[Equation, dict[int, int]]]:
        return [(each, orders_in(each.expression)) for each in self._written if self.is_inside(each)]

    @cached_property
    def paired(self) -> dict[int, Equation]:
        """The equation of each unknown: one that differentiates it most, and of its own component; else the next."""
        if len(self._interior) != len(self.functions):
            raise IllPosedError(
                f"{len(self.functions)} scalar unknown(s) need as many equations inside the domain, but there are "
                f"{len(self._interior)}; conditions on the boundary or at points do not count"
            )
        scores = [
            [
                4 * orders.get(u.serial, 0) ** 2 + 2 * (each.index == (u.place[1] if u.place else ())) + (i == j)
                for i, (each, orders) in enumerate(self._interior)
            ]
            for j, u in enumerate(self.functions)
        ]
        return {
            u.serial: self._interior[i][0] for u, i in zip(self.functions, best_pairing(np.array(scores)), strict=True)
        }

    @cached_property
    def _orders(self) -> dict[int, int]:
        """The most derivatives of each unknown inside the domain."""
        return {u.serial: max((own.get(u.serial, 0) for _, own in self._interior), default=0) for u in self.unknowns}

    def _flux(self, unknown: Unknown, on: Selection, is_signed: bool) -> OutwardFlux:
        highest = self._orders
        if highest[unknown.serial] != 2:
            raise IllPosedError(
                f"Free needs an unknown with an equation of second order, or a beam's or a plate's, and "
                f"{unknown!r} has none"
            )
        pressures = frozenset(
            u.serial for u in self.functions if highest[u.serial] < 2 or (unknown.place and not u.place)
        )
        is_in_time = any(orders_in_time([self.paired[unknown.serial].expression]).values())
        return OutwardFlux(on, unknown.serial, pressures, is_signed, is_in_time)

    def _explicit(self, equation: Equation, yielding: set[int], is_signed: bool) -> Equation:
        """With each `Free` told what it stands for."""
        expression = equation.expression
        if not _leaves(expression, FreeTrace):
            return equation
        terms = [(u, scale, term) for u, operator in expression.terms for scale, term in terms_of(operator)]
        is_signed |= len(terms) > 1 or bool(expression.nonlinear) or not is_plain_zero(expression.known)
        total: Expression = Compound(known=expression.known, nonlinear=expression.nonlinear)
        owner = None
        for unknown, scale, term in terms:
            *before, last = factors_of(term) or (term,)
            if isinstance(last, FreeTrace) and self._orders[unknown.serial] == 4 and unknown.domain.ambient_dim <= 2:
                total += scale * product_of([*before, FreeEdge(last.on)]) * unknown
            elif isinstance(last, FreeTrace):
                total += scale * product_of([*before, self._flux(unknown, last.on, is_signed)]) * unknown
                owner = unknown if unknown.serial in yielding else None
            else:
                total += scale * term * unknown
        return replace(equation, expression=total, yields=equation.yields or owner)

    def _implied(self) -> tuple[list[Equation], set[int]]:
        """Where only some of a vector is fixed, the rest is free, unless it has conditions of its own.

        The result has those equations, and the unknowns of such vectors.
        """
        implied, yielding = list[Equation](), set[int]()
        for field in (each for each in self.fields if each.ndim == 1):
            if not isinstance(domain := self._cells or field[0].domain, Region) or not domain.facet_count:
                continue
            values, natural, others = counts = np.zeros((3, domain.facet_count), dtype=int)
            serials = {u.serial for u in field}
            for each in self._written:
                orders, traces = orders_in(each.expression), _leaves(each.expression, ON_FACETS)
                if traces and serials & orders.keys() and not _leaves(each.expression, FUNCTIONALS | PeriodicTrace):
                    is_free = any(isinstance(trace, FreeTrace) for trace in traces)
                    is_value = orders.keys() <= serials and not max(orders.values())
                    if is_free or is_value or max(orders[serial] for serial in serials & orders.keys()):
                        on = facets_of(each.expression)
                        counts[1 if is_free else 0 if is_value else 2, select_facets(domain, on)] += 1
            is_partial = (values > 0) & (values < len(field))
            yielding |= serials if (is_partial | (values * natural > 0)).any() else set()
            if (is_open := is_partial & (natural + others == 0)).any():
                implied += [FreeTrace(_labels(domain, is_open)) * u == 0 for u in field]
            if (is_given := is_partial & (others > 0)).any():  # the elimination of the flux needs its normal part too
                on = _labels(domain, is_given)
                parts = [NormalFactor(axis, on) * FreeTrace(on) * u for axis, u in enumerate(field)]
                implied.append(replace(sum(parts[1:], parts[0]) == 0, yields=field[0], index=NORMAL_PART))
        return implied, yielding


def split_data(value: Any, shape: tuple[int, ...]) -> list[Any]:
    """The entries of data for a field of some shape."""
    return (
        list(summed(np.full(shape, 0.0, dtype=object), entries(as_operand(value)), "the data of an unknown").flat)
        if shape
        else [value]
    )


def facets_of(expression: Expression) -> Selection:
    """Those on which it stands."""
    return next(
        (on for trace in _leaves(expression, ON_FACETS) if (on := getattr(trace, "on", None)) is not None), None
    )


def _labels(domain: Region, is_chosen: Array) -> Selection:
    return FacetLabels(tuple(np.unique(domain.facet_labels[is_chosen]).tolist()))


def _leaves(expression: Expression, kinds: Any, outermost: bool = False) -> list[Any]:
    """The operators of some kinds in it. If `outermost`, a nonlinear term counts only if all that it reads has one."""

    def within(part: Expression) -> list[Any]:
        operators: list[Operator] = [*(each for _, each in part.terms), *(each for each, _ in part.nonlinear)]
        found = [leaf for each in operators for leaf in leaves_of(each) if isinstance(leaf, kinds)]
        return found + [leaf for _, node in part.nonlinear for leaf in of_term(node)]

    @cache
    def of_term(node: Pointwise) -> list[Any]:
        inner = [
            within(each) for each in node.operands if isinstance(each, Expression) and (each.terms or each.nonlinear)
        ]
        return list({id(leaf): leaf for own in inner for leaf in own}.values()) if all(inner) or not outermost else []

    return within(expression)


def _as_array(components: list[Unknown]) -> Array:
    shape = (
        tuple(np.max([each.place[1] for each in components if each.place], axis=0) + 1) if components[0].place else ()
    )
    if len(components) != np.prod(shape):
        raise IllPosedError(f"some components of the unknown {components[0]!r} appear in no equation")
    return array_of(components, shape)


def _joined(parts: Sequence[Fun], shape: tuple[int, ...]) -> Fun:
    """Each component's error is relative to the mean square of them all."""
    field, info = nested(parts, shape), parts[0].info
    if not shape or info is None:
        return field
    errors = np.array([each.info.error_estimate for each in parts if each.info])
    return with_info(field.space, field.coefficients, replace(info, error_estimate=length(errors) / len(errors) ** 0.5))
