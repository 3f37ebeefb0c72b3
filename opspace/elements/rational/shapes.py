"""The continuous rational functions on the reference tetrahedron, or on a face, as products in one variable.

It follows "A spectral method on tetrahedra using rational basis functions": section 3.2 for the modal basis, 4.1 for
the nodal one, and 3.3 for the matrices. The functions are products f(t_0) g(t_1) h(t_2) in the collapsed coordinates.
So the mass matrix, the integrals of u v, is a part of one Kronecker product of matrices in one variable; and the
stiffness matrix, those of grad u . grad v, is a part of a sum of such products.

Each factor is chosen by an index. Index 0 is one at t = 1, index 1 is one at t = 0, higher ones vanish at both ends,
and -1 is the constant. The pole conditions say that whatever is non-zero where t_0 or t_1 is one, on a face that
collapses, must be constant in the later coordinates.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property, partial, reduce
from itertools import product
from math import prod

import numpy as np
from scipy import sparse

from ...arrays import EPSILON, Array, read_only
from ...limits import check_memory, check_size
from ...linalg.box import BoxLattice
from ...polynomials.gauss import Rule, gauss_jacobi, gauss_lobatto
from ...polynomials.tables import Level, whole_table
from ...spaces.rational.space import ALPHAS, along_axes

Term = tuple[Array, ...]
"""A product of one table for each axis, with a row for every index and a column for every node of its Gauss rule."""

_kron = partial(sparse.kron, format="csr")  # the default format would store whole blocks, with their zeros


class Axis:
    """The factors in one collapsed coordinate, in which the Jacobian is (1 - t)^alpha."""

    def __init__(self, degree: int, alpha: float, nodal: bool) -> None:
        self.degree, self._alpha, self.rule = degree, alpha, gauss_jacobi(degree + 2, alpha, 0.0)
        # In Legendre's polynomials: t, 1 - t, and the differences P_k - P_(k-2).
        series = np.eye(degree + 1) - np.eye(degree + 1, k=-2)
        series[:2, :2] = [[0.5, 0.5], [0.5, -0.5]]
        lobatto, order = gauss_lobatto(degree + 1), np.roll(np.arange(degree + 1), 1)
        self.nodes = np.append(lobatto.nodes[order], 0.0)
        if nodal:
            series = np.linalg.inv(whole_table(Level(0.0, 0.0, degree, 0), lobatto)[0][:, order])
        self._series = np.vstack([series, np.eye(1, degree + 1)])

    def values(self, rule: Rule) -> Array:
        """The factors at the nodes of a rule."""
        return np.asarray(self._series @ whole_table(Level(0.0, 0.0, self.degree, 0), rule)[0])

    def slopes(self, rule: Rule) -> Array:
        """Their derivatives."""
        rates = np.arange(2.0, self.degree + 2)[:, None]
        return np.asarray(self._series[:, 1:] @ (rates * whole_table(Level(1.0, 1.0, self.degree - 1, 0), rule)[0]))

    def orthogonal(self, points: Rule | Array) -> Array:
        """The polynomials of the orthogonal basis, one to a row."""
        return np.asarray(whole_table(Level(self._alpha, 0.0, self.degree, 0), points)[0])

    def gram(self, tests: Array, trials: Array) -> Array:
        """The means of the products of the rows of two tables, without the rounding where one is zero."""
        weights = self.rule.weights
        entries = tests * weights @ trials.T
        sizes = np.outer(*(np.sqrt(table**2 @ weights) for table in (tests, trials)))
        return np.asarray(entries * (np.abs(entries) > 8 * len(weights) * EPSILON * sizes))

    def expanded(self, table: Array) -> Array:
        """A column of coefficients in the orthogonal basis for each row of a table."""
        basis = self.orthogonal(self.rule)
        return np.asarray(self.gram(basis, table) / (basis**2 @ self.rule.weights)[:, None])


class KroneckerSum:
    """Some rows and columns of a sum of Kronecker products, applied by sum factorisation.

    `rows` and `columns` are places in the flattened products.
    """

    def __init__(self, terms: Sequence[Sequence[Array]], rows: Array, columns: Array) -> None:
        self._terms, self._rows, self._columns, self.shape = terms, rows, columns, (len(rows), len(columns))

    def __matmul__(self, vectors: Array) -> Array:
        widths, rest = tuple(factor.shape[1] for factor in self._terms[0]), vectors.shape[1:]
        box = np.zeros((prod(widths), *rest), dtype=vectors.dtype)
        box[self._columns] = vectors
        image = reduce(np.add, (along_axes(term, box.reshape(widths + rest)) for term in self._terms))
        return np.asarray(image.reshape(-1, *rest)[self._rows])

    def adjoint(self, weights: Sequence[Array]) -> "KroneckerSum":
        """The transpose, after the rows of each factor have been weighted."""
        terms = [[factor.T * own for factor, own in zip(term, weights, strict=True)] for term in self._terms]
        return KroneckerSum(terms, self._columns, self._rows)

    def tocsr(self) -> sparse.csr_array:
        """The matrix."""
        total = sum(reduce(_kron, map(sparse.csr_array, term)) for term in self._terms)
        return sparse.csr_array(total)[self._rows][:, self._columns]

    def toarray(self) -> Array:
        """The dense matrix."""
        return np.asarray(self.tocsr().toarray())


class Shapes:
    """The functions with a degree in each of t_0, t_1, ...: three on the cell, and two on a face."""

    def __init__(self, degrees: Sequence[int], nodal: bool = False) -> None:
        self.dim, self.degree, self._box = len(degrees), max(degrees), tuple(degree + 2 for degree in degrees)
        check_size("a rational basis", self.degree, prod(degree + 1 for degree in degrees), 200 * prod(self._box))
        self.axes = [Axis(degree, alpha, nodal) for degree, alpha in zip(degrees, ALPHAS[-self.dim :], strict=True)]
        inner = [np.arange(1, degree + 1) for degree in degrees]
        groups = [[*inner[:pole], [0], *[[-1]] * (self.dim - 1 - pole)] for pole in range(self.dim - 1)]
        groups.append([*inner[:-1], np.arange(degrees[-1] + 1)])
        self.indices = read_only(
            np.hstack([np.reshape(np.meshgrid(*group, indexing="ij"), (self.dim, -1)) for group in groups])
        )
        self._places = np.ravel_multi_index(tuple(self.indices), self._box, mode="wrap")

    @cached_property
    def supports(self) -> Array:
        """For each function, the vertices of its entity: bit j is set for l_j."""
        bits = np.vstack([(self.indices == 0) | (self.indices > 1), self.indices[-1] > 0])
        return np.asarray((1 << np.arange(self.dim + 1)) @ bits)

    @cached_property
    def values(self) -> Term:
        """The functions themselves."""
        return tuple(axis.values(axis.rule) for axis in self.axes)

    @cached_property
    def gradient(self) -> list[list[Term]]:
        """The terms of the derivatives by l_0, l_1, ... The rows of a table that are used are polynomials."""
        over = [table / (1 - axis.rule.nodes) for table, axis in zip(self.values, self.axes, strict=True)]

        def term(r: int, i: int) -> Term:
            """The part of d/dl_r that goes through t_i."""
            axis = self.axes[i]
            return *over[:i], axis.slopes(axis.rule) * (axis.rule.nodes if r < i else 1), *self.values[i + 1 :]

        return [[term(r, i) for i in range(r, self.dim)] for r in range(self.dim)]

    def barycentric_nodes(self) -> Array:
        """l_0, ..., l_3 at the node of each function."""
        t0, t1, t2 = (axis.nodes[own] for axis, own in zip(self.axes, self.indices, strict=True))
        return np.array([t0, (1 - t0) * t1, (1 - t0) * (1 - t1) * t2, (1 - t0) * (1 - t1) * (1 - t2)])

    def at(self, term: Term, coordinates: Array) -> Array:
        """A term of each function, one to a row, at points with these collapsed coordinates."""
        parts = zip(self.axes, term, coordinates, self.indices, strict=True)
        return reduce(
            np.multiply, ((axis.expanded(table).T @ axis.orthogonal(t))[own] for axis, table, t, own in parts)
        )

    def expansion(self, terms: Sequence[Term]) -> KroneckerSum:
        """From coefficients to the series of a sum of terms, in the orthogonal basis of the greatest degree."""
        lattice = BoxLattice(self.dim, self.degree, factors=(1,) * self.dim)
        factors = [
            [
                np.pad(axis.expanded(table), ((0, self.degree - axis.degree), (0, 0)))
                for axis, table in zip(self.axes, term, strict=True)
            ]
            for term in terms
        ]
        return KroneckerSum(factors, np.ravel_multi_index(lattice.factor_positions, lattice.shape), self._places)

    def mean_squares(self, terms: Sequence[Term]) -> Array:
        """Those of a sum of terms, for each function."""

        def means(test: Term, trial: Term) -> Array:
            parts = zip(test, trial, self.axes, self.indices, strict=True)
            return reduce(np.multiply, ((a * b @ axis.rule.weights)[own] for a, b, axis, own in parts))

        return np.abs(sum(means(*pair) for pair in product(terms, terms)))

    def matrix(self, products: Iterable[tuple[float, Term, Term]]) -> sparse.csr_array:
        """The sum of the means of factor * test * trial. Entries that cancel are not stored."""
        total = sizes = sparse.csr_array((prod(self._box),) * 2)
        for factor, tests, trials in products:
            grams = [sparse.csr_array(axis.gram(*pair)) for axis, *pair in zip(self.axes, tests, trials, strict=True)]
            check_memory("the matrix", 64 * prod(gram.nnz for gram in grams))
            part = reduce(_kron, [factor * grams[0], *grams[1:]])
            total, sizes = total + part, sizes + abs(part)
        kept = total.multiply(abs(total) > 8 * max(self._box) * EPSILON * sizes)
        return sparse.csr_array(kept)[self._places][:, self._places]
