"""Continuous polynomials, in the hierarchical basis of Olver, Townsend and Vasil (section 5)."""

from ..arrays import Array
from ..domains.triangulation import Triangulation
from ..spaces.piecewise.continuous import Modes, numbered
from .element import Element


class H1(Element):
    """Cells share the modes of the vertices, edges and faces that they share."""

    def numbered(self, cells: Triangulation, modes: Modes) -> tuple[Array, int]:
        return numbered(cells, modes.supports)


class TaylorHoodPressure(H1):
    """One degree less than the velocity, which makes the pair stable."""

    is_multiplier, is_uniform = True, False

    def degrees(self, cell_degrees: Array) -> Array:
        return cell_degrees - 1
