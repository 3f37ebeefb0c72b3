"""Eigenvalues of a pencil that the ranks share, by the block Arnoldi iteration of one process, on PETSc's solves.

No factors count the eigenvalues below a shift. Instead, in a Hermitian problem with a definite mass, none lies below
the least eigenvalue of any one cell's pencil, so the search for the lowest starts there. Any other takes `leftmost`.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import EPSILON, Array
from ...errors import ConvergenceError
from ...linalg.direct.dissection import ROOT
from ...linalg.eigen.block_krylov import BlockArnoldi, Window
from ...linalg.eigen.leftmost import leftmost, unsure_of_lowest
from ...linalg.eigen.spectrum import BEYOND_DIAGONAL, Pencil, Wanted, eigenpairs
from ...linalg.maps import LinearMap, by_columns, combination
from ...linalg.scaling import equilibrated_pair, scales_for
from ..eigen.pairs import Eigenpairs, eigenpairs_of, gaps_to_partners, scales_of
from .condensation import CellMatrices
from .discrete_problem import DistributedProblem, FreeSolver
from .skeleton import Skeleton

_SMALL = 600  # unknowns, which every rank solves for by itself: the iteration would have too little room
_REDUCTION = 1e-10  # of each solve. A Hermitian value has the square of its error.
_BLOCKS = 4, 8, 16, 32  # which are tried in turn, until one is wider than the copies of any value


class _Bounds(NamedTuple):
    """From the cells' own matrices: the left `edge` of their spectra, if they have one; a `unit` for the low
    values; and the `largest` quotient of their diagonals.
    """

    edge: float | None
    unit: float
    largest: float


class _Product:
    """An operator on the modes that are not fixed."""

    def __init__(self, skeleton: Skeleton, operator: LinearMap) -> None:
        self._skeleton, self._operator, self.shape = skeleton, operator, 2 * skeleton.is_fixed.shape

    def __matmul__(self, columns: Array) -> Array:
        return np.asarray(
            self._skeleton.ownership.completed(self._operator.apply(columns)) * ~self._skeleton.is_fixed[:, None]
        )


class _SharedPencil:
    """A and M, each with the sign that makes the mass positive, and the values that are wanted the lowest."""

    def __init__(self, equations: DistributedProblem, direction: float | None) -> None:
        self._skeleton, self._operators = equations.skeleton, equations.operators
        self.inner = self.ownership = self._skeleton.ownership
        self.blocks: tuple[int, ...] = _BLOCKS
        self.stiffness, self.mass = (_Product(self._skeleton, each) for each in self._operators)
        probes = self.ownership.random(self.mass.shape[0], 2)
        squares = [self.ownership.dot(probes, each @ probes) for each in (self.stiffness, self.mass)]
        self._is_hermitian = [
            bool(np.abs(each - each.conj().T).max() <= 1e-11 * np.abs(each).max()) for each in squares
        ]
        self.is_hermitian = all(self._is_hermitian)
        signs = np.sign([each.trace().real for each in squares]) + (np.array(squares) == 0).all(axis=(1, 2))
        self.direction = direction or float(signs.prod())
        pairs = zip([self.direction * signs[1], signs[1]], self._operators, strict=True)
        self._operators = tuple(combination([pair]) for pair in pairs)  # type: ignore[assignment]
        self.stiffness, self.mass = (_Product(self._skeleton, each) for each in self._operators)

    @property
    def largest(self) -> float:
        """A rough bound on the modulus of the finite values."""
        return BEYOND_DIAGONAL * self._bounds.largest

    def quotients(self, vectors: Array) -> tuple[Array, Array]:
        """x* A x and x* M x."""
        energies, masses = (
            self.ownership.dot(vectors, each @ vectors).diagonal() for each in (self.stiffness, self.mass)
        )
        return energies, masses

    def gathered(self, wanted: Wanted) -> tuple[Array, Array, bool]:
        """What `eigenpairs` gives for the whole matrices."""
        ownership, is_free = self.ownership, ~self._skeleton.is_fixed
        ids, size = ownership.numbered(np.flatnonzero(is_free & ownership.is_mine)), ownership.dimension(len(is_free))
        spread = sparse.csr_array(
            (np.ones(np.count_nonzero(is_free)), (np.flatnonzero(is_free), ids[is_free])), (len(ids), size)
        )
        rows = spread.T * (ownership.is_mine | (np.arange(len(ids)) >= ownership.modes))
        stiffness, mass = (ownership.team.sum(rows @ each.matrix(None) @ spread).tocsc() for each in self._operators)
        stiffness, mass, scales = equilibrated_pair(stiffness, mass)
        pencil = Pencil(stiffness, mass, np.full(size, ROOT))
        values, vectors, hermitian = ownership.team.scatter(lambda: [eigenpairs(pencil, wanted)] * ownership.team.size)
        return values, spread @ (scales[:, None] * vectors), hermitian

    def iterated(self, wanted: Wanted) -> tuple[Array, Array, bool]:
        """The same by iteration."""
        (edge, unit, _), count = self._bounds, wanted.count
        if wanted.target is not None:
            *_, values, vectors = self._around(wanted.target, count)
            chosen = np.argsort(np.abs(values - wanted.target), kind="stable")[:count]
        elif self.is_hermitian and edge is not None:
            *_, values, vectors = self.window(edge - unit, count)
            chosen = np.argsort(values.real, kind="stable")[:count]
        elif self._skeleton.has_pressures:  # PETSc's iteration stalls at the distant poles of the check
            raise unsure_of_lowest("with comm=, that is not done for a flow that is not self-adjoint")
        else:
            (values, vectors), chosen = leftmost(self, count, wanted.starts), np.arange(count)
        values, vectors = values[chosen], vectors[:, chosen]
        hermitian = self.is_hermitian and np.abs(values.imag).max() <= 1e-8 * np.abs(values).max()
        return np.divide(*self.quotients(vectors)).real if hermitian else values, vectors, hermitian

    def window(self, near: complex, count: int) -> Window:
        """At least `count` eigenpairs near a point, which may be far from them all."""
        shift = near - 0.0123 * self._bounds.unit
        values = self._arnoldi(shift, self.blocks[0]).estimates(4)[:8]
        if abs(values[0] - shift) > 3 * (spread := np.abs(values - values[0]).max()):
            near = values[0] - spread
        return self._around(near if near.imag else near.real, count)

    def _around(self, centre: complex, count: int) -> Window:
        shift = centre - 0.0123 * self._bounds.unit  # the centre may well be an eigenvalue

        def enough(radius: float, values: Array) -> bool:
            return int(np.count_nonzero(np.abs(values - centre) < radius - abs(shift - centre))) >= count

        for block in self.blocks:
            if window := self._arnoldi(shift, block).window(count, enough):
                return window
        raise ConvergenceError(f"the eigenvalues near {shift:g} did not converge; they may be dense there, or too few")

    def _arnoldi(self, shift: complex, block: int) -> BlockArnoldi:
        is_definite = self.is_hermitian and self._bounds.edge is not None and not np.imag(shift)
        is_definite &= not self._skeleton.has_pressures
        return BlockArnoldi(self.inverse(shift), self.mass, shift, block, is_definite, self.ownership)

    def inverse(self, shift: complex) -> Callable[[Array], Array]:
        """The inverse of A - shift M."""
        operator = combination([(1.0, self._operators[0]), (-shift, self._operators[1])])
        return by_columns(partial(FreeSolver(self._skeleton, operator), reduction=_REDUCTION))

    @cached_property
    def _bounds(self) -> _Bounds:
        skeleton, team, edge, least, largest = self._skeleton, self.ownership.team, np.inf, np.inf, 0.0
        matrices = [CellMatrices(skeleton, each) for each in self._operators]
        for (_, numbers, stiffness), (_, _, mass) in zip(*matrices, strict=True):
            is_free, diagonal = ~skeleton.is_fixed[numbers], np.arange(numbers.shape[1])
            energies, masses = (np.abs(each[:, diagonal, diagonal]) * is_free for each in (stiffness, mass))
            ratios = np.divide(energies, masses, out=0 * masses, where=masses > 0)
            least, scales = ratios.min(where=ratios > 0, initial=least), (scales_for(masses) * (masses > 0))[..., None]
            stiffness, mass = (scales * each * scales.mT for each in (stiffness, mass))
            # A pressure has neither energy nor mass. It only constrains the velocity, which raises every value.
            largest, is_free = max(largest, ratios.max()), is_free & ((masses > 0) | (energies > 0))
            mass[:, diagonal, diagonal] += ~is_free + 1e-12 * (masses > 0)
            stiffness[:, diagonal, diagonal] += ~is_free * ratios.max()
            try:
                roots = np.linalg.inv(np.linalg.cholesky(mass))
                edge = min(
                    edge, np.linalg.eigvalsh(roots @ (stiffness + stiffness.conj().mT) @ roots.conj().mT).min() / 2
                )
            except np.linalg.LinAlgError:
                edge = -np.inf
        edge, whole = min(team.gather(edge)), skeleton.share.whole
        is_definite = np.isfinite(edge) and self._is_hermitian[1]
        unit = min(*team.gather(least), 1e300) / whole.cell_count ** (2 / whole.dim)
        return _Bounds(edge if is_definite else None, unit, max(team.gather(largest)))


@eigenpairs_of.register(DistributedProblem)
def _shared_eigenpairs(equations: DistributedProblem, wanted: Wanted) -> Eigenpairs:
    """A value that is not Hermitian may be ill conditioned, so it is found twice, from different starts."""
    pencil, is_small = _SharedPencil(equations, wanted.direction), equations.unknowns <= max(_SMALL, 30 * wanted.count)
    wanted = wanted.turned(pencil.direction)
    with equations.iterating():
        values, vectors, hermitian = (pencil.gathered if is_small else pencil.iterated)(wanted)
        rounding = (1000 * EPSILON if hermitian else _REDUCTION) * scales_of(values, values)
        if not hermitian and not is_small:
            pencil.blocks = _BLOCKS[1:]
            again = pencil.iterated(wanted._replace(count=wanted.count + 1, guesses=values))[0]
            rounding += 4 * gaps_to_partners(values, again)
        left, right = pencil.stiffness @ vectors, pencil.mass @ vectors * scales_of(values, values)
        lengths = [pencil.ownership.length(each) for each in (left - pencil.mass @ vectors * values).T]
        residuals = np.divide(lengths, [pencil.ownership.length(each) for each in right.T])
    values, masses = pencil.direction * values, pencil.quotients(vectors)[1]
    return Eigenpairs(
        values, vectors, hermitian, rounding, masses, residuals.__getitem__, equations.fields, equations.unknowns
    )
