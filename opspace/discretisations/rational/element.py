"""The continuous rational functions on a tetrahedron: their modal and nodal bases, and Kronecker matrices.

It follows "A spectral method on tetrahedra using rational basis functions": section 3.2 for the modal basis, 4.1 for
the nodal one, and 3.3 for the matrices. The functions are products f(t_0) g(t_1) h(t_2) in the collapsed coordinates.
So the mass matrix, the integrals of u v, is a part of one Kronecker product of matrices in one variable; and the
stiffness matrix, those of grad u . grad v, is a part of a sum of such products.

A basis function is a product of three functions of one variable, each chosen by an index. Index 0 is one at t = 1,
index 1 is one at t = 0, higher ones vanish at both ends, and -1 is the constant. The pole conditions say that whatever
is non-zero where t_0 or t_1 is one, on a face that collapses, must be constant in the later coordinates.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from itertools import product
from math import prod
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ...arguments import as_array, as_count, as_real
from ...arrays import EPSILON, Array, read_only
from ...domains.simplex import Tetrahedron
from ...errors import DomainError, InvalidValueError
from ...functions.fun import Fun
from ...limits import check_memory, check_size
from ...polynomials.gauss import Rule, gauss_jacobi, gauss_lobatto
from ...polynomials.tables import Level, whole_table
from ...spaces.rational.space import ALPHAS, RationalTetrahedron, along_axes, analysers, gauss_rules
from ...spaces.space import as_derivative, as_points
from ..separable import SeparableEnergy, energy_weights

Term = tuple[Array, Array, Array]
"""A product of three tables, each with a row for every index and a column for every node of its Gauss rule."""


class Shapes:
    """The functions of one degree on the reference cell. A *box* has an entry for every three indices, with -1 last."""

    def __init__(self, degree: int, nodal: bool = False) -> None:
        check_size("a rational basis", degree, (degree + 1) ** 3, 200 * (degree + 2) ** 3)
        self.degree, self.rules = degree, gauss_rules(degree + 2)
        # In Legendre's polynomials: t, 1 - t, and the differences P_k - P_(k-2).
        series = np.eye(degree + 1) - np.eye(degree + 1, k=-2)
        series[:2, :2] = [[0.5, 0.5], [0.5, -0.5]]
        lobatto, order = gauss_lobatto(degree + 1), np.roll(np.arange(degree + 1), 1)
        self.nodes = np.append(lobatto.nodes[order], 0.0)
        self.from_values = np.linalg.inv((series @ whole_table(Level(0.0, 0.0, degree, 0), lobatto)[0][:, order]).T)
        self._series = np.vstack([self.from_values.T @ series if nodal else series, np.eye(1, degree + 1)])
        edge = [np.arange(degree + 1), np.append(-1, np.zeros(degree, dtype=int)), np.full(degree + 1, -1)]
        rest = np.mgrid[1 : degree + 1, 1 : degree + 1, : degree + 1].reshape(3, -1)
        self.indices = read_only(np.hstack([edge, rest]))

    @cached_property
    def supports(self) -> Array:
        """For each function, the vertices of its entity: bit j is set for l_j."""
        n, m, k = self.indices
        return np.asarray((n != 1) | (((m == 0) | (m > 1)) << 1) | (((k == 0) | (k > 1)) << 2) | ((k > 0) << 3))

    @cached_property
    def values(self) -> Term:
        """The functions themselves."""
        first, second, third = map(self._values_on, self.rules)
        return first, second, third

    @cached_property
    def gradient(self) -> list[list[Term]]:
        """The terms of the derivatives by l_0, l_1 and l_2. The rows of a table that are used are polynomials."""
        d0, d1, d2 = map(self._slopes_on, self.rules)
        (v0, v1, v2), (t0, t1, t2) = self.values, (rule.nodes for rule in self.rules)
        over_first, over_second = v0 / (1 - t0), v1 / (1 - t1)
        turning = over_first, over_second, t2 * d2
        return [
            [(d0, v1, v2), (over_first, t1 * d1, v2), turning],
            [(over_first, d1, v2), turning],
            [(over_first, over_second, d2)],
        ]

    def boxed(self, coefficients: Array) -> Array:
        """The box of some coefficients. Any further axes stay."""
        box = np.zeros((self.degree + 2,) * 3 + coefficients.shape[1:], dtype=coefficients.dtype)
        box[tuple(self.indices)] = coefficients
        return box

    def sampled(self, terms: Sequence[Term], box: Array) -> Array:
        """A sum of terms on the Gauss grid."""
        return np.asarray(sum(along_axes([table.T for table in term], box) for term in terms))

    def tested(self, terms: Sequence[Term], values: Array) -> Array:
        """The mean of values on the Gauss grid times those terms of each function."""
        boxes = (
            along_axes([table * rule.weights for table, rule in zip(term, self.rules, strict=True)], values)
            for term in terms
        )
        return np.asarray(sum(box[tuple(self.indices)] for box in boxes))

    def orthogonal(self, terms: Sequence[Term], coefficients: Array) -> Array:
        """A sum of terms in the orthogonal rational basis, as a box of that."""
        return along_axes(analysers(self.rules, self.degree), self.sampled(terms, self.boxed(coefficients)))

    def matrix(self, tests: Sequence[Term], trials: Sequence[Term]) -> sparse.csr_array:
        """The means of products of two sums of terms: a sum of Kronecker products of matrices in one variable."""
        places = np.ravel_multi_index(tuple(self.indices), (self.degree + 2,) * 3, mode="wrap")
        weights = [rule.weights for rule in self.rules]
        grams = [list(map(_gram, test, trial, weights)) for test, trial in product(tests, trials)]
        check_memory("the matrix", 48 * max(prod(gram.nnz for gram in three) for three in grams))
        total = sum(sparse.csr_array(reduce(sparse.kron, three)) for three in grams)
        return sparse.csr_array(total)[places][:, places]

    def separable_inverse(self, weights: Array) -> Callable[[Array], Array]:
        """For the interior functions, the inverse of the means in the separable energy with these weights."""
        rule = gauss_jacobi(self.degree + 3, 0.0, 0.0)
        energy = SeparableEnergy(self._values_on(rule)[2:-1], self._slopes_on(rule)[2:-1], rule, weights)
        return lambda vector: energy.solve(vector.reshape((self.degree - 1,) * 3)).ravel() / 6

    def _values_on(self, rule: Rule) -> Array:
        return np.asarray(self._series @ whole_table(Level(0.0, 0.0, self.degree, 0), rule)[0])

    def _slopes_on(self, rule: Rule) -> Array:
        rates = np.arange(2.0, self.degree + 2)[:, None]
        return np.asarray(self._series[:, 1:] @ (rates * whole_table(Level(1.0, 1.0, self.degree - 1, 0), rule)[0]))


class RationalElement:
    """A basis of the continuous functions in `RationalTetrahedron(domain)`, at one degree.

    Parameters
    ----------
    degree : int
        The degree in each collapsed coordinate, 1 or more.
    domain : Tetrahedron, optional
        By default, `Tetrahedron()`.
    basis : {"modal", "nodal"}, optional
        Vertex, edge, face and interior modes, which is the default; or functions that are each one at their own node
        and zero at the others.

    Attributes
    ----------
    indices : ndarray
        The paper's (l, m, n) for each function, one to a row.
    points : ndarray
        The node of each function, one to a row.
    interior : ndarray
        Whether each function vanishes on the whole boundary.

    Raises
    ------
    DomainError
        If `domain` is not a `Tetrahedron`.
    TooLargeError
        If the degree is beyond a limit, or would not fit in memory.
    ValueError
        If `degree` is below 1, or `basis` is neither of those.
    TypeError
        If `degree` is not an integer.

    Examples
    --------
    >>> from opspace import RationalElement
    >>> element = RationalElement(3, basis="nodal")
    >>> print(f"{element.mass().sum():.6f}")  # the volume, since the nodal functions sum to one
    0.166667
    """

    def __init__(
        self, degree: int, domain: Tetrahedron | None = None, basis: Literal["modal", "nodal"] = "modal"
    ) -> None:
        if as_count(degree) < 1 or str(basis) not in ("modal", "nodal"):
            raise InvalidValueError(
                f'it needs degree 1 or more, and the basis "modal" or "nodal"; not {degree} and {basis!r}'
            )
        if not isinstance(domain, Tetrahedron | None):
            raise DomainError(f"a RationalElement lives on a Tetrahedron, not on {domain!r}")
        self.degree, self.space = degree, RationalTetrahedron(domain)
        self._shapes, self._basis, self._frame = Shapes(degree, basis == "nodal"), basis, self.space.frame
        self.indices, self.interior = self._shapes.indices[::-1].T, read_only(self._shapes.supports == 15)
        self.points = read_only(barycentric_nodes(self._shapes).T @ np.roll(self._frame.vertices, -1, axis=0))

    def function(self, coefficients: ArrayLike) -> Fun:
        """The sum of coefficients times the basis functions.

        Parameters
        ----------
        coefficients : array_like
            One number for each basis function.

        Returns
        -------
        Fun
            The sum, in `RationalTetrahedron(domain)`.

        Raises
        ------
        ValueError
            If there are too many or too few, or one is NaN or infinite.
        TypeError
            If they are not numbers.
        """
        array = as_array(coefficients, "coefficients")
        if array.shape != self.interior.shape:
            raise InvalidValueError(f"there must be {len(self.interior)} coefficients, not shape {array.shape}")
        box = self._shapes.orthogonal([self._shapes.values], array)
        return Fun.from_coefficients(self.space, self.space.lattice(self.degree).graded(box))

    def tabulate(self, points: ArrayLike, derivative: Sequence[int] | None = None) -> Array:
        """The basis, or a first derivative of it, at some points.

        Parameters
        ----------
        points : array_like
            Points of the tetrahedron, one to a row.
        derivative : sequence of int, optional
            The order in each coordinate, such as (1, 0, 0). By default, the values.

        Returns
        -------
        ndarray
            One row for each point, and one column for each basis function.

        Raises
        ------
        DomainError
            If a point lies outside the tetrahedron.
        TooLargeError
            If the table would not fit in memory.
        ValueError
            If `points` or `derivative` has the wrong shape; or for a higher derivative, since those are unbounded.
        TypeError
            If an order is not an integer, or a coordinate is not a real number.
        """
        shapes, orders = self._shapes, as_derivative(derivative, self._frame)
        if sum(orders) > 1:
            raise InvalidValueError(
                "the second derivatives of a rational basis are unbounded, so only first ones are tabulated"
            )
        parts = (
            zip(self._frame.gradients[:3] @ orders, shapes.gradient, strict=True)
            if any(orders)
            else [(1, [shapes.values])]
        )
        coordinates = self.space.collapsed(as_points(points, self.space.domain))
        check_memory("the table", 40 * coordinates.shape[1] * len(self.interior))
        interpolation = [
            matrix.T @ whole_table(Level(alpha, 0.0, self.degree + 1, 0), t)[0]
            for matrix, alpha, t in zip(analysers(shapes.rules, self.degree + 1), ALPHAS, coordinates, strict=True)
        ]
        products = (
            rate
            * np.prod(
                [(table @ at)[own] for table, at, own in zip(term, interpolation, shapes.indices, strict=True)], axis=0
            )
            for rate, terms in parts
            for term in terms
        )
        return np.asarray(sum(products)).T

    def mass(self) -> sparse.csr_array:
        """The integrals of the products of the basis functions.

        Returns
        -------
        scipy.sparse.csr_array
            A symmetric matrix, with a row and a column for each basis function.

        Raises
        ------
        TooLargeError
            If it would not fit in memory.
        """
        return self._frame.measure * self._shapes.matrix([self._shapes.values], [self._shapes.values])

    def stiffness(self) -> sparse.csr_array:
        """The integrals of the dot products of the gradients of the basis functions.

        Returns
        -------
        scipy.sparse.csr_array
            A symmetric matrix, with a row and a column for each basis function.

        Raises
        ------
        TooLargeError
            If it would not fit in memory.
        """
        gradients, shapes = self._frame.gradients[:3], self._shapes
        metric = self._frame.measure * gradients @ gradients.T
        return sparse.csr_array(
            sum(metric[r, s] * shapes.matrix(shapes.gradient[r], shapes.gradient[s]) for r, s in np.argwhere(metric))
        )

    def preconditioner(self, gamma: float = 0.0) -> LinearOperator:
        """An approximate inverse of stiffness + gamma * mass on the `interior` functions, whose quality has a bound.

        Parameters
        ----------
        gamma : float, optional
            The weight of the mass matrix; by default 0. Only its size counts.

        Returns
        -------
        scipy.sparse.linalg.LinearOperator
            It acts on (degree - 1)^3 entries, and suits the `M` of SciPy's `cg`.

        Raises
        ------
        ValueError
            If the degree is 1, which has no interior functions, or `gamma` is NaN or infinite.
        TypeError
            If `gamma` is not a real number.
        """
        if self.degree < 2:
            raise InvalidValueError("degree 1 has no interior functions")
        weights = energy_weights(self._frame.gradients, np.eye(3), as_real(gamma, "gamma")) * self._frame.measure
        return LinearOperator(((self.degree - 1) ** 3,) * 2, self._shapes.separable_inverse(weights), dtype=float)

    def __repr__(self) -> str:
        return f"RationalElement({self.degree}, {self.space.domain!r}, {self._basis!r})"


def barycentric_nodes(shapes: Shapes) -> Array:
    """l_0, ..., l_3 at the node of each function."""
    t0, t1, t2 = shapes.nodes[shapes.indices]
    return np.array([t0, (1 - t0) * t1, (1 - t0) * (1 - t1) * t2, (1 - t0) * (1 - t1) * (1 - t2)])


def _gram(tests: Array, trials: Array, weights: Array) -> sparse.csr_array:
    """Without the rounding that stands where an integral is zero."""
    entries = tests * weights @ trials.T
    sizes = np.outer(*(np.sqrt(table**2 @ weights) for table in (tests, trials)))
    return sparse.csr_array(entries * (np.abs(entries) > 8 * len(weights) * EPSILON * sizes))
