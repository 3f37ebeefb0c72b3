"""From a module of loops to machine code that needs nothing of Numba."""

import re
from collections.abc import Iterator
from itertools import count
from types import FunctionType, ModuleType
from typing import Any

import numba
from llvmlite import binding as llvm
from numba import types

from .declarations import Layout, Routine, members, parameters

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc"},
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}

_COUNTING = re.compile(r".*call void @NRT_(?:inc|dec)ref.*")  # the loops own no memory, so they count no references


def machine_code(module: ModuleType, dtype: str, machine: Any) -> bytes:
    """An object file with the symbol `opspace_<name>` for each public loop. It takes its arguments flattened."""
    names, functions = dict(vars(module), carray=numba.carray), members(module, FunctionType)
    for name, routine in members(module, Routine).items():
        names[name] = types.ExternalFunction(routine.symbol(dtype), types.void(*[types.voidptr] * routine.arguments))
    for name, function in functions.items():
        names[name] = numba.njit(**_OPTIONS)(FunctionType(function.__code__, names))
    whole = llvm.parse_assembly("")
    whole.triple, whole.data_layout = machine.triple, str(machine.target_data)
    for name, function in functions.items():
        if not name.startswith("_"):
            whole.link_in(_entry(name, function, names, dtype))
    missing = [each.name for each in whole.functions if each.is_declaration and each.name.startswith(("NRT", "numba"))]
    if missing:
        raise RuntimeError(f"{module.__name__} needs {missing} of Numba")
    return bytes(machine.emit_object(whole))


def _entry(name: str, function: FunctionType, names: dict[str, Any], dtype: str) -> Any:
    """The LLVM module of a function that builds a loop's arguments from addresses and sizes, and calls it."""
    signature: list[Any] = []
    arguments = ", ".join(_rebuilt(function, dtype, signature, (f"x{i}" for i in count())))
    source = f"lambda {', '.join(f'x{i}' for i in range(len(signature)))}: {name}({arguments})"
    entry = numba.njit(types.int64(*signature), **_OPTIONS)(eval(source, names))
    (result,) = entry.overloads.values()
    code = llvm.parse_assembly(_COUNTING.sub("", entry.inspect_llvm(entry.signatures[0])))
    for each in *code.functions, *code.global_variables:  # each entry has its own copy of what it calls
        if not each.is_declaration and each.name != result.fndesc.mangled_name:
            each.linkage = "internal"
    code.get_function(result.fndesc.mangled_name).name = f"opspace_{name}"
    return code


def _rebuilt(owner: Any, dtype: str, signature: list[Any], words: Iterator[str]) -> Iterator[str]:
    """The source of each argument, in the flat ones, whose types are added to `signature`."""
    for kind in parameters(owner).values():
        if isinstance(kind, Layout):
            signature += [types.CPointer(getattr(types, kind.dtype or dtype)), *[types.int64] * kind.axes]
            yield f"carray({next(words)}, ({''.join(f'{next(words)},' for _ in range(kind.axes))}))"
        elif kind in (int, float):
            signature.append(types.int64 if kind is int else types.float64)
            yield next(words)
        else:
            yield f"{kind.__name__}({', '.join(_rebuilt(kind, dtype, signature, words))})"
