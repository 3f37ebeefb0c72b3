"""What opspace raises. Every error is an `OpspaceError` and also the fitting built-in."""

from typing import Any


class OpspaceError(Exception):
    """The base of every error that opspace raises. `best` holds what was computed before it, if anything."""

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
    """A domain is degenerate, two domains differ, or a point lies outside its domain."""


class NoRuleError(InvalidTypeError):
    """No registered rule applies an operator to a space."""


class NotBandedError(InvalidValueError):
    """An operator can be applied to functions, but has no banded matrix."""


class IllPosedError(InvalidValueError):
    """The equations do not determine one solution."""


class SingularProblemError(IllPosedError):
    """The operator, with its conditions, has a null space to working precision."""


class UnsupportedProblemError(InvalidValueError):
    """The problem may be sound, but no method here solves it."""


class TooLargeError(InvalidValueError, MemoryError):
    """A request is beyond a stated limit, or cannot fit in memory."""


class FormatError(InvalidValueError):
    """A file is damaged, or holds something other than what was asked for."""


class FileError(OpspaceError, OSError):
    """A file could not be read or written."""


class MissingFileError(FileError, FileNotFoundError):
    """A file or folder does not exist."""


class MissingExtraError(OpspaceError, ImportError):
    """An optional package is not installed."""


class ConvergenceError(OpspaceError, RuntimeError):
    """A tolerance was not reached. `best` holds the best result found, if there is one."""

    def __init__(self, message: str, best: Any = None) -> None:
        super().__init__(message)
        self.best = best


class AccuracyWarning(UserWarning):
    """A solve that chose its own tolerance ended far from it."""


class MeshWarning(UserWarning):
    """A mesh file was read, but not quite as it stands."""
