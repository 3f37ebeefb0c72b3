"""The wall on one rank's share. A vector has all the modes there, and ghosts always have their owners' values.

So Newton's method and the time steppers run unchanged on every rank, and all take the same decisions.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np
from scipy import sparse

from ...arrays import Array, length, share
from ...discretisations.discretisation import Discretisation, Jacobian
from ...discretisations.galerkin.lifting import Lifting
from ...discretisations.galerkin.parts import GalerkinParts
from ...discretisations.galerkin.split_form import SplitForm
from ...discretisations.structure import Cost, Leftover, Solver, Structure
from ...domains.cells import Boundary
from ...domains.domain import Domain
from ...equations.data import Load
from ...equations.split import SplitProblem
from ...functions.fun import Fun
from ...functions.norms import Norm
from ...linalg.maps import LinearMap
from .assembly import DistributedAssembly, OverlapSolver, trace_of, weighted
from .condensation import SharedSolver, StaticCondensation
from .ownership import Ownership
from .skeleton import Skeleton

_SECONDS_PER_ENTRY = 3e-7  # of PETSc's matrix, to set it up or to solve with it; from Poisson's equation at degree 4


class DistributedParts(GalerkinParts):
    """The rows of the ghosts are not whole. Those of point and integral conditions have only this rank's part."""

    _assembly: DistributedAssembly
    _condenses = True

    def __init__(self, split: SplitProblem, form: SplitForm, assembly: DistributedAssembly, norm: Norm) -> None:
        super().__init__(split, form, assembly)
        self.ownership, self.norm, self.share = assembly.ownership, norm, assembly.share
        self.structure: SharedSquare = SharedSquare(assembly, assembly.ownership, assembly.is_fixed)

    def discretisation(self, start: Sequence[Fun] = ()) -> "DistributedDiscretisation":
        return DistributedDiscretisation(self, start)

    def tester(self, row: int, degree: int) -> Callable[[Array], Array]:
        if row in self.problem.constraints and self.share.team.rank:
            return lambda series: np.zeros(self.height)
        return super().tester(row, degree)

    def boundary_misfit(self, load: Callable[[int], Load]) -> float:
        return self._assembly.lift({index: load(index).value for index in self._form.fitted}).misfit

    def _given_rows(self, liftings: Sequence[Lifting]) -> sparse.csr_array:
        """A fit is collective, and some ranks have no data to ask for one. So its normal equations are rows."""
        traces = [trace_of(each, self.size) for each in liftings]
        return sum((each.T @ each for each in traces), super()._given_rows([]))

    def _fitted(self, row: int, series: Array) -> Array:
        lifting = self._assembly.liftings[self._form.fitted[row]]
        data = {row: Fun.from_coefficients(self.problem.rows[row].range_space, series)}
        return np.asarray(weighted(lifting, data).ravel() @ trace_of(lifting, self.size))

    def _counted(self, functional: LinearMap, domain: Domain) -> LinearMap:
        owned = self.share.owned[domain.cells] if isinstance(domain, Boundary) else self.share.owned
        return functional.after(
            LinearMap.of(sparse.diags_array(np.resize(1.0 * owned, functional.matrix(None).shape[1])))
        )

    def _nearest(self, place: int, series: Array, mean: Array, is_exact: bool) -> Array:
        if not self.share.team.any(not is_exact):
            return mean
        space, matrix = self.share.space, self.embedding(place)
        tests = matrix.T * (space.mean_squares(self.degree) * self.share.triangulation.measures.sum())
        tree = np.resize(self._assembly.cell_tree, self.size)
        return OverlapSolver(self.ownership, tests @ matrix, tree)(tests @ series)


