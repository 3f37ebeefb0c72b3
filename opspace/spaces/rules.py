"""The sparse one-step edges between spaces. Families of spaces register theirs here."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from multipledispatch import Dispatcher

from ..arguments import as_count
from ..arrays import Array, read_only
from ..errors import InvalidTypeError, InvalidValueError
from ..limits import check_order
from ..linalg.banded import BandedBlockBandedMatrix
from .claims import Checked
from .space import Space

_KEPT_COLUMNS = 3000  # a round choice: small matrices cost mostly Python to build, and large ones would fill the memory


@dataclass(frozen=True, eq=False, repr=False)
class Step:
    """A linear map between two spaces whose matrix is known directly.

    Parameters
    ----------
    name : str
        What `BoundOperator.explain` calls it.
    source, target : Space
        The spaces that it maps from and to.
    matrix : callable
        `matrix(degree)` is a `BandedBlockBandedMatrix` with the columns up to that degree, and every row that they
        reach. What a user's own gives is checked when it is first used.
    order : int, optional
        The number of derivatives taken; by default none.
    apply : callable, optional
        Maps coefficients, where that is cheaper than building the matrix.

    Examples
    --------
    >>> from opspace import BandedBlockBandedMatrix, JacobiTriangle, Step
    >>> space = JacobiTriangle()
    >>> Step("keep", space, space, lambda degree: BandedBlockBandedMatrix.identity(space.lattice(degree)))
    <Step 'keep' from JacobiTriangle(0, 0, 0) to JacobiTriangle(0, 0, 0)>
    """

    name: str
    source: Space
    target: Space
    matrix: Callable[[int], BandedBlockBandedMatrix]
    order: int = 0
    apply: Callable[[Array], Array] | None = None

    def __post_init__(self) -> None:
        module = getattr(getattr(self.matrix, "func", self.matrix), "__module__", None) or ""
        if not module.startswith("opspace."):
            if not (isinstance(self.source, Space) and isinstance(self.target, Space) and callable(self.matrix)):
                raise InvalidTypeError("a Step takes a name, two spaces, and a callable that gives its matrix")
            check_order(as_count(self.order, "the order of a step"))
            object.__setattr__(self, "matrix", Checked(repr(self), self.source, self.target, self.matrix, self.apply))

    def __repr__(self) -> str:
        return f"<Step {self.name!r} from {self.source!r} to {self.target!r}>"


conversion_steps = Dispatcher(
    "conversion_steps",
    doc="""The rules that give, for a space, each `Step` that keeps a function and changes its basis.

    Add one with `@conversion_steps.register(MySpace)`.

    Parameters
    ----------
    space : Space
        The source of the steps.

    Returns
    -------
    iterable of Step
        Empty if the space has no rule.

    Examples
    --------
    >>> from opspace import JacobiInterval, conversion_steps
    >>> [step.target for step in conversion_steps(JacobiInterval(0, 0))]
    [JacobiInterval(1, 0), JacobiInterval(0, 1)]
    """,
)
derivative_step = Dispatcher(
    "derivative_step",
    doc="""The rules that give, for a space and a direction, the `Step` that differentiates.

    Add one with `@derivative_step.register(MySpace, object)`.

    Parameters
    ----------
    space : Space
        The source of the step.
    direction : tuple of int, or int
        On simplices, an edge (i, j) with i < j, which is d/dl_i - d/dl_j. On an arc or a sphere it is a plane of
        rotation (i, j), and elsewhere the number of an axis.

    Returns
    -------
    Step or None
        None if the space has no such step.

    Examples
    --------
    >>> from opspace import JacobiTriangle, derivative_step
    >>> derivative_step(JacobiTriangle(0, 0, 0), (0, 2)).target
    JacobiTriangle(1, 0, 1)
    """,
)
multiplication_step = Dispatcher(
    "multiplication_step",
    doc="""The rules that give, for a space and a factor, the `Step` that multiplies within the space.

    Add one with `@multiplication_step.register(MySpace, object)`.

    Parameters
    ----------
    space : Space
        The source and the target of the step.
    factor : ndarray
        The coefficients of the factor in the domain's default space.

    Returns
    -------
    Step or None
        None if the space has no such step.

    Examples
    --------
    >>> import numpy as np
    >>> from opspace import JacobiInterval, multiplication_step
    >>> multiplication_step(JacobiInterval(1, 1), np.array([0.5, 0.5])).matrix(5).block_bandwidths  # by x
    (1, 1)
    """,
)


def can_multiply(space: Space) -> bool:
    """Whether a space has a rule for multiplication by any polynomial."""
    return multiplication_step(space, np.ones(space.domain.space.dimension(1))) is not None


def product_on_grid(space: Space, factor_space: Space, factor: Array, coefficients: Array) -> Array:
    """The whole product of two series, in the space of the second, from their values."""
    degree = space.degree_of(len(coefficients)) + factor_space.degree_of(len(factor))
    grid = space.quadrature(degree)
    return space.project(space.sample(coefficients, grid) * factor_space.sample(factor, grid), grid, degree)


def kept_if_small(
    space: Space, build: Callable[..., BandedBlockBandedMatrix], *arguments: Hashable
) -> Callable[[int], BandedBlockBandedMatrix]:
    """`build(*arguments, degree)` as the matrix of a step. Small ones are kept, since many paths share each."""
    return lambda degree: (
        _kept(build, *arguments, degree) if space.dimension(degree) <= _KEPT_COLUMNS else build(*arguments, degree)
    )


def derivative_table(space: Space, points: Array, degree: int, orders: tuple[int, ...]) -> Array:
    """What `Space.basis` gives for a derivative, from the steps that differentiate."""
    first = np.eye(len(orders), dtype=int)[np.flatnonzero(orders)[0]]
    table = np.zeros((len(points), space.dimension(degree)))
    for direction, rate in space.domain.directional_terms(first).items():
        if callable(rate) and sum(orders) > 1:
            raise InvalidValueError(
                f"derivatives along {space.domain!r} do not commute, so only first ones are tabulated"
            )
        if (step := derivative_step(space, direction)) is None:
            raise InvalidValueError(f"this derivative leads beyond {space!r} to a weight that has no integral")
        matrix = step.matrix(degree)
        part = step.target.basis(points, matrix.rows.degree, tuple(orders - first)) @ matrix
        table += part * (rate(*points.T)[:, None] if callable(rate) else rate)
    return table


@lru_cache(maxsize=128)
def _kept(build: Callable[..., BandedBlockBandedMatrix], *arguments: Hashable) -> BandedBlockBandedMatrix:
    matrix = build(*arguments)
    read_only(matrix.stencil.bands)
    return matrix


@conversion_steps.register(Space)
def _no_conversions(space: Space) -> Iterable[Step]:
    return ()


@multiplication_step.register(Space, object)
def _no_multiplication(space: Space, factor: Array) -> None:
    return None


@derivative_step.register(Space, object)
def _no_derivative(space: Space, direction: Hashable) -> None:
    return None
