"""The checks that every space and operator must pass, for those who write their own."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .arguments import as_count
from .arrays import Array, as_rows
from .domains.callables import call_on_points
from .domains.domain import Domain
from .errors import InvalidTypeError, InvalidValueError
from .functions.fun import Fun
from .linalg.lattice import resized
from .operators.basic import Integral, Multiplication
from .operators.differential import Partial
from .operators.operator import Operator
from .spaces.rules import conversion_steps
from .spaces.space import Space, as_space

_AGREEMENT = 1e-9  # well above the rounding at low degrees, and far below any slip in a formula


def check_space(space: Domain | Space, degree: int = 5) -> None:
    """Check that the parts of a space of scalar functions agree with each other, and with its domain's default space.

    It compares the table of the basis with evaluation, the transforms, the conversion steps, the integrals, the first
    derivatives and multiplication.

    Parameters
    ----------
    space : Space or Domain
        The space. A domain stands for its default space.
    degree : int, optional
        The degree of the functions that are tried.

    Raises
    ------
    ValueError
        At the first check that fails, which it names.

    Examples
    --------
    >>> from opspace import JacobiTriangle, Weighted, check_space
    >>> check_space(Weighted(JacobiTriangle(1, 2, 1)))
    """
    space, degree = as_space(space), as_count(degree)
    if space.value_shape:
        raise InvalidTypeError(f"check_space takes scalar functions, not those of {space!r}")
    fun, grid = _random(space, degree), space.domain.space.quadrature(degree + (space.extra_degree or 0) + 1)
    points = _points(space.domain, degree + (space.extra_degree or 0) + 1)
    table = space.tabulate(points, degree)
    values = table @ fun.coefficients

    def agree(what: str, found: Any, expected: Any) -> None:
        _agree(f"{space!r} fails its check: {what}", found, expected)

    lower = space.tabulate(points, max(degree - 1, 0))
    agree("the basis of a lower degree is not the start of this one", lower, table[:, : lower.shape[1]])
    agree("its functions are not independent", np.linalg.matrix_rank(table / np.abs(table).max(axis=0)), table.shape[1])
    agree("evaluate differs from the basis", fun(*points.T), values)
    agree("sample differs from the basis", space.sample(fun.coefficients, grid).ravel(), values)
    agree("transform does not undo itransform", space.transform(space.itransform(fun.coefficients)), fun.coefficients)
    for step in conversion_steps(space):
        matrix = step.matrix(degree)
        agree(f"{step!r} changes the function", step.target.tabulate(points, matrix.rows.degree) @ matrix, table)
    first = Multiplication(lambda x, *_: 2 + x)
    check_operator(first, space, lambda f: lambda *point: (2 + point[0]) * f(*point), degree)
    if space.extra_degree is None:
        return
    plain = space.domain.space
    same = Fun.from_coefficients(plain, plain.project(values.reshape(grid.shape), grid, degree + space.extra_degree))
    agree("its functions are not polynomials of the degree that it claims", same(*points.T), values)
    agree("its integrals are wrong", [Integral * fun, fun.norm()], [same.integral(), same.norm()])
    for axis, orders in enumerate(np.eye(space.domain.ambient_dim, dtype=int).tolist()):
        slope = Partial(axis) * same
        found = space.tabulate(points, degree, orders) @ fun.coefficients
        agree(f"its table of {Partial(axis)!r} is wrong", found, slope(*points.T))
        check_operator(Partial(axis), space, lambda _, slope=slope: slope, degree)  # type: ignore[misc]


def check_operator(
    operator: Operator, space: Domain | Space, expected: Callable[[Fun], Any] | None = None, degree: int = 5
) -> None:
    """Check an operator on a random function of a space.

    Its matrix must agree with applying it, and must have every row that its columns reach.

    Parameters
    ----------
    operator : Operator
        The operator.
    space : Space or Domain
        The space to bind it to.
    expected : callable, optional
        Takes a `Fun`, and gives its true image: a callable of the coordinates; or for a functional, a number.
    degree : int, optional
        The degree of the function.

    Raises
    ------
    ValueError
        At the first check that fails, which it names.

    Examples
    --------
    >>> from opspace import Triangle, check_operator, Multiplication
    >>> check_operator(Multiplication(lambda x, y: y), Triangle(), lambda f: lambda x, y: y * f(x, y))
    """
    if not isinstance(operator, Operator) or not (expected is None or callable(expected)):
        raise InvalidTypeError("check_operator takes an operator, a space, and a callable or None")
    space, degree = as_space(space), as_count(degree)
    bound, fun = operator.bind(space), _random(space, degree)
    target, start = bound.range_space, f"{operator!r} fails its check on {space!r}"
    image, larger = bound.matrix(degree) @ fun.coefficients, bound.matrix(degree + 2)
    size = max(len(image), len(applied := bound.apply(fun.coefficients)), larger.shape[0])
    by_matrix, by_larger = resized(image, size), larger @ resized(fun.coefficients, larger.shape[1])
    _agree(
        f"{start}: a larger matrix has other entries, or more rows, for the same columns",
        by_matrix,
        resized(by_larger, size),
    )
    _agree(f"{start}: applying it differs from its matrix", resized(applied, size), by_matrix)
    if expected is not None:
        try:
            truth = expected(fun)
        except TypeError as error:
            raise InvalidTypeError(f"expected must take one Fun, but fails on it: {error}") from error
        found = image
        if not target.is_numbers:
            points = list(_points(target.domain, degree).T)
            found = Fun.from_coefficients(target, image)(*points)
            truth = truth(*points) if target.value_shape else call_on_points(truth, points)
        _agree(f"{start}: its image is not the expected one", found, truth)


def _random(space: Space, degree: int) -> Fun:
    """The same for every call."""
    return Fun.from_coefficients(space, np.random.default_rng(0).uniform(0.5, 1, space.dimension(degree)))


def _points(domain: Domain, degree: int) -> Array:
    return as_rows(domain.space.quadrature(degree).coordinates)


def _agree(failure: str, found: Any, expected: Any) -> None:
    gap, size = np.abs(np.subtract(found, expected)).max(), max(np.abs(found).max(), np.abs(expected).max())
    if not gap <= _AGREEMENT * size:
        raise InvalidValueError(f"{failure} (by {gap / size:.1e} of the largest value)")
