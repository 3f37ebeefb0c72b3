"""The discrete problem on one rank's share. A vector has all the modes there, and ghosts have their owners' values.

So Newton's method and the time steppers run unchanged on every rank, and all take the same decisions.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse

from ...arrays import Array, share
from ...assembly.discrete_problem import DiscreteProblem, Jacobian
from ...assembly.galerkin.assembler import GalerkinAssembler
from ...assembly.galerkin.lifting import Lifting
from ...assembly.galerkin.solver import reactions
from ...assembly.inverses.square import BlockSolver, Square
from ...assembly.inverses.structure import Cost, Refined, Solver, Structure
from ...domains.cells import Boundary
from ...domains.domain import Domain
from ...forms.data import Load
from ...forms.placed_form import PlacedForm
from ...functions.fun import Fun
from ...functions.norms import Norm
from ...linalg.direct.factorise import Inverse
from ...linalg.maps import LinearMap
from .condensation import SharedSolver, StaticCondensation
from .ownership import Ownership
from .skeleton import Skeleton
from .space import OverlapSolver, SharedSpace, trace_of, weighted

_SECONDS_PER_ENTRY = 3e-7  # of PETSc's matrix, to set it up or to solve with it; from Poisson's equation at degree 4


class DistributedAssembler(GalerkinAssembler):
    """The rows of the ghosts are not whole. Those of point and integral conditions have only this rank's part."""

    space: SharedSpace
    keeps_cells, _is_small = True, False

    def __init__(self, problem: PlacedForm, space: SharedSpace, norm: Norm) -> None:
        super().__init__(problem, space)
        self.ownership, self.norm, self.share = space.ownership, norm, space.share
        self.structure: SharedSquare = SharedSquare(space, space.ownership, self.is_fixed)

    def tested(self, row: int, load: Load) -> Array:
        if row in self.problem.constraints and self.share.team.rank:
            return np.zeros(self.height)
        return super().tested(row, load)

    def boundary_misfit(self, load: Callable[[int], Load]) -> float:
        return self.space.misfit({index: load(index).value for index in self._form.fitted})

    def _given_rows(self, liftings: Sequence[Lifting]) -> sparse.csr_array:
        """A fit is collective, and some ranks have no data to ask for one. So its normal equations are rows."""
        traces = [trace_of(each, self.size) for each in liftings]
        return sum((each.T @ each for each in traces), super()._given_rows([]))

    def _fitted(self, row: int, data: Fun) -> Array:
        lifting = self.space.liftings[self._form.fitted[row]]
        return np.asarray(weighted(lifting, {row: data}).ravel() @ trace_of(lifting, self.size))

    def _counted(self, functional: LinearMap, domain: Domain) -> LinearMap:
        owned = self.share.owned[domain.cells] if isinstance(domain, Boundary) else self.share.owned
        return functional.after(
            LinearMap.of(sparse.diags_array(np.resize(1.0 * owned, functional.matrix(None).shape[1])))
        )

    def guess(self, place: int, series: Array) -> Array:
        """The ranks must agree on the modes that they share."""
        return self.vector(place, series)

    def _nearest(self, place: int, series: Array, mean: Array, is_exact: bool) -> Array:
        if not self.share.team.any(not is_exact):
            return mean
        space, matrix = self.share.space, self.embedding(place)
        tests = matrix.T * (space.mean_squares(self.degree) * self.share.triangulation.measures.sum())
        tree = np.resize(self.space.cell_tree, self.size)
        return OverlapSolver(self.ownership, tests @ matrix, tree)(tests @ series)


class DistributedProblem(DiscreteProblem):
    """Every method but `fields` is collective."""

    _assembler: DistributedAssembler
    _structure: "SharedSquare"

    def __init__(self, assembler: DistributedAssembler, start: Sequence[Fun]) -> None:
        self.ownership, self.norm, self._team = assembler.ownership, assembler.norm, assembler.share.team
        super().__init__(assembler, start)
        self.unknowns = self.ownership.on(~assembler.structure.is_fixed).dimension(assembler.size)

    @property
    def skeleton(self) -> Skeleton:
        """That of its matrices."""
        return self._structure.skeleton

    @property
    def operators(self) -> tuple[LinearMap, LinearMap]:
        """L and M on this rank."""
        return self._linear, self._mass

    @contextmanager
    def iterating(self) -> Iterator[None]:
        with super().iterating(), self._team.together():
            yield

    def expect_solves(self, count: int) -> None:
        """PETSc does those."""

    def jacobian(self, vector: Array | None = None, time: float = 0.0, exact: bool = True) -> Jacobian:
        with self._team.together():
            return super().jacobian(vector, time)

    def check_defined(self, vector: Array, time: float = 0.0) -> None:
        with self._team.together():
            super().check_defined(vector, time)

    def series(self, vectors: Array) -> Array:
        """Those of the cells that it owns."""
        share = self._assembler.share
        weights = share.owned * np.sqrt(share.triangulation.measures.sum() / share.piece.measure)
        return np.asarray(super().series(vectors) * np.resize(weights, sum(self.series_lengths))[:, None])

    def summed(self, values: Array) -> Array:
        return np.asarray(self._team.sum(values))

    def forced_rate(self, vector: Array) -> float:
        multipliers = vector * (np.arange(len(vector)) >= self.skeleton.ownership.modes)
        forces = self._parted(self._linear.apply(self._joined(multipliers[:, None])))
        return share(*map(self.skeleton.ownership.length, (forces, self.mass(vector[:, None]))))

    @cached_property
    def is_constrained(self) -> bool:
        return self._team.any(not self.mass(self.random()[:, None]).all())

    def random(self) -> Array:
        return self._structure.ownership.random(self.size)

    def _is_complex(self, start: Sequence[Fun]) -> bool:
        return self._team.any(super()._is_complex(start))

    def _densified(self, operator: LinearMap) -> LinearMap:
        return operator

    def _parted(self, vectors: Array) -> Array:
        return super()._parted(self.ownership.completed(vectors))


