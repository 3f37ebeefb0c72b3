"""Eigenvalues of a pencil that the ranks share, by the block Arnoldi iteration of one process, on PETSc's solves.

No factors count the eigenvalues below a shift. Instead, with a definite mass, none lies below the least eigenvalue of
any one cell's pencil, so the search for the lowest starts there.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from ...arrays import EPSILON, Array
from ...discretisations.free_dofs import scales_for
from ...errors import ConvergenceError
from ...linalg.direct.dissection import ROOT
from ...linalg.eigen.block_krylov import BlockArnoldi
from ...linalg.eigen.spectrum import Pencil, eigenpairs
from ...linalg.maps import LinearMap, by_columns, combination
from ...linalg.scaling import equilibrated_pair
from ..eigen.pairs import Eigenpairs, eigenpairs_of, gaps_to_partners, scales_of
from .condensation import CellMatrices
from .discretisation import DistributedDiscretisation, FreeSolver
from .skeleton import Skeleton

_SMALL = 600  # unknowns, which every rank solves for by itself: the iteration would have too little room
_REDUCTION = 1e-10  # of each solve. A Hermitian value has the square of its error.
_BLOCKS = 4, 8, 16, 32  # which are tried in turn, until one is wider than the copies of any value


class _Product:
    """An operator on the modes that are not fixed."""

    def __init__(self, skeleton: Skeleton, operator: LinearMap) -> None:
        self._skeleton, self._operator, self.shape = skeleton, operator, 2 * skeleton.is_fixed.shape

    def __matmul__(self, columns: Array) -> Array:
        return np.asarray(
            self._skeleton.ownership.completed(self._operator.apply(columns)) * ~self._skeleton.is_fixed[:, None]
        )


class _SharedPencil:
    def __init__(self, equations: DistributedDiscretisation) -> None:
        self._skeleton, self._operators = equations.skeleton, equations.operators
        self.ownership = self._skeleton.ownership
        self.stiffness, self.mass = (_Product(self._skeleton, each) for each in self._operators)
        probes = self.ownership.random(self.mass.shape[0], 2)
        squares = [self.ownership.dot(probes, each @ probes) for each in (self.stiffness, self.mass)]
        self._is_hermitian = [
            bool(np.abs(each - each.conj().T).max() <= 1e-11 * np.abs(each).max()) for each in squares
        ]
        self.is_hermitian = all(self._is_hermitian)
        self._signs = np.sign([each.trace().real for each in squares]) + (np.array(squares) == 0).all(axis=(1, 2))

    def quotients(self, vectors: Array) -> tuple[Array, Array]:
        """x* A x and x* M x."""
        energies, masses = (
            self.ownership.dot(vectors, each @ vectors).diagonal() for each in (self.stiffness, self.mass)
        )
        return energies, masses

    def gathered(self, count: int, target: complex | None) -> tuple[Array, Array, bool]:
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
        values, vectors, hermitian = ownership.team.scatter(
            lambda: [eigenpairs(pencil, min(count, size), target)] * ownership.team.size
        )
        return values, spread @ (scales[:, None] * vectors), hermitian

    def iterated(self, count: int, target: complex | None, skipped: int = 0) -> tuple[Array, Array, bool]:
        """The same by iteration, which leaves out the first few widths of a block."""
        edge, unit = self._bounds
        way, is_end = self._signs.prod(), target is None and edge is not None
        centre = edge if is_end else target or 0.0
        assert centre is not None
        wanted = count + max(4, count // 2) * (is_end and not self.is_hermitian)
        shift = centre - way * unit * (1 if is_end else 0.0123)  # the centre may well be an eigenvalue
        is_definite = self.is_hermitian and edge is not None and self._signs[1] > 0 and not np.imag(shift)
        for block in _BLOCKS[skipped:]:
            start = partial(BlockArnoldi, mass=self.mass, block=block, hermitian=is_definite, inner=self.ownership)
            arnoldi = start(self._inverse(shift), shift=shift)
            if is_end and block == _BLOCKS[skipped]:  # the bound may be far from the spectrum
                values = arnoldi.estimates(4)[:8].real
                if abs(values[0] - shift) > 3 * (spread := np.ptp(values)):
                    centre = shift = values[0] - way * spread
                    arnoldi = start(self._inverse(shift), shift=shift)
            aim = shift if is_end else centre

            def enough(radius: float, values: Array, aim: complex = aim, shift: complex = shift) -> bool:
                return int(np.count_nonzero(np.abs(values - aim) < radius - abs(shift - aim))) >= wanted

            if window := arnoldi.window(wanted, enough):
                values, vectors = window.values, window.vectors
                chosen = np.argsort(way * values.real if is_end else np.abs(values - centre), kind="stable")[:count]
                hermitian = self.is_hermitian and np.abs(values.imag).max() <= 1e-8 * np.abs(values).max()
                return (
                    np.divide(*self.quotients(vectors[:, chosen])).real if hermitian else values[chosen],
                    vectors[:, chosen],
                    hermitian,
                )
        raise ConvergenceError(f"the eigenvalues near {shift:g} did not converge; they may be dense there, or too few")

    def _inverse(self, shift: complex) -> Callable[[Array], Array]:
        """That of A - shift M."""
        operator = combination([(1.0, self._operators[0]), (-shift, self._operators[1])])
        return by_columns(partial(FreeSolver(self._skeleton, operator), reduction=_REDUCTION))

    @cached_property
    def _bounds(self) -> tuple[float | None, float]:
        """The end of the spectrum of the cells' Hermitian parts, if the mass is definite; and a size for low values."""
        skeleton, team, edge, least = self._skeleton, self.ownership.team, np.inf, np.inf
        matrices = [CellMatrices(skeleton, each) for each in self._operators]
        for (_, numbers, stiffness), (_, _, mass) in zip(*matrices, strict=True):
            is_free, diagonal = ~skeleton.is_fixed[numbers], np.arange(numbers.shape[1])
            energies, masses = (np.abs(each[:, diagonal, diagonal]) * is_free for each in (stiffness, mass))
            ratios = np.divide(energies, masses, out=0 * masses, where=masses > 0)
            least, scales = ratios.min(where=ratios > 0, initial=least), (scales_for(masses) * is_free)[..., None]
            stiffness, mass = (
                sign * scales * each * scales.mT for sign, each in zip(self._signs, (stiffness, mass), strict=True)
            )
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
        return self._signs.prod() * edge if is_definite else None, unit


@eigenpairs_of.register(DistributedDiscretisation)
def _shared_eigenpairs(
    equations: DistributedDiscretisation, count: int, target: complex | None, guesses: Array | None
) -> Eigenpairs:
    """A value that is not Hermitian may be ill conditioned, so it is found twice, from different starts."""
    pencil, is_small = _SharedPencil(equations), equations.unknowns <= max(_SMALL, 30 * count)
    with equations.iterating():
        values, vectors, hermitian = (pencil.gathered if is_small else pencil.iterated)(count, target)
        rounding = (1000 * EPSILON if hermitian else _REDUCTION) * scales_of(values, values)
        if not hermitian and not is_small:
            rounding += 4 * gaps_to_partners(values, pencil.iterated(count + 1, target, skipped=1)[0])
        left, right = pencil.stiffness @ vectors, pencil.mass @ vectors * scales_of(values, values)
        lengths = [pencil.ownership.length(each) for each in (left - pencil.mass @ vectors * values).T]
        residuals = np.divide(lengths, [pencil.ownership.length(each) for each in right.T])
    masses = pencil.quotients(vectors)[1]
    return Eigenpairs(
        values, vectors, hermitian, rounding, masses, residuals.__getitem__, equations.fields, equations.unknowns
    )
