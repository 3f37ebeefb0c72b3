"""The function space of a weak form at one degree, with its constraints, and the integrals over it."""

from collections.abc import Mapping
from functools import cached_property
from itertools import chain

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...domains.cells import Boundary
from ...forms.placed_form import PlacedForm
from ...functions.fun import Fun
from ...linalg.direct.dissection import ROOT, grafted, lattice_tree
from ...linalg.lattice import Lattice
from ...linalg.maps import Entries
from ...operators.operator import Operator
from ...spaces.piecewise.continuous import cell_tree, gathered
from ..function_space import FunctionSpace, Join
from ..inverses.square import block_of
from .bilinear_form import BilinearForm
from .curved import bilinear_form, stretched
from .functionals import functional_row, with_integrands
from .integrands import FieldDerivative, Terms
from .lifting import Lifting
from .weak_form import WeakForm


class TrialSpace:
    """A *whole* vector has all the modes of `dofs`. Those that are `masked` are zero in a vector of unknowns.

    Where some of those are tied to others, `ties` gives a whole vector from one of unknowns.
    """

    shows_null_space = True
    """Whether a matrix that is singular to working precision shows that the problem is."""

    def __init__(self, problem: PlacedForm, form: WeakForm, degree: int, cell_degrees: Array | None = None) -> None:
        self.problem, self.form, self.cells = problem, form, problem.polytope.triangulation
        self.dofs = dofs = self._function_space(degree)
        self.liftings = [Lifting(dofs, field, form.patches) for field in range(form.traces)]
        self._testers: dict[Boundary | None, BilinearForm] = {}
        self.given = np.concatenate([lifting.fixed for lifting in self.liftings])
        walls = [(each.boundary, own) for each in form.patches for own in each.relations.values()]
        followers = {place: problem.rows[row].operators for place, row in problem.local.items()}
        self.masked, self.tied_modes, self.ties = dofs.constraints(
            self.given, cell_degrees, self._joins(), walls, followers
        )

    @property
    def is_dense(self) -> bool:
        """Whether the cells are many and small enough for batched dense algebra."""
        return self.tester(None).is_dense

    @cached_property
    def is_used(self) -> Array:
        """Which modes a matrix of the cells needs: all but the masked ones, unless those are tied."""
        is_used = np.ones(self.dofs.size, dtype=bool)
        is_used[np.setdiff1d(self.masked, self.tied_modes)] = False
        return is_used

    def whole(self, vector: Array) -> Array:
        """The whole vector, from one of unknowns. Any multipliers after those are left out."""
        modes = vector[: self.dofs.size]
        return modes if self.ties is None else np.asarray(self.ties @ modes)

    def tied_load(self, integrals: Array) -> Array:
        """Integrals against all the modes, with those of the tied ones added to their sources'."""
        return integrals if self.ties is None else np.asarray(integrals @ self.ties.conj())

    def tied_rows(self, rows: Entries) -> Entries:
        """Rows that act on a whole vector, for one of unknowns."""
        return rows if self.ties is None else rows @ self.ties

    def tied(self, matrix: Entries) -> Entries:
        """A matrix of all the modes, with the rows and columns of the tied ones added to their sources'."""
        return matrix if self.ties is None else self.ties.conj().T @ matrix @ self.ties

    def bilinear_form(self, terms: Terms, sides: Boundary | None = None) -> BilinearForm:
        """Terms on the cells, or on some of their sides."""
        dofs = self.dofs
        if sides is None:
            return bilinear_form(self.cells, dofs.modes, terms, dofs.numbers, dofs.size)
        return bilinear_form(sides.triangulation, dofs.modes.facet, terms, dofs.numbers_on(sides), dofs.size)

    def tester(self, sides: Boundary | None) -> BilinearForm:
        """A form that can integrate loads on the cells, or on some of their sides."""
        return self._testers.get(sides) or self._testers.setdefault(sides, self.bilinear_form({}, sides))

    def integrals(self, series: Array, field: int, sides: Boundary | None) -> Array:
        """Those of a series on the cells, or on some of their sides, against the modes of a field."""
        cells = sides.triangulation if sides else self.cells
        values = stretched(series.reshape(-1, len(cells.cells)), cells, self.dofs.modes.degree)
        return self.tester(sides).tested({FieldDerivative(field, 0): values})

    def masses(self, weights: Array) -> Array:
        """The diagonal of the mass matrix of the straight cells, with a weight for each field."""
        local = np.multiply.outer(weights, np.outer(self.dofs.modes.energies[0], self.cells.measures))
        return gathered(self.dofs.numbers, local, self.dofs.size)

    def fields(self, whole: Array) -> list[Fun]:
        """The functions of a whole vector."""
        values, spaces = self.dofs.modes.derivatives[0], self.problem.plain_spaces
        pairs = zip(spaces, self.dofs.numbers, strict=True)
        return [Fun.from_coefficients(space, (values @ whole[numbers]).ravel()) for space, numbers in pairs]

    def functional(self, operators: Mapping[int, Operator]) -> Array:
        """The row of a point value or an integral on a whole vector, from its operator on each field."""
        return functional_row(self, chain(*with_integrands(operators.items(), self.dofs.domain)))

    @cached_property
    def cell_tree(self) -> Array:
        """A nested dissection of the cells, for every mode.

        A cell's own velocities cannot fix all its pressure on a wall, so that waits for those of a neighbour.
        """
        dofs, cells = self.dofs, self.cells
        tree = cell_tree(cells, dofs.by_cell, dofs.size, self.ties)
        if (multipliers := np.flatnonzero(dofs.is_multiplier)).size and len(cells.facets):
            sides = Boundary(dofs.domain, cells.facet_cells, cells.facet_sides)
            nodes, walls = tree[dofs.numbers[0]], dofs.numbers_on(sides)
            later = np.where(nodes < nodes.max(axis=0), nodes, ROOT).max(axis=0)[sides.cells]
            for field in multipliers:
                np.minimum.at(tree, walls[field], np.broadcast_to(later, walls[field].shape))
        return tree

    def tree(self, matrix: sparse.csc_array, unknowns: Array) -> Array:
        """A dissection of some unknowns, given their matrix. In large cells it goes on into each one's lattice."""
        dofs, modes = self.dofs, unknowns[unknowns < self.dofs.size]
        tree = np.append(self.cell_tree[modes], np.full(len(unknowns) - len(modes), ROOT))
        if self.is_dense or dofs.is_multiplier.any():  # a part of a cell is no stable pair
            return tree
        chains = np.zeros((dofs.modes.dim, dofs.size), dtype=int)
        chains[:, dofs.numbers] = Lattice(dofs.modes.dim, dofs.modes.degree).chains[:, None, :, None]
        sources = 1 if self.ties is None else np.bincount(self.ties.indices, minlength=dofs.size)
        own = np.flatnonzero((np.bincount(dofs.by_cell.ravel()) * sources == 1)[modes])
        tree[own] = grafted(tree[own], lattice_tree(chains[:, modes[own]], block_of(matrix, own)))
        return tree

    def _function_space(self, degree: int) -> FunctionSpace:
        return FunctionSpace(self.problem.polytope, self.problem.elements, degree)

    def _joins(self) -> list[Join]:
        """One for each periodic field. A multiplier follows the fields that it constrains."""
        problem, joins = self.problem, list(self.problem.periodic.values())
        for place, row in problem.multipliers.items():
            joins += [(place, trace) for j, trace in problem.periodic.values() if j in problem.rows[row].operators]
        return [Join(field, *trace.parts(problem.domain), trace.phase) for field, trace in joins]
