"""Square matrices. They are block triangular: the rows of the unknowns that Dirichlet conditions fix have no others."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakMethod

import numpy as np
from scipy import sparse

from ...arrays import TINY, Array, length, share
from ...errors import SingularProblemError
from ...linalg.direct.factorise import Factors, Inverse, dense_lu, factorisations
from ...linalg.eigen.spectrum import Pencil
from ...linalg.inner_product import EUCLIDEAN, InnerProduct
from ...linalg.iteration import CheckedSolver
from ...linalg.maps import Entries, LinearMap
from ...linalg.scaling import column_maxima, equilibrated_pair, equilibration, scaled
from .ladder import preconditioners
from .structure import Assembled, Cost, Leftover, Refined, Solver, halved

_SYMMETRIC = 1e-12  # the rounding in a product with a matrix, as a random vector sees it


@dataclass(frozen=True)
class Square(Assembled):
    """`tree(matrix, unknowns)` dissects some unknowns, given their matrix. The last `multipliers` are Lagrange's.

    If it `sets_fixed`, the rows of the fixed unknowns are those of the identity. Each of the `short_cuts` may give a
    faster solver for an operator. An unknown that `is_local` is determined by its own row.
    """

    is_fixed: Array
    tree: Callable[[sparse.csc_array, Array], Array]
    multipliers: int
    dim: int
    sets_fixed: bool = True
    is_local: Array | None = None
    short_cuts: Sequence[Callable[["Square", LinearMap, bool], Solver | None]] = ()

    @cached_property
    def free(self) -> Array:  # type: ignore[override]
        return np.flatnonzero(~self.is_fixed)

    @cached_property
    def fixed(self) -> Array:
        return np.flatnonzero(self.is_fixed)

    def solver(self, operator: LinearMap, checked: bool) -> Solver:
        faster = next(filter(None, (each(self, operator, checked) for each in self.short_cuts)), None)
        return faster or MatrixSolver(self, operator, checked)

    def pencil(self, stiffness: Entries, mass: Entries) -> tuple[Pencil, Callable[[Array], Array]]:
        stiffness, mass = (sparse.csc_array(block_of(each, self.free)) for each in (stiffness, mass))
        stiffness, mass, scales = equilibrated_pair(stiffness, mass)

        def whole(vector: Array) -> Array:
            return spread(vector * scales, self.free, len(self.is_fixed))

        return Pencil(stiffness, mass, self.tree(abs(stiffness) + abs(mass), self.free)), whole

    def doubled(self) -> "Square":
        def tree(matrix: sparse.csc_array, unknowns: Array) -> Array:
            return np.repeat(self.tree(halved(matrix), unknowns[::2] // 2), 2)

        is_local = None if self.is_local is None else np.repeat(self.is_local, 2)
        return Square(np.repeat(self.is_fixed, 2), tree, 2 * self.multipliers, self.dim, self.sets_fixed, is_local)


class BlockSolver(Solver):
    """Finds the fixed unknowns, and then the free ones.

    A subclass gives the scales of the `_rows` and `_columns` of the free block, which bring its norm to about one, and
    the `_solver` of that scaled block.
    """

    _rows: Array
    _columns: Array
    _solver: CheckedSolver
    _inner: InnerProduct = EUCLIDEAN

    def __init__(self, structure: Square, operator: LinearMap) -> None:
        self._structure, self._operator, self._free = structure, operator, structure.free

    def __call__(self, right: Array, reduction: float = 1e-12) -> Array:
        if (lift := self._lift(right)) is None:
            return self._extended(self._correct(self._restricted(right), reduction))
        return np.asarray(lift + self._extended(self._correct(self._restricted(right - self._image(lift)), reduction)))

    def refined(self, right: Array) -> Refined:
        """The lift is added before the operator acts: on a thin cell, it and the rest have gradients that cancel."""
        norm, load = self._inner.length, self._restricted(right)
        if (lift := self._lift(right)) is None:
            lift, known, first = np.zeros(len(right)), 0.0, load
        else:
            known, first = self._size_of_lift(lift), load - self._restricted(self._image(lift))

        def residual(scaled: Array) -> Array:
            return load - self._restricted(self._image(lift + self._extended(scaled)))

        scaled, unmet, rounding = self._solver.solve(first, residual, known, load)
        vector, forces = lift + self._extended(scaled), norm(load) + norm(load - first)
        cancellation = share(self._terms(vector, scaled), forces)
        return Refined(
            vector, self._extended(rounding), self._leftover(unmet, scaled, forces + norm(scaled)), cancellation
        )

    def cancellation(self, vector: Array) -> float:
        images = (self._image(each) for each in (vector, vector * self._structure.is_fixed))
        forces = sum(self._inner.length(self._restricted(each)) for each in images)
        return share(self._terms(vector, self._scaled(vector)), forces)

    def adjoint(self, right: Array) -> Array:
        return self._adjoint(right * ~self._structure.is_fixed)

    def leftover(self, residual: Array, vector: Array) -> Leftover:
        norm, scaled = self._inner.length, self._scaled(vector)
        size = norm(scaled) + norm(self._restricted(self._image(vector * self._structure.is_fixed)))
        return self._leftover(share(norm(self._restricted(residual)), size), scaled, size)

    @cached_property
    def _adjoint(self) -> Inverse:
        """The same factors serve, unless the inverse is iterative or approximate."""

        def apply(scaled: Array) -> Array:
            whole = spread(scaled * self._rows, self._free, len(self._structure.is_fixed))
            return np.asarray(self._columns * self._operator.adjoint(whole[:, None])[self._free, 0])

        if solve := self._scaled_adjoint(apply):
            size = len(self._structure.is_fixed)
            return lambda right: spread(self._rows * solve(self._columns * right[self._free]), self._free, size)
        probe = self._inner.random(len(self._rows))
        if self._inner.length(apply(probe) - (image := self._apply(probe))) <= _SYMMETRIC * self._inner.length(image):
            return self
        transposed = LinearMap.of(self._operator.matrix(None).conj().T)
        return replace(self._structure, sets_fixed=True, short_cuts=()).solver(transposed, checked=False)

    def _scaled_adjoint(self, apply: Inverse) -> Inverse | None:
        return self._solver.adjoint(apply)

    def _correct(self, right: Array, reduction: float) -> Array:
        return self._solver.correct(right, reduction)

    def _apply(self, scaled: Array) -> Array:
        return self._restricted(self._image(self._extended(scaled)))

    def _image(self, vector: Array) -> Array:
        return self._operator.apply(vector[:, None])[:, 0]

    def _restricted(self, residual: Array) -> Array:
        return np.asarray(self._rows * residual[self._free])

    def _extended(self, scaled: Array) -> Array:
        return spread(scaled * self._columns, self._free, len(self._structure.is_fixed))

    def _scaled(self, vector: Array) -> Array:
        return np.asarray(vector[self._free] / self._columns)

    def _lift(self, right: Array) -> Array | None:
        """The vector of the fixed unknowns alone; None if that is zero."""
        if not (values := right[fixed := self._structure.fixed]).any():
            return None
        return spread(values if self._structure.sets_fixed else self._on_boundary(values), fixed, len(right))

    @cached_property
    def _on_boundary(self) -> Inverse:
        rest = self._operator.by_cells()[1]
        assert rest is not None
        return exact_inverse(block_of(rest.matrix(0 if rest.width else None), self._structure.fixed))

    def _size_of_lift(self, lift: Array) -> float:
        """In the units of the scaled unknowns. Random factors keep its terms from cancelling."""
        return length(self._restricted(self._image(lift * self._inner.random(len(lift)))))

    def _terms(self, vector: Array, scaled: Array) -> float:
        """The size of the terms whose rounding the solution feels."""
        return self._inner.length(scaled)

    def _leftover(self, residual: float, scaled: Array, forces: float) -> Leftover:
        """The multipliers force the equations, so they are measured against all the other forces."""
        if not (count := self._structure.multipliers):
            return Leftover(residual)
        imbalance = share(length(scaled[-count:]), forces)
        return Leftover(residual, imbalance, 0.0, imbalance, length(self._extended(scaled)[-count:]))


class MatrixSolver(BlockSolver):
    """Factorises the assembled matrix; or if its coefficients make that costly, first with those cut short."""

    def __init__(self, structure: Square, operator: LinearMap, checked: bool) -> None:
        super().__init__(structure, operator)
        free, width = structure.free, 0 if operator.width else None
        block = block_of(operator.matrix(width), free)
        self._is_pivoted = not (sparse.issparse(block) or checked or operator.width)  # which needs no check
        scaling = _row_scales if self._is_pivoted else equilibration
        is_local = structure.is_local
        rows, columns = scaling(block) if is_local is None else _in_units(scaling, block, is_local[free])
        self._rows, self._columns, first = rows, columns, scaled(block, rows, columns)
        self.cost = Cost.of(first, not sparse.issparse(first))
        if self._is_pivoted:
            self._inverse = exact_inverse(first)
            return

        def factorise(cut: int | None) -> Iterator[Inverse]:
            matrix = first if cut == width else scaled(block_of(operator.matrix(cut), free), rows, columns)
            return inverses_of(matrix, structure.tree, free)

        is_plain = operator.entries is not None or not (operator.width or checked)
        ladder = preconditioners(factorise, structure.dim, len(free), operator.width)
        apply = first.__matmul__ if is_plain else weakly(self._apply)
        self._solver = CheckedSolver(apply, len(free), ladder, finds_null_space=checked)

    def _scaled_adjoint(self, apply: Inverse) -> Inverse | None:
        if not self._is_pivoted:
            return super()._scaled_adjoint(apply)
        return self._inverse.adjoint if isinstance(self._inverse, Factors) else None

    def _correct(self, right: Array, reduction: float) -> Array:
        return self._inverse(right) if self._is_pivoted else self._solver.correct(right, reduction)


def weakly(method: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """A method that does not keep its solver alive, so that the factors are freed as soon as that is dropped."""
    reference: Any = WeakMethod(method)
    return lambda vector: reference()(vector)


def inverses_of(
    matrix: Entries, tree: Callable[[sparse.csc_array, Array], Array], unknowns: Array
) -> Iterator[Inverse]:
    """The factorisations of a dense or a sparse block."""
    if not sparse.issparse(matrix):
        return iter(filter(None, [dense_lu(matrix)]))
    return factorisations(matrix, tree(matrix, unknowns))


def exact_inverse(matrix: Entries) -> Inverse:
    """By Gauss's method with partial pivoting."""
    inverse = (
        next(factorisations(sparse.csc_array(matrix), None), None) if sparse.issparse(matrix) else dense_lu(matrix)
    )
    if inverse is None:
        raise SingularProblemError("the linearised problem is singular")
    return inverse


