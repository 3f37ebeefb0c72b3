"""What is too large to attempt. docs/limits.md states these numbers."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from .errors import InvalidValueError, TooLargeError
from .machine import memory_bytes

# These are round numbers, high enough for real problems, so that a slip fails at once and not after hours.
MAX_DEGREE = 50_000  # binds only in one dimension; in more, the unknowns run out first
MAX_UNKNOWNS = 10**8  # one real vector of these takes 0.8 GB
MAX_ORDER = 32  # eight times the order of a plate's equation
MAX_PARAMETER = 1000
MAX_FACTORS = 1000  # a power is written out as a product, so its exponent needs a bound
MAX_TERMS = 100_000  # a part that is used twice is written out twice, so a short loop could make any number
MAX_INNER_OPERATORS = 100  # each is a transform there and back at every evaluation, with a derivative of its own
MAX_GROWTH = 64  # of the degree through products of Funs; each squaring doubles it, and takes four times as long
MAX_NESTING = 50  # Python's stack holds several frames for each level
MAX_EIGENVALUES = 4000  # without degree=, since each degree that is tried finds them all again
MAX_FILE_BYTES = 4 * 10**9  # a file is held whole, and three times its size is allowed for reading it

_TRIFLE = 10**6  # bytes for which the machine is not asked
_BYTES_PER_POINT = 64  # a transform holds the coordinates, the values and their partial sums

_processes = ContextVar("processes", default=1)


def check_size(what: str, degree: int, unknowns: int, memory: float) -> None:
    """Refuse a user's request that is beyond a limit, or that needs more bytes than there are."""
    if degree > MAX_DEGREE or unknowns > MAX_UNKNOWNS:
        limit = f"degree {MAX_DEGREE:,}" if degree > MAX_DEGREE else f"{MAX_UNKNOWNS:,} unknowns"
        raise TooLargeError(
            f"{what} at degree {degree:,} has {unknowns:,} unknowns, and needs about {_in_units(memory)} of memory; "
            f"the limit is {limit}"
        )
    if memory > _TRIFLE:
        check_memory(f"{what} at degree {degree:,}, with {unknowns:,} unknowns,", memory)


def check_grid(degree: int, points: int) -> None:
    """Refuse a quadrature grid. Products need more than the limit on the degree, so it is allowed twice that."""
    if degree > 2 * MAX_DEGREE:
        raise TooLargeError(f"this needs a series of degree {degree:,}; the limit is degree {MAX_DEGREE:,}")
    check_memory(f"a grid of degree {degree:,}", _BYTES_PER_POINT * points)


def check_memory(what: str, needed: float) -> None:
    """Refuse to allocate more bytes than the machine has."""
    if needed > _TRIFLE and needed > (present := _memory()):
        raise TooLargeError(f"{what} needs about {_in_units(needed)} of memory, but there is {_in_units(present)}")


def check_order(order: int) -> None:
    """Refuse a derivative of absurd order."""
    if order > MAX_ORDER:
        raise TooLargeError(f"this takes {order:,} or more derivatives; the limit on their order is {MAX_ORDER}")


def check_factors(count: int) -> None:
    """Refuse a product of operators that is absurdly long."""
    if count > MAX_FACTORS:
        raise TooLargeError(
            f"this product of operators has {count:,} factors, with those in brackets; the limit is {MAX_FACTORS:,}"
        )


def check_terms(count: int) -> None:
    """Refuse an operator or an expression that is absurdly long when each use of a part is written out."""
    if count > MAX_TERMS:
        raise TooLargeError(f"written out, this has {count:,} terms and factors; the limit is {MAX_TERMS:,}")


def check_inner_operators(count: int) -> None:
    """Refuse a nonlinear term that has absurdly many derivatives or traces of other nonlinear terms inside it."""
    if count > MAX_INNER_OPERATORS:
        raise TooLargeError(
            f"written out, this nonlinear term applies {count:,} operators to others inside it; "
            f"the limit is {MAX_INNER_OPERATORS}"
        )


def check_nesting(depth: int) -> None:
    """Refuse brackets that are too deep to walk through."""
    if depth > MAX_NESTING:
        raise TooLargeError(f"brackets and nonlinear terms are nested too deeply; the limit is {MAX_NESTING} levels")


def check_eigenvalues(count: int) -> None:
    """Refuse to choose the degree for so many values that trying a few would take hours."""
    if count > MAX_EIGENVALUES:
        raise TooLargeError(
            f"k={count:,} is too many eigenvalues to choose the degree for; the limit is {MAX_EIGENVALUES:,}. "
            "Give degree=, or find a part of the spectrum at a time with sigma=."
        )


def check_file_size(what: str, size: int) -> None:
    """Refuse a file that is too large to hold whole."""
    if size > MAX_FILE_BYTES:
        raise TooLargeError(f"{what} takes {_in_units(size)}; the limit is {_in_units(MAX_FILE_BYTES)}")
    check_memory(what, 3 * size)


@contextmanager
def sharing_memory(processes: int) -> Iterator[None]:
    """For work that so many processes of this machine do at once."""
    token = _processes.set(processes)
    try:
        yield
    finally:
        _processes.reset(token)


def _memory() -> float:
    if not (given := os.environ.get("OPSPACE_MEMORY_GB")):
        return memory_bytes(_processes.get())
    with suppress(ValueError):
        if float(given) > 0:
            return 1e9 * float(given)
    raise InvalidValueError(f"OPSPACE_MEMORY_GB must be a positive number, not {given!r}")


def _in_units(size: float) -> str:
    unit, name = next(pair for pair in ((1e12, "TB"), (1e9, "GB"), (1e6, "MB")) if size >= pair[0] or pair[1] == "MB")
    return f"{size / unit:.3g} {name}" if size < 999 * unit else f"{size / unit:,.0f} {name}"
