"""What the rest of the library asks of a space."""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import as_array, as_count
from ..arrays import Array, as_rows
from ..domains.arguments import as_derivative, as_points
from ..domains.domain import Domain, Grid
from ..errors import InvalidTypeError, InvalidValueError
from ..limits import check_size
from ..linalg.lattice import Lattice, resized


class Space(ABC):
    """An immutable, hashable basis on a domain, in order of degree.

    Subclasses supply the abstract methods, which trust their arguments. In those, coefficients run
    along the first axis, and any further axes hold further functions.

    Examples
    --------
    >>> import numpy as np
    >>> from opspace import JacobiTriangle, Space
    >>> space = JacobiTriangle()
    >>> x, y = space.grid(4)
    >>> isinstance(space, Space), space.dimension(4), np.allclose(space.itransform(space.transform(x * y)), x * y)
    (True, 15, True)
    """

    @property
    @abstractmethod
    def domain(self) -> Domain:
        """Where the functions live."""

    @property
    @abstractmethod
    def key(self) -> Hashable:
        """Spaces with equal keys are equal."""

    @property
    def components(self) -> tuple["Space", ...]:
        """The scalar space of each component of a vector field; none for scalar functions."""
        return ()

    @property
    def position(self) -> tuple[float, ...] | None:
        """Its place in the parameter lattice, which guides the search for paths.

        A conversion step may only add whole numbers to it. None leaves the search unguided.
        """
        return None

    @property
    def extra_degree(self) -> int | None:
        """The polynomial degree of a function less that of its expansion; None if it is no polynomial."""
        return 0

    @property
    def is_complete(self) -> bool:
        """Whether it holds every polynomial of its shape."""
        return self.extra_degree == 0

    @property
    def highest_degree(self) -> int | None:
        """A limit of its own, beyond which no approximation is tried."""
        return None

    @property
    def cell_count(self) -> int:
        """The number of cells, each with a series of its own."""
        return 1

    def plain_on(self, domain: Domain) -> "Space":
        """The orthogonal basis for functions of this kind, on this domain or a refinement of it."""
        return domain.space

    def lattice(self, degree: int) -> Lattice:
        """The indices of the basis functions up to a degree.

        Parameters
        ----------
        degree : int
            The highest degree.

        Returns
        -------
        Lattice
            The index set that the constructors of `BandedBlockBandedMatrix` take.
        """
        return Lattice(self.domain.dim, degree)

    def dimension(self, degree: int) -> int:
        """The number of basis functions up to a degree.

        Parameters
        ----------
        degree : int
            The highest degree.

        Returns
        -------
        int
            The length of a vector of coefficients of that degree.

        Raises
        ------
        ValueError
            If `degree` is negative.
        TypeError
            If `degree` is not an integer.
        """
        if type(degree) is not int or degree not in self._dimensions:
            self._dimensions[degree] = self.lattice(degree := as_count(degree)).size
        return self._dimensions[degree]

    def degree_of(self, count: int) -> int:
        """The least degree that has at least `count` basis functions."""
        degrees = self._degrees_by_count
        if count not in degrees:
            degrees[count] = 0 if count <= self.dimension(0) else bisect_left(range(count), count, key=self.dimension)
        return degrees[count]

    @cached_property
    def _dimensions(self) -> dict[int, int]:
        return {}

    @cached_property
    def _degrees_by_count(self) -> dict[int, int]:
        """Every operation on a function asks for its degree."""
        return {}

    def tabulate(self, points: ArrayLike, degree: int, derivative: int | Sequence[int] | None = None) -> Array:
        """The basis, or a partial derivative of it, at some points.

        Parameters
        ----------
        points : array_like
            Points of the domain, one to a row. On an interval, a flat list will do.
        degree : int
            The highest degree.
        derivative : sequence of int, optional
            The order in each coordinate, such as (1, 0); on an interval, one integer will do. By default, the values.

        Returns
        -------
        ndarray
            One row for each point, and one column for each basis function. Vector fields have their components along a
            third axis.

        Raises
        ------
        DomainError
            If a point lies outside the domain.
        NotBandedError
            For a derivative of the rational basis, which is unbounded.
        TooLargeError
            If the request is beyond a limit, or would not fit in memory.
        ValueError
            If `points` or `derivative` has the wrong shape, the degree or an order is negative, or the space does not
            have this derivative.
        TypeError
            If the degree or an order is not an integer, or a coordinate is not a real number.

        Examples
        --------
        >>> from opspace import JacobiTriangle
        >>> JacobiTriangle().tabulate([(0.25, 0.5)], 1, derivative=(1, 0))
        array([[0., 3., 1.]])
        """
        points, orders = as_points(points, self.domain), as_derivative(derivative, self.domain)
        return self.basis(points, checked_degree(self, degree, "the table", 8 * len(points)), orders)

    def grid(self, degree: int) -> tuple[Array, ...]:
        """The coordinates at which `transform` takes values, and `itransform` gives them.

        Parameters
        ----------
        degree : int
            The highest degree.

        Returns
        -------
        tuple of ndarray
            One array for each Cartesian coordinate, all of one shape.

        Raises
        ------
        TooLargeError
            If the request is beyond a limit, or would not fit in memory.
        ValueError
            If `degree` is negative.
        TypeError
            If `degree` is not an integer.
        """
        return self.quadrature(checked_degree(self, degree, "the grid")).coordinates

    def transform(self, values: ArrayLike) -> Array:
        """The coefficients of the function with these values on `grid(degree)`.

        Parameters
        ----------
        values : array_like
            Real or complex values, whose shape tells the degree. A vector field has its components along a last axis.

        Returns
        -------
        ndarray
            A vector of `dimension(degree)` coefficients.

        Raises
        ------
        ValueError
            If the shape is that of no grid, or a value is NaN or infinite.
        TypeError
            If the values are not numbers.

        Examples
        --------
        >>> from opspace import JacobiInterval
        >>> (x,) = JacobiInterval().grid(1)
        >>> JacobiInterval().transform(x).round(12)
        array([0.5, 0.5])
        """
        values = as_array(values, "values")
        degree = self._grid_degree(values.shape)
        return self.project(values, self.quadrature(degree), degree)

    def _grid_degree(self, shape: tuple[int, ...]) -> int:
        """For grids whose every axis grows in step with the degree."""
        first, second = (np.array(self.quadrature(degree).shape + self.value_shape) for degree in (0, 1))
        degree = max(shape[0] - int(first[0]), 0) if shape and (second > first).any() else 0
        if shape != tuple(first + degree * (second - first)):
            axes = (
                f"{rate} " * (rate > 1) + "degree + " * (rate > 0) + str(size)
                for size, rate in zip(first.tolist(), (second - first).tolist(), strict=True)
            )
            raise InvalidValueError(f"values on the grid have shape ({', '.join(axes)}), not {shape}")
        return degree

    def itransform(self, coefficients: ArrayLike) -> Array:
        """The values on `grid(degree)` of the function with these coefficients.

        Parameters
        ----------
        coefficients : array_like
            A vector, whose length tells the degree. Zeros are added to complete the last degree.

        Returns
        -------
        ndarray
            The values, in the shape that `transform` takes.

        Raises
        ------
        ValueError
            If `coefficients` is not a non-empty vector, or one is NaN or infinite.
        TypeError
            If they are not numbers.
        """
        coefficients = completed(self, coefficients)
        return self.sample(coefficients, self.quadrature(self.degree_of(len(coefficients))))

    @property
    def value_shape(self) -> tuple[int, ...]:
        """The shape of a function's value at one point."""
        return (len(self.components),) if self.components else ()

    @property
    def is_numbers(self) -> bool:
        """Whether this is the range of a functional, whose members are handed out as plain numbers."""
        return bool(parts := self.components) and any(component.is_numbers for component in parts)

    @abstractmethod
    def basis(self, points: Array, degree: int, orders: tuple[int, ...]) -> Array:
        """The work of `tabulate`, on arguments that are already checked.

        Parameters
        ----------
        points : ndarray
            Points of the domain, one to a row.
        degree : int
            The highest degree.
        orders : tuple of int
            The order of the derivative in each coordinate; zeros for the values.

        Returns
        -------
        ndarray
            One row for each point, and one column for each basis function.
        """

    @abstractmethod
    def evaluate(self, coefficients: Array, points: Array) -> Array:
        """The values of a series at some points.

        Parameters
        ----------
        coefficients : ndarray
            Whole degrees of them, along the first axis. Any further axes hold further functions.
        points : ndarray
            Points of the domain, one to a row.

        Returns
        -------
        ndarray
            One entry for each point along the first axis, and then the further axes.
        """

    def evaluate_inside(self, coefficients: Array, points: Array) -> tuple[Array, Array]:
        """Which points lie in the domain, and the values at those."""
        inside = self.domain.contains(points)
        return inside, self.evaluate(coefficients, points[inside])

    @abstractmethod
    def quadrature(self, degree: int) -> Grid:
        """The grid on which `project` is exact up to this degree.

        Parameters
        ----------
        degree : int
            The highest degree.

        Returns
        -------
        Grid
            It has a `shape`, and `coordinates` and `weights` of that shape. The weights sum to one.
        """

    @abstractmethod
    def sample(self, coefficients: Array, grid: Grid) -> Array:
        """The values of a series on any grid of the domain.

        Parameters
        ----------
        coefficients : ndarray
            Whole degrees of them, along the first axis. Any further axes hold further functions.
        grid : Grid
            The `quadrature` of this space, or of another on the domain.

        Returns
        -------
        ndarray
            The axes of the grid, and then the further axes.
        """

    def _on_one_cell(self, grid: Grid) -> tuple["Space", Grid]:
        """The space and the grid that every cell has."""
        return self, grid

    def _sample_by_points(self, coefficients: Array, grid: Grid) -> Array:
        """The same, on a grid whose structure it cannot use."""
        values = self.evaluate(coefficients, as_rows(grid.coordinates))
        return values.reshape(grid.shape + values.shape[1:])

    @abstractmethod
    def project(self, values: Array, grid: Grid, degree: int) -> Array:
        """The coefficients up to a degree, from values on a `quadrature` of at least that degree.

        Parameters
        ----------
        values : ndarray
            The axes of the grid, and then any that hold further functions.
        grid : Grid
            The `quadrature` on which the values were taken.
        degree : int
            The highest degree.

        Returns
        -------
        ndarray
            The coefficients along the first axis, and then the further axes.
        """

    @abstractmethod
    def mean_squares(self, degree: int) -> Array:
        """The mean square of each basis function, in the space's own inner product.

        Parameters
        ----------
        degree : int
            The highest degree.

        Returns
        -------
        ndarray
            One entry for each basis function.
        """

    def spectrum(self, coefficients: Array) -> Array:
        """The root mean square of each degree's part of one function, in the space's own inner product."""
        degree = self.degree_of(len(coefficients))
        sizes = np.abs(coefficients) * np.sqrt(self.mean_squares(degree))
        scale = sizes.max() or 1.0  # squares of huge or tiny functions must not leave the range of floats
        return scale * np.sqrt(np.bincount(self.lattice(degree).degrees, (sizes / scale) ** 2))

    @abstractmethod
    def integrals(self, degree: int) -> Array:
        """The integral of each basis function over the domain.

        Parameters
        ----------
        degree : int
            The highest degree.

        Returns
        -------
        ndarray
            One entry for each basis function.
        """

    def norm(self, coefficients: Array) -> float:
        """The L2 norm of one function."""
        if self == self.plain_on(self.domain):
            return float(np.hypot.reduce(self.spectrum(coefficients)) * np.sqrt(self.domain.measure))
        grid = self.domain.space.quadrature(self.degree_of(len(coefficients)) + (self.extra_degree or 0))
        return float(grid.root_mean_square(self.sample(coefficients, grid)) * np.sqrt(self.domain.measure))

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Space) and self.key == other.key)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash(self.key)

    def __getstate__(self) -> dict[str, Any]:
        """Another process has other hashes."""
        return {name: value for name, value in vars(self).items() if name != "_hash"}


def as_space(domain_or_space: Any) -> Space:
    """A space as it is, or the default space of a domain."""
    if isinstance(domain_or_space, Space):
        return domain_or_space
    if isinstance(domain_or_space, Domain):
        return domain_or_space.space
    hint = f"; did you mean {domain_or_space.__name__}()?" if isinstance(domain_or_space, type) else ""
    raise InvalidTypeError(f"expected a domain or a space, not {domain_or_space!r}{hint}")


def checked_degree(space: Space, degree: Any, what: str, bytes_each: int = 64) -> int:
    """The degree that a user asks of a space, for work that holds so many bytes for each basis function."""
    unknowns = space.dimension(degree)
    check_size(what, int(degree), unknowns, bytes_each * unknowns)
    return int(degree)


def completed(space: Space, coefficients: Any) -> Array:
    """A checked copy of the coefficients, with zeros added to complete the last degree."""
    array = as_array(coefficients, "coefficients")
    if array.ndim != 1 or (not array.size and space.dimension(0)):
        raise InvalidValueError(f"coefficients must be a non-empty vector, not of shape {array.shape}")
    return resized(array, space.dimension(space.degree_of(max(len(array), 1))))
