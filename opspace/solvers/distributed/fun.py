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
from ...functions.fun import Fun, Solution, with_info
from ...functions.info import SolveInfo
from ...functions.queries import Value, broadcast_points, value_outside
from ...io.files import FilePath, as_path
from ...io.subdivision import Series
from ...io.vtk import write_vtk, write_vtk_index
from ...operators.arithmetic import Operand
from .team import Team


class DistributedFun(Operand):
    """What `solve` gives with `comm=`. Every rank must call each method, with the same arguments.

    An error on one rank during a call is raised on all. Any one rank may read the attributes.

    Attributes
    ----------
    local : Fun or None
        An ordinary Fun on this rank's cells, or None if it has none.
    cells : ndarray
        The numbers of those cells in the mesh.
    domain : Mesh
        The whole mesh.
    degree : int
        The degree on each cell.
    info : SolveInfo
        How the solution was found.

    Examples
    --------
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
        """The values at points, on every rank, as a Fun would give them.

        Parameters
        ----------
        *coordinates : array_like
            x, y, ...: one real argument for each coordinate of the domain.
        outside : number, optional
            The value at points outside the domain, such as `np.nan`. By default such a point raises.

        Returns
        -------
        float or complex or ndarray
            The values, in the shape of the broadcast coordinates.

        Raises
        ------
        DomainError
            If a point lies outside the mesh, and `outside` is not given.
        TypeError
            If the coordinates are too few, too many or not real.
        ValueError
            If they do not broadcast, or differ between the ranks.
        """
        with self._team.call():
            points, shape = broadcast_points(coordinates, self.domain)
            holders = self.domain.triangulation.locate(points)[0]
            fill = value_outside(outside, self.domain, points[holders < 0])
            self._team.check_same("the points", points)
            mine = np.flatnonzero(np.isin(holders, self.cells))
            found = self._columns[0, :0] if self.local is None else self.local(*points[mine].T)
            places, pieces = map(np.concatenate, zip(*self._team.gather((mine, found)), strict=True))
            values = np.full(shape, fill, np.result_type(fill, pieces))
            values.flat[places] = pieces
        return values[()]

    def integral(self) -> Value:
        """The integral over the whole mesh.

        Returns
        -------
        float or complex
            The same number on every rank.
        """
        with self._team.call():
            return cast(Value, sum(self._team.gather(0.0 if self.local is None else self.local.integral())))

    def norm(self) -> float:
        """The L2 norm over the whole mesh.

        Returns
        -------
        float
            The same number on every rank.
        """
        with self._team.call():
            return length(np.array(self._team.gather(0.0 if self.local is None else self.local.norm())))

    @overload
    def gather(self, root: None = None) -> Solution: ...
    @overload
    def gather(self, root: int) -> Solution | None: ...
    def gather(self, root: int | None = None) -> Solution | None:
        """The whole function as an ordinary Fun, for arithmetic, plots, `save` or use as data.

        Parameters
        ----------
        root : int, optional
            The one rank that is to have it. By default, all do.

        Returns
        -------
        Fun or None
            The function with its `info`; or None, on the ranks other than `root`.

        Raises
        ------
        ValueError
            If `root` is not a rank, or differs between the ranks.
        """
        with self._team.call():
            if root is not None and as_count(root, "root") >= self._team.size:
                raise InvalidValueError(f"root must be a rank below {self._team.size}, not {root}")
            self._team.check_same("root", root)
            if (pieces := self._team.gather_at(root, (self.cells, self._columns))) is None:
                return None
            cells, columns = map(np.hstack, zip(*pieces, strict=True))
            return with_info(self.domain.space, columns[:, np.argsort(cells)].ravel(), self.info)

    def to_vtk(self, path: FilePath, name: str = "u") -> None:
        """Write files for ParaView.

        Parameters
        ----------
        path : str or os.PathLike
            A .pvtu file, which gets a .vtu beside it from each rank. A .vtu or .vtk is gathered and written whole.
        name : str, optional
            The name of the field.

        Raises
        ------
        ValueError
            If the path has another ending, the name is empty or "cell", or either differs between the ranks.
        OSError
            If a file cannot be written.
        ImportError
            If meshio, from the extra "mesh", is not installed.
        """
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
            fields = write_vtk(piece, [(name, Series(self.local.space, self.local.coefficients))], self.cells)
        written = [each for each in self._team.gather(fields and (piece.name, fields)) if each]
        if self._team.rank == 0:
            write_vtk_index(path, [piece for piece, _ in written], written[0][1])