class SharedSquare(Structure):
    """As for `Square`, the rows of the fixed modes involve no others."""

    def __init__(self, space: SharedSpace, ownership: Ownership, is_fixed: Array, parts: int = 1) -> None:
        self.space, self.ownership, self.is_fixed, self._parts = space, ownership, is_fixed, parts
        self.free, self.multipliers = np.flatnonzero(~is_fixed), len(is_fixed) - ownership.modes

    @cached_property
    def skeleton(self) -> Skeleton:
        """What PETSc solves for."""
        return Skeleton(self.space, self.ownership, self.is_fixed, self._parts)

    def solver(self, operator: LinearMap, checked: bool) -> Solver:
        with self.ownership.team.together():
            return _BlockSolver(self, operator, checked)

    def doubled(self) -> "SharedSquare":
        space = self.space
        numbers = (2 * space.dofs.numbers[:, None] + np.arange(2)[:, None, None]).reshape(-1, space.share.cell_count)
        ownership = Ownership(space.share, numbers, 2 * len(space.problem.constraints))
        return SharedSquare(space, ownership, np.repeat(self.is_fixed, 2), 2)


class FreeSolver:
    """For the block of the modes that are not fixed."""

    def __init__(self, skeleton: Skeleton, operator: LinearMap, checked: bool = False) -> None:
        ownership, inverse = skeleton.ownership, StaticCondensation(skeleton, operator)
        self.scales, self.interface = (scales := inverse.scales * ~skeleton.is_fixed), inverse.interface

        def apply(vector: Array) -> Array:
            return np.asarray(scales * ownership.completed(operator.apply((scales * vector)[:, None])[:, 0]))

        self.all_scales, self.solver = inverse.scales, SharedSolver(apply, inverse, ownership, checked)

    def __call__(self, right: Array, reduction: float) -> Array:
        return np.asarray(self.scales * self.solver.correct(self.scales * right, reduction))


class _BlockSolver(BlockSolver):
    """Its scaled vectors have all the modes of the share, and are zero at the fixed ones."""

    def __init__(self, structure: SharedSquare, operator: LinearMap, checked: bool) -> None:
        super().__init__(cast(Square, structure), operator)
        self._shared, self._inner = structure, structure.ownership
        self._inside = inside = FreeSolver(structure.skeleton, operator, checked)
        self._rows, self._solver = inside.scales, inside.solver
        self.cost = Cost(*2 * [1e-2 + _SECONDS_PER_ENTRY * inside.interface.entries])

    def refined(self, right: Array) -> Refined:
        self._inside.interface.iterations = 0
        return super().refined(right)._replace(iterations=self._inside.interface.iterations)

    def _image(self, vector: Array) -> Array:
        return self._shared.ownership.completed(super()._image(vector))

    def _restricted(self, residual: Array) -> Array:
        return np.asarray(self._rows * residual)

    def _extended(self, scaled: Array) -> Array:
        return np.asarray(self._rows * scaled)

    def _scaled(self, vector: Array) -> Array:
        return np.divide(vector, self._rows, out=0 * vector, where=~self._shared.is_fixed)

    def _lift(self, right: Array) -> Array | None:
        return self._on_boundary(right) if self._shared.ownership.team.any(right[self._shared.is_fixed].any()) else None

    @cached_property
    def _on_boundary(self) -> Inverse:
        rest, mask = self._operator.by_cells()[1], sparse.diags_array(1.0 * self._shared.is_fixed)
        matrix = 0 * mask if rest is None else sparse.csr_array(rest.matrix(None))
        return OverlapSolver(self._shared.ownership, mask @ matrix @ mask)

    def _size_of_lift(self, lift: Array) -> float:
        return self._inner.length(lift / self._inside.all_scales)

    def _terms(self, vector: Array, scaled: Array) -> float:
        terms = self._shared.ownership.completed(reactions(self._shared.space, self._operator, vector))
        return self._inner.length(self._restricted(terms))
