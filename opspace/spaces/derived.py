"""Bases that are defined by how they combine another basis."""

from collections.abc import Hashable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import TINY, Array
from ..domains.domain import Domain, Grid
from ..errors import InvalidValueError, NoRuleError
from ..linalg.banded import BandedBlockBandedMatrix
from .rules import Step, conversion_steps
from .space import Space

_PROBED = 12  # a degree at which a step shows all its bands


class DerivedSpace(Space):
    """A space that needs only a domain and one registered conversion step.

    Evaluation, transforms and every operator then work through that step's target. Evaluation and transforms raise
    `NoRuleError` if no step is registered. A step that raises the degree builds in conditions, as a weight does.

    Parameters
    ----------
    domain : Domain
        Where the functions live.
    *parameters : hashable
        Whatever tells two spaces of one class on one domain apart.

    Examples
    --------
    >>> from opspace import BandedBlockBandedMatrix, DerivedSpace, Fun, Step, Triangle, conversion_steps
    >>> class Doubled(DerivedSpace):
    ...     pass
    >>> @conversion_steps.register(Doubled)
    ... def to_default(space):
    ...     def matrix(degree):
    ...         return 2 * BandedBlockBandedMatrix.identity(space.lattice(degree))
    ...     yield Step("double", space, space.domain.space, matrix)
    >>> Fun(3, Doubled(Triangle())).coefficients
    array([1.5])
    """

    def __init__(self, domain: Domain, *parameters: Hashable) -> None:
        self._domain, self._parameters = domain, parameters

    @property
    def domain(self) -> Domain:
        return self._domain

    @property
    def key(self) -> Hashable:
        return type(self), self._domain, self._parameters

    @property
    def extra_degree(self) -> int | None:
        extra = self._parent.extra_degree
        return None if extra is None else extra + self._rise

    def basis(self, points: Array, degree: int, orders: tuple[int, ...]) -> Array:
        matrix = self._step.matrix(degree)
        return _combined(self._parent.basis(points, matrix.rows.degree, orders), matrix)

    def evaluate(self, coefficients: Array, points: Array) -> Array:
        return self._parent.evaluate(self._converted(coefficients), points)

    def quadrature(self, degree: int) -> Grid:
        return self._parent.quadrature(degree + self._rise)

    def sample(self, coefficients: Array, grid: Grid) -> Array:
        return self._parent.sample(self._converted(coefficients), grid)

    def project(self, values: Array, grid: Grid, degree: int) -> Array:
        target = self._parent.project(values, grid, degree + self._rise)
        matrix = self._step.matrix(degree).with_range_degree(degree + self._rise).tocsc()
        matrix, sides = matrix.astype(np.result_type(matrix.dtype, target)), target.reshape(len(target), -1)
        try:
            if self._rise:
                found = _nearest(matrix, sides, np.sqrt(self._parent.mean_squares(degree + self._rise)))
            else:  # such a matrix is triangular but for small blocks, so its own order causes next to no fill
                found = splu(matrix, permc_spec="NATURAL").solve(sides)
        except RuntimeError:
            raise InvalidValueError(f"the functions of {self!r} up to degree {degree} are not independent") from None
        coefficients: Array = found.reshape(-1, *target.shape[1:])
        return coefficients

    def mean_squares(self, degree: int) -> Array:
        matrix = self._step.matrix(degree)
        squares: Array = self._parent.mean_squares(matrix.rows.degree) @ abs(matrix.tocsc()).power(2)
        return squares  # exact if the target is orthogonal, and otherwise right in scale

    def spectrum(self, coefficients: Array) -> Array:
        return self._parent.spectrum(self._converted(coefficients))

    def integrals(self, degree: int) -> Array:
        matrix = self._step.matrix(degree)
        return np.asarray(_combined(self._parent.integrals(matrix.rows.degree)[None], matrix)[0])

    def norm(self, coefficients: Array) -> float:
        return self._parent.norm(self._converted(coefficients))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, (self._domain, *self._parameters)))})"

    @property
    def _step(self) -> Step:
        step: Step | None = next(iter(conversion_steps(self)), None)
        if step is None:
            raise NoRuleError(f"{self!r} needs a rule in conversion_steps that says what its functions are")
        return step

    @property
    def _parent(self) -> Space:
        return self._step.target

    @cached_property
    def _rise(self) -> int:
        """How far the step raises the degree."""
        rows = self._step.matrix(_PROBED).tocsc().nonzero()[0]
        return max(0, self._parent.degree_of(int(rows.max(initial=0)) + 1) - _PROBED)

    def _converted(self, coefficients: Array) -> Array:
        columns = self._step.matrix(self.degree_of(len(coefficients))) @ coefficients.reshape(len(coefficients), -1)
        return columns.reshape(-1, *coefficients.shape[1:])


def _nearest(matrix: sparse.csc_array, sides: Array, norms: Array) -> Array:
    """Least squares in these norms of the rows, by the augmented system, which does not square the condition."""
    weighted = sparse.diags_array(norms) @ matrix
    scales = 1 / np.maximum(abs(weighted).max(axis=0).toarray().ravel(), TINY)
    weighted = weighted @ sparse.diags_array(scales)
    system = sparse.block_array([[sparse.eye_array(len(norms)) / len(norms), weighted], [weighted.conj().T, None]])
    padded = np.pad(norms[:, None] * sides, ((0, len(scales)), (0, 0)))
    return np.asarray(scales[:, None] * splu(system.tocsc()).solve(padded)[len(norms) :])


def _combined(table: Array, matrix: BandedBlockBandedMatrix) -> Array:
    """A table whose second axis is the parent's basis, for our own."""
    moved = np.moveaxis(table, 1, -1)
    return np.moveaxis((moved.reshape(-1, matrix.shape[0]) @ matrix).reshape(*moved.shape[:-1], matrix.shape[1]), -1, 1)
