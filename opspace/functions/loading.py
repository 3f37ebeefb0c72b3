"""`load`."""

from typing import Any

from ..arrays import Array
from ..io.archive import read_archive
from ..io.files import FilePath
from ..spaces.space import Space
from .fun import Fun, with_info, with_shortfall
from .info import info_from


def load(path: FilePath) -> Fun:
    """The function that `Fun.save` wrote to a file.

    Parameters
    ----------
    path : str or os.PathLike
        The file. No code in it is run.

    Returns
    -------
    Fun
        The function, with its space, its mesh and names, and its `info`.

    Raises
    ------
    FormatError
        If the file is damaged, was not written by `Fun.save`, or needs a newer opspace.
    OSError
        If it cannot be read: `FileNotFoundError`, if it does not exist.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> import numpy as np
    >>> from opspace import Fun, Interval, load
    >>> with TemporaryDirectory() as folder:
    ...     Fun(np.exp, Interval()).save(f"{folder}/f.npz")
    ...     print(f"{load(f'{folder}/f.npz')(1):.12f}")
    2.718281828459
    """

    def make(space: Space, coefficients: Array, info: dict[str, Any] | None, shortfall: float) -> Fun:
        return with_shortfall(with_info(space, coefficients, None if info is None else info_from(**info)), shortfall)

    fun: Fun = read_archive(path, make)
    return fun
