"""Meshes of intervals, triangles or tetrahedra."""

import os
import unicodedata
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from multipledispatch import Dispatcher
from numpy.typing import ArrayLike

from ...arrays import EPSILON, Array, read_only
from ...errors import DomainError, InvalidTypeError
from ...limits import check_memory
from ..callables import call_on_points
from ..cells import Cells
from ..selection import Predicate, select_facets
from ..triangulation import Triangulation, find_rows
from .curving.cell_maps import Division
from .curving.surfaces import named_surfaces, on_surfaces
from .curving.warping import warped
from .cutting.halving import halved
from .cutting.overlay import BYTES_PER_CELL
from .dividing import as_sides, divided
from .validation import as_indices, as_table, check_cells, check_topology, checked_arrays

read_mesh = Dispatcher("read_mesh", doc="(path, encoding=, curved=) -> the work of `Mesh.read`.")
mesh_on_root = Dispatcher("mesh_on_root", doc="(callable, comm=) -> the work of `Mesh.on_root`.")
mesh_of_model = Dispatcher("mesh_of_model", doc="(gmsh.model) -> the work of `Mesh.from_gmsh`.")


class Mesh(Cells):
    """A conforming mesh of intervals, triangles or tetrahedra.

    Points that no cell uses are left out; the cells keep their order. Pyramids, prisms and hexahedra are divided into
    tetrahedra, which take their places and their names. Where a four-sided face on the boundary or between regions is
    not flat, they are curved to follow the bilinear surface through its corners.

    Parameters
    ----------
    points : array_like
        The points, of shape (n,), (n, 2) or (n, 3). Those of triangles may have a constant third coordinate, which
        is dropped.
    cells : array_like
        Rows of two, three or four numbers of `points`, in any order. In space they may also have five, six or eight,
        around a base and then the same way around the top. Rows, or blocks of rows, may differ in length.
    boundaries : mapping, optional
        Names for parts of the boundary. Each part is given by rows of the point numbers of its facets, or by a
        predicate on the coordinates, which must hold on the whole of a facet.
    regions : mapping, optional
        Names for sets of cells. Each set is given by cell numbers, a mask, or a predicate on the cells' centres.
    surfaces : mapping, optional
        For some of the named boundaries, `project(x, y, z)`, which gives the nearest point of the true surface. The
        cells there are curved to follow it. A predicate for such a boundary need hold only at the facets' corners.

    Raises
    ------
    DomainError
        If the shapes or the point numbers do not fit, or the largest coordinate is not from 1e-50 to 1e50. If cells are
        degenerate, repeat, overlap, or meet other than in whole sides. If a named part is empty, or is not of the mesh.
        If a point is far from its surface, or a curved or warped cell is inverted.
    ValueError
        If a coordinate is NaN or infinite, or the points differ in length.
    TypeError
        If a coordinate is not a real number, or `boundaries` or `regions` is not a mapping from strings.

    Examples
    --------
    >>> from opspace import Mesh
    >>> square = Mesh([(0, 0), (1, 0), (1, 1), (0, 1)], [(0, 1, 2), (0, 2, 3)], boundaries={"base": [(0, 1)]})
    >>> square.refine()
    <Mesh of 8 triangles>
    """

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        boundaries: Mapping[str, ArrayLike | Predicate] | None = None,
        regions: Mapping[str, ArrayLike | Predicate] | None = None,
        surfaces: Mapping[str, Callable[..., ArrayLike]] | None = None,
    ) -> None:
        given, table = checked_arrays(points, cells)
        points, cells, origins = divided(given, table, given.shape[1])
        used = np.unique(cells)
        renumbered = np.full(len(points), -1)
        renumbered[used] = np.arange(len(used))
        self._adopt(Triangulation(points[used], np.sort(renumbered[cells], axis=1)), {}, {})
        check_cells(self._triangulation)
        check_topology(self._triangulation)
        curved = _named(surfaces)
        self._boundaries = {
            name: self._at_corners(name, part)
            if callable(part) and name in curved
            else self._facets(name, part, renumbered)
            for name, part in _named(boundaries).items()
        }
        if curved and self.dim == 1:
            raise DomainError("a mesh in one dimension has no surfaces")
        if curved:
            self._adopt(on_surfaces(self._triangulation, named_surfaces(curved, self.boundaries)), self._boundaries, {})
        self._regions = {
            name: np.flatnonzero(np.isin(origins, _chosen_cells(name, part, given, table)))
            for name, part in _named(regions).items()
        }
        if table.shape[1] > 4:
            self._keep_warps(np.append(renumbered, -1)[table], origins, [*curved])

    @staticmethod
    def read(path: str | os.PathLike[str], encoding: str | None = None, curved: bool = True) -> "Mesh":
        """The mesh in a file, with its names.

        It reads gmsh, Abaqus, Exodus, Medit, Netgen, SU2, Triangle, TetGen, UCD, VTK and XDMF, also if they are
        compressed by gzip. With the `mesh` extra it reads HDF5 data, and tries any other format that meshio knows.

        Parameters
        ----------
        path : str or os.PathLike
            The file. Its extension tells the format.
        encoding : str, optional
            The encoding of a text file that is not in Unicode.
        curved : bool, optional
            Whether cells follow their nodes of higher order, and their four-sided faces that are not flat. With False,
            only the corners of the cells are used, and the mesh has straight sides.

        Returns
        -------
        Mesh
            Its `boundaries` and `regions` are the named groups of the file.

        Raises
        ------
        FormatError
            If the file is damaged, has a form that is not understood, or does not hold a conforming mesh. With
            `curved`, also if a curved cell is inverted, or is of a type whose nodes opspace cannot follow.
        OSError
            If the file cannot be read: `FileNotFoundError` if there is none.
        TooLargeError
            If the file is beyond the limit on size.
        TypeError
            If `path` is not a path, or `curved` is not a bool.
        ImportError
            If the format needs a package that is not installed.

        Warns
        -----
        MeshWarning
            If the file was not read quite as it stands, as when lines that are no sides of cells were left out.
        """
        mesh: Mesh = read_mesh(path, encoding=encoding, curved=curved)
        return mesh

    @staticmethod
    def from_gmsh(model: Any) -> "Mesh":
        """The mesh of a running gmsh, with cells that follow the curves and surfaces of its model.

        Interfaces inside the model are followed too, and the order of the elements does not matter. The model is not
        changed, and the result does not need gmsh. It needs the `gmsh` extra.

        Parameters
        ----------
        model : gmsh.model
            With a mesh of all its volumes; or if it has none, of all its surfaces, in a plane of constant z.

        Returns
        -------
        Mesh
            Its `boundaries` and `regions` are the physical groups.

        Raises
        ------
        DomainError
            If the model has no mesh, the mesh does not conform, or it is so coarse that a curved cell is inverted.
        ValueError
            If gmsh is not initialised.
        TypeError
            If `model` is not `gmsh.model`.
        ImportError
            If gmsh is not installed, or does not load.

        Warns
        -----
        MeshWarning
            If the mesh was not taken quite as it stands, as when only some of the model has a geometry to follow.
        """
        mesh: Mesh = mesh_of_model(model)
        return mesh

    @staticmethod
    def on_root(make: Callable[[], "Mesh"], comm: Any) -> "Mesh":
        """A mesh that only rank 0 holds, for `solve`, `eigs` and `evolve` with `comm=`. Every rank must call this.

        Those send each rank its own cells. The result has no `points` or `cells`, and no `Fun` can be made on it: give
        data as numbers, callables or dictionaries by region.

        Parameters
        ----------
        make : callable
            What gives the mesh, such as `lambda: Mesh.read("part.msh")`. Only rank 0 calls it. Its errors are raised
            on every rank.
        comm : mpi4py.MPI.Comm
            The communicator.

        Returns
        -------
        Mesh
            A stand-in, on which to make unknowns.

        Raises
        ------
        TypeError
            If `make` does not give a mesh, or `comm` is no communicator.
        ImportError
            If mpi4py, from the extra "mpi", is not installed.
        """
        mesh: Mesh = mesh_on_root(make, comm=comm)
        return mesh

    @property
    def triangulation(self) -> Triangulation:
        return self._triangulation

    @property
    def points(self) -> Array:
        """The points, one to a row."""
        points, bend = self._triangulation.points, self._triangulation.bend
        if bend is None or len(points) == len(bend.base.points):
            return points
        return read_only(np.vstack([bend.base.points, bend.moved(points[len(bend.base.points) :])]))

    @property
    def cells(self) -> Array:
        """The numbers of each cell's points, in ascending order."""
        return self._triangulation.cells

    @property
    def facets(self) -> Array:
        """The numbers of the points of each facet of the boundary."""
        return read_only(self._triangulation.facets)

    @property
    def boundaries(self) -> dict[str, Array]:
        """The named parts of the boundary, each as rows of `facets`."""
        return {name: self.facets[numbers] for name, numbers in self._boundaries.items()}

    @property
    def regions(self) -> dict[str, Array]:
        """The named regions, each as numbers of cells."""
        return {name: numbers.copy() for name, numbers in self._regions.items()}

    def refine(self) -> "Mesh":
        """The mesh with every edge halved, and the same names.

        Returns
        -------
        Mesh
            A new mesh, with two intervals, four triangles or eight tetrahedra for each cell.

        Raises
        ------
        TooLargeError
            If it would not fit in memory.
        """
        check_memory(f"refining {self!r}", BYTES_PER_CELL * 2**self.dim * len(self.cells))
        fine, children = halved(self._triangulation, self._triangulation.facets)
        facets = find_rows(fine.facets, children.reshape(-1, self.dim)).reshape(len(children), -1)
        cells = np.arange(len(fine.cells)).reshape(len(self.cells), -1)
        return trusted_mesh(
            fine,
            {name: np.sort(facets[numbers].ravel()) for name, numbers in self._boundaries.items()},
            {name: cells[numbers].ravel() for name, numbers in self._regions.items()},
        )

    @property
    def labels(self) -> Hashable:
        parts = enumerate((self._boundaries, self._regions))
        return self.facet_labels.tobytes(), frozenset(
            (kind, name, rows.tobytes()) for kind, each in parts for name, rows in each.items()
        )

    def labelled_facets(self, label: int | str) -> Array:
        if not isinstance(label, str):
            return np.flatnonzero(self.facet_labels == super().labelled_facets(label))
        if (name := unicodedata.normalize("NFC", label)) not in self._boundaries:
            raise DomainError(
                f"on={label!r} matches no facet: the named parts of the boundary are {[*self._boundaries]}"
            )
        return self._boundaries[name]

    def facet_label(self, facet: int) -> str:
        names = [repr(name) for name, numbers in self._boundaries.items() if facet in numbers]
        return f"facet {self.facet_labels[facet]}" + f" of {' and '.join(names)}" * bool(names)

    def region(self, name: str) -> Array:
        """The numbers of the cells in a named region."""
        if not isinstance(name, str) or (key := unicodedata.normalize("NFC", name)) not in self._regions:
            raise DomainError(f"there is no region {name!r}: the regions of the mesh are {[*self._regions]}")
        return self._regions[key].copy()

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Mesh)
            and self._key == other._key
            and self._triangulation.coincides_with(other._triangulation)
        )

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"<Mesh of {self._counted_cells}>"

    @property
    def _counted_cells(self) -> str:
        one, many = (("interval", "intervals"), ("triangle", "triangles"), ("tetrahedron", "tetrahedra"))[self.dim - 1]
        curved = f" ({len(metric.curved):,} curved)" if (metric := self._triangulation.metric) else ""
        return f"{len(self.cells):,} {one if len(self.cells) == 1 else many}{curved}"

    @cached_property
    def _key(self) -> Hashable:
        """What equal meshes share exactly. Their coordinates may differ by rounding, so they cannot be hashed."""
        cells = self._triangulation
        return cells.points.shape, cells.cells.tobytes()

    def _adopt(self, cells: Triangulation, boundaries: Mapping[str, Array], regions: Mapping[str, Array]) -> None:
        read_only(cells.points), read_only(cells.cells)
        self._triangulation, self._boundaries, self._regions = cells, dict(boundaries), dict(regions)

    def _keep_warps(self, table: Array, origins: Array, surfaces: list[str]) -> None:
        """A face on one of the named `surfaces` already follows that."""
        bend = self._triangulation.bend
        straight, curves = (bend.base, [(bend.curved, bend.shifts)]) if bend else (self._triangulation, [])
        settled = np.vstack([self.facets[self._boundaries[name]] for name in surfaces]) if surfaces else None
        division, rounding = Division(straight, table, origins), EPSILON * np.abs(straight.points)
        if bend := warped(division, self._regions.values(), rounding, curves, settled, bend.error if bend else 0.0):
            self._adopt(bend.triangulation, self._boundaries, self._regions)

    def _at_corners(self, name: str, predicate: Predicate) -> Array:
        if not len(facets := np.flatnonzero(call_on_points(predicate, list(self.points[self.facets].T)).all(axis=0))):
            raise DomainError(f"the predicate of the boundary part {name!r} holds at all the corners of no facet")
        return facets

    def _facets(self, name: str, part: Any, renumbered: Array) -> Array:
        if callable(part):
            return select_facets(self, part)
        rows = as_table(part, f"the point numbers of the boundary part {name!r}", len(renumbered))
        widths = (3, 4) if self.dim == 3 else (self.dim,)
        if rows.ndim != 2 or not len(rows) or not np.isin((rows >= 0).sum(axis=1), widths).all():
            raise DomainError(
                f"the boundary part {name!r} needs rows of {self.dim} point numbers, not shape {rows.shape}"
            )
        sides, origins = as_sides(rows, np.flatnonzero(renumbered >= 0)[self.facets])
        numbers = find_rows(self.facets, renumbered[sides])
        if numbers.min() < 0:
            stray = rows[origins[numbers.argmin()]]
            raise DomainError(
                f"the boundary part {name!r} has {stray[stray >= 0].tolist()}, which is no facet of the boundary"
            )
        return np.unique(numbers)


