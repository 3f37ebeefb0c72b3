"""The cells that one rank works on, and a stand-in for a mesh that only the root holds."""

from collections.abc import Callable, Hashable
from typing import Any, NoReturn

from ...domains.domain import Domain
from ...domains.meshes.mesh import Mesh, mesh_on_root
from ...domains.meshes.part import MeshPiece, Part
from ...errors import InvalidTypeError, UnsupportedProblemError
from .team import Team


class MeshOnRoot(Mesh):
    """Only rank 0 has the mesh, as `held`. It lies in an `origin` that all ranks have, if there is one."""

    def __init__(self, team: Team, make: Callable[[], Any], origin: Mesh | None = None) -> None:
        with team.together():
            self.held: Any = None if team.rank else make()
            if not team.rank and (not isinstance(self.held, Mesh) or isinstance(self.held, MeshOnRoot)):
                raise InvalidTypeError(f"on_root needs a callable that gives a Mesh, but it gave {self.held!r:.80}")
        facts = self.held and (self.held.dim, self.held.cell_count, repr(self.held))
        self._dim, self._count, self._name = team.gather(facts)[0]
        self.team, self._origin = team, origin

    @property
    def dim(self) -> int:
        return int(self._dim)

    @property
    def ambient_dim(self) -> int:
        return self.dim

    @property
    def cell_count(self) -> int:
        return int(self._count)

    @property
    def labels(self) -> Hashable:
        return ()

    @property
    def _triangulation(self) -> NoReturn:  # type: ignore[override]
        raise UnsupportedProblemError(
            "only rank 0 holds this mesh, so it serves only for unknowns in a call with comm=. Give data as numbers, "
            "callables or dictionaries by region."
        )

    _boundaries = _regions = _triangulation

    def lies_in(self, other: Domain) -> bool:
        return other is self or bool(self._origin and self._origin.lies_in(other))

    def __repr__(self) -> str:
        return str(self._name)

    @property
    def _key(self) -> Hashable:
        return id(self)


class Share(Part):
    """This rank's part. Its mesh `is_stable` if no cell needs cutting for a pressure."""

    def __init__(self, team: Team, whole: Mesh, piece: MeshPiece, is_stable: bool) -> None:
        super().__init__(piece, team.rank, whole)
        self.team, self.is_stable = team, is_stable

    def fetched(self, root: int | None) -> Mesh:
        """The whole mesh, for one rank or for all. It is collective."""
        if not isinstance(self.whole, MeshOnRoot):
            return self.whole
        held = self.whole.held
        mesh: Mesh = self.team.scatter(
            lambda: (held if root in (None, rank) else None for rank in range(self.team.size))
        )
        return held or mesh


@mesh_on_root.register(object)
def _on_root(make: Any, comm: Any) -> Mesh:
    if not callable(make):
        raise InvalidTypeError(f"on_root needs a callable that gives a Mesh, such as a lambda, not {make!r:.80}")
    with (team := Team(comm)).call():
        return MeshOnRoot(team, make)
