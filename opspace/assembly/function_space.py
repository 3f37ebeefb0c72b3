"""The modes of all the unknowns on a mesh, and the constraints among them."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..domains.cells import Boundary
from ..domains.meshes.cutting.matching import holders
from ..domains.triangulation import Polytope, Triangulation
from ..elements.element import Element
from ..linalg.lattice import Lattice
from ..spaces.piecewise.continuous import broken_dirichlet_space
from ..spaces.space import Space
from .ties import Relation, Ties


class Join(NamedTuple):
    """A field has on the `second` part of the boundary its values on the `first`, times a phase."""

    field: int
    first: Boundary
    second: Boundary
    phase: complex


class Constraints(NamedTuple):
    """The modes that are `masked` stay zero in a vector. Those among them that are `tied` follow from the others.

    `ties` then gives all the modes from a vector.
    """

    masked: Array
    tied: Array
    ties: sparse.csr_array | None


class FunctionSpace:
    """`numbers[field, i, c]` is the place in a vector of mode i of cell c. A vector has each field in turn.

    The slopes of the fields that have them come last. On sides they count as further fields, after the true ones.
    """

    def __init__(
        self, domain: Polytope, elements: Sequence[Element], degree: int, cells: Triangulation | None = None
    ) -> None:
        """The `cells` are those of the domain, if their corners are to be taken in another order."""
        self.domain, self.elements, cells = domain, elements, cells or domain.triangulation
        self.modes = modes = max(elements, key=lambda each: each.order).modes(cells.dim, degree)
        known = {kind: kind().numbered(cells, modes) for kind in dict.fromkeys(map(type, elements))}
        parts, sizes = zip(*(known[type(each)] for each in elements), strict=True)
        self.numbers, self.size = np.array(parts) + np.cumsum([0, *sizes[:-1]])[:, None, None], sum(sizes)
        self.is_multiplier = np.array([each.is_multiplier for each in elements])
        self.sloped = [field for field, each in enumerate(elements) if each.has_slopes]
        if self.sloped:  # a slope has the modes of its edge, and shares none with the next
            edges, count = cells.side_numbers.T, modes.facet.size
            own, each = count * edges[:, None] + np.arange(count)[:, None], count * (int(edges.max()) + 1)
            self._slopes = self.size + own + each * np.arange(len(self.sloped))[:, None, None, None]
            self.size += each * len(self.sloped)

    def slopes(self, field: int) -> Array:
        """Entry [side, i, c] is the place of mode i of a field's slope on a side of cell c."""
        return np.asarray(self._slopes[self.sloped.index(field)])

    @property
    def by_field(self) -> list[Array]:
        """For each true field, a column for each cell: its modes, and then those of each side's slope."""
        return [np.vstack([own, *(self.slopes(j) if j in self.sloped else ())]) for j, own in enumerate(self.numbers)]

    @property
    def by_cell(self) -> Array:
        """All the numbers that each cell has, with the cells on the last axis."""
        return np.vstack(self.by_field) if self.sloped else self.numbers

    @cached_property
    def signs(self) -> Array:
        """Entry [side, c] is one if a slope is along the outward normal of cell c, as on the boundary, or else -1."""
        cells = self.domain.triangulation
        signs = np.ones(cells.side_numbers.T.shape)
        signs[cells.interfaces[1][::-1]] = -1
        return signs

    @property
    def broken_space(self) -> Space:
        """The space of the `modes` on each cell."""
        return self.domain.space if self.modes.space == self.modes.legendre else broken_dirichlet_space(self.domain)

    def series(self, values: Array, sides: Boundary | None) -> Array:
        """Polynomials on the cells or on some sides, one to a column, in the orthogonal basis of the modes."""
        return values

    def numbers_on(self, boundary: Boundary) -> Array:
        """The same as `numbers`, for the modes of some sides of cells."""
        values = np.asarray(self.numbers[:, self.modes.on_sides[:, boundary.sides], boundary.cells])
        if not self.sloped:
            return values
        return np.concatenate([values, self._slopes.swapaxes(1, 2)[:, :, boundary.sides, boundary.cells]])

    def constraints(
        self,
        given: Array,
        cell_degrees: Array | None = None,
        joins: Sequence[Join] = (),
        walls: Sequence[tuple[Boundary, Relation]] = (),
        followers: Mapping[int, Iterable[int]] | None = None,
    ) -> Constraints:
        """For cells of their own degrees, with periodic `joins`, and with relations between the fields on `walls`.

        Modes that are `given` are neither masked nor tied. Each of the `followers` has all the modes of some others.
        """
        masked = given[:0]
        if cell_degrees is not None or not all(each.is_uniform for each in self.elements):
            is_above = self._above(self._degrees(cell_degrees, joins))
            is_above[given] = False
            for field, sources in (followers or {}).items():
                is_above[self.numbers[field]] &= is_above[self.numbers[list(sources)]].all(axis=0)
            masked = np.flatnonzero(is_above)
        ties = self._ties(given, joins, walls)
        if ties is None or not len(ties.modes):
            return Constraints(masked, given[:0], None)
        return Constraints(np.union1d(masked, ties.modes), ties.modes, ties.matrix)

    def _degrees(self, cell_degrees: Array | None, joins: Sequence[Join]) -> Array:
        """The highest is that of the modes. Cells that are joined have the higher of their two degrees."""
        degrees = np.zeros(self.numbers.shape[2], dtype=int) if cell_degrees is None else cell_degrees.copy()
        for _, first, second, _ in joins if cell_degrees is not None else ():
            np.maximum.at(degrees, first.cells[holders(first, second)[0]], degrees[second.cells])
        return np.asarray(degrees + self.modes.degree - degrees.max())

    def _above(self, degrees: Array) -> Array:
        """Which modes exceed the degrees of all the cells that share them. A slope has one degree less."""
        is_above, own = np.ones(self.size, dtype=bool), Lattice(self.modes.dim, self.modes.degree).degrees[:, None]
        for numbers, element in zip(self.numbers, self.elements, strict=True):
            is_above[numbers[own <= element.degrees(degrees)]] = False
        if self.sloped:
            is_above[self._slopes[:, :, Lattice(self.modes.dim - 1, self.modes.degree).degrees[:, None] < degrees]] = (
                False
            )
        return is_above

    def _ties(self, given: Array, joins: Sequence[Join], walls: Sequence[tuple[Boundary, Relation]]) -> Ties | None:
        own = [found for field, each in enumerate(self.elements) if (found := each.ties(self, field))]
        if not (own or joins or walls):
            return None
        ties = Ties(self, given)
        for each in own:
            ties.add(np.unique(each.tied), each)
        for field, first, second, phase in joins:
            ties.join(field, first, second, phase)
            if field in self.sloped:  # the outward normals of the two parts are opposite
                ties.join(len(self.elements) + self.sloped.index(field), first, second, -phase)
        ties.relate(walls)
        return ties
