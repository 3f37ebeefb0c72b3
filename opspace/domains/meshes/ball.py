"""The ball."""

from functools import lru_cache
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from ...arguments import as_array, as_real
from ...errors import DomainError
from ..bend import Bend
from ..triangulation import Triangulation
from .cutting.halving import halved
from .mesh import Mesh
from .validation import check_radius, check_range


class Ball(Mesh):
    """A mesh of 32 curved tetrahedra that meet at the centre. Its boundary has the name "outer".

    Parameters
    ----------
    center : array_like, optional
        By default, the origin.
    radius : float, optional
        By default 1.

    Raises
    ------
    DomainError
        If the centre has not three coordinates, or the radius is not positive.

    Examples
    --------
    >>> import numpy as np
    >>> from opspace import Ball
    >>> print(f"{Ball((0, 0, 0), 3).measure / np.pi:.10f}")
    36.0000000000
    """

    def __init__(self, center: ArrayLike = (0, 0, 0), radius: float = 1) -> None:
        centre, unit = as_array(center, "the centre", real=True), _unit_ball()
        if centre.shape != (3,) or not as_real(radius, "the radius") > 0:
            raise DomainError(f"a Ball needs a centre (x, y, z) and a positive radius, not {center!r:.60} and {radius}")
        check_radius(radius, np.abs(centre).max())
        check_range(centre + radius * unit.base.points)
        self._adopt(unit.scaled(radius, centre).triangulation, {"outer": np.arange(len(unit.curved))}, {})


@lru_cache(maxsize=1)
def _unit_ball() -> Bend:
    faces = np.sort([[3 * i, 1 + 3 * j, 2 + 3 * k] for i, j, k in product(range(2), repeat=3)])
    surface = halved(Triangulation(np.vstack([np.eye(3), -np.eye(3)]), faces), faces[:0, :2])[0]
    points = np.vstack([surface.points / np.linalg.norm(surface.points, axis=1, keepdims=True), np.zeros(3)])
    cells = np.column_stack([surface.cells, np.full(len(surface.cells), len(surface.points))])
    onto_sphere = {"outer": lambda *point: point / np.linalg.norm(point, axis=0)}
    bend = Mesh(points, cells, {"outer": surface.cells}, surfaces=onto_sphere).triangulation.bend
    assert bend is not None
    return bend
