"""Static condensation: each rank eliminates the interiors of its cells, and PETSc solves for the rest.

With a cell's modes split into interior ones (i) and shared ones (s), that leaves the Schur complement
A_ss - A_si A_ii^-1 A_is.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ...arrays import Array, runs_of
from ...discretisations.galerkin.bilinear_form import BilinearForm
from ...errors import ConvergenceError, SingularProblemError
from ...linalg.iteration import CheckedSolver, Preconditioner
from ...spaces.piecewise.continuous import gathered
from .interface import Interface
from .layout import Layout

_CHUNK_ENTRIES = 2**21  # 16 MB of the cells' matrices at a time
_BEST_REDUCTION = 1e-10  # beyond this a Krylov method may stall on rounding, so refinement does the rest


class StaticCondensation:
    """The inverse of a scaled matrix, on owned vectors. The rows of modes that are not `free` are the identity's."""

    def __init__(self, layout: Layout, forms: Sequence[tuple[BilinearForm, Array]], scales: Array, free: Array) -> None:
        """Each form comes with its owned cells or facets. The first is that of the cells."""
        self._layout, inner, outer = layout, layout.is_interior, ~layout.is_interior
        is_complex = layout.team.any(any(form.dtype.kind == "c" for form, _ in forms))
        self._scales, self.interface = layout.spread(scales * free), Interface(layout, is_complex)
        self._ids, self._outer = np.where(self._scales > 0, layout.ids, -1), layout.numbers[:, outer]
        inside, outside = np.count_nonzero(inner), np.count_nonzero(outer)
        self._inverses, self._inwards, self._outwards = (
            np.empty((len(layout.numbers), *shape), dtype=forms[0][0].dtype)
            for shape in ((inside, inside), (inside, outside), (outside, inside))
        )
        for run, ids, blocks in self._blocks(*forms[0]):
            upper, lower = blocks[:, inner], blocks[:, outer]
            try:
                self._inverses[run] = np.linalg.inv(upper[:, :, inner])
            except np.linalg.LinAlgError as error:
                raise SingularProblemError("the problem is singular within a cell: try another degree") from error
            self._inwards[run] = self._inverses[run] @ upper[:, :, outer]
            self._outwards[run] = lower[:, :, inner] @ self._inverses[run]
            self.interface.add(ids[:, outer], lower[:, :, outer] - lower[:, :, inner] @ self._inwards[run])
        for form, facets in forms[1:]:
            for _, ids, blocks in self._blocks(form, facets):
                self.interface.add(ids, blocks)
        fixed = layout.start + np.flatnonzero(~free)
        self.interface.add(fixed[:, None], np.ones((len(fixed), 1, 1)))
        self.interface.set_up(scales)

    def solve(self, right: Array, reduction: float = _BEST_REDUCTION) -> Array:
        """The solution, to a relative residual in the shared modes."""
        layout, inner = self._layout, right[self._layout.count :].reshape(*self._inverses.shape[:2], 1)
        passed = layout.summed(gathered(self._outer, self._outwards @ inner, len(layout.ids)))
        shared = self.interface.solve((right - passed)[: layout.count], max(reduction, _BEST_REDUCTION))
        around = layout.spread(np.concatenate([shared, np.zeros(inner.size)]))[self._outer]
        return np.concatenate([shared, (self._inverses @ inner - self._inwards @ around[:, :, None]).ravel()])

    def _blocks(self, form: BilinearForm, chosen: Array) -> Iterator[tuple[slice, Array, Array]]:
        """Runs of the chosen cells, with the numbers of their modes in PETSc, and their scaled matrices."""
        numbers = form.numbers.reshape(-1, form.numbers.shape[2]).T
        step = max(8, _CHUNK_ENTRIES // numbers.shape[1] ** 2)
        for run in runs_of(step, len(chosen)):
            scales, blocks = self._scales[numbers[chosen[run]]], form.blocks(chosen[run])
            yield run, self._ids[numbers[chosen[run]]], scales[:, :, None] * blocks * scales[:, None]


class SharedSolver(CheckedSolver):
    """The checked solve, with lengths taken over all the ranks so that they decide alike."""

    def __init__(self, apply: Callable[[Array], Array], size: int, layout: Layout, inverse: StaticCondensation) -> None:
        self._team, self._inverse = layout.team, inverse
        super().__init__(apply, size, _only(Preconditioner(inverse.solve, complete=True, iterate=False)))

    def _length(self, vector: Array) -> float:
        return self._team.length(vector)

    def _dot(self, first: Array, second: Array) -> complex:
        return complex(sum(self._team.gather(super()._dot(first, second))))

    def correct(self, residual: Array, reduction: float) -> Array:
        return self._inverse.solve(residual, min(reduction, 1e-2))


def _only(rung: Preconditioner) -> Iterator[Preconditioner]:
    yield rung
    raise ConvergenceError(
        "PETSc's solves leave a large residual: the problem is singular, or the chosen options do not solve it"
    )
