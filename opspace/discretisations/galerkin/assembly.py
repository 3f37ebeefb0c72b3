"""A weak form in the continuous basis at one degree: its free modes, their scaling, and its matrices."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...domains.cells import Boundary
from ...equations.problem import Problem
from ...functions.fun import Fun
from ...linalg.direct.dissection import grafted, lattice_tree
from ...linalg.direct.factorise import scaled
from ...linalg.lattice import Lattice
from ...spaces.piecewise.continuous import DofMap, cell_tree, gathered, reference_modes
from ..free_dofs import FreeDofs
from .bilinear_form import BilinearForm, Key
from .lifting import Lifting
from .weak_form import WeakForm


class Assembly(FreeDofs):
    """Its whole vectors have each field in turn."""

    def __init__(self, problem: Problem, form: WeakForm, degree: int) -> None:
        self.problem, self.form = problem, form
        self.basis = basis = DofMap(problem.polytope, degree)
        self.volume = self.bilinear_form(form.terms)
        self._surfaces = {
            patch.boundary: self.bilinear_form(patch.terms, patch.boundary) for patch in form.patches if patch.sources
        }
        self.facet_forms = [self._surfaces[patch.boundary] for patch in form.patches if patch.terms]
        self.bilinear_forms = [self.volume, *self.facet_forms]
        self.liftings = [Lifting(basis, field, form.patches) for field in range(form.fields)]
        fixed = np.concatenate([field * basis.size + part.fixed for field, part in enumerate(self.liftings)])
        super().__init__(fixed, np.sum([bilinear_form.magnitudes() for bilinear_form in self.bilinear_forms], axis=0))
        functionals = np.array([self._functional(row) for row in problem.constraints]).reshape(-1, self.volume.size)
        self.functional_norms = np.hypot.reduce(np.abs(self.tested(functionals)), axis=1, initial=np.finfo(float).tiny)
        self.functionals = functionals / self.functional_norms[:, None]
        self.border = self.tested(self.functionals)

    def bilinear_form(self, terms: Mapping[Key, Array], sides: Boundary | None = None) -> BilinearForm:
        """Terms on the cells, or on some of their sides."""
        basis, fields = self.basis, self.form.fields
        if sides is None:
            return BilinearForm(basis.domain.triangulation, basis.modes, terms, basis.numbers, basis.size, fields)
        modes = reference_modes(sides.dim, basis.modes.degree)
        return BilinearForm(sides.triangulation, modes, terms, basis.numbers_on(sides), basis.size, fields)

    def tester(self, sides: Boundary | None) -> BilinearForm:
        """A bilinear_form that can integrate loads on the cells, or on some of their sides."""
        return self.volume if sides is None else self._surfaces.get(sides) or self.bilinear_form({}, sides)

    def fields(self, whole: Array) -> list[Fun]:
        """The functions of a whole vector."""
        values, domain = self.basis.modes.derivatives[0], self.problem.polytope
        return [Fun.from_coefficients(domain, (values @ whole[numbers]).ravel()) for numbers in self.volume.numbers]

    def matrix(self, bilinear_forms: list[BilinearForm], width: int | None = None) -> sparse.csc_array:
        """The scaled matrix of the free modes."""
        total = sum(
            (bilinear_form.matrix(width) for bilinear_form in bilinear_forms), sparse.csc_array((self.volume.size,) * 2)
        )
        return scaled(total, self.scales, self.scales)[:, self.free][self.free]

    def tree(self, matrix: sparse.csc_array | None = None) -> Array:
        """A dissection of the cells, for the free modes. With their matrix, it goes on into each cell's lattice."""
        modes, fields = self.basis.modes, self.form.fields
        tree = np.tile(cell_tree(self.basis.domain.triangulation, self.basis.numbers, self.basis.size), fields)[
            self.free
        ]
        if matrix is not None:
            chains = np.zeros((modes.dim, self.volume.size), dtype=int)
            chains[:, self.volume.numbers] = Lattice(modes.dim, modes.degree).chains[:, None, :, None]
            own = np.flatnonzero(np.tile(np.bincount(self.basis.numbers.ravel()) == 1, fields)[self.free])
            inner = matrix if len(own) == len(tree) else matrix[:, own][own]
            tree[own] = grafted(tree[own], lattice_tree(chains[:, self.free[own]], inner))
        return tree

    def _functional(self, row: int) -> Array:
        basis, whole = self.basis, np.zeros((self.form.fields, self.basis.size), dtype=complex)
        for field, operator in self.problem.rows[row].operators.items():
            entries = operator.bind(basis.broken_space).matrix(basis.modes.degree).toarray()
            by_mode = basis.modes.in_dirichlet_basis.T @ entries.reshape(basis.numbers.shape)
            whole[field] = gathered(basis.numbers, by_mode, basis.size)
        return (whole if whole.imag.any() else whole.real).ravel()