class DistributedDiscretisation(Discretisation):
    """Every method but `fields` is collective."""

    _parts: DistributedParts
    _structure: "SharedSquare"

    def __init__(self, parts: DistributedParts, start: Sequence[Fun]) -> None:
        self.ownership, self.norm, self._team = parts.ownership, parts.norm, parts.share.team
        super().__init__(parts, start)
        self.unknowns = self.ownership.on(~parts.structure.is_fixed).dimension(parts.size)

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
        share = self._parts.share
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
        return self._team.any(not self.mass(self._random()[:, None]).all())

    def _random(self) -> Array:
        return self._structure.ownership.random(self.size)

    def _is_complex(self, start: Sequence[Fun]) -> bool:
        return self._team.any(super()._is_complex(start))

    def _densified(self, operator: LinearMap) -> LinearMap:
        return operator

    def _parted(self, vectors: Array) -> Array:
        return super()._parted(self.ownership.completed(vectors))


class SharedSquare(Structure):
    """As for `Square`, the rows of the fixed modes involve no others."""

    def __init__(self, assembly: DistributedAssembly, ownership: Ownership, is_fixed: Array, parts: int = 1) -> None:
        self._assembly, self.ownership, self.is_fixed, self._parts = assembly, ownership, is_fixed, parts
        self.free = np.flatnonzero(~is_fixed)

    @cached_property
    def skeleton(self) -> Skeleton:
        """What PETSc solves for."""
        return Skeleton(self._assembly, self.ownership, self.is_fixed, self._parts)

    def solver(self, operator: LinearMap, checked: bool) -> Solver:
        with self.ownership.team.together():
            return _BlockSolver(self, operator, checked)

    def doubled(self) -> "SharedSquare":
        assembly = self._assembly
        numbers = (2 * assembly.dofs.numbers[:, None] + np.arange(2)[:, None, None]).reshape(
            -1, assembly.share.cell_count
        )
        ownership = Ownership(assembly.share, numbers, 2 * len(assembly.problem.constraints))
        return SharedSquare(assembly, ownership, np.repeat(self.is_fixed, 2), 2)


class FreeSolver:
    """For the block of the modes that are not fixed."""

    def __init__(self, skeleton: Skeleton, operator: LinearMap, checked: bool = False) -> None:
        ownership, inverse = skeleton.ownership, StaticCondensation(skeleton, operator)
        self.scales, self.entries = (scales := inverse.scales * ~skeleton.is_fixed), inverse.interface.entries

        def apply(vector: Array) -> Array:
            return np.asarray(scales * ownership.completed(operator.apply((scales * vector)[:, None])[:, 0]))

        self._solver = SharedSolver(apply, inverse, ownership, checked)

    def __call__(self, right: Array, reduction: float) -> Array:
        return np.asarray(self.scales * self._solver.correct(self.scales * right, reduction))


class _BlockSolver(Solver):
    def __init__(self, structure: SharedSquare, operator: LinearMap, checked: bool) -> None:
        self._ownership, self._is_fixed, self._operator = structure.ownership, structure.is_fixed, operator
        rest, mask = (
            operator.rest if operator.blocks else operator.matrix(None),
            sparse.diags_array(1.0 * self._is_fixed),
        )
        self._on_boundary = OverlapSolver(
            self._ownership, mask @ (0 * mask if rest is None else sparse.csr_array(rest)) @ mask
        )
        self._inside = FreeSolver(structure.skeleton, operator, checked)
        self.cost = Cost(*2 * [1e-2 + _SECONDS_PER_ENTRY * self._inside.entries])

    def __call__(self, right: Array, reduction: float = 1e-12) -> Array:
        if not self._ownership.team.any(right[self._is_fixed].any()):
            return self._inside(right, reduction)
        lift = self._on_boundary(right)
        return lift + self._inside(right - self._image(lift), reduction)

    def leftover(self, residual: Array, vector: Array) -> Leftover:
        scales, size_of = self._inside.scales, self._ownership.length
        scaled = np.divide(vector, scales, out=0 * vector, where=~self._is_fixed)
        size = size_of(scaled) + size_of(scales * self._image(vector * self._is_fixed))
        imbalance = share(length(scaled[self._ownership.modes :]), size)
        return Leftover(share(size_of(residual * scales), size), imbalance, 0.0, imbalance)

    def _image(self, vector: Array) -> Array:
        return self._ownership.completed(self._operator.apply(vector[:, None])[:, 0])
