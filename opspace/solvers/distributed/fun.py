"""A solution whose cells stay on the ranks that computed them."""

from pathlib import Path
from typing import cast, overload

import numpy as np
from numpy.typing import ArrayLike

from ...arguments import as_count
from ...arrays import Array, length, read_only
from ...discretisations.galerkin.weak_form import by_cell
from ...domains.meshes.mesh import Mesh
from ...domains.meshes.part import Part
from ...errors import InvalidValueError
from ...functions.fun import Fun, Solution, Value, with_info
from ...functions.info import SolveInfo
from ...io.files import FilePath, as_path
from ...io.vtk import write_vtk, write_vtk_index
from ...operators.arithmetic import Operand
from .team import Team


class DistributedFun(Operand):
    """What `solve` gives with `comm=`. Every rank must call each method, with the same arguments.

    `local` is an ordinary Fun on this rank's cells, or None if it has none. `cells` has their numbers in the mesh.

    >>> from mpi4py import MPI
    >>> from opspace import Dirichlet, DistributedFun, Laplacian, Mesh, Unknown, solve
    >>> u = Unknown(Mesh([(0, 0), (1, 0), (1, 1), (0, 1)], [(0, 1, 2), (0, 2, 3)]))
    >>> shared = solve(Laplacian * u == 0, Dirichlet * u == 2, degree=3, comm=MPI.COMM_WORLD)
    >>> print(isinstance(shared, DistributedFun), f"{shared.integral():.6f}", shared.gather())
    True 2.000000 <Fun of degree 3 on <Mesh of 2 triangles>>
    """

    def __init__(self, team: Team, fun: Fun) -> None:
        part = fun.domain
        assert isinstance(part, Part) and fun.info is not None
        self._team, self._columns = team, by_cell(fun)[:, part.owned]
        self.domain: Mesh = part.whole
        self.info: SolveInfo = fun.info
        self.degree, self.cells = fun.degree, read_only(part.numbers[part.owned])
        self.local = Fun.from_coefficients(part.own_mesh, self._columns.ravel()) if len(self.cells) else None

    @overload
    def __call__(self, *coordinates: float, outside: complex | None = None) -> Value: ...
    @overload
    def __call__(self, *coordinates: ArrayLike, outside: complex | None = None) -> Array: ...
    def __call__(self, *coordinates: ArrayLike, outside: complex | None = None) -> Value | Array:
        """The values at points, on every rank, as a Fun would give them."""
        with self._team.call():
            # The zero function checks the arguments, and fills in the points outside.
            values = np.array(Fun(0, self.domain)(*coordinates, outside=outside))
            points = np.stack([axis.ravel() for axis in np.broadcast_arrays(*coordinates)], axis=1).astype(float)
            self._team.check_same("the points", points)
            holders = self.domain.triangulation.locator.locate(points)[0]
            mine = np.flatnonzero(np.isin(holders, self.cells))
            found = self._columns[0, :0] if self.local is None else self.local(*points[mine].T)
            places, pieces = map(np.concatenate, zip(*self._team.gather((mine, found)), strict=True))
            values = values.astype(np.result_type(values, pieces))
            values.flat[places] = pieces
        return values[()]

    def integral(self) -> Value:
        """The integral over the whole mesh."""
        with self._team.call():
            return cast(Value, sum(self._team.gather(0.0 if self.local is None else self.local.integral())))

    def norm(self) -> float:
        """The L2 norm over the whole mesh."""
        with self._team.call():
            return length(np.array(self._team.gather(0.0 if self.local is None else self.local.norm())))

    @overload
    def gather(self, root: None = None) -> Solution: ...
    @overload
    def gather(self, root: int) -> Solution | None: ...
    def gather(self, root: int | None = None) -> Solution | None:
        """The whole function on every rank; or on `root` alone, with None on the others."""
        with self._team.call():
            if root is not None and as_count(root, "root") >= self._team.size:
                raise InvalidValueError(f"root must be a rank below {self._team.size}, not {root}")
            self._team.check_same("root", root)
            if (pieces := self._team.gather_at(root, (self.cells, self._columns))) is None:
                return None
            cells, columns = map(np.hstack, zip(*pieces, strict=True))
            return with_info(self.domain.space, columns[:, np.argsort(cells)].ravel(), self.info)

    def to_vtk(self, path: FilePath, name: str = "u") -> None:
        """Write a .pvtu file, with a .vtu beside it from each rank. A .vtu or .vtk is gathered and written whole."""
        with self._team.call():
            target = as_path(path)
            self._team.check_same("the file and the name", str(target), name)
            if target.suffix.lower() == ".pvtu":
                self._write_pieces(target, name)
                return
        whole = self.gather(root=0)
        with self._team.call():
            if whole is not None:
                whole.to_vtk(target, name)

    def __repr__(self) -> str:
        return f"<DistributedFun of degree {self.degree} on {self.domain!r}, which gather() makes a Fun>"

    def _write_pieces(self, path: Path, name: str) -> None:
        piece, fields = path.with_name(f"{path.stem}_{self._team.rank}.vtu"), None
        if self.local is not None:
            fields = write_vtk(piece, self.local.space, self.local.coefficients, name, self.cells)
        written = [each for each in self._team.gather(fields and (piece.name, fields)) if each]
        if self._team.rank == 0:
            write_vtk_index(path, [piece for piece, _ in written], written[0][1])
