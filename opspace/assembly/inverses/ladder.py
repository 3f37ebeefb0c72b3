"""When a matrix with variable coefficients is assembled whole, and what preconditions it when it is not."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from ...linalg.direct.factorise import Inverse
from ...linalg.iteration import Preconditioner

# By dimension, the degree of a coefficient, or else the entries of the matrix, up to which assembling the whole beats
# iterating. In more dimensions the same entries make far more fill.
_NARROW = {1: 16, 2: 2, 3: 0}
_CHEAP_ENTRIES = {1: 2 * 10**7, 2: 10**6, 3: 10**5}
_AFFORDABLE_ENTRIES = 2 * 10**8  # a few gigabytes, before the fill


def is_narrow(dim: int, size: int, coefficient_degree: int) -> bool:
    """Whether the whole matrix is cheap."""
    return (
        coefficient_degree <= _NARROW.get(dim, coefficient_degree)
        or _entries(dim, size, coefficient_degree) <= _CHEAP_ENTRIES[dim]
    )


def preconditioners(
    factorise: Callable[[int | None], Iterable[Inverse]], dim: int, size: int, coefficient_degree: int
) -> Iterator[Preconditioner]:
    """Factorisations of the operator with its coefficients cut at growing degrees, and last of the whole.

    A coefficient of degree q widens the stencil to about (2q + 5)^dim bands. Wide ones are cheaper to
    apply through transforms, inside an iteration, than to assemble.
    """

    width = 0
    narrow = is_narrow(dim, size, coefficient_degree)
    while not narrow and width < coefficient_degree:
        yield from (Preconditioner(inverse, complete=False, iterate=True) for inverse in islice(factorise(width), 1))
        width = min(max(2 * width, 2), coefficient_degree)
        if _entries(dim, size, width) > _AFFORDABLE_ENTRIES:
            return
    yield from (Preconditioner(inverse, complete=True, iterate=False) for inverse in factorise(None))


def _entries(dim: int, size: int, width: int) -> int:
    return int(size * (2 * width + 5) ** dim)
