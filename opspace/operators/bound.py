"""Operators that know their spaces. They stay lazy until `matrix` or `apply` is called."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from ..arguments import as_count
from ..arrays import Array
from ..limits import check_factors, check_nesting, check_order, check_terms
from ..linalg.banded import BandedBlockBandedMatrix, combination
from ..linalg.lattice import resized, resized_sum
from ..linalg.maps import by_columns
from ..spaces.claims import verify
from ..spaces.rules import Step, multiplication_step
from ..spaces.space import Space, checked_degree
from ..spaces.vector import interlaced
from .arithmetic import Operand, Scalar

# Beyond these, the terms of a sum are added before the next is built. That costs a pass, and bounds the memory.
_HELD_ENTRIES, _HELD_TERMS = 2**26, 100  # round sizes; so many real entries take half a gigabyte
# From this many columns, memory is estimated from a trial. That has a 500th as many, so costs little beside the rest.
_LARGE_MATRIX, _TRIAL_COLUMNS = 10**6, 2000


class BoundOperator(Operand, ABC):
    """A linear map from `domain_space` to `range_space`, which `Operator.bind` gives.

    `A * f` applies it to a function. `+`, `-`, `*` and division by a number combine bound operators with each other
    and with numbers.

    Raises
    ------
    ValueError
        If the terms of a sum are bound to different spaces.

    Examples
    --------
    >>> from opspace import BoundOperator, JacobiTriangle, Laplacian, Weighted
    >>> bound = Laplacian.bind(Weighted(JacobiTriangle(1, 1, 1)))
    >>> isinstance(bound, BoundOperator), bound.range_space, bound.matrix(10, 10).shape
    (True, JacobiTriangle(1, 1, 1), (66, 66))
    """

    def __init__(self, domain_space: Space, range_space: Space, parts: Sequence["BoundOperator"] = ()) -> None:
        self._domain_space, self._range_space, self._parts = domain_space, range_space, tuple(parts)
        # How deep it goes; its leaves, each as often as it is used; and the most factors that act in a row.
        self._nesting, self._leaves, self._factors = 0, 0 if parts else 1, 0 if parts else 1
        for part in parts:
            self._leaves += part._leaves
            self._nesting = self._nesting if self._nesting > part._nesting else part._nesting + 1
            self._factors = self._factors if self._factors > part._factors else part._factors

    @property
    def domain_space(self) -> Space:
        """The space of the functions that it takes."""
        return self._domain_space

    @property
    def range_space(self) -> Space:
        """The space of the functions that it gives."""
        return self._range_space

    @property
    def order(self) -> int:
        """The most derivatives that any term takes."""
        return max((part.order for part in self._parts), default=0)

    @property
    def coefficient_degree(self) -> int:
        """The highest degree of any term's variable coefficients, which sets the width of the bands."""
        return max((part.coefficient_degree for part in self._parts), default=0)

    @property
    def variable_factors(self) -> list["VariableFactor"]:
        """The multiplications by functions that it contains."""
        return [factor for part in self._parts for factor in part.variable_factors]

    def matrix(self, degree: int, range_degree: int | None = None) -> BandedBlockBandedMatrix:
        """The matrix up to a degree.

        Parameters
        ----------
        degree : int
            The highest degree of the columns.
        range_degree : int, optional
            The highest degree of the rows. By default there are all that the columns reach.

        Returns
        -------
        BandedBlockBandedMatrix
            The matrix that takes coefficients in `domain_space` to those in `range_space`.

        Raises
        ------
        NotBandedError
            If it needs a conversion that goes down the parameter lattice, or by a fraction.
        TooLargeError
            If the matrix is beyond a limit, or cannot fit in memory.
        ValueError
            If a degree is negative.

        Examples
        --------
        >>> from opspace import Dx, Triangle
        >>> bound = Dx.bind(Triangle())
        >>> bound.matrix(3).shape, bound.matrix(3, 3).shape
        ((6, 10), (10, 10))
        """
        cut = None if range_degree is None else as_count(range_degree, "range_degree")
        if cut is not None:
            checked_degree(self._range_space, cut, "the range of the matrix", 8)
        degree = checked_degree(self._domain_space, degree, "the matrix", self._bytes_per_column(as_count(degree)))
        matrix = self.build(degree, None)
        return matrix if cut is None else matrix.with_range_degree(cut)

    def explain(self) -> str:
        """The path through the parameter lattice, step by step.

        Returns
        -------
        str
            A line with the two spaces, and then one for each step. Edge (i, j) is the direction d/dl_i - d/dl_j.

        Examples
        --------
        >>> from opspace import Conversion, Interval, JacobiInterval
        >>> print(Conversion(Interval(), JacobiInterval(1, 0)).bind(Interval()).explain())
        JacobiInterval(0, 0) -> JacobiInterval(1, 0)
          ... -> JacobiInterval(1, 0)
        """
        return "\n".join([f"{self._domain_space!r} -> {self._range_space!r}", *_indented(self.outline())])

    @abstractmethod
    def build(self, degree: int, width: int | None) -> BandedBlockBandedMatrix:
        """The matrix with all its rows, and with variable coefficients cut at the degree `width`."""

    @abstractmethod
    def apply(self, coefficients: Array) -> Array:
        """The coefficients of the image, of one series or of each column."""

    @abstractmethod
    def outline(self) -> list[str]:
        """The lines of `explain`."""

    def __repr__(self) -> str:
        return f"<BoundOperator from {self._domain_space!r} to {self._range_space!r}>"

    if TYPE_CHECKING:  # what the rules of `Operand` give

        def __add__(self, other: "BoundOperator | Scalar") -> "BoundOperator": ...
        def __radd__(self, other: Scalar) -> "BoundOperator": ...
        def __neg__(self) -> "BoundOperator": ...

        __sub__ = __mul__ = __add__
        __rsub__ = __rmul__ = __truediv__ = __radd__

    def _bytes_per_column(self, degree: int) -> int:
        """Measured on a small matrix, if this one is large. Its factors and terms take twice as much again."""
        space = self._domain_space
        if space.dimension(degree) < _LARGE_MATRIX or (trial_degree := space.degree_of(_TRIAL_COLUMNS)) >= degree:
            return 24
        trial = self.build(max(trial_degree, self.order), None)
        return 24 * max(1, trial.stored // trial.shape[1])


class Elementary(BoundOperator):
    """One edge of the lattice. A step may hold closures, so a pickle holds its `rule`, which gives it again."""

    def __init__(self, step: Step, rule: Callable[[], Step] | None = None) -> None:
        super().__init__(step.source, step.target)
        self._step, self._rule = step, rule
        self._applied: BandedBlockBandedMatrix | None = None  # kept for iterations, which apply it often

    @property
    def order(self) -> int:
        return self._step.order

    def build(self, degree: int, width: int | None) -> BandedBlockBandedMatrix:
        return self._step.matrix(degree)

    def apply(self, coefficients: Array) -> Array:
        if self._step.apply is not None:
            verify(self._step.matrix)
            return (self._step.apply if coefficients.ndim == 1 else by_columns(self._step.apply))(coefficients)
        matrix = self._applied
        if matrix is None or matrix.shape[1] != len(coefficients):
            matrix = self._applied = self._step.matrix(self._domain_space.degree_of(len(coefficients)))
        return matrix.times(coefficients)

    def outline(self) -> list[str]:
        return [f"{self._step.name} -> {self._range_space!r}"]

    def __reduce__(self) -> tuple[Any, ...]:
        return (Elementary, (self._step,)) if self._rule is None else (_from_rule, (self._rule,))


class VariableFactor(BoundOperator):
    """Multiplication by a function, whose coefficients in the default space `expand` gives when needed."""

    def __init__(self, space: Space, name: str, expand: Callable[[], Array]) -> None:
        super().__init__(space, space)
        self._name, self._expand = name, expand

    @property
    def coefficient_degree(self) -> int:
        degree: int = self._domain_space.domain.space.degree_of(len(self._factor))
        return degree

    @property
    def variable_factors(self) -> list["VariableFactor"]:
        return [self]

    @property
    def spectrum(self) -> Array:
        """The size of each degree of the function."""
        spectrum: Array = self._domain_space.domain.space.spectrum(self._factor)
        return spectrum

    def build(self, degree: int, width: int | None) -> BandedBlockBandedMatrix:
        kept = None if width is None else self._domain_space.domain.space.dimension(width)
        step: Step = multiplication_step(self._domain_space, self._factor[:kept])
        return step.matrix(degree)

    def apply(self, coefficients: Array) -> Array:
        return self._whole.apply(coefficients)

    def outline(self) -> list[str]:
        return [f"multiply by {self._name} -> {self._range_space!r}"]

    def __reduce__(self) -> tuple[Any, ...]:
        return VariableFactor, (self._domain_space, self._name, self._expand)

    @cached_property
    def _factor(self) -> Array:
        return self._expand()

    @cached_property
    def _whole(self) -> Elementary:
        return Elementary(multiplication_step(self._domain_space, self._factor))


class Chain(BoundOperator):
    """Factors applied one after another, starting in `space`. With none it is the identity."""

    def __init__(self, space: Space, factors: Sequence[BoundOperator] = ()) -> None:
        flat = [part for factor in factors for part in (factor._parts if isinstance(factor, Chain) else [factor])]
        super().__init__(space, flat[-1].range_space if flat else space, flat)
        self._factors = sum([part._factors for part in flat])

    @property
    def order(self) -> int:
        return sum(part.order for part in self._parts)

    @property
    def coefficient_degree(self) -> int:
        return sum(part.coefficient_degree for part in self._parts)

    def build(self, degree: int, width: int | None) -> BandedBlockBandedMatrix:
        if not self._parts:
            return BandedBlockBandedMatrix.identity(self._domain_space.lattice(degree))
        # Each factor is as large as the rows before it, so that no product is of truncations.
        matrix = self._parts[0].build(degree, width)
        for factor in self._parts[1:]:
            matrix = factor.build(matrix.rows.degree, width).after(matrix)
        return matrix

    def apply(self, coefficients: Array) -> Array:
        for factor in self._parts:
            coefficients = factor.apply(coefficients)
        return coefficients

    def outline(self) -> list[str]:
        return [line for factor in self._parts for line in factor.outline()] or ["identity"]


class Combination(BoundOperator):
    """A sum of scale * operator, over operators with the same spaces."""

    def __init__(self, terms: Sequence[tuple[complex, BoundOperator]]) -> None:
        if len(terms) == 1:  # a multiple of a sum is opened up, which saves a pass over its entries
            terms = [(terms[0][0] * scale, part) for scale, part in _terms_of(terms[0][1])]
        super().__init__(terms[0][1].domain_space, terms[0][1].range_space, [part for _, part in terms])
        self._terms = tuple(terms)

    def build(self, degree: int, width: int | None) -> BandedBlockBandedMatrix:
        built: list[tuple[complex, BandedBlockBandedMatrix]] = []
        for scale, part in self._terms:
            if len(built) > 1 and (len(built) > _HELD_TERMS or sum(each.stored for _, each in built) > _HELD_ENTRIES):
                built = [(1.0, combination(built))]
            built.append((scale, part.build(degree, width)))
        return combination(built)

    def apply(self, coefficients: Array) -> Array:
        return resized_sum([scale * part.apply(coefficients) for scale, part in self._terms])

    def outline(self) -> list[str]:
        lines = [line for scale, part in self._terms for line in (f"{scale:+.6g} times", *_indented(part.outline()))]
        return [f"sum -> {self._range_space!r}", *_indented(lines)]


class Blocks(BoundOperator):
    """A table of scalar operators: entry (i, j) takes component j to component i. Absent ones are zero."""

    def __init__(self, domain_space: Space, range_space: Space, entries: dict[tuple[int, int], BoundOperator]) -> None:
        super().__init__(domain_space, range_space, list(entries.values()))
        self.entries = entries
        self._shape = len(range_space.components) or 1, len(domain_space.components) or 1

    def build(self, degree: int, width: int | None) -> BandedBlockBandedMatrix:
        blocks = {place: entry.build(degree, width) for place, entry in self.entries.items()}
        rows = self._range_space.lattice(max(block.rows.degree for block in blocks.values()))
        columns = self._domain_space.lattice(degree)
        total = sum(
            sparse.kron(
                block.with_range_degree(rows.degree).tocsc(),
                sparse.coo_array(([1.0], ([i], [j])), shape=self._shape),
                format="csc",
            )
            for (i, j), block in blocks.items()
        )
        return BandedBlockBandedMatrix.from_sparse(total, rows, columns)

    def apply(self, coefficients: Array) -> Array:
        outputs, inputs = self._shape
        images = {(i, j): entry.apply(coefficients[j::inputs]) for (i, j), entry in self.entries.items()}
        size = max(map(len, images.values()))
        totals = [np.zeros((size, *coefficients.shape[1:]))] * outputs
        for (i, _), image in images.items():
            totals[i] = totals[i] + resized(image, size)
        return interlaced(totals)

    def outline(self) -> list[str]:
        return [
            line
            for (i, j), entry in self.entries.items()
            for line in (f"component {i}, from component {j}", *_indented(entry.outline()))
        ]


def compose(second: BoundOperator, first: BoundOperator) -> BoundOperator:
    """`second` after `first`. Tables are multiplied out, so that scalar results keep banded storage."""
    if type(second) is Chain and not second._parts:
        return first
    if not (isinstance(second, Blocks) and isinstance(first, Blocks)):
        chain = Chain(first.domain_space, [first, second])
        return chain._parts[0] if len(chain._parts) == 1 else chain
    terms: dict[tuple[int, int], list[tuple[complex, BoundOperator]]] = {}
    for (i, middle), outer in second.entries.items():
        for (inner_row, j), inner in first.entries.items():
            if inner_row == middle:
                terms.setdefault((i, j), []).append((1.0, compose(outer, inner)))
    entries = {place: parts[0][1] if len(parts) == 1 else Combination(parts) for place, parts in terms.items()}
    if first.domain_space.components or second.range_space.components:
        return Blocks(first.domain_space, second.range_space, entries)
    return entries[0, 0]


def flat_sum(left: BoundOperator, right: BoundOperator) -> BoundOperator:
    """The sum of two operators with the same spaces. It does not grow deeper as more are added."""
    total = Combination(_terms_of(left) + _terms_of(right))
    check_nesting(total._nesting // 2 - 2)  # a bracket is a sum within a chain, and binding adds a few of its own
    check_terms(total._leaves)
    return total


def check_product(left: BoundOperator, right: BoundOperator) -> None:
    """Refuse a product that is beyond the limits."""
    check_factors(left._factors + right._factors)
    check_terms(left._leaves + right._leaves)
    check_order(left.order + right.order)


def _terms_of(operator: BoundOperator) -> tuple[tuple[complex, BoundOperator], ...]:
    return operator._terms if isinstance(operator, Combination) else ((1.0, operator),)


def _from_rule(rule: Callable[[], Step]) -> Elementary:
    return Elementary(rule(), rule)


def _indented(lines: Sequence[str]) -> list[str]:
    return ["  " + line for line in lines]
