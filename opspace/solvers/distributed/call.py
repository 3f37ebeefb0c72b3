"""`solve`, `eigs` and `evolve` with a communicator: sharing out the cells, and presenting what was found on them."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ...arrays import Array
from ...domains.domain import Region
from ...domains.meshes.cutting.splitting import with_one_wall_each
from ...domains.meshes.mesh import Mesh
from ...domains.meshes.part import MeshPiece, pieces
from ...domains.selection import FacetRows, Selection, select_facets
from ...domains.triangulation import on_cells
from ...equations.expression import Equation, Expression, Impulse, unknowns_of
from ...equations.time import at_time
from ...equations.vectors.tensor import Tensor, TensorEquation
from ...errors import OpspaceError, UnsupportedProblemError
from ...functions.alignment import refined_for
from ...functions.fun import Fun
from ...limits import sharing_memory
from ...operators.basic import Evaluation
from ...operators.conditions import PeriodicTrace
from ...operators.operator import Operator, leaves_of
from ...threads import blas_threads
from . import spectrum  # noqa: F401 (it registers its rule)
from .fun import DistributedFun
from .method import UnstableCells
from .share import MeshOnRoot, Share
from .team import Team


def on_ranks(comm: Any, run: Callable[[Region | None], Any], given: Sequence[Any], *options: Any) -> Any:
    """What `run` gives on this rank's share of the cells; or with no communicator, on all of them.

    `given` has the user's equations, expressions and data. The `options` must be the same on all ranks.
    """
    if comm is None:
        return run(None)
    with (team := Team(comm)).call(), sharing_memory(team.neighbours), blas_threads(1):
        with team.together():
            petsc, expressions = team.petsc, [part for each in _flat(given) for part in _expressions(each)]
            mesh = _mesh_of(team, expressions, [each for each in _flat(given) if isinstance(each, Fun)])
        team.check_same("the arguments, and the number of equations,", *options, len(expressions))
        try:
            with team.together():
                found = _run_on(team, run, mesh, expressions)
        except BaseException as error:
            vars(error).update({key: _presented(vars(error)[key]) for key in ("best", "latest") if key in vars(error)})
            raise
        petsc.garbage_cleanup(comm)
        return _presented(found)


def _run_on(team: Team, run: Callable[[Region], Any], mesh: Mesh, expressions: Sequence[Expression]) -> Any:
    held = mesh.held if isinstance(mesh, MeshOnRoot) else mesh
    with suppress(UnstableCells):
        return run(Share(team, mesh, *_piece(team, held, expressions)))
    cut = MeshOnRoot(team, lambda: on_cells(held, with_one_wall_each(held.triangulation)), mesh)
    return run(Share(team, cut, *_piece(team, cut.held, expressions)))


def _piece(team: Team, mesh: Mesh, expressions: Sequence[Expression]) -> tuple[MeshPiece, bool]:
    """That of this rank, and whether no cell of the mesh has two facets. Only the root needs the mesh."""

    def cut() -> Iterator[tuple[MeshPiece, bool]]:
        leaves = list(_leaves(expressions))
        choices = dict.fromkeys(each for leaf in leaves for each in _choices(getattr(leaf, "on", None)))
        selections = dict[Hashable, Array]()
        for place, on in enumerate(choices):
            if not _names_regions(on, mesh):
                selections[np.array(on.rows).tobytes() if isinstance(on, FacetRows) else place] = select_facets(
                    mesh, on
                )
        known = tuple(term for each in expressions for term in each.known)
        with suppress(OpspaceError):  # the step that meets it reports it
            known = at_time(known, 0.0)
        points = [
            each.point for each in (*leaves, *(value for _, value in known)) if isinstance(each, Evaluation | Impulse)
        ]
        is_stable = np.bincount(mesh.triangulation.facet_cells).max() < 2
        return ((each, is_stable) for each in pieces(mesh, team.size, selections, list(map(np.array, points))))

    piece, is_stable = team.scatter(cut)
    return piece, is_stable


def _mesh_of(team: Team, expressions: Sequence[Expression], data: Sequence[Fun]) -> Mesh:
    """That of the unknowns, cut finely enough for every Fun."""
    unknowns = unknowns_of(expressions)
    mesh = unknowns[0].domain if unknowns else None
    if not isinstance(mesh, Mesh) or any(unknown.space != mesh.space for unknown in unknowns):
        raise UnsupportedProblemError(f"with comm=, every unknown must be Unknown(mesh) on one Mesh, not {unknowns}")
    if any(isinstance(leaf, PeriodicTrace) for leaf in _leaves(expressions)):
        raise UnsupportedProblemError("with comm=, there can be no periodic conditions")
    if isinstance(mesh, MeshOnRoot):
        if team.any(not team.rank and not mesh.held):
            raise UnsupportedProblemError("rank 0 of this communicator is not the one that holds the mesh")
        return mesh
    refined = refined_for(mesh, [*((*each.terms, *each.known, *each.nonlinear) for each in expressions), *data])
    assert isinstance(refined, Mesh)
    team.check_same("the mesh", refined.triangulation.points, refined.cells)
    return refined


def _flat(values: Iterable[Any]) -> Iterator[Any]:
    for value in values:
        yield from (
            _flat(value.values() if isinstance(value, dict) else value)
            if isinstance(value, list | tuple | dict)
            else [value]
        )


def _expressions(value: Any) -> Iterator[Expression]:
    """The scalar ones in it, at any depth."""
    if isinstance(value, TensorEquation | Tensor):
        for part in value.parts if isinstance(value, TensorEquation) else value.array.flat:
            yield from _expressions(part)
    elif isinstance(value, Equation | Expression):
        yield from (value.expression if isinstance(value, Equation) else value).walk()
    elif isinstance(value, Operator):
        yield Expression(known=((value, 1.0),))


def _leaves(expressions: Sequence[Expression]) -> Iterator[Operator]:
    for each in expressions:
        for operator in (*(own for _, own in each.terms), *(own for own, _ in (*each.known, *each.nonlinear))):
            yield from leaves_of(operator)


def _choices(on: Selection) -> list[Selection]:
    """A selection, and its parts but for numbers of facets, since one that matches nothing is an error."""
    parts = (
        [each for part in on if not isinstance(part, int) for each in _choices(part)] if isinstance(on, tuple) else []
    )
    return [on, *parts]


def _names_regions(on: Selection, mesh: Mesh) -> bool:
    """As that of an integral may."""
    names = on if isinstance(on, tuple) else [on]
    return any(isinstance(name, str) and name in mesh.regions and name not in mesh.boundaries for name in names)


def _presented(value: Any) -> Any:
    if isinstance(value, Fun):
        return DistributedFun(value)
    return type(value)(map(_presented, value)) if type(value) in (list, tuple) else value
