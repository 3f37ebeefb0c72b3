"""A solution whose cells stay on the ranks that computed them."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from ...arguments import as_count
from ...arrays import Array, length, read_only
from ...domains.arguments import broadcast_points, value_outside
from ...domains.meshes.mesh import Mesh
from ...errors import InvalidValueError
from ...functions.approximation.expansion import nested
from ...functions.fun import Fun, Solution, by_cell, with_info
from ...functions.info import SolveInfo
from ...functions.queries import Value
from ...io.files import FilePath, as_path
from ...io.subdivision import Series
from ...io.vtk import write_vtk, write_vtk_index
from ...operators.arithmetic import Operand
from .share import Share


class DistributedFun(Operand):
    """What `solve`, `eigs` and `evolve` give with `comm=`. Every rank must call each method, with the same arguments.

    An error on one rank during a call is raised on all. Any one rank may read the attributes.

    Attributes
    ----------
    local : Fun or None
        An ordinary Fun on this rank's cells, or None if it has none.
    cells : ndarray
        The numbers of those cells in the mesh.
    domain : Mesh
        The whole mesh.
    shape : tuple
        That of its value at a point. A vector has components, as `solution[0]`.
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

    _in_place_of_arrays = "use its methods, such as integral() and norm(), or gather() it first"

    def __init__(self, fun: Fun) -> None:
        share = fun.domain
        assert isinstance(share, Share)
        self._team, self._share, self._fun, self.domain = share.team, share, fun, share.whole
        self.degree, self.shape, self.cells = fun.degree, fun.shape, read_only(share.piece.numbers[share.owned])
        self.info = cast(SolveInfo, fun.info)
        self._columns = [by_cell(fun[index] if index else fun)[:, share.owned] for index in np.ndindex(fun.shape)]
        self.local = self._on(share.own_mesh, self._columns) if len(self.cells) else None

    def __getitem__(self, index: Any) -> "DistributedFun":
        """A component of a vector."""
        return DistributedFun(self._fun[index])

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
            self._team.check_same("the points", points)
            is_mine = np.zeros(len(points), dtype=bool) if self.local is None else self.local.domain.contains(points)
            found = self._fun(*points[is_mine].T)
            places, pieces = zip(*self._team.gather((np.flatnonzero(is_mine), found)), strict=True)
            fill = value_outside(outside, self._share, np.delete(points, np.concatenate(places), axis=0))
            values = np.full((*self.shape, len(points)), fill, np.result_type(fill, *pieces))
            values[..., np.concatenate(places)] = np.concatenate(pieces, axis=-1)
        return values.reshape(self.shape + shape)[()]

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
            mesh = self._share.fetched(root)
            if (pieces := self._team.gather_at(root, (self.cells, self._columns))) is None:
                return None
            cells, columns = (np.concatenate(each, axis=-1) for each in zip(*pieces, strict=True))
            whole = self._on(mesh, columns[..., np.argsort(cells)])
            return with_info(whole.space, whole.coefficients, self.info)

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
        when_gathered([[self]], lambda states: states[0][0].to_vtk(target, name))

    def __repr__(self) -> str:
        return f"<DistributedFun of degree {self.degree} on {self.domain!r}, which gather() makes a Fun>"

    def _on(self, mesh: Mesh, columns: Iterable[Array]) -> Fun:
        """From the series of each component."""
        return nested([Fun.from_coefficients(mesh, each.ravel()) for each in columns], self.shape)

    def _write_pieces(self, path: Path, name: str) -> None:
        piece, fields = path.with_name(f"{path.stem}_{self._team.rank}.vtu"), None
        if self.local is not None:
            fields = write_vtk(piece, [(name, Series(self.local.space, self.local.coefficients))], self.cells)
        written = [each for each in self._team.gather(fields and (piece.name, fields)) if each]
        if self._team.rank == 0:
            write_vtk_index(path, [piece for piece, _ in written], written[0][1])


def when_gathered(states: Sequence[Sequence[Any]], action: Callable[[Sequence[Sequence[Any]]], None]) -> None:
    """Act on some rows of functions. If they are distributed, that is on rank 0, which first gathers them."""
    if not all(isinstance(each, DistributedFun) for state in states for each in state):
        return action(states)
    team, whole = states[0][0]._team, [[each.gather(root=0) for each in state] for state in states]
    with team.call():
        return None if team.rank else action(whole)
