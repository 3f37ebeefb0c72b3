"""What opspace raises. Every error is an `OpspaceError` and also the fitting built-in."""

import inspect
import warnings
from typing import Any


class OpspaceError(Exception):
    """The base of every error that opspace raises. Each is also the fitting built-in, such as `ValueError`.

    Attributes
    ----------
    best : object or None
        What was computed before the error, if anything.

    Examples
    --------
    >>> from opspace import Interval, OpspaceError
    >>> try:
    ...     Interval(1, 0)
    ... except OpspaceError as error:
    ...     print(isinstance(error, ValueError), error)
    True an Interval needs a < b, but a = 1 and b = 0
    """

    best: Any = None


class InvalidValueError(OpspaceError, ValueError):
    """An argument has the right type, but a value that makes no sense."""


class InvalidTypeError(OpspaceError, TypeError):
    """An argument or operand is of the wrong kind."""


class NonFiniteError(InvalidValueError):
    """A number, or a function at some point, is NaN or infinite."""


class InvalidIndexError(OpspaceError, IndexError):
    """A component that does not exist was asked for."""


class DivisionByZeroError(InvalidValueError, ZeroDivisionError):
    """An operator, function or expression was divided by the number zero."""


class DomainError(InvalidValueError):
    """A domain is degenerate, two domains differ, or a point lies outside its domain.

    It is also a `ValueError`.

    Examples
    --------
    >>> from opspace import Fun, Interval
    >>> Fun(1, Interval())(2)
    Traceback (most recent call last):
    opspace.errors.DomainError: the point (2) lies outside Interval(0, 1)...
    """


class NoRuleError(InvalidTypeError):
    """No registered rule applies an operator to a space.

    It is also a `TypeError`.

    Examples
    --------
    >>> from opspace import Curl, Fun, Interval
    >>> Curl * Fun(1, Interval())
    Traceback (most recent call last):
    opspace.errors.NoRuleError: ...
    """


class NotBandedError(InvalidValueError):
    """An operator can be applied to functions, but has no banded matrix.

    It is also a `ValueError`.

    Examples
    --------
    >>> from opspace import Conversion, JacobiInterval
    >>> Conversion(JacobiInterval(1, 1), JacobiInterval(0, 0)).matrix(5)
    Traceback (most recent call last):
    opspace.errors.NotBandedError: the conversion from ... is not banded...
    """


class IllPosedError(InvalidValueError):
    """The equations do not determine one solution.

    It is also a `ValueError`.

    Examples
    --------
    >>> from opspace import Dirichlet, Laplacian, Triangle, Unknown, solve
    >>> u = Unknown(Triangle())
    >>> solve(Laplacian * u == 1, Dirichlet(on=[0, 1]) * u == 0)
    Traceback (most recent call last):
    opspace.errors.IllPosedError: facet 2, ... has no condition...
    """


class SingularProblemError(IllPosedError):
    """The operator, with its conditions, has a null space to working precision.

    It is also an `IllPosedError`, and so a `ValueError`.

    Examples
    --------
    >>> from opspace import Laplacian, Neumann, Triangle, Unknown, solve
    >>> u = Unknown(Triangle())
    >>> solve(Laplacian * u == 0, Neumann * u == 0)
    Traceback (most recent call last):
    opspace.errors.SingularProblemError: the problem is singular...
    """


class UnsupportedProblemError(InvalidValueError):
    """The problem may be sound, but no method here solves it.

    It is also a `ValueError`.

    Examples
    --------
    >>> from opspace import Laplacian, Neumann, SphericalCap, Unknown, solve
    >>> u = Unknown(SphericalCap(0))
    >>> solve(u - Laplacian * u == 1, Neumann * u == 0)
    Traceback (most recent call last):
    opspace.errors.UnsupportedProblemError: this problem is not supported on SphericalCap...
    """


class TooLargeError(InvalidValueError, MemoryError):
    """A request is beyond a stated limit, or cannot fit in memory.

    It is also a `ValueError` and a `MemoryError`.

    Examples
    --------
    >>> from opspace import Fun, Triangle
    >>> Fun(1, Triangle(), degree=10**6)
    Traceback (most recent call last):
    opspace.errors.TooLargeError: ... needs about 32 TB of memory; the limit is degree 50,000
    """


class FormatError(InvalidValueError):
    """A file is damaged, or holds something other than what was asked for.

    It is also a `ValueError`.

    Examples
    --------
    >>> import numpy as np
    >>> from opspace import load
    >>> load(np.__file__)
    Traceback (most recent call last):
    opspace.errors.FormatError: cannot load ...: it is not an .npz archive
    """


class FileError(OpspaceError, OSError):
    """A file could not be read or written."""


class MissingFileError(FileError, FileNotFoundError):
    """A file or folder does not exist."""


class MissingExtraError(OpspaceError, ImportError):
    """An optional package is not installed."""


class ConvergenceError(OpspaceError, RuntimeError):
    """A tolerance was not reached. It is also a `RuntimeError`.

    Parameters
    ----------
    message : str
        What was not reached.
    best : object, optional
        The best result found, if there is one. It is kept as the attribute `best`.

    Examples
    --------
    >>> from opspace import ConvergenceError, Fun, Interval
    >>> try:
    ...     Fun(abs, Interval(-1, 1), degree=10, tol=1e-9)
    ... except ConvergenceError as error:
    ...     print(error.best)
    <Fun of degree 10 in JacobiInterval(0, 0, domain=Interval(-1, 1))>
    """

    def __init__(self, message: str, best: Any = None) -> None:
        super().__init__(message)
        self.best = best


class AccuracyWarning(UserWarning):
    """A solve that chose its own tolerance ended far from it, or its conditions contradict each other.

    Examples
    --------
    >>> import warnings
    >>> from opspace import AccuracyWarning, Dirichlet, Dx, Interval, Unknown, solve
    >>> u = Unknown(Interval())
    >>> with warnings.catch_warnings(action="error", category=AccuracyWarning):
    ...     solve(Dx * u == 1, Dx * u == 2, Dirichlet(on=0) * u == 0, degree=4)
    Traceback (most recent call last):
    opspace.errors.AccuracyWarning: the equations and conditions contradict each other...
    """


class MeshWarning(UserWarning):
    """A mesh was read or curved, but not quite as it was given.

    Examples
    --------
    >>> import warnings
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from opspace import Mesh, MeshWarning
    >>> with TemporaryDirectory() as folder, warnings.catch_warnings(action="error", category=MeshWarning):
    ...     text = "4 2 0 0 0\\n1 0 0 0\\n2 1 0 0\\n3 0 1 0\\n4 5 5 0\\n1 1 tri 1 2 3\\n2 1 line 3 4\\n"
    ...     _ = Path(folder, "stray.avs").write_text(text)
    ...     Mesh.read(Path(folder, "stray.avs"))
    Traceback (most recent call last):
    opspace.errors.MeshWarning: ...1 cell(s) of dimension 1 are not sides of the mesh, and are left out
    """


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line that called opspace, so that each of the user's calls is told once and can be filtered."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in (
        "opspace",
        "multipledispatch",
        "functools",
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
