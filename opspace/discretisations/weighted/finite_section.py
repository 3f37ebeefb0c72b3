"""The finite section of a table of operators: its square truncation at one degree, and the ways to invert that."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import sparse

from ...arrays import TINY, Array
from ...equations.forms.form import Form
from ...functions.fun import Fun
from ...linalg.direct.dissection import ROOT, lattice_tree
from ...linalg.direct.factorise import Inverse, factorisations
from ...linalg.iteration import Preconditioner
from ...linalg.lattice import resized, resized_sum
from ...linalg.scaling import column_maxima, scaled
from ...operators.bound import BoundOperator
from ...spaces.space import Space
from ..preconditioning import preconditioners
from ..separable import is_worth_iterating, tetrahedron_inverses

Table = Mapping[tuple[int, int], BoundOperator]


@dataclass(frozen=True)
class OperatorTable:
    """`table[i, j]` goes from `trials[j]` to `tests[i]`, which is dual to `trials[i]`.

    `functionals[c, j]` is the part of trial j in a point or integral condition. A single equation may have a `form`.
    """

    trials: Sequence[Space]
    tests: Sequence[Space]
    table: Table
    functionals: Table
    form: Form | None

    def is_iterated(self, degree: int) -> bool:
        """Whether the separable preconditioner is tried before any factorisation."""
        return is_worth_iterating(self.trials[0].lattice(degree)) and self.form is not None and self.form.order == 2


class FiniteSection:
    """It is scaled so as to be symmetric for a self-adjoint operator, and of norm about one.

    A vector has each field in turn, and then a multiplier for each functional.
    """

    def __init__(self, operators: OperatorTable, degree: int, other: "FiniteSection | None" = None) -> None:
        """If the `other` one is larger and has its matrix, this one's may be cut from that."""
        self.operators, self.degree = operators, degree
        self._lattices = [space.lattice(degree) for space in operators.trials]
        self._ends = np.cumsum([lattice.size for lattice in self._lattices])
        self._norms = np.sqrt(np.concatenate([space.mean_squares(degree) for space in operators.tests]))
        self.multipliers = len({row for row, _ in operators.functionals})
        self.size = len(self._norms) + self.multipliers
        self._scales, self._whole = np.zeros(0), None
        self._border, self.functional_norms = np.zeros((0, len(self._norms))), np.zeros(0)
        if other and other._whole is not None and other.degree >= degree and self.size == self._lattices[0].size:
            self._scales, self._whole = other._scales[: self.size], other._whole[: self.size, : self.size]

    def coefficients(self, vector: Array) -> list[Array]:
        """Those of the functions that a vector stands for."""
        return np.split(vector[: len(self._norms)] * self._scales / self._norms, self._ends[:-1])

    def tested(self, images: Sequence[Array]) -> Array:
        """The rows of the equations, from the coefficients of a function in each test space."""
        parts = [resized(image, lattice.size) for image, lattice in zip(images, self._lattices, strict=True)]
        return np.asarray(np.concatenate(parts) * self._norms * self._scales)

    def apply(self, vector: Array) -> Array:
        """The product with the matrix, whether or not that is built."""
        if self._whole is not None:
            return np.asarray(self._whole @ vector)
        image, count = self.tested(images_of(self.operators.table, self.coefficients(vector))), len(self._norms)
        return np.concatenate([image + vector[count:] @ self._border.conj(), self._border @ vector[:count]])

    def matrix(self, width: int | None = None) -> sparse.csc_array:
        """With the coefficients cut at the degree `width`. The first one that is made sets the scales."""
        if self._whole is not None:
            return self._whole
        matrix = self._built(width)
        if not len(self._scales):
            self._scale_for(matrix)
        matrix = scaled(matrix, self._norms * self._scales, self._scales / self._norms)
        if self.multipliers:
            border = sparse.csc_array(self._border)
            matrix = sparse.block_array([[matrix, border.conj().T], [border, None]], format="csc")
        self._whole = matrix if width is None else None
        return matrix

    def ladder(self) -> Iterator[Preconditioner]:
        """Approximate inverses, from the cheapest to the surest."""
        lattice, form = self._lattices[0], self.operators.form
        degree = max(part.coefficient_degree for part in self.operators.table.values()) * (self._whole is None)
        if form and self.operators.is_iterated(self.degree):
            held = [self.matrix(0 if degree else None)]  # it is let go once its layer is cut
            for inverse in islice(
                tetrahedron_inverses(form, lattice, lambda top: held.pop()[top, top], self._scales), 1
            ):
                yield Preconditioner(self._levelled(inverse) if degree else inverse, complete=False, iterate=True)
        yield from preconditioners(self._factorise, lattice.dim, self.size, degree)

    def _factorise(self, width: int | None) -> Iterator[Inverse]:
        matrix = self.matrix(width)
        inverses = factorisations(
            matrix, bordered_tree(np.hstack([lattice.chains for lattice in self._lattices]), matrix)
        )
        return map(self._levelled, inverses) if width == 0 else inverses

    def _levelled(self, inverse: Inverse) -> Inverse:
        """An inverse for the means of the coefficients, which first divides the equation by its leading one, a.

        In divergence form, the equation and the unknown each take the root of a, which leaves no term of first order
        (Concus and Golub, 1973).
        """
        terms = form.principal.terms if (form := self.operators.form) else ()
        leading = sum(value for _, axes, value in terms if len(set(axes)) == 1)
        if not isinstance(leading, Fun):
            return inverse
        (space,), degree = self.operators.tests, self.degree
        grid = space.quadrature(degree)
        ratios = leading.space.sample(leading.coefficients, grid) * (space.domain.measure / (leading.integral() or 1))
        if np.abs(ratios).min() < 1e-8:
            return inverse
        units = self._norms * self._scales

        def divided(vector: Array, divisors: Array) -> Array:
            return space.project(space.sample(vector, grid) / divisors, grid, degree)

        if not (form and any(outer for outer, _, _ in form.terms) and np.isrealobj(ratios) and ratios.min() > 0):
            return lambda vector: inverse(divided(vector / units, ratios) * units)
        roots, sizes = np.sqrt(ratios), self._scales / self._norms
        return lambda vector: divided(inverse(divided(vector / units, roots) * units) * sizes, roots) / sizes

    def _built(self, width: int | None) -> sparse.csc_array:
        table = self.operators.table

        def block(i: int, j: int) -> sparse.csc_array:
            if (i, j) not in table:
                return sparse.csc_array((self._lattices[i].size, self._lattices[j].size))
            return table[i, j].build(self.degree, width).with_range_degree(self.degree).tocsc()

        fields = range(len(self._lattices))
        blocks = [[block(i, j) for j in fields] for i in fields]
        return blocks[0][0] if len(blocks) == 1 else sparse.block_array(blocks, format="csc")

    def _scale_for(self, matrix: sparse.csc_array) -> None:
        """Rows and columns alike. The largest entry stands in for a diagonal that may all but cancel."""
        largest = column_maxima(matrix, self._norms) / self._norms
        self._scales = 1 / np.sqrt(np.where(largest > 0, largest, largest[largest > 0].min(initial=1)))
        rows = np.zeros((self.multipliers, len(self._norms)), dtype=complex)
        for (row, j), functional in self.operators.functionals.items():
            rows[row, self._ends[j] - self._lattices[j].size : self._ends[j]] = functional.matrix(self.degree).toarray()
        rows = (rows if rows.imag.any() else rows.real) * (self._scales / self._norms)
        self.functional_norms = np.hypot.reduce(np.abs(rows), axis=1, initial=TINY)
        self._border = rows / self.functional_norms[:, None]


def bordered_tree(chains: Array, matrix: sparse.csc_array) -> Array:
    """A dissection of unknowns with these chains, and of any multipliers after them.

    The constants stand with the multipliers, without which they may have no pivot.
    """
    count = chains.shape[1]
    if count == matrix.shape[0]:
        return lattice_tree(chains, matrix)
    tree = np.where(chains[0] > 0, lattice_tree(chains, matrix[:count, :count]), ROOT)
    return np.append(tree, np.full(matrix.shape[0] - count, ROOT))


def images_of(table: Table, coefficients: Sequence[Array], rows: int | None = None) -> list[Array]:
    """The image in each row of a table, which by default is square."""
    return [
        resized_sum([np.zeros(1), *(part.apply(coefficients[j]) for (i, j), part in table.items() if i == row)])
        for row in range(len(coefficients) if rows is None else rows)
    ]
