"""What an element tells the assembly and the error estimates."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from ..arrays import Array
from ..domains.triangulation import Triangulation
from ..spaces.piecewise.continuous import Modes, reference_modes

if TYPE_CHECKING:
    from ..assembly.function_space import FunctionSpace


class Combinations(NamedTuple):
    """Mode `tied[i]` has `values[i]` times mode `sources[i]` among its terms."""

    tied: Array
    sources: Array
    values: Array


class Element(ABC):
    """The functions of one scalar unknown on a mesh, as the modes of a reference cell with a rule for joining them."""

    order: ClassVar[int] = 1
    """The derivatives that the energy takes, which are those whose errors spread from cell to cell."""
    is_multiplier: ClassVar[bool] = False
    """Whether the unknown only enforces a constraint. It then has no energy and no memory, and may be rough."""
    has_slopes: ClassVar[bool] = False
    """Whether each side of a cell has further modes, for the derivative across it."""
    is_uniform: ClassVar[bool] = True
    """Whether it has all the modes up to the degree of its cell, and no others."""

    @staticmethod
    def modes(dim: int, degree: int) -> Modes:
        """The modes of the reference cell. Those of the element of highest order serve all the unknowns."""
        return reference_modes(dim, degree)

    @abstractmethod
    def numbered(self, cells: Triangulation, modes: Modes) -> tuple[Array, int]:
        """Entry [i, c] numbers mode i of cell c, and then comes their count. Cells that share a mode agree on it."""

    def degrees(self, cell_degrees: Array) -> Array:
        """Its own polynomial degree on each cell."""
        return cell_degrees

    def ties(self, space: "FunctionSpace", field: int) -> Combinations | None:
        """The modes that follow from others, where sharing a number is not enough."""
        return None


def unshared(cells: Triangulation, modes: Modes) -> tuple[Array, int]:
    """The numbering in which each cell has all its modes to itself."""
    return np.arange(count := modes.size * len(cells.cells)).reshape(modes.size, -1), count
