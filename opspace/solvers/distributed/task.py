"""`solve` with a communicator."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import Any

from ...arrays import Array
from ...discretisations.method import Method
from ...domains.domain import Region
from ...domains.meshes.mesh import Mesh
from ...domains.meshes.part import Part, partition
from ...domains.selection import Selection, select_facets
from ...equations.expression import Equation
from ...equations.problem import Problem, unknowns_in
from ...errors import MissingExtraError, UnsupportedProblemError
from ...extras import require
from ...operators.basic import Evaluation
from ...operators.boundary import BoundaryTrace
from ...operators.operator import leaves_of
from ..adaptivity.task import Candidate, ErrorEstimate
from ..linear import LinearTask
from .fun import DistributedFun
from .galerkin import MOST_MODES, DistributedMethod
from .layout import Entities
from .team import Team

_NO_CONSTRAINTS = "with comm=, there can be no point or integral conditions"


class DistributedTask(LinearTask):
    """Its problem is posed on this rank's part, while its degrees are chosen for the whole mesh."""

    method: DistributedMethod

    def __init__(self, equations: Sequence[Equation], method: str | None, team: Team) -> None:
        if require("petsc4py.PETSc").COMM_WORLD.size != require("mpi4py.MPI").COMM_WORLD.size:
            raise MissingExtraError(
                "PETSc was built without the MPI that mpi4py uses; docs/mpi.md says how to build it"
            )
        self._team, self._mesh = team, _mesh_of(equations, method)
        if self._mesh.triangulation.bend:
            raise UnsupportedProblemError("with comm=, the cells must be straight")
        self.cost = 1 / team.size
        team.check_same("the mesh", self._mesh.points, self._mesh.cells)
        self._owners = partition(self._mesh, team.size)
        part = Part(self._mesh, self._owners == team.rank, list(_selections(equations, self._mesh)))
        if (problem := Problem(equations, part)).constraints:
            raise UnsupportedProblemError(_NO_CONSTRAINTS)
        super().__init__(problem, DistributedMethod.name)

    @property
    def domain(self) -> Region:
        return self._mesh

    @property
    def highest_degree(self) -> int:
        space = self._mesh.space
        most = MOST_MODES // len(self.problem.unknowns) * space.cell_count
        return bisect_right(range(MOST_MODES), most, key=space.dimension) - 1

    def candidate(self, degree: int) -> Candidate:
        """Errors are shared first, so that all ranks free PETSc's objects together, and catch the same error."""
        with self.method.cleanup, self._team.together():
            return super().candidate(degree)

    def present(self, result: ErrorEstimate) -> Any:
        """A `DistributedFun`, or one for each unknown."""
        (found,) = result.solutions()
        funs = tuple(DistributedFun(self._team, fun) for fun in (found if isinstance(found, tuple) else [found]))
        return funs if isinstance(found, tuple) else funs[0]

    def _attempt(self, kind: type[Method]) -> Method:
        return DistributedMethod(self.problem, self._team, Entities(self._mesh.triangulation, self._owners))


def _mesh_of(equations: Sequence[Equation], method: str | None) -> Mesh:
    unknowns = unknowns_in(equations)
    mesh = unknowns[0].domain
    if not isinstance(mesh, Mesh) or any(unknown.space != mesh.space for unknown in unknowns):
        raise UnsupportedProblemError(f"with comm=, every unknown must be Unknown(mesh) on one Mesh, not {unknowns}")
    if any(equation.expression.nonlinear for equation in equations):
        raise UnsupportedProblemError("with comm=, the equations must be linear")
    if method not in (None, DistributedMethod.name):
        raise UnsupportedProblemError(f"with comm=, the method is {DistributedMethod.name!r}, not {method!r}")
    return mesh


def _selections(equations: Sequence[Equation], mesh: Mesh) -> Iterator[Array]:
    """The facets of each condition, and of each predicate in it, since one that matches nothing is an error."""
    for leaf in (leaf for each in equations for _, operator in each.expression.terms for leaf in leaves_of(operator)):
        if isinstance(leaf, Evaluation):
            raise UnsupportedProblemError(_NO_CONSTRAINTS)
        if isinstance(leaf, BoundaryTrace):
            yield from (select_facets(mesh, on) for on in (leaf.on, *_predicates(leaf.on)))


def _predicates(on: Selection) -> list[Selection]:
    if isinstance(on, tuple):
        return [each for part in on for each in ([part] if callable(part) else _predicates(part))]
    return []
