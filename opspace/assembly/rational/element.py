"""The modal and nodal bases of the continuous rational functions on one tetrahedron, and their matrices."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ...arguments import as_array, as_count, as_real
from ...arrays import Array, read_only
from ...domains.arguments import as_derivative, as_points
from ...domains.simplex import Tetrahedron
from ...elements.rational.shapes import Shapes
from ...errors import DomainError, InvalidValueError
from ...functions.fun import Fun
from ...limits import check_memory
from ...spaces.rational.space import RationalTetrahedron
from ..inverses.separable import energy_weights
from .separable import separable_inverse


class RationalElement:
    """A basis of the continuous functions in `RationalTetrahedron(domain)`, at given degrees.

    Parameters
    ----------
    degree : int or sequence of int
        The degree in each collapsed coordinate, 1 or more. On the reference cell, (L, M, N) gives those in
        x / (1-y-z), y / (1-z) and z.
    domain : Tetrahedron, optional
        By default, `Tetrahedron()`.
    basis : {"modal", "nodal"}, optional
        Vertex, edge, face and interior modes, which is the default; or functions that are each one at their own node
        and zero at the others.

    Attributes
    ----------
    degrees : tuple of int
        (L, M, N). There are (L + 1) M N + N + 1 functions, and `degree` is the greatest of the three.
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
        If a degree is below 1, a sequence has not three of them, or `basis` is neither of those.
    TypeError
        If a degree is not an integer.

    Examples
    --------
    >>> from opspace import RationalElement
    >>> element = RationalElement(3, basis="nodal")
    >>> print(f"{element.mass().sum():.6f}")  # the volume, since the nodal functions sum to one
    0.166667
    >>> len(RationalElement((2, 3, 8)).points)
    81
    """

    def __init__(
        self,
        degree: int | Sequence[int],
        domain: Tetrahedron | None = None,
        basis: Literal["modal", "nodal"] = "modal",
    ) -> None:
        is_one = not (isinstance(degree, list | tuple) or (isinstance(degree, np.ndarray) and degree.ndim))
        given: Any = degree
        degrees = tuple(as_count(each) for each in ([given] * 3 if is_one else given))
        if len(degrees) != 3:
            raise InvalidValueError(f"degree must be one integer, or the three (L, M, N); not {degree!r}")
        if min(degrees) < 1 or str(basis) not in ("modal", "nodal"):
            raise InvalidValueError(
                f'it needs degree 1 or more, and the basis "modal" or "nodal"; not {degree} and {basis!r}'
            )
        if not isinstance(domain, Tetrahedron | None):
            raise DomainError(f"a RationalElement lives on a Tetrahedron, not on {domain!r}")
        self.degree, self.degrees, self.space = max(degrees), degrees, RationalTetrahedron(domain)
        self._shapes, self._basis, self._frame = Shapes(degrees[::-1], basis == "nodal"), basis, self.space.frame
        self.indices, self.interior = self._shapes.indices[::-1].T, read_only(self._shapes.supports == 15)
        self.points = read_only(self._shapes.barycentric_nodes().T @ np.roll(self._frame.vertices, -1, axis=0))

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
        return Fun.from_coefficients(self.space, self._shapes.expansion([self._shapes.values]) @ array)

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
        return np.asarray(sum(rate * shapes.at(term, coordinates) for rate, terms in parts for term in terms)).T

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
        return self._frame.measure * self._shapes.matrix([(1.0, self._shapes.values, self._shapes.values)])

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
        return shapes.matrix(
            (metric[r, s], test, trial)
            for r, s in np.argwhere(metric)
            for test in shapes.gradient[r]
            for trial in shapes.gradient[s]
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
            It acts on (L - 1)(M - 1)(N - 1) entries, and suits the `M` of SciPy's `cg`.

        Raises
        ------
        ValueError
            If a degree is 1, which has no interior functions, or `gamma` is NaN or infinite.
        TypeError
            If `gamma` is not a real number.
        """
        if min(self.degrees) < 2:
            raise InvalidValueError("degree 1 has no interior functions")
        weights = energy_weights(self._frame.gradients, np.eye(3), as_real(gamma, "gamma")) * self._frame.measure
        inverse = separable_inverse(self._shapes, weights, self.interior)
        return LinearOperator((int(self.interior.sum()),) * 2, inverse, dtype=float)

    def __repr__(self) -> str:
        degree = self.degree if len(set(self.degrees)) == 1 else self.degrees
        return f"RationalElement({degree}, {self.space.domain!r}, {self._basis!r})"
