"""Galerkin's method in the continuous basis, for second-order elliptic systems with any conditions.

For D_a(F_a) + G = f it finds u, with the values that Dirichlet conditions give, such that

    -(F_a, D_a v) + (G, v) + <n.F, v> = (f, v)

for every v that vanishes where u is given. A point or integral condition borders this with a Lagrange multiplier. The
modes are the Dirichlet bases of Olver, Townsend and Vasil (section 5), joined across cells as in hp finite elements.
"""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from ...errors import SingularProblemError
from ...forms.data import RightSide
from ...forms.placed_form import PlacedForm
from ...functions.norms import VectorNorm
from ..inverses.separable import ITERATED_BYTES
from ..method import Method, Unsuitable
from .assembler import GalerkinAssembler
from .integrands import Terms
from .patches import ZERO_ON_WALLS
from .solver import is_iterated
from .trial_space import TrialSpace
from .weak_form import Site, WeakForm

_CURVED_SOLID_COST = 3.0  # beside straight cells, as measured on the ball
_GREAT_CONTRAST = 1e11  # times the condition number of a mesh, this is beyond the precision


class GalerkinMethod(Method):
    """Square systems that are symmetric where the problem is, with a bounded number of entries in a row."""

    name = "galerkin"
    takes_cell_degrees = True
    least_degree = 1
    _weak_form: ClassVar[type[WeakForm]] = WeakForm
    _space: ClassVar[type[TrialSpace]] = TrialSpace

    def __init__(self, problem: PlacedForm) -> None:
        super().__init__(problem)
        self.form = self._weak_form(problem)
        if problem.domain.dim == 3 and problem.polytope.triangulation.bend:
            self.cost = _CURVED_SOLID_COST
        if problem.multipliers:
            self.least_degree, self.viscosities = 2, self.form.viscosities
            self.norm = VectorNorm(problem.vectors, self.field_count, self._flows(self.viscosities))

    def _flows(self, viscosities: Mapping[int, float]) -> dict[int, tuple[list[int], float]]:
        """As `VectorNorm` takes them."""
        problem, size = self.problem, np.ptp(self.problem.polytope.triangulation.points, axis=0).max()
        return {p: (list(problem.rows[row].operators), viscosities[p] / size) for p, row in problem.multipliers.items()}

    def check_data(self, sides: Sequence[RightSide]) -> None:
        if not all(sides[row].is_zero for patch in self.form.patches for row in patch.relations):
            raise Unsuitable(ZERO_ON_WALLS)

    def check_null_space(self, is_steady: bool) -> None:
        super().check_null_space(is_steady)
        is_plain = self.problem.is_steady_linear and not self.problem.numbers
        if is_plain and -self.norm.largest(-self.form.floating_fields) > len(self.problem.constraints):
            raise SingularProblemError(
                "the problem is singular: constants are in its null space, since only derivatives of an unknown "
                "appear. Add a condition such as Integral * u == 0 or Evaluation(point) * u == 0."
            )

    def bytes_per_coefficient(self, degree: int) -> float:
        return ITERATED_BYTES if is_iterated(self.problem, self.form, degree) else super().bytes_per_coefficient(degree)

    def assembler(self, degree: int) -> GalerkinAssembler:
        return GalerkinAssembler(self.problem, self._space(self.problem, self.form, degree, self.cell_degrees))

    def singular_cause(self) -> str | None:
        if (contrast := _contrast(self.form.linear[Site()])) < _GREAT_CONTRAST:
            return None
        return (
            f"Its leading coefficient varies by a factor of {contrast:.0e}, which is enough for that: rounding hides a "
            "weak material beside a strong one that no condition holds. Limit the factor to 1e10, which changes the "
            "solution by about 1e-10."
        )


def _contrast(terms: Terms) -> float:
    """The largest ratio between two cells of a coefficient of diffusion."""
    means = [np.abs(values[0]) for (test, trial), values in terms.items() if test == trial and test.slot]
    return max((float(each.max() / each.min()) for each in means if each.all()), default=1.0)
