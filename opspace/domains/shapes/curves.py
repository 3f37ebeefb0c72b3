"""The pieces of which users make the outline of a `Shape`."""

import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arguments import as_array, as_real
from ...arrays import EPSILON, Array
from ...errors import DomainError, InvalidTypeError
from ..callables import call_for_points
from ..meshes.validation import check_range
from .paths import Edge, Path, fitted, written


class Piece:
    """`edges` follow one another. `is_backwards` tells whether it runs against them."""

    edges: list[Edge]
    is_backwards = False

    @property
    def ends(self) -> Array:
        """Where it starts and where it ends, as complex numbers."""
        return np.array([self.edges[0].points[0], self.edges[-1].points[-1]])[:: -1 if self.is_backwards else 1]

    def __repr__(self) -> str:
        start, end = (written(each, np.abs(self.edges[0].points).max()) for each in self.ends)
        return f"<{type(self).__name__} from {start} to {end}>"


class Segment(Piece):
    """A straight piece of an outline.

    Parameters
    ----------
    start, end : array_like
        Its ends (x, y).
    name : str, optional
        For `on=`. Pieces may share one.

    Raises
    ------
    DomainError
        If the ends coincide.

    Examples
    --------
    >>> from opspace import Segment
    >>> Segment((0, 0), (1, 0), name="base")
    <Segment from (0, 0) to (1, 0)>
    """

    def __init__(self, start: ArrayLike, end: ArrayLike, name: str | None = None) -> None:
        first, last = as_place(start, "the start"), as_place(end, "the end")
        if abs(last - first) <= 64 * EPSILON * abs(first):
            raise DomainError(f"the segment has no length: both its ends are {written(first)}")
        self.edges = [Edge(Path.line(first, last), 0, 1, names=as_names(name))]


class CircularArc(Piece):
    """The arc of the circle through three points.

    Parameters
    ----------
    start, through, end : array_like
        Its start (x, y), any point on its way, and its end.
    name : str, optional
        For `on=`. Pieces may share one.

    Raises
    ------
    DomainError
        If the points lie on one line, or two coincide.

    Examples
    --------
    >>> from opspace import CircularArc, Segment, Shape
    >>> print(f"{2 * Shape([CircularArc((1, 0), (0, 1), (-1, 0)), Segment((-1, 0), (1, 0))]).measure:.12f}")
    3.141592653590
    """

    def __init__(self, start: ArrayLike, through: ArrayLike, end: ArrayLike, name: str | None = None) -> None:
        a, b, c = as_place(start, "the start"), as_place(through, "the middle point"), as_place(end, "the end")
        if not abs(((b - a).conjugate() * (c - b)).imag) > 1e-12 * abs(b - a) * abs(c - b):
            raise DomainError(
                f"no arc runs from {written(a)} through {written(b)} to {written(c)}: they are on one line"
            )
        half = np.angle((c - b) / (b - a))  # of the angle that it turns

        def along(t: Array) -> Array:
            """By its chords from the start, which keeps a flat arc accurate."""
            return np.asarray(a + (c - a) * np.sin(half * t) / np.sin(half) * np.exp(1j * half * (t - 1)))

        self.edges = [Edge(path, path.breaks[0], path.breaks[-1], names=as_names(name)) for path in fitted(along, 0, 1)]


class Curve(Piece):
    """A piece of an outline that is given by a function. It may be closed, and may have corners.

    Parameters
    ----------
    f : callable
        `f(t)` is the point (x, y).
    t0, t1 : float, optional
        The range of t; by default from 0 to 1.
    name : str, optional
        For `on=`. Pieces may share one.

    Raises
    ------
    DomainError
        If it is not finite, jumps, or is not smooth between its corners.
    ValueError
        If `f` fails, or does not give two coordinates.

    Examples
    --------
    >>> import numpy as np
    >>> from opspace import Curve, Shape
    >>> egg = Curve(lambda t: (2 * np.cos(t), np.sin(t) * (1 + np.cos(t) / 4)), 0, 2 * np.pi)
    >>> print(f"{Shape([egg]).measure / np.pi:.12f}")
    2.000000000000
    """

    def __init__(self, f: Callable[[Any], ArrayLike], t0: float = 0, t1: float = 1, name: str | None = None) -> None:
        if not callable(f):
            raise InvalidTypeError(f"a Curve takes a function of t, not {f!r:.80}")
        low, high = sorted((as_real(t0, "t0"), as_real(t1, "t1")))
        if high - low <= 1e-9 * abs(low) or not np.ptp(_points_of(f, np.linspace(low, high, 17))):
            raise DomainError(f"the curve has no length between t = {t0} and {t1}")
        paths, self.is_backwards = fitted(lambda t: _points_of(f, t), low, high), t1 < t0
        self.edges = [Edge(path, path.breaks[0], path.breaks[-1], names=as_names(name)) for path in paths]
        points = np.concatenate([edge.points for edge in self.edges])
        check_range(np.column_stack([points.real, points.imag]))
        for before, after in zip(self.edges, self.edges[1:], strict=False):
            if abs(after.points[0] - before.points[-1]) > 1e-11 * (size := np.abs(points).max()):
                raise DomainError(
                    f"the curve jumps at t = {after.start:.9g}, from {written(before.points[-1], size)} to "
                    f"{written(after.points[0], size)}"
                )


def _points_of(f: Callable[[Any], ArrayLike], t: Array) -> Array:
    found = call_for_points(f, t[:, None], 2, "the function of the curve")
    for where in t[~np.isfinite(found).all(axis=1)][:1]:
        raise DomainError(f"the curve is not finite at t = {where:.9g}")
    return np.asarray(found @ [1, 1j])


def as_place(point: Any, what: str) -> complex:
    """A user's point (x, y), as a complex number."""
    if (array := as_array(point, what, real=True)).shape != (2,):
        raise DomainError(f"{what} must be a point (x, y), not an array of shape {array.shape}")
    return complex(*array)


def as_names(name: Any) -> tuple[str, ...]:
    """The names of an edge."""
    if not isinstance(name, str | None):
        raise InvalidTypeError(f"a name is a string, not {name!r:.80}")
    return () if name is None else (unicodedata.normalize("NFC", name),)
