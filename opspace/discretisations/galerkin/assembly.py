"""A weak form in the continuous basis at one degree: its free modes, their scaling, and its matrices."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import TINY, Array, length
from ...assembly.function_space import FunctionSpace, Join
from ...domains.cells import Boundary
from ...equations.data import Load
from ...equations.problem import LinearProblem
from ...functions.fun import Fun
from ...linalg.direct.dissection import ROOT, grafted, lattice_tree
from ...linalg.lattice import Lattice
from ...linalg.scaling import scaled
from ...operators.operator import Operator
from ...spaces.piecewise.continuous import reference_modes
from ..free_dofs import FreeDofs
from .bilinear_form import BilinearForm
from .curved import bilinear_form, stretched
from .functionals import functional_row
from .integrands import FieldDerivative, Integrand, Terms
from .lifting import Lifting
from .weak_form import WeakForm


class Lift(NamedTuple):
    """The whole vector of the Dirichlet data, its norm in the scaled modes, and the largest misfit of the data."""

    whole: Array
    norm: float
    misfit: float


class Assembly(FreeDofs):
    """Its whole vectors have all the modes of a `FunctionSpace`. Those that are `masked` are fixed at zero."""

    def __init__(self, problem: LinearProblem, form: WeakForm, degree: int, cell_degrees: Array | None = None) -> None:
        self.problem, self.form, self._cell_degrees = problem, form, cell_degrees
        self.dofs = dofs = self._function_space(degree)
        self.liftings = [Lifting(dofs, field, form.patches) for field in range(form.traces)]
        self._testers: dict[Boundary | None, BilinearForm] = {}
        self._mask()
        self.volume = self.bilinear_form(form.terms)
        self.facet_forms = [self.bilinear_form(patch.terms, patch.boundary) for patch in form.patches if patch.terms]
        self.bilinear_forms = [self.volume, *self.facet_forms]
        self._choose_unknowns(np.sum([each.magnitudes() for each in self.bilinear_forms], axis=0))

    def _function_space(self, degree: int) -> FunctionSpace:
        return FunctionSpace(self.problem.polytope, self.problem.elements, degree)

    def _mask(self) -> None:
        """Find the modes that are given, masked or tied. A velocity needs all the modes of its unknown."""
        problem, self._given = self.problem, np.concatenate([lifting.fixed for lifting in self.liftings])
        walls = [(each.boundary, own) for each in self.form.patches for own in each.relations.values()]
        followers = {place: problem.rows[row].operators for place, row in problem.local.items()}
        constraints = self.dofs.constraints(self._given, self._cell_degrees, self._joins(), walls, followers)
        self.masked, self.tied_modes, self.ties = constraints

    @cached_property
    def is_used(self) -> Array:
        """Which modes a matrix of the cells needs: all but the masked ones, unless those are tied."""
        is_used = np.ones(self.dofs.size, dtype=bool)
        is_used[np.setdiff1d(self.masked, self.tied_modes)] = False
        return is_used

    def _choose_unknowns(self, magnitudes: Array) -> None:
        """The free modes with their scales, and then a multiplier for each point or integral condition."""
        problem, dofs = self.problem, self.dofs
        if problem.pressures:
            magnitudes = magnitudes + self.bilinear_form(self.pressure_masses()).magnitudes()
        super().__init__(dofs.domain.triangulation, dofs.by_cell, np.append(self._given, self.masked), magnitudes)
        rows = [self.functional(problem.rows[row].operators) for row in problem.constraints]
        functionals = np.reshape(rows, (-1, dofs.size))
        self.functional_norms = np.hypot.reduce(np.abs(self.tested(functionals.conj())), axis=1, initial=TINY)
        self.functionals = functionals / self.functional_norms[:, None]
        self.border, self.size = self.tested(self.functionals.conj()).conj(), len(self.free) + len(rows)

    def _joins(self) -> list[Join]:
        """One for each periodic field. A pressure follows its velocity."""
        problem, joins = self.problem, list(self.problem.periodic.values())
        velocities = {j for row in problem.pressures.values() for j in problem.rows[row].operators}
        joins += [(p, trace) for j, trace in joins if j in velocities for p in problem.pressures]
        return [Join(field, *trace.parts(problem.domain), trace.phase) for field, trace in joins]

    def pressure_masses(self) -> Terms:
        """Integrals of the size of Schur's complement, in each pressure."""
        ones = np.ones((1, self.dofs.numbers.shape[2]))
        return {Integrand(*2 * [FieldDerivative(p, 0)]): self.form.diffusion[p] * ones for p in self.problem.pressures}

    def apply(self, vector: Array, lift: Array | float = 0.0) -> Array:
        """The bordered operator.

        The lift is added first, since on a thin cell it and the rest have huge gradients that cancel.
        """
        whole, multipliers = lift + self.whole(vector), vector[len(self.free) :]
        return np.concatenate([self.image(whole) + multipliers @ self.border.conj(), self.functionals @ whole])

    def image(self, whole: Array) -> Array:
        """The rows of the free modes, for a whole vector."""
        return self.tested(np.asarray(sum(each.apply(whole) for each in self.bilinear_forms)) if whole.any() else whole)

    def reactions(self, whole: Array) -> float:
        """The size of the terms without derivatives."""
        return self.length(
            self.tested(np.sum([each.without_derivatives.apply(whole) for each in self.bilinear_forms], axis=0))
        )

    def loads(self, data: Sequence[Load]) -> list[Array]:
        """Their right side, in parts."""
        return list(map(self.tested, self.integrals(data)))

    def integrals(self, data: Sequence[Load]) -> list[Array]:
        """The same against all the modes."""
        loads = []
        for sides, terms in self.form.loads(data):
            cells = (sides or self.dofs.domain).triangulation
            series = {test: stretched(values, cells, self.dofs.modes.degree) for test, values in terms.items()}
            loads.append(self.tester(sides).tested(series))
        return loads

    def lift(self, data: Mapping[int, Fun]) -> Lift:
        """From the right side of each row."""
        fits, misfits = zip(*(lifting.fit(lifting.values(data)) for lifting in self.liftings), strict=True)
        whole = np.zeros(self.dofs.size, dtype=np.result_type(*fits))
        whole[self._given] = np.concatenate(fits)
        return Lift(self.completed(whole), length(whole / self.scales), max(misfits))

    def length(self, vector: Array) -> float:
        """The norm of a vector of unknowns, or of rows."""
        return length(vector)

    def bilinear_form(self, terms: Terms, sides: Boundary | None = None) -> BilinearForm:
        """Terms on the cells, or on some of their sides."""
        dofs = self.dofs
        if sides is None:
            return bilinear_form(dofs.domain.triangulation, dofs.modes, terms, dofs.numbers, dofs.size)
        modes = reference_modes(sides.dim, dofs.modes.degree)
        return bilinear_form(sides.triangulation, modes, terms, dofs.numbers_on(sides), dofs.size)

    def tester(self, sides: Boundary | None) -> BilinearForm:
        """A form that can integrate loads on the cells, or on some of their sides."""
        return self._testers.get(sides) or self._testers.setdefault(sides, self.bilinear_form({}, sides))

    def fields(self, whole: Array) -> list[Fun]:
        """The functions of a whole vector."""
        values, domain = self.dofs.modes.derivatives[0], self.problem.polytope
        return [
            Fun.from_coefficients(domain, (values @ whole[numbers]).ravel()) for numbers in self.tester(None).numbers
        ]

    def matrix(self, forms: list[BilinearForm], width: int | None = None) -> sparse.csc_array:
        """The scaled matrix of the free modes."""
        total = sum((each.matrix(width) for each in forms), sparse.csc_array((self.volume.size,) * 2))
        total = sparse.csc_array(self.tied(total))
        return scaled(total, self.scales, self.scales)[:, self.free][self.free]

    @cached_property
    def cell_tree(self) -> Array:
        """A cell's own velocities cannot fix all its pressure on a wall, so that waits for those of a neighbour."""
        tree = super().cell_tree.copy()
        if self.problem.pressures and len(self.cells.facets):
            sides = Boundary(self.dofs.domain, self.cells.facet_cells, self.cells.facet_sides)
            nodes, walls = tree[self.numbers[0]], self.dofs.numbers_on(sides)
            later = np.where(nodes < nodes.max(axis=0), nodes, ROOT).max(axis=0)[sides.cells]
            for pressure in self.problem.pressures:
                np.minimum.at(tree, walls[pressure], np.broadcast_to(later, walls[pressure].shape))
        return tree

    def tree(self, matrix: sparse.csc_array, unknowns: Array) -> Array:
        """A dissection of the cells that goes on into each cell's lattice, for some modes and their matrix."""
        modes, tree = self.dofs.modes, self.cell_tree[unknowns]
        if self.problem.pressures:  # a part of a cell is no stable pair
            return tree
        chains = np.zeros((modes.dim, self.dofs.size), dtype=int)
        chains[:, self.dofs.numbers] = Lattice(modes.dim, modes.degree).chains[:, None, :, None]
        sources = 1 if self.ties is None else np.bincount(self.ties.indices, minlength=self.dofs.size)
        own = np.flatnonzero((np.bincount(self.numbers.ravel()) * sources == 1)[unknowns])
        inner = matrix if len(own) == len(tree) else matrix[:, own][own]
        tree[own] = grafted(tree[own], lattice_tree(chains[:, unknowns[own]], inner))
        return tree

    def functional(self, operators: Mapping[int, Operator]) -> Array:
        """The row of a point or integral condition, from its operator on each field."""
        return functional_row(self.dofs, operators)
