"""What a module of loops is written with.

Every function in it is compiled, and those without an underscore can be called from Python. Their annotations give
the types of the machine code: `int`, `float`, the arrays below, and named tuples of them. Arrays are contiguous. Loops
allocate nothing, since that needs Numba's runtime, so their callers pass them room to work in.
"""

from typing import Annotated, Any, NamedTuple

from ..arrays import Array


class Layout(NamedTuple):
    """The type and the axes of an array. With no `dtype`, it is the one for which the module is compiled."""

    dtype: str | None
    axes: int


Bytes = Annotated[Array, Layout("uint8", 1)]
Indices = Annotated[Array, Layout("int32", 1)]
Integers = Annotated[Array, Layout("int64", 1)]
IntegerTable = Annotated[Array, Layout("int64", 2)]
Reals = Annotated[Array, Layout("float64", 1)]
RealTable = Annotated[Array, Layout("float64", 2)]
RealTables = Annotated[Array, Layout("float64", 3)]
Scalars = Annotated[Array, Layout(None, 1)]
ScalarTable = Annotated[Array, Layout(None, 2)]


class Routine(NamedTuple):
    """One of SciPy's BLAS or LAPACK, without the letter of its type. It takes the address of each argument."""

    library: str
    name: str
    arguments: int

    def __call__(self, *addresses: Any) -> None:
        raise NotImplementedError("only compiled code can call it")

    def typed(self, dtype: str) -> str:
        """Its name in SciPy."""
        return {"float64": "d", "complex128": "z"}[dtype] + self.name

    def symbol(self, dtype: str) -> str:
        """Its name in the machine code, which could not be kept if it held an address."""
        return f"opspace_{self.typed(dtype)}"


def members(module: Any, kind: type) -> dict[str, Any]:
    """The routines of a module, or the functions that it defines."""
    return {
        name: value
        for name, value in vars(module).items()
        if isinstance(value, kind) and (kind is Routine or value.__module__ == module.__name__)
    }


def parameters(owner: Any) -> dict[str, Any]:
    """For each parameter of a loop or field of a named tuple: `int`, `float`, a `Layout`, or a named tuple's class."""
    return {
        name: getattr(kind, "__metadata__", [kind])[0]
        for name, kind in owner.__annotations__.items()
        if name != "return"
    }
