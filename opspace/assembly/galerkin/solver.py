"""Solving with a sum over cells that is never assembled: each cell's matrix goes straight into its front.

So static condensation is the lowest level of the multifrontal factorisation.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import ClassVar

import numpy as np
from scipy import sparse

from ...arrays import TINY, Array, length
from ...domains.simplex import Simplex
from ...forms.expansion import Expansion
from ...forms.placed_form import PlacedForm
from ...linalg.direct.factorise import Inverse, frontal, hermitian_factors, is_hermitian
from ...linalg.direct.fronts import Elements
from ...linalg.iteration import CheckedSolver, Preconditioner, bordered
from ...linalg.lattice import Lattice, resized
from ...linalg.maps import LinearMap
from ...linalg.scaling import scaled, scales_for
from ...spaces.simplex.jacobi import JacobiTetrahedron
from ..inverses.ladder import preconditioners
from ..inverses.separable import is_worth_iterating, tetrahedron_inverses
from ..inverses.square import BlockSolver, Square, block_of, inverses_of, spread, weakly
from ..inverses.structure import Cost
from .bilinear_form import DENSE_MODES, BilinearForm
from .cell_form import CellEntries, CellForm, summed_entries
from .trial_space import TrialSpace
from .weak_form import WeakForm

# With point or integral conditions the operator itself may be singular, so the factors are those of the
# operator plus this multiple of diffusion / diameter^2. The iteration removes the difference.
SHIFT = 1e-4
_MULTIPLIER_SHIFT = 1e-7  # the same for a pressure, of Schur's complement; which a long channel makes small
_MEAN_BUBBLE = 1 / 840  # of the product of the barycentric coordinates of a tetrahedron
_INTEGRATED_MODES = 300  # of a tetrahedron; with more, iterating costs less than the quadrature of its matrix
_SECONDS_PER_ENTRY = 5e-8, 5e-9  # of the cells' matrices, to factorise and to iterate; from flows at degree 12

Forms = Sequence[tuple[complex, CellForm]]


def is_iterated(problem: PlacedForm, form: WeakForm, degree: int) -> bool:
    """Whether it is one field of high degree on a tetrahedron, with its values given on the whole boundary."""
    is_plain = isinstance(problem.domain, Simplex) and form.fields == 1 and not problem.constraints
    is_given = problem.is_steady_linear and all(patch.fixed for patch in form.patches)
    return is_plain and is_given and is_worth_iterating(Lattice(problem.domain.dim, max(degree - 4, 0)))


class CellFactors:
    """The ways to invert the scaled block of the `free` modes: `forms` on the cells, plus a sparse `rest`."""

    def __init__(self, problem: PlacedForm, space: TrialSpace, structure: Square, operator: LinearMap) -> None:
        self.problem, self.space, self._operator, modes = problem, space, operator, space.dofs.size
        self.free = structure.free[: len(structure.free) - structure.multipliers]
        forms, others = operator.by_cells()
        assert others is not None or not len(structure.fixed)
        self.forms: Forms = forms
        rest = sparse.csr_array((modes,) * 2 if others is None else others.matrix(None))
        magnitudes = sum(abs(scale) * form.magnitudes() for scale, form in forms)
        if space.dofs.is_multiplier.any():  # they have no diagonal, and take that of Schur's complement
            magnitudes = magnitudes + space.masses(space.form.diffusion * space.dofs.is_multiplier)
        if space.ties is not None:
            magnitudes = magnitudes @ abs(space.ties).power(2)
        self.scales = scales_for(magnitudes + np.abs(rest.diagonal()[:modes]))
        own = self.scales[self.free]
        self.rest, self._shift = scaled(block_of(rest, self.free), own, own), None
        self.border, self.all_scales = np.zeros((0, len(own))), own
        if structure.multipliers:
            rows = rest[modes:].toarray()[:, self.free] * own
            factors = 1 / np.hypot.reduce(np.abs(rows), axis=1, initial=TINY)
            self.border, self.all_scales = rows * factors[:, None], np.append(own, factors)
            self._forces = rest[:, modes:].toarray()[self.free] * own[:, None] * factors
            self._shift = sparse.diags_array(self._shifts()[self.free] * own**2, format="csc")
            self.rest = self.rest + self._shift

    def ladder(self) -> Iterator[Preconditioner]:
        """Approximate inverses, from the cheapest to the surest."""
        for rung in self._rungs():
            if len(self.border):
                rung = Preconditioner(bordered(rung.inverse, self._forces, self.border), rung.complete, True)
            yield rung

    def by_cells(self, entries_of: Callable[[bool], CellEntries]) -> Iterator[Inverse]:
        """The multifrontal factors, from what gives the cells' matrices, or their upper triangles."""
        hermitian = self._is_hermitian
        rest, elements = self._elements(entries_of(hermitian), hermitian)
        if len(elements.numbers):
            yield from frontal(rest, self.space.cell_tree[self.free], hermitian, elements)

    def counted(self, most: int) -> tuple[Inverse, int] | None:
        """For one Hermitian form: its inverse, and the number of its negative eigenvalues, likely at `most`."""
        ((_, form),) = self.forms
        if not self._is_hermitian:
            return None
        rest, elements = self._elements(form.entries(True), True)
        return hermitian_factors(rest, self.space.cell_tree[self.free], most, elements)

    @property
    def _is_hermitian(self) -> bool:
        return all(form.is_hermitian and not np.imag(scale) for scale, form in self.forms) and is_hermitian(self.rest)

    def _elements(self, entries: CellEntries, hermitian: bool) -> tuple[sparse.csc_array, Elements]:
        """The scaled block, as a sparse matrix and the matrices of the cells."""
        space, rest, numbers, (rows, columns, values) = self.space, self.rest, self.forms[0][1].by_cell.copy(), entries
        places = np.full(space.dofs.size, -1)
        places[self.free] = np.arange(len(self.free))
        if space.ties is not None:  # the few cells with a tied mode are assembled
            is_tied = np.isin(numbers, space.tied_modes).any(axis=1)
            part = CellEntries(rows, columns, values[is_tied] / (1 + hermitian * (rows == columns)))
            matrix = part.assembled(numbers[is_tied], space.dofs.size)
            matrix = sparse.csc_array(space.tied(matrix + matrix.conj().T if hermitian else matrix))
            rest = rest + scaled(block_of(matrix, self.free), self.scales[self.free], self.scales[self.free])
            numbers, values = numbers[~is_tied], values[~is_tied]
        scales = np.where(places >= 0, self.scales, 0)[numbers]
        return sparse.csc_array(rest), Elements(places[numbers], scales, rows, columns, values)

    def _rungs(self) -> Iterator[Preconditioner]:
        space, (_, first) = self.space, self.forms[0]
        if is_iterated(self.problem, space.form, space.dofs.modes.degree):
            yield from (Preconditioner(each, complete=False, iterate=True) for each in islice(self._separable(), 1))
        is_large = space.cells.dim == 3 and space.is_dense and space.dofs.modes.size > _INTEGRATED_MODES
        if is_large and self.problem.is_steady_linear and isinstance(first, BilinearForm) and first.takes_quadrature:
            means = islice(self.by_cells(first.with_means.entries), 1)
            yield from (Preconditioner(each, complete=False, iterate=True) for each in means)
        yield from preconditioners(self._factorise, space.cells.dim, len(self.free), self._operator.width)

    def _factorise(self, width: int | None) -> Iterator[Inverse]:
        (scale, first), *others = self.forms
        if first.is_dense and len(self.free):
            yield from self.by_cells(partial(summed_entries, self.forms) if others or scale != 1 else first.entries)
        own = self.scales[self.free]
        matrix = scaled(block_of(self._operator.matrix(width), self.free), own, own)
        yield from inverses_of(
            matrix if self._shift is None else sparse.csc_array(matrix + self._shift), self.space.tree, self.free
        )

    def _separable(self) -> Iterator[Inverse]:
        """The free modes are those of the weighted basis, times the norms that it divides by."""
        space, modes, (_, volume) = self.space, self.space.dofs.modes, self.forms[0]
        assert isinstance(volume, BilinearForm)
        scales, bubbles, degree = self.scales[self.free], np.flatnonzero(modes.interior), modes.degree - 4
        norms = np.sqrt(space.cells.measures[0] * _MEAN_BUBBLE * JacobiTetrahedron(1, 1, 1, 1).mean_squares(degree))

        def block(top: slice) -> sparse.csc_array:
            return scaled(volume.mean_block(bubbles[top]), scales[top], scales[top])

        return tetrahedron_inverses(self.signed_expansion, Lattice(3, degree), block, scales * norms)

    @property
    def signed_expansion(self) -> Expansion:
        """That of a single equation, with the sign that it has in the matrix."""
        form = self.space.form
        return (self.problem.rows[form.rows[0]].forms or {})[0].times(form.signs[0].item())

    def _shifts(self) -> Array:
        """A small mass at the vertices, which every null vector has."""
        space, dofs = self.space, self.space.dofs
        units = np.where(
            dofs.is_multiplier, -_MULTIPLIER_SHIFT, SHIFT / np.sum(np.ptp(space.cells.points, axis=0) ** 2)
        )
        vertices = np.unique(dofs.numbers[:, np.bitwise_count(dofs.modes.supports) == 1])
        return spread(space.masses(units * space.form.diffusion)[vertices], vertices, dofs.size)


