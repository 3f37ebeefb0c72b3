"""Equations of fourth order on an interval, by Galerkin's method with the element of `elements/hermite.py`."""

from collections.abc import Sequence

from ...domains.cells import Boundary
from ...errors import UnsupportedProblemError
from ...forms.expansion import Term
from ...forms.placed_form import PlacedForm
from ..galerkin.method import GalerkinMethod
from ..method import Unsuitable
from .ends import Ends
from .weak_form import PlateForm


class BeamForm(PlateForm):
    """A plate's weak form in one dimension, where nothing twists."""

    def _support(self, sides: Boundary, field: int, rows: Sequence[int]) -> Ends:
        return Ends(self._problem, sides, field, rows)

    def _twist(self, field: int) -> list[Term]:
        return []


class BeamMethod(GalerkinMethod):
    """A self-adjoint problem has a symmetric matrix, whatever its conditions."""

    least_degree = 3
    form: BeamForm
    _weak_form = BeamForm

    def __init__(self, problem: PlacedForm) -> None:
        try:
            super().__init__(problem)
        except UnsupportedProblemError as reason:  # the tau method may yet take it
            raise Unsuitable(f"what this lacks: {reason}") from None

    @staticmethod
    def is_in_scope(problem: PlacedForm) -> bool:
        return GalerkinMethod.is_in_scope(problem) and bool(problem.plates) and problem.domain.dim == 1
