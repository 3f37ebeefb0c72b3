"""Elliptic equations of fourth order on any cells in the plane, by the method of Hellan, Herrmann and Johnson.

The deflection has the continuous basis, and each edge has its normal slope for a further unknown. With the discrete
Hessian of `hessian.py` the rest is Galerkin's method: a given slope is fixed as a given value is, and a moment is a
load on it. The solution has square integrable second derivatives, so it is right at a re-entrant corner, where two
Poisson problems are not.
"""

from typing import Any

import numpy as np

from ...domains.cells import Boundary
from ...forms.placed_form import PlacedForm
from ...linalg.lattice import Lattice
from ..galerkin.integrands import Terms
from ..galerkin.method import GalerkinMethod
from ..galerkin.trial_space import TrialSpace
from . import hessian
from .weak_form import PlateForm

_SMALL = 2e-3  # of the domain; on larger cells, rounding leaves the matrix of a cantilever several digits


class PlateSpace(TrialSpace):
    """Every cell is one dense front."""

    is_dense = True

    @property
    def shows_null_space(self) -> bool:  # type: ignore[override]
        """Small cells alone may make a matrix singular. What that costs shows in the estimate of the rounding."""
        return bool(self.cells.heights.min() > _SMALL * np.ptp(self.cells.points, axis=0).max())

    def bilinear_form(self, terms: Terms, sides: Boundary | None = None) -> Any:
        if all(max(key.slots) <= 2 for key in terms) and (sides or not terms):
            return super().bilinear_form(terms, sides)
        return hessian.on_sides(self.dofs, terms, sides) if sides else hessian.on_cells(self.dofs, terms, self.is_used)


class PlateMethod(GalerkinMethod):
    """Unknowns of second order, or with no derivatives, may stand beside the plates."""

    name = "plate"
    scope = "elliptic equations of fourth order, on a triangle, a polygon, a shape or a mesh in the plane"
    subject = "a plate"
    cost = 8.0
    least_degree = 2
    highest_degree = 40  # the work in a cell grows as the sixth power of the degree
    form: PlateForm
    _weak_form, _space = PlateForm, PlateSpace

    @staticmethod
    def is_in_scope(problem: PlacedForm) -> bool:
        return GalerkinMethod.is_in_scope(problem) and bool(problem.plates) and problem.domain.dim == 2

    @classmethod
    def is_required(cls, problem: PlacedForm) -> bool:
        """Only here may a point bear a force."""
        return bool(problem.supports) and cls.is_in_scope(problem)

    def bytes_per_coefficient(self, degree: int) -> float:
        """The table of each cell's derivatives, its matrix and its factors."""
        return 50.0 * (Lattice(2, degree).size + 3 * degree)