class CellSolver(BlockSolver):
    """Rows and columns have one scale, from the diagonal as it would be if no terms cancelled."""

    _factors: ClassVar[type[CellFactors]] = CellFactors

    @classmethod
    def of(
        cls, problem: PlacedForm, space: TrialSpace, structure: Square, operator: LinearMap, checked: bool
    ) -> "CellSolver | None":
        """None for an operator that is assembled."""
        return cls(problem, space, structure, operator, checked) if operator.by_cells()[0] else None

    def __init__(
        self, problem: PlacedForm, space: TrialSpace, structure: Square, operator: LinearMap, checked: bool
    ) -> None:
        super().__init__(structure, operator)
        factors = self._factors(problem, space, structure, operator)
        self._space, self._scales = space, factors.scales
        self._rows = self._columns = factors.all_scales
        numbers = factors.forms[0][1].by_cell
        entries = numbers.size * min(numbers.shape[1], DENSE_MODES[space.cells.dim])
        self.cost = Cost(*(1e-3 + rate * entries for rate in _SECONDS_PER_ENTRY))
        is_checked = checked and space.shows_null_space
        self._solver = CheckedSolver(weakly(self._apply), len(self._free), factors.ladder(), is_checked)

    def _size_of_lift(self, lift: Array) -> float:
        return length(lift[: len(self._scales)] / self._scales)

    def _terms(self, vector: Array, scaled: Array) -> float:
        return length(self._restricted(reactions(self._space, self._operator, vector)))


def reactions(space: TrialSpace, operator: LinearMap, vector: Array) -> Array:
    """The image of a vector under the terms of an operator that take no gradient in the cells."""
    (forms, rest), whole = operator.by_cells(), space.whole(vector)
    total = resized(
        space.tied_load(np.sum([scale * form.reactions(whole) for scale, form in forms], axis=0)), len(vector)
    )
    return total if rest is None else np.asarray(total + rest.apply(vector[:, None])[:, 0])
