"""Bases that are dual to a list of functionals, through the generalised Vandermonde matrix (Kirby)."""

from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ...arguments import as_count
from ...arrays import WORKING_ENTRIES, Array, read_only, runs_of
from ...domains.arguments import as_derivative
from ...domains.domain import Domain, Grid
from ...errors import InvalidTypeError, InvalidValueError, TooLargeError
from ...linalg.banded import BandedBlockBandedMatrix
from ...linalg.lattice import Lattice
from ...operators.arithmetic import SCALARS, UNPLACED
from ...operators.differential import Derivative
from ...operators.operator import Operator
from ...spaces.derived import DerivedSpace
from ...spaces.rules import Step, conversion_steps
from ...spaces.space import Space, as_space, checked_degree
from ..fun import Data, Fun, expansion

# The least singular value of the scaled matrix, over the greatest. At this, the inverse keeps about five digits.
_SINGULAR = 1e-11
_MOST_FUNCTIONALS = 6000  # the dense matrix then takes 288 MB, and the work of its SVD grows as the cube


class NodalSpace(DerivedSpace):
    """The polynomials of one degree, in the basis whose function i has functional i equal to one and the others zero.

    So that any function has an expansion, the basis goes on with higher orthogonal polynomials less their interpolants.

    Parameters
    ----------
    domain : Domain or Space
        Where the polynomials are defined. A space stands for its domain.
    degree : int
        Their degree.
    functionals : iterable of Operator
        One for each basis function. A functional is an operator that gives a number, such as `Evaluation(p) * Dx`
        or `Integral * Dirichlet(on=0)`.

    Raises
    ------
    TypeError
        If a functional does not give one number.
    ValueError
        If the functionals are too few or too many, or do not determine a basis.
    DomainError
        If a functional has no meaning on the domain, as with a point outside it.
    TooLargeError
        If there would be more than 6,000 functions.

    Examples
    --------
    >>> from opspace import Evaluation, Interval, NodalSpace
    >>> ends = NodalSpace(Interval(), 1, [Evaluation(0), Evaluation(1)])
    >>> ends.tabulate([0.25])
    array([[0.75, 0.25]])
    """

    def __init__(self, domain: Domain | Space, degree: int, functionals: Iterable[Operator]) -> None:
        self._orthogonal: Space = as_space(domain).domain.space
        self.degree = as_count(degree)
        self.functionals = tuple(functionals) if np.iterable(functionals) else (functionals,)
        super().__init__(self._orthogonal.domain, self.degree, self.functionals)
        check_count(size := self._orthogonal.dimension(self.degree))
        if len(self._bound) != size:
            raise InvalidValueError(
                f"the polynomials of degree {degree} on {self.domain!r} need {size} functionals, not {len(self._bound)}"
            )
        self._inverse = read_only(
            _checked_inverse(self.vandermonde(), np.sqrt(self._orthogonal.mean_squares(self.degree)))
        )

    def vandermonde(self, degree: int | None = None) -> Array:
        """The generalised Vandermonde matrix.

        Parameters
        ----------
        degree : int, optional
            The highest degree of the orthogonal polynomials: by default, the space's own.

        Returns
        -------
        ndarray
            Entry [i, j] is functional i of the orthogonal polynomial j.

        Raises
        ------
        TooLargeError
            If the matrix is beyond a limit, or cannot fit in memory.
        ValueError
            If the degree is negative.

        Examples
        --------
        >>> from opspace import Interval, Lagrange
        >>> Lagrange(Interval(), 1).vandermonde()
        array([[ 1., -1.],
               [ 1.,  1.]])
        """
        degree = (
            self.degree
            if degree is None
            else checked_degree(self._orthogonal, degree, "the matrix", 16 * len(self._bound))
        )
        return np.vstack([functional.matrix(degree).toarray() for functional in self._bound])

    def interpolate(self, f: Data) -> Fun:
        """The polynomial of this degree whose functionals are those of f.

        Parameters
        ----------
        f : number or callable or Fun
            The function. It is first resolved on the whole domain, as by `Fun`.

        Returns
        -------
        Fun
            A function in this space, whose coefficients are those functionals.

        Raises
        ------
        ConvergenceError
            If `f` is not resolved. A Fun of fixed degree needs no resolving.
        TypeError
            If `f` is of none of those kinds.

        Examples
        --------
        >>> from opspace import Hermite, Interval
        >>> Hermite(Interval(1, 2)).interpolate(lambda x: x**4).coefficients
        array([ 1.,  4., 16., 32.])
        """
        whole = Fun(f, self._orthogonal, refine=False)
        return Fun.from_coefficients(self, self.vandermonde(whole.degree) @ whole.coefficients)

    def tabulate(
        self, points: ArrayLike, degree: int | None = None, derivative: int | Sequence[int] | None = None
    ) -> Array:
        """The basis, or a partial derivative of it, at points.

        Parameters
        ----------
        points : array_like
            Points of the domain, one to a row. On an interval, a vector will do.
        degree : int, optional
            By default the nodal functions alone are given. A higher degree adds those that follow them.
        derivative : sequence of int, optional
            The order in each coordinate, such as (1, 0). By default, the values.

        Returns
        -------
        ndarray
            One row for each point, and one column for each function.

        Raises
        ------
        DomainError
            If a point lies outside the domain.
        ValueError
            If the points or the derivative do not have one entry for each coordinate.
        """
        return super().tabulate(points, self.degree if degree is None else degree, derivative)

    def differentiation_matrix(self, derivative: int | Sequence[int]) -> Array:
        """The square matrix that maps the coefficients of a polynomial to those of a partial derivative of it.

        For `Lagrange` it maps values at the nodes to values at the nodes. A higher derivative is found directly, and
        has less rounding than a product of these matrices.

        Parameters
        ----------
        derivative : sequence of int
            The order in each coordinate, such as (1, 0); on an interval, one integer will do.

        Returns
        -------
        ndarray
            Entry [i, j] is functional i of the derivative of basis function j.

        Raises
        ------
        ValueError
            If `derivative` does not have one order for each coordinate, or one is negative. Also if the derivatives
            are not all in this space, as on a sphere, where they have a higher degree.
        TypeError
            If an order is not an integer.

        Examples
        --------
        >>> from opspace import Interval, Lagrange
        >>> Lagrange(Interval(), 2).differentiation_matrix(1).round(12) + 0
        array([[-3.,  4., -1.],
               [-1.,  0.,  1.],
               [ 1., -4.,  3.]])
        """
        orders = as_derivative(derivative, self.domain)
        if any(orders) and self.domain.dim != self.domain.ambient_dim:
            raise InvalidValueError(
                f"a derivative along {self.domain!r} leaves the polynomials of degree {self.degree}, "
                "so it has no square matrix"
            )
        if not any(orders):
            return np.eye(len(self._inverse))
        # The derivatives are polynomials of the space, so their transform is exact, whatever the functionals are.
        slope = Derivative(orders).bind(self._orthogonal)
        images, grid = slope.matrix(self.degree), self._orthogonal.quadrature(self.degree)
        parts = (
            self._orthogonal.project(slope.range_space.sample(images @ self._inverse[:, run], grid), grid, self.degree)
            for run in runs_of(WORKING_ENTRIES // grid.weights.size, len(self._inverse))
        )
        return np.asarray(self.vandermonde() @ np.hstack(list(parts)))

    def lattice(self, degree: int) -> Lattice:
        return self._orthogonal.lattice(max(degree, self.degree))

    def degree_of(self, count: int) -> int:
        return max(self._orthogonal.degree_of(count), self.degree)

    def project(self, values: Array, grid: Grid, degree: int) -> Array:
        return self._from_orthogonal(self._orthogonal.project(values, grid, degree))

    def _from_orthogonal(self, coefficients: Array) -> Array:
        """The coefficients here, from those in the domain's default space."""
        nodal = np.tensordot(self.vandermonde(self._orthogonal.degree_of(len(coefficients))), coefficients, 1)
        return np.concatenate([nodal, coefficients[len(nodal) :]])

    def _in_orthogonal(self, degree: int) -> BandedBlockBandedMatrix:
        """The matrix whose columns are the basis functions, in the domain's default space."""
        lattice, count = self.lattice(degree), len(self._inverse)
        upper = (
            np.hstack([np.eye(count), -self.vandermonde(lattice.degree)[:, count:]])
            if degree > self.degree
            else np.eye(count)
        )
        lower = sparse.eye_array(lattice.size - count, lattice.size, k=count)
        # Its first rows are full, so it is not stored by bands.
        return BandedBlockBandedMatrix(
            lattice, lattice, sparse.csc_array(sparse.vstack([sparse.csr_array(self._inverse @ upper), lower]))
        )

    @cached_property
    def _bound(self) -> list[Any]:
        return [_bound(number, functional, self._orthogonal) for number, functional in enumerate(self.functionals)]

    def __repr__(self) -> str:
        return f"<NodalSpace of degree {self.degree} on {self.domain!r}>"


def check_count(count: int) -> None:
    """Refuse a dense matrix that would take minutes, before its functionals are made."""
    if count > _MOST_FUNCTIONALS:
        raise TooLargeError(f"a nodal basis of this degree has {count:,} functions; the limit is {_MOST_FUNCTIONALS:,}")


def _bound(number: int, functional: Any, space: Space) -> Any:
    bound = functional.bind(space) if isinstance(functional, Operator) else None
    if bound is None or not bound.range_space.is_numbers or bound.range_space.value_shape:
        raise InvalidTypeError(
            f"functional {number} is {functional!r:.80}, which does not give one number: "
            "it should start with Evaluation(point) or with Integral"
        )
    return bound


def _checked_inverse(matrix: Array, norms: Array) -> Array:
    """Rows are scaled alike, so that the size of the cell and the orders of derivatives do not count."""
    lengths = np.linalg.norm(matrix / norms, axis=1, keepdims=True)
    scaled = matrix / norms / np.where(lengths > 0, lengths, 1)
    left, values, _ = np.linalg.svd(scaled)
    if values[-1] <= _SINGULAR * values[0]:
        tied = np.flatnonzero(np.abs(left[:, -1]) > 1e-6).tolist()
        raise InvalidValueError(
            "the functionals do not determine a basis: on the polynomials of this degree, a combination of "
            f"{f'numbers {tied}' if len(tied) <= 12 else f'{len(tied)} of them'} vanishes, to working precision"
        )
    return np.asarray(np.linalg.inv(scaled) / norms[:, None] / lengths.T)


@conversion_steps.register(NodalSpace)
@lru_cache(maxsize=16)
def _to_orthogonal(space: NodalSpace) -> tuple[Step, ...]:
    return (Step("expand the nodal basis", space, space.domain.space, lru_cache(maxsize=2)(space._in_orthogonal)),)


@expansion.register((*SCALARS, *UNPLACED), NodalSpace)
def _from_data(data: Any, space: NodalSpace, degree: int | None, tol: float | None) -> Fun:
    """The function is resolved before it is cut, so that the first coefficients are always its functionals."""
    whole = Fun.from_coefficients(
        space, space._from_orthogonal(Fun(data, space.domain, tol=tol, refine=False).coefficients)
    )
    return whole if degree is None else Fun(whole, space, degree, tol)
