"""Modes that follow others: across periodic parts, and where a wall fixes only the normal part of a vector.

With u = E x, where x is zero at the tied modes, Galerkin's matrix is E* A E. So it stays Hermitian, and the flux that
the tie leaves free is natural.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import scipy
from scipy import sparse

from ..arrays import SKEW, Array
from ..domains.cells import Boundary
from ..domains.meshes.cutting.matching import holders, translation
from ..domains.simplex import reference_simplex
from ..elements.element import Combinations
from ..functions.fun import Fun
from ..spaces.simplex.modes import supports

if TYPE_CHECKING:
    from .function_space import FunctionSpace

_ROUNDING = 1e-13
_CORNER = 1e-7  # walls that meet at a smaller angle are one smooth wall

Relation = Mapping[int, Fun]
"""The sum of each coefficient times its field is zero."""


class Ties:
    """`matrix` is E. A mode that is `given`, or has been tied already, is not tied again."""

    def __init__(self, dofs: "FunctionSpace", given: Array) -> None:
        self._dofs, self._is_taken, self._rows = dofs, np.zeros(dofs.size, dtype=bool), list[Combinations]()
        self._is_taken[given] = True
        self.modes = np.zeros(0, dtype=int)

    @property
    def matrix(self) -> sparse.csr_array:
        tied, sources, values = map(np.concatenate, zip(*self._rows, strict=True))
        shape, kept = (self._dofs.size,) * 2, np.ones(self._dofs.size)
        kept[self.modes] = 0
        total = step = sparse.csr_array(sparse.diags_array(kept)) + sparse.csr_array((values, (tied, sources)), shape)
        while total[:, self.modes].count_nonzero():  # a source may be tied in its turn, as at a corner
            total = total @ step
        total.eliminate_zeros()
        return total

    def join(self, field: int, first: Boundary, second: Boundary, phase: complex) -> None:
        """The second part has the values of the first, times the phase."""
        modes, (owners, corners) = self._dofs.modes.facet, holders(first, second)
        grid = modes.legendre.quadrature(modes.degree)
        weights = first.triangulation.barycentric(corners, owners[:, None])
        if (
            np.abs(weights - weights.round()).max() < 1e-9
            and translation(first, second) @ SKEW[: first.ambient_dim] < 0
        ):
            return self.join(field, second, first, 1 / phase)  # ties that all run one way form no loop
        places = (grid.weights_of_corners @ weights).reshape(-1, first.dim + 1)  # type: ignore[attr-defined]
        tables = modes.legendre.basis(places[:, :-1], modes.degree, (0,) * first.dim) @ modes.derivatives[0]
        own = modes.legendre.sample(modes.derivatives[0].toarray(), grid).reshape(-1, modes.size)
        roots = np.sqrt(np.ravel(grid.weights))[:, None]
        blocks = (np.linalg.pinv(roots * own) * roots.T) @ tables.reshape(len(owners), -1, modes.size)
        tied, sources = (self._dofs.numbers_on(part)[field].T for part in (second, first))
        chosen = np.unique(tied, return_index=True)[1]
        facet, mode = np.divmod(chosen[~self._is_taken[tied.flat[chosen]]], modes.size)
        row, column = np.nonzero(np.abs(blocks[facet, mode]) > _ROUNDING * modes.size)
        values = phase * blocks[facet[row], mode[row], column]
        return self.add(
            tied[facet, mode], Combinations(tied[facet, mode][row], sources[owners[facet[row]], column], values)
        )

    def relate(self, walls: Sequence[tuple[Boundary, Relation]]) -> None:
        """Each relation holds at as many points of every vertex, edge and face as that has modes."""
        for size in range(1, self._dofs.modes.dim + 1):
            entities: dict[int, list[tuple[Array, ...]]] = {}
            for wall, relation in walls:
                for numbers, factors, table, own in self._entities(wall, relation, size):
                    entities.setdefault(int(numbers[0, own][0]), []).append((numbers, factors, table, own))
            for sides in entities.values():
                self._relate(sides)

    def _entities(self, wall: Boundary, relation: Relation, size: int) -> Iterator[tuple[Array, Array, Array, Array]]:
        """For each entity of each facet: the numbers of the modes that it sees in each field, the coefficients and the
        table of those modes at its points, and which of them are its own.
        """
        modes, bits = self._dofs.modes.facet, supports(wall.dim, self._dofs.modes.degree)
        fields, numbers = sorted(relation), self._dofs.numbers_on(wall)
        inner = (
            reference_simplex(size - 1)
            .space.relative([1.0] * size)
            .quadrature(max(modes.degree - size, 0) + (size > 2))
        )
        for corners in map(list, combinations(range(wall.dim + 1), size)):
            entity = sum(1 << corner for corner in corners)
            if not (own := (bits == entity)[is_near := (bits & ~entity) == 0]).any():
                continue
            points = (inner.weights_of_corners @ np.eye(wall.dim + 1)[corners])[:, :-1]
            table = (modes.legendre.basis(points, modes.degree, (0,) * wall.dim) @ modes.derivatives[0])[:, is_near]
            factors = np.array(
                [modes.legendre.evaluate(relation[j].coefficients.reshape(-1, len(wall.cells)), points) for j in fields]
            )
            for facet in range(len(wall.cells)):
                yield numbers[fields][:, is_near, facet], factors[..., facet], table, own

    def _relate(self, sides: Sequence[tuple[Array, ...]]) -> None:
        """Of the relations that meet on one entity, those that are independent each tie its modes in one field."""
        numbers, _, table, own = sides[0]
        factors = np.array([each[1] for each in sides if each[0].shape == numbers.shape])
        means = factors.mean(axis=2)
        means = means / np.maximum(np.linalg.norm(means, axis=1, keepdims=True), 1e-300)
        open_fields = np.flatnonzero(~self._is_taken[numbers[:, own][:, 0]])
        if not len(open_fields):
            return
        _, triangle, order = scipy.linalg.qr(means[:, open_fields].T, pivoting=True, mode="economic")
        if not (rank := np.count_nonzero(np.abs(triangle.diagonal()) > _CORNER)):
            return
        fields = open_fields[scipy.linalg.qr(means[order[:rank]][:, open_fields], pivoting=True, mode="r")[1][:rank]]
        rows = np.einsum("rjp,pm->rpjm", factors[order[:rank]], table).reshape(-1, numbers.size)
        is_tied = (np.isin(np.arange(len(numbers)), fields)[:, None] & own).ravel()
        values = -np.linalg.lstsq(rows[:, is_tied], rows[:, ~is_tied])[0]
        row, column = np.nonzero(np.abs(values) > _ROUNDING / 10)
        tied = numbers.ravel()[is_tied]
        self.add(tied, Combinations(tied[row], numbers.ravel()[~is_tied][column], values[row, column]))

    def add(self, tied: Array, rows: Combinations) -> None:
        """Tie some modes. One that has no terms is zero."""
        self._is_taken[tied], self.modes = True, np.append(self.modes, tied)
        self._rows.append(rows)
