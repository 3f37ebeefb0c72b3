"""Second-order elliptic systems with any conditions: Galerkin's method in the continuous basis."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ..arguments import Array, length, share
from ..errors import SingularProblemError
from ..functions.fun import Fun
from ..linalg.direct import Inverse, factorisations, scaled
from ..linalg.dissection import lattice_order
from ..linalg.iteration import CheckedSolver, Preconditioner, bordered
from ..linalg.lattice import Lattice, resized
from .condensation import condensed_factorisations
from .continuous import ContinuousBasis, gathered, reference_modes
from .estimate import size_of
from .lifting import Lifting
from .method import Method, Outcome, System, preconditioners
from .pairing import Key, Pairing
from .problem import Problem
from .weak_form import WeakForm

# With point or integral conditions the operator itself may be singular, so the factors are those of the
# operator plus this multiple of diffusion / diameter^2. The iteration removes the difference.
_SHIFT = 1e-4


class GalerkinMethod(Method):
    """Square systems that are symmetric where the problem is, with a bounded number of entries in a row."""

    name = "galerkin"
    least_degree = 1

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.form = WeakForm(problem)
        all_terms = [key for terms in (self.form.terms, *(patch.terms for patch in self.form.patches)) for key in terms]
        held = {j for _, j, _, trial in all_terms if trial == 0} | {
            j for patch in self.form.patches for j in patch.fixed
        }
        if len(held) + len(problem.constraints) < self.form.fields:
            raise SingularProblemError(
                "the problem is singular: constants are in its null space, since only derivatives of an unknown "
                "appear. Add a condition such as Integral * u == 0 or Evaluation(point) * u == 0."
            )

    def system(self, degree: int) -> "GalerkinSystem":
        return GalerkinSystem(self.problem, self.form, degree)


class GalerkinSystem(System):
    """The equations of the modes that no Dirichlet condition fixes, bordered by point and integral conditions."""

    def __init__(self, problem: Problem, form: WeakForm, degree: int) -> None:
        self._problem, self._form = problem, form
        self._basis = basis = ContinuousBasis(problem.domain, degree)
        self._volume = self._pairing(form.terms)
        facet_modes = reference_modes(problem.domain.dim - 1, degree)
        self._surfaces = [
            (
                patch,
                Pairing(
                    patch.boundary.triangulation,
                    facet_modes,
                    patch.terms,
                    basis.numbers_on(patch.boundary),
                    basis.size,
                    form.fields,
                ),
            )
            for patch in form.patches
            if patch.sources
        ]
        self._pairings = [self._volume, *(pairing for patch, pairing in self._surfaces if patch.terms)]
        self._liftings = [Lifting(basis, field, form.patches) for field in range(form.fields)]
        self._fixed = np.concatenate(
            [field * basis.size + lifting.fixed for field, lifting in enumerate(self._liftings)]
        )
        self._free = np.delete(np.arange(self._volume.size), self._fixed)
        magnitudes = sum(pairing.magnitudes() for pairing in self._pairings)
        self._scales = 1 / np.sqrt(np.where(magnitudes > 0, magnitudes, 1))
        self._functionals = np.array([self._functional(row) for row in problem.constraints]).reshape(
            -1, self._volume.size
        )
        border = (self._functionals * self._scales)[:, self._free]
        self._border_norms = np.hypot.reduce(np.abs(border), axis=1, initial=np.finfo(float).tiny)
        self._border = border / self._border_norms[:, None]
        self.size = len(self._free) + len(self._border)
        self._solver = CheckedSolver(self._apply, self.size, self._ladder())

    def solve(self, data: Sequence[Fun]) -> Outcome:
        fits = [lifting.fit(data) for lifting in self._liftings]
        lift = np.zeros(self._volume.size, dtype=np.result_type(*(values for values, _ in fits)))
        lift[self._fixed] = np.concatenate([values for values, _ in fits])
        loads = list(self._loads(data))
        load, targets = sum(loads), np.array([data[row].coefficients[0] for row in self._problem.constraints])
        right = np.concatenate([(load * self._scales)[self._free], targets / self._border_norms])
        solved = self._solver.solve(lambda vector: right - self._apply(vector, lift), length(lift / self._scales))
        whole = lift + self._embedded(solved.solution)
        fields, rounding = self._fields(whole), self._fields(self._embedded(solved.correction))
        misfit, size = max(misfit for _, misfit in fits), max(map(size_of, fields))
        forces = (
            sum(map(self._force, loads)) + length(targets / self._border_norms) + self._force(self._apply_whole(lift))
        )
        cancellation = share(
            sum(self._force(part.without_derivatives().apply(whole)) for part in self._pairings), forces
        )
        # The multipliers force the equations, so they are measured against all the other forces.
        imbalance = share(length(solved.solution[len(self._free) :]), forces + length(solved.solution))
        tau = max(share(misfit, max(size, misfit)), imbalance)
        return Outcome(fields, rounding, cancellation, solved.residual, tau, imbalance=imbalance)

    def matrix(self, width: int | None = None) -> sparse.csc_array:
        """The scaled matrix of the free modes, as it is factorised."""
        total = self._factored_volume.matrix(width)
        for pairing in self._pairings[1:]:
            total = total + pairing.matrix(width)
        return scaled(total, self._scales, self._scales)[:, self._free][self._free]

    def _force(self, load: Array) -> float:
        return length((load * self._scales)[self._free])

    def _pairing(self, terms: Mapping[Key, Array]) -> Pairing:
        basis = self._basis
        return Pairing(basis.domain.triangulation, basis.modes, terms, basis.numbers, basis.size, self._form.fields)

    def _functional(self, row: int) -> Array:
        basis, whole = self._basis, np.zeros((self._form.fields, self._basis.size), dtype=complex)
        for field, operator in self._problem.rows[row].operators.items():
            entries = (
                operator.bind(basis.broken_space).matrix(basis.modes.degree).toarray().reshape(basis.numbers.shape)
            )
            whole[field] = gathered(basis.numbers, basis.modes.in_dirichlet_basis.T @ entries, basis.size)
        return (whole if whole.imag.any() else whole.real).ravel()

    def _loads(self, data: Sequence[Fun]) -> Iterator[Array]:
        form, cells = self._form, self._basis.numbers.shape[1]
        forcing = {
            (i, 0): sign * data[row].coefficients.reshape(-1, cells)
            for i, (row, sign) in enumerate(zip(form.rows, form.signs, strict=True))
        }
        yield self._volume.tested(forcing)
        for patch, pairing in self._surfaces:
            for (field, row), multiplier in patch.sources.items():
                if data[row].coefficients.any():
                    flux = multiplier * Fun(data[row], patch.boundary)
                    yield -pairing.tested({(field, 0): flux.coefficients.reshape(-1, len(patch.boundary.cells))})

    def _fields(self, vector: Array) -> list[Fun]:
        values = self._basis.modes.jets[0]
        return [
            Fun.from_coefficients(self._problem.domain, (values @ vector[numbers]).ravel())
            for numbers in self._volume.numbers
        ]

    def _embedded(self, vector: Array) -> Array:
        whole = np.zeros(self._volume.size, dtype=vector.dtype)
        whole[self._free] = vector[: len(self._free)]
        return np.asarray(whole * self._scales)

    def _apply_whole(self, vector: Array) -> Array:
        return np.asarray(sum(pairing.apply(vector) for pairing in self._pairings)) if vector.any() else vector

    def _apply(self, vector: Array, lift: Array | float = 0.0) -> Array:
        """The lift is added first, since on a thin cell it and the rest have huge gradients that cancel."""
        whole, multipliers = lift + self._embedded(vector), vector[len(self._free) :]
        image = (self._apply_whole(whole) * self._scales)[self._free] + multipliers @ self._border.conj()
        return np.concatenate([image, self._functionals @ whole / self._border_norms])

    def _ladder(self) -> Iterator[Preconditioner]:
        degree = max(pairing.coefficient_degree * (not pairing.is_dense) for pairing in self._pairings)
        for inverse, complete, _ in preconditioners(self._factorise, self._problem.domain.dim, self.size, degree):
            if len(self._border):
                inverse = bordered(inverse, self._border.conj().T, self._border)
            yield Preconditioner(inverse, complete, iterate=not complete or len(self._border) > 0)

    def _factorise(self, width: int | None) -> Iterator[Inverse]:
        if self._volume.is_dense:
            others = sum(
                (pairing.matrix(width) for pairing in self._pairings[1:]), sparse.csc_array((self._volume.size,) * 2)
            )
            others = scaled(others, self._scales, self._scales)
            yield from condensed_factorisations(self._factored_volume, others, self._scales, self._free, self._keys())
        matrix = self.matrix(width)
        yield from factorisations(matrix, self._order(matrix))

    @cached_property
    def _factored_volume(self) -> Pairing:
        if not len(self._border):
            return self._volume
        terms, points = dict(self._form.terms), self._problem.domain.triangulation.points
        for i, diffusion in enumerate(self._form.diffusion):
            mass = terms.get((i, i, 0, 0), np.zeros((1, self._basis.numbers.shape[1])))
            shift = np.full_like(mass[:1], _SHIFT * diffusion / np.sum(np.ptp(points, axis=0) ** 2))
            terms[i, i, 0, 0] = mass + resized(shift, len(mass))
        return self._pairing(terms)

    def _keys(self) -> Array:
        return np.tile(self._basis.dissection_keys(), self._form.fields)

    def _order(self, matrix: sparse.csc_array) -> Array:
        """Each cell's own modes by dissection of their lattice, then shared ones by dissection of the cells."""
        modes, keys = self._basis.modes, self._keys()[self._free]
        chains = np.zeros((modes.dim, self._volume.size), dtype=int)
        chains[:, self._volume.numbers] = Lattice(modes.dim, modes.degree).chains[:, None, :, None]
        own = np.flatnonzero(keys % 64 == 0)
        ranks = np.zeros(len(keys), dtype=int)
        inner = matrix if len(own) == len(keys) else matrix[:, own][own]
        ranks[own[lattice_order(chains[:, self._free[own]], inner)]] = np.arange(len(own))
        return np.lexsort((ranks, keys))
