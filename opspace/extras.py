"""Optional packages, which are imported when first used; and the hook through which any layer draws."""

import importlib
from functools import cache
from typing import Any

from multipledispatch import Dispatcher

from .errors import MissingExtraError

_EXTRAS = {"matplotlib": "plot", "mpl_toolkits": "plot", "meshio": "mesh", "h5py": "mesh"}
_EXTRAS |= {"mpi4py": "mpi", "petsc4py": "mpi", "gmsh": "gmsh"}
_FIRST_STEPS = {"mpi": ", after building PETSc as docs/mpi.md says"}

draw = Dispatcher("draw", doc="(object, ax=) -> the matplotlib axes on which it was drawn.")


@cache
def optional(module: str) -> Any:
    """A module that only adds speed, or None if it is not installed or does not load."""
    try:
        return importlib.import_module(module)
    except (ImportError, OSError, RuntimeError):
        return None


def require(module: str) -> Any:
    """An optional module, or an error that says how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        extra = _EXTRAS[module.partition(".")[0]]
        raise MissingExtraError(
            f'this needs {module}, from the extra "{extra}": in the opspace folder, run pip install ".[{extra}]"'
            + _FIRST_STEPS.get(extra, "")
        ) from error
    except OSError as error:
        raise MissingExtraError(f"{module} is installed, but a library that it needs does not load: {error}") from error
