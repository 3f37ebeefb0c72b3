"""What a module of loops is written with.

Every function in it is compiled, and those without an underscore can be called from Python. Their annotations are
their signatures: `int`, `float`, the arrays below, routines, and named tuples of those. Arrays are contiguous, and
only those declared constant may be read-only. Loops run without Numba's memory management, so their callers pass
them room to work in, and a helper can return a view of an array only within a tuple.
"""

from typing import Annotated, NamedTuple

from ..arrays import Array


class Layout(NamedTuple):
    """The type and the axes of an array. With no `dtype`, it is the one for which the module is compiled."""

    dtype: str | None
    axes: int
    is_read_only: bool = False


Bytes = Annotated[Array, Layout("uint8", 1)]
Indices = Annotated[Array, Layout("int32", 1)]
Integers = Annotated[Array, Layout("int64", 1)]
IntegerTable = Annotated[Array, Layout("int64", 2)]
Reals = Annotated[Array, Layout("float64", 1)]
RealTable = Annotated[Array, Layout("float64", 2)]
Scalars = Annotated[Array, Layout(None, 1)]
ScalarTable = Annotated[Array, Layout(None, 2)]

ConstantIndices = Annotated[Array, Layout("int32", 1, True)]
ConstantIntegerTable = Annotated[Array, Layout("int64", 2, True)]
ConstantReals = Annotated[Array, Layout("float64", 1, True)]
ConstantRealTable = Annotated[Array, Layout("float64", 2, True)]
ConstantRealTables = Annotated[Array, Layout("float64", 3, True)]


class Routine(NamedTuple):
    """One of SciPy's BLAS or LAPACK, without the letter of its type. It takes the address of each argument.

    A module lists those that it calls in its named tuple `Routines`. Its loops get them as an argument, since Numba
    cannot cache code that holds an address.
    """

    library: str
    name: str
    arguments: int