def block_of(matrix: Entries, places: Array) -> Entries:
    """The rows and the columns in some places."""
    if not sparse.issparse(matrix):
        return matrix if len(places) == len(matrix) else matrix.take(places, axis=0).take(places, axis=1)
    if len(places) == matrix.shape[0]:
        return matrix.tocsc()
    return matrix[:, places][places] if matrix.format == "csc" else matrix.tocsr()[places].tocsc()[:, places]


def spread(values: Array, places: Array, size: int) -> Array:
    """The vector that has the values in these places, and zero elsewhere."""
    whole = np.zeros(size, dtype=values.dtype)
    whole[places] = values
    return whole


def _row_scales(matrix: Array) -> tuple[Array, Array]:
    sums = np.abs(np.ascontiguousarray(matrix).view(float)).sum(axis=1)
    return 1 / np.where(sums > 0, sums, 1), np.ones(len(matrix))


def _in_units(
    scaling: Callable[[Entries], tuple[Array, Array]], matrix: Entries, is_local: Array
) -> tuple[Array, Array]:
    """Local unknowns first get the unit that balances their rows. In a short step a velocity dwarfs the rest."""
    sizes, own = abs(matrix).T, np.abs(matrix.diagonal())
    sizes = sizes.tocsc() if sparse.issparse(sizes) else sizes
    units = np.divide(column_maxima(sizes), own, out=np.ones(len(own)), where=is_local & (own > 0))
    first = 1 / np.maximum(column_maxima(sizes, units), TINY**0.5)
    rows, columns = scaling(scaled(matrix, first, units))
    return first * rows, units * columns
