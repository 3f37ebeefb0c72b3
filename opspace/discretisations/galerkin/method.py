"""Galerkin's method in the continuous basis, for second-order elliptic systems with any conditions.

For D_a(F_a) + G = f it finds u, with the values that Dirichlet conditions give, such that

    -(F_a, D_a v) + (G, v) + <n.F, v> = (f, v)

for every v that vanishes where u is given. A point or integral condition borders this with a Lagrange multiplier. The
modes are the Dirichlet bases of Olver, Townsend and Vasil (section 5), joined across cells as in hp finite elements.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import islice
from typing import ClassVar

import numpy as np
from scipy import sparse

from ...arrays import Array, share
from ...domains.simplex import Simplex
from ...equations.data import Load, RightSide
from ...equations.problem import LinearProblem
from ...equations.split import SplitProblem
from ...errors import SingularProblemError
from ...functions.fun import Fun
from ...functions.norms import Norm, VectorNorm
from ...linalg.direct.factorise import Inverse, factorisations, is_hermitian
from ...linalg.iteration import CheckedSolver, Preconditioner, bordered
from ...linalg.lattice import Lattice, resized
from ...linalg.scaling import scaled
from ...spaces.simplex.jacobi import JacobiTetrahedron
from ..discretisation import Parts
from ..linear import LinearSolution, LinearSystem
from ..method import Method, Unsuitable
from ..preconditioning import preconditioners
from ..separable import ITERATED_BYTES, is_worth_iterating, tetrahedron_inverses
from .assembly import Assembly, Lift
from .bilinear_form import BilinearForm
from .integrands import FieldDerivative, Integrand, Terms
from .parts import GalerkinParts
from .split_form import SplitForm
from .weak_form import ZERO_ON_WALLS, WeakForm

# With point or integral conditions the operator itself may be singular, so the factors are those of the
# operator plus this multiple of diffusion / diameter^2. The iteration removes the difference.
SHIFT = 1e-4
_PRESSURE_SHIFT = 1e-7  # the same for a pressure, of Schur's complement; which a long channel makes small
_MEAN_BUBBLE = 1 / 840  # of the product of the barycentric coordinates of a tetrahedron

_CURVED_SOLID_COST = 3.0  # beside straight cells, as measured on the ball
_INTEGRATED_MODES = 300  # of a curved tetrahedron; with more, iterating costs less than the quadrature of its matrix
_GREAT_CONTRAST = 1e11  # times the condition number of a mesh, this is beyond the precision


class GalerkinMethod(Method):
    """Square systems that are symmetric where the problem is, with a bounded number of entries in a row."""

    name = "galerkin"
    takes_cell_degrees = True
    least_degree = 1
    _weak_form: ClassVar[type[WeakForm]] = WeakForm
    _assembly: ClassVar[type[Assembly]] = Assembly

    def __init__(self, problem: LinearProblem) -> None:
        super().__init__(problem)
        self.form = self._weak_form(problem)
        if _is_curved_solid(problem):
            self.cost = _CURVED_SOLID_COST
        if problem.pressures:
            self.least_degree, self.viscosities = 2, self.form.viscosities
            self.norm = VectorNorm(problem.vectors, self.field_count, self._flows(self.viscosities))

    def _flows(self, viscosities: Mapping[int, float]) -> dict[int, tuple[list[int], float]]:
        """As `VectorNorm` takes them."""
        problem, size = self.problem, np.ptp(self.problem.polytope.triangulation.points, axis=0).max()
        return {p: (list(problem.rows[row].operators), viscosities[p] / size) for p, row in problem.pressures.items()}

    def check_data(self, sides: Sequence[RightSide]) -> None:
        if not all(sides[row].load(0).is_zero for patch in self.form.patches for row in patch.relations):
            raise Unsuitable(ZERO_ON_WALLS)

    @property
    def _shows_null_space(self) -> bool:
        """Whether a matrix that is singular to working precision shows that the problem is."""
        return True

    def bytes_per_coefficient(self, degree: int) -> float:
        return (
            ITERATED_BYTES if _is_iterated(self.form, self.problem, degree) else super().bytes_per_coefficient(degree)
        )

    def assembly(self, degree: int) -> Assembly:
        """The weak form at a total degree."""
        return self._assembly(self.problem, self.form, degree, self.cell_degrees)

    def system(self, degree: int) -> LinearSystem:
        if self.problem.numbers:
            return super().system(degree)
        check_anchored(self.form.floating_fields - len(self.problem.constraints))
        parts = self.assembly(degree)
        try:
            solver = CheckedSolver(parts.apply, parts.size, Factors(parts).ladder(), self._shows_null_space)
        except SingularProblemError:
            if (contrast := _contrast(self.form.terms)) < _GREAT_CONTRAST:
                raise
            raise SingularProblemError(
                f"the problem is singular to working precision. Its leading coefficient varies by a factor of "
                f"{contrast:.0e}, which is enough for that: rounding hides a weak material beside a strong one that no "
                "condition holds. Limit the factor to 1e10, which changes the solution by about 1e-10."
            ) from None
        return GalerkinSystem(parts, solver, self.norm)

    def parts(self, split: SplitProblem) -> Callable[[int], Parts]:
        form = SplitForm(split, self.form)
        return lambda degree: GalerkinParts(split, form, self.assembly(degree))


def check_anchored(floating_fields: int) -> None:
    """Refuse a problem with fields to which any constant can be added."""
    if floating_fields > 0:
        raise SingularProblemError(
            "the problem is singular: constants are in its null space, since only derivatives of an unknown "
            "appear. Add a condition such as Integral * u == 0 or Evaluation(point) * u == 0."
        )


def _contrast(terms: Terms) -> float:
    """The largest ratio between two cells of a coefficient of diffusion."""
    means = [np.abs(values[0]) for (test, trial), values in terms.items() if test == trial and test.slot]
    return max((float(each.max() / each.min()) for each in means if each.all()), default=1.0)


def _is_curved_solid(problem: LinearProblem) -> bool:
    return problem.domain.dim == 3 and bool(problem.polytope.triangulation.bend)


def _is_iterated(form: WeakForm, problem: LinearProblem, degree: int) -> bool:
    """Whether it is one field of high degree on a tetrahedron, with its values given on the whole boundary."""
    is_plain = isinstance(problem.domain, Simplex) and form.fields == 1 and not problem.constraints
    is_given = all(patch.fixed for patch in form.patches)
    return is_plain and is_given and is_worth_iterating(Lattice(problem.domain.dim, max(degree - 4, 0)))


class GalerkinSystem(LinearSystem):
    """The equations of the modes that no Dirichlet condition fixes, bordered by point and integral conditions."""

    def __init__(self, parts: Assembly, solver: CheckedSolver, norm: Norm) -> None:
        self._parts, self._solver, self._norm, self.size = parts, solver, norm, parts.size

    def solve(self, data: Sequence[Load]) -> LinearSolution:
        parts, length, (lift, loads, targets) = self._parts, self._parts.length, self._sides(data)
        right = np.concatenate([np.sum(loads, axis=0), targets])
        solved = self._solver.solve(lambda vector: right - parts.apply(vector, lift.whole), lift.norm, right)
        fields = parts.fields(whole := lift.whole + parts.whole(solved.solution))
        forces = sum(map(length, [*loads, targets, parts.image(lift.whole)]))
        reactions = parts.reactions(whole)
        # The multipliers force the equations, so they are measured against all the other forces.
        imbalance = share(length(solved.solution[len(right) - len(targets) :]), forces + length(solved.solution))
        return LinearSolution(
            fields=fields,
            rounding=parts.fields(parts.whole(solved.rounding)),
            cancellation=share(reactions, forces),
            residual=solved.residual,
            tau=max(share(lift.misfit, max(lift.misfit, *map(self._norm.size, fields))), imbalance),
            imbalance=imbalance,
        )

    def response(self, data: Sequence[Load]) -> list[Fun]:
        parts, (lift, loads, targets) = self._parts, self._sides(data)
        right = np.concatenate([np.sum(loads, axis=0), targets]) - parts.apply(
            np.zeros(len(loads[0]) + len(targets)), lift.whole
        )
        return parts.fields(lift.whole + parts.whole(self._solver.correct(right, 1e-10)))

    def _sides(self, data: Sequence[Load]) -> tuple[Lift, list[Array], Array]:
        """The Dirichlet data, the loads, and the values of the point and integral conditions."""
        parts, values = self._parts, dict(enumerate(load.value for load in data))
        targets = np.array([values[row].coefficients[0] for row in parts.problem.constraints]) / parts.functional_norms
        return parts.lift(values), parts.loads(data), targets


class Factors:
    """The ways to invert an assembly. Nothing here refers to the system, so the factors are freed as soon as it is."""

    def __init__(self, parts: Assembly) -> None:
        self._parts = parts

    def ladder(self) -> Iterator[Preconditioner]:
        """Approximate inverses, from the cheapest to the surest."""
        border = self._parts.border
        for rung in self._rungs():
            yield (
                Preconditioner(bordered(rung.inverse, border.conj().T, border), rung.complete, True)
                if len(border)
                else rung
            )

    def _rungs(self) -> Iterator[Preconditioner]:
        degree = max(each.coefficient_degree * (not each.is_dense) for each in self._parts.bilinear_forms)
        if _is_iterated(self._parts.form, self._parts.problem, self._parts.dofs.modes.degree):
            yield from (Preconditioner(each, complete=False, iterate=True) for each in islice(self._separable(), 1))
        if _is_curved_solid(self._parts.problem) and self._parts.dofs.modes.size > _INTEGRATED_MODES:
            means = islice(self._by_cells(self._factored_volume.with_means, None), 1)
            yield from (Preconditioner(each, complete=False, iterate=True) for each in means)
        yield from preconditioners(self._factorise, self._parts.problem.polytope.dim, self._parts.size, degree)

    def _separable(self) -> Iterator[Inverse]:
        """The free modes are those of the weighted basis, times the norms that it divides by."""
        parts, modes = self._parts, self._parts.dofs.modes
        scales, bubbles, degree = parts.scales[parts.free], np.flatnonzero(modes.interior), modes.degree - 4
        norms = np.sqrt(parts.cells.measures[0] * _MEAN_BUBBLE * JacobiTetrahedron(1, 1, 1, 1).mean_squares(degree))
        form = (parts.problem.rows[parts.form.rows[0]].forms or {})[0].times(parts.form.signs[0].item())

        def block(top: slice) -> sparse.csc_array:
            return scaled(parts.volume.mean_block(bubbles[top]), scales[top], scales[top])

        return tetrahedron_inverses(form, Lattice(3, degree), block, scales * norms)

    def _by_cells(self, volume: BilinearForm, width: int | None) -> Iterator[Inverse]:
        parts = self._parts
        if volume.is_dense and len(parts.free) and parts.ties is None:
            others = parts.matrix(parts.facet_forms, width)
            hermitian = volume.is_hermitian and is_hermitian(others)
            yield from parts.condensed(volume.entries(hermitian), others, hermitian)

    def _factorise(self, width: int | None) -> Iterator[Inverse]:
        parts = self._parts
        yield from self._by_cells(self._factored_volume, width)
        matrix = parts.matrix([self._factored_volume, *parts.facet_forms], width)
        tree = parts.cell_tree[parts.free] if parts.volume.is_dense else parts.tree(matrix, parts.free)
        yield from factorisations(matrix, tree)

    @cached_property
    def _factored_volume(self) -> BilinearForm:
        parts = self._parts
        if not len(parts.border):
            return parts.volume
        terms, cells = dict(parts.form.terms), parts.problem.polytope.triangulation
        for i, diffusion in enumerate(parts.form.diffusion):
            values = Integrand(*2 * [FieldDerivative(i, 0)])
            mass = terms.get(values, np.zeros((1, len(cells.cells))))
            unit = (
                -_PRESSURE_SHIFT if i in parts.problem.pressures else SHIFT / np.sum(np.ptp(cells.points, axis=0) ** 2)
            )
            shift = np.full_like(mass[:1], unit * diffusion)
            terms[values] = mass + resized(shift, len(mass))
        return parts.bilinear_form(terms)
