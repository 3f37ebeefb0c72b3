"""Polynomials that may jump between cells, for an unknown that is never differentiated."""

from ..arrays import Array
from ..domains.triangulation import Triangulation
from ..spaces.piecewise.continuous import Modes
from .element import Element, unshared


class L2(Element):
    """No mode is shared, so a factorisation eliminates the unknown within each cell."""

    def numbered(self, cells: Triangulation, modes: Modes) -> tuple[Array, int]:
        return unshared(cells, modes)