def trusted_mesh(triangulation: Triangulation, boundaries: Mapping[str, Array], regions: Mapping[str, Array]) -> Mesh:
    """A mesh that is known to be valid, with its parts as numbers of boundary facets and of cells."""
    mesh = Mesh.__new__(Mesh)
    mesh._adopt(triangulation, boundaries, regions)
    return mesh


def _chosen_cells(name: str, part: Any, points: Array, table: Array) -> Array:
    """Those of a region, among the cells as they were given."""
    if callable(part):
        part = call_on_points(part, list(points[table].mean(axis=1, where=table[..., None] >= 0).T)) != 0
    if np.asarray(part).dtype == bool:
        if np.shape(part) != (len(table),):
            raise DomainError(f"the mask of the region {name!r} needs one entry for each of {len(table)} cells")
        part = np.flatnonzero(part)
    if not (numbers := as_indices(part, f"the cell numbers of the region {name!r}", len(table))).size:
        raise DomainError(f"the region {name!r} has no cells")
    return numbers


def _named(parts: Any) -> dict[str, Any]:
    if parts is None:
        return {}
    if not isinstance(parts, Mapping) or not all(isinstance(name, str) for name in parts):
        raise InvalidTypeError(
            f"boundaries, regions and surfaces are dictionaries whose keys are names, not {parts!r:.80}"
        )
    return {unicodedata.normalize("NFC", name): part for name, part in parts.items()}
