"""The eigenproblem L u = lambda M u at one degree.

A discretisation turns it into a pencil of matrices, as in Jia, Li and Zhang (section 4.1). The error of a value is
estimated from its change since a lower degree.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, compress, product, repeat
from typing import cast

import numpy as np

from ...arrays import EPSILON, TINY, Array
from ...assembly.inverses.structure import Leftover
from ...elements.number import Number
from ...equations.initial import as_field
from ...errors import InvalidValueError, OpspaceError
from ...forms.placed_form import PlacedForm
from ...forms.posedness.conditions import check_has_eigenvalues
from ...functions.fun import Fun
from ...functions.norms import size_of
from ...linalg.eigen.spectrum import Wanted
from ...operators.basic import Evaluation
from ...operators.conversion import convert
from ...operators.operator import leaves_of
from ...refinement.indicator import Indicator
from ..adaptivity.indicators import Reader
from ..adaptivity.tails import Decay, factor_at, tails_of, unseen_in
from ..adaptivity.task import Candidate, Task
from ..choice import method_for
from .pairs import Eigenpairs, continued, eigenpairs_of, gaps_to_partners, scales_of
from .phase import phase_of
from .search import SPARE, Search

_FEW = 30  # values; for more, a Krylov basis is shared among so many that a good start saves little
_FELT = 1e-3  # the share of a multiplier in a mode, above which its condition holds the mode by force


_PINNED = (
    "A point is too small to hold a mode of this equation: as the degree grows, the values creep towards those without "
    "the condition there. Leave it out, or hold the edge of a small hole."
)


@dataclass(frozen=True)
class EigenCandidate(Candidate):
    """`found` has the spare values too. Errors are those of the values, repeated for each field of a mode.

    While cells are refined, `masses` has the mean over the domain of each mode times its mass.
    """

    values: Array = field(kw_only=True)
    found: Array = field(kw_only=True)
    masses: Array = field(kw_only=True)
    hermitian: bool = field(kw_only=True)
    from_the_end: bool = field(kw_only=True)
    is_solution = False

    def distance(self, other: Candidate) -> Array:
        assert isinstance(other, EigenCandidate)
        if self.hermitian and self.from_the_end:  # then they correspond in order, even before they are resolved
            gaps = np.abs(self.values - other.values)
        else:  # the spare values claim their partners too, lest an exact copy vouch for a poor one
            spare = self.found[len(self.values) : len(other.found)]
            gaps = gaps_to_partners(np.append(self.values, spare), other.found)[: len(self.values)]
        return np.repeat(gaps / scales_of(self.values, self.found), len(self.fields) // len(self.values))

    def decay(self, coarse: Candidate) -> Decay:
        """The values converge at a rate that follows from that of the modes."""
        parts = np.array([tails_of(fun, self.degree, coarse.degree, self.method.norm) for fun in self.fields])
        first = max(self.fields, key=self.method.norm.size)
        parts *= self.method.norm.whole(first) / self.method.norm.size(first)  # the root of the measure
        tail, unseen = np.maximum(np.linalg.norm(parts.reshape(len(self.values), -1, 2), axis=1), 4 * EPSILON).T
        # A gradient converges more slowly by the square of the degree. A Hermitian value has its error squared.
        rates = (tail / unseen * (self.degree / coarse.degree) ** 2) ** (2 if self.hermitian else 1)
        rates, tail = (np.repeat(part, len(self.fields) // len(self.values)) for part in (rates, tail))
        # Far from Hermitian, a mode can look resolved while its value is not, so a large change is not continued.
        rates = rates if self.hermitian else np.maximum(rates, np.sqrt(self.distance(coarse)))
        return Decay(tail**2, 2 * factor_at(rates))

    def errors_beside(self, finer: Candidate, its_errors: Array) -> Array:
        """The finer degree may choose other values, so each of these is compared with its own partner there."""
        assert isinstance(finer, EigenCandidate)
        nearest = np.abs(self.values[:, None] - finer.values).argmin(axis=1)
        errors = self.distance(finer) + its_errors.reshape(len(nearest), -1)[nearest].ravel()
        return np.asarray(np.maximum(errors, self.floor + self.unseen))


class EigenTask(Task):
    cost = 3.0
    factors_held = 1.5
    gain = 2

    def __init__(self, problem: PlacedForm, search: Search) -> None:
        self.problem, self._search, self._count, self._is_pinned = problem, search, search.count, False
        self.solutions_held, self._masses = search.count, [row for row in problem.rows if row.mass]
        self.method = method_for(problem, None)
        masses = (row.expansions(row.mass) for row in self._masses if row.is_scalar and not len(row.facets))
        if sum(own is not None and not any(each.order for each in own.values()) for own in masses) == len(self._masses):
            check_has_eigenvalues(problem)

    @property
    def least_degree(self) -> int:
        count, parts = self._count + len(self.problem.constraints), [row.range_space for row in self._masses]
        if any(not len(row.facets) for row in self._masses) or self.domain.dim == 1:
            return self.method.degree_with_modes(count)
        # Only the modes on those facets have finite values. A facet of degree p has about those of p - 2 to itself.
        least = -self.method.norm.largest(-min(part.degree_of(count + SPARE) for part in parts))
        return self.method.least_degree + 1 + int(least)

    @property
    def is_spent(self) -> bool:
        return self._is_pinned

    @property
    def obstacle(self) -> str:
        return _PINNED * self._is_pinned

    @property
    def _thin_points(self) -> list[int]:
        """The places among the constraints of those at a point, if the energy is too weak to feel a point."""
        problem = self.problem
        if max(problem.rows[index].order for index in problem.interior) > problem.domain.dim or not problem.is_elliptic:
            return []
        leaves = [[*chain(*map(leaves_of, problem.rows[index].operators.values()))] for index in problem.constraints]
        return [place for place, own in enumerate(leaves) if any(isinstance(leaf, Evaluation) for leaf in own)]

    def indicators(self, candidate: Candidate, degrees: Array) -> list[list[Indicator]]:
        """A value that is not Hermitian also has the error of its mode, not squared."""
        assert isinstance(candidate, EigenCandidate)
        reader, count, found = Reader(self.problem, degrees, {}, ()), len(self.problem.unknowns), []
        for first, scale in enumerate(scales_of(candidate.values, candidate.found)):
            mode = candidate.fields[first * count : (first + 1) * count]
            own = [
                reader.of_mode(j, fun, scale * candidate.masses[first], self.method.viscosities)
                for j, fun in enumerate(mode)
            ]
            if not candidate.hermitian:
                unit = 1 / max(map(size_of, mode))
                own += [each for j, fun in enumerate(mode) for each in reader.of_field(j, fun, unit)]
            found += [own] * count
        return found

    def companion(self, degree: int) -> Candidate | None:
        """A search that fails would fail at any degree, so it is not left to one whose errors are passed over."""
        self._search.wanted(self.method)
        return super().companion(degree)

    def compute(self, degree: int) -> Candidate:
        pairs = self._pairs(degree, wanted := self._search.wanted(self.method))
        found, norm = pairs.values, self.method.norm
        if len(found) < self._count:
            is_all = self.domain.dim == 1 and all(len(row.facets) for row in self._masses)
            raise InvalidValueError(
                f"{'the problem' if is_all else f'degree {degree}'} has only {len(found)} finite eigenvalues; "
                f"ask for fewer{'' if is_all else ', or raise it'}"
            )
        self._search.latest = found = _real_if_possible(found)
        order = _ascending(found[: self._count])
        values, vectors = found[order], pairs.vectors[:, order]
        native, fields, sizes = self._modes(pairs.fields, vectors)
        if pairs.is_lowest_definite and self._count <= _FEW:
            count = len(self.problem.unknowns)
            self._search.modes = [fields[first : first + count] for first in range(0, len(fields), count)]
        floor = np.repeat(pairs.rounding[order] / scales_of(values, found), len(self.problem.unknowns))
        unseen = np.full(len(values), norm.largest(unseen_in(self.problem, degree)))
        unseen += self._search.misses(values) / scales_of(values, found)
        if self.method.is_square and (points := self._thin_points):
            forces = np.abs(vectors[len(vectors) - len(self.problem.constraints) :][points])
            is_pinned = (forces > _FELT * np.abs([norm.peak(each) for each in vectors.T])).any(axis=0)
            self._is_pinned, unseen = bool(is_pinned.any()), np.maximum(unseen, 0.5 * is_pinned)
        return EigenCandidate(
            degree=degree,
            size=pairs.unknowns,
            method=self.method,
            own_fields=native,
            leftover=Leftover(pairs.residual(order[-1])),
            fields=fields,
            floor=floor,
            unseen=np.repeat(unseen, len(self.problem.unknowns)),
            values=values,
            found=found,
            masses=np.zeros(0) if self.method.cell_degrees is None else self._mean_masses(pairs, order, sizes, fields),
            hermitian=pairs.hermitian,
            from_the_end=wanted.target is None and pairs.is_one_sided,
        )

    def _pairs(self, degree: int, wanted: Wanted) -> Eigenpairs:
        """A large problem starts from the modes of a smaller one, which is solved for that if there has been none."""
        equations, search = self.method.discretised(degree), self._search
        if equations.is_by_cells and self._count <= _FEW and wanted.target is None and wanted.direction == 1:
            if search.latest is None and degree > (coarse := (degree + 1) // 2) >= self.least_degree:
                degrees, self.method.cell_degrees = self.method.cell_degrees, None
                with suppress(OpspaceError):
                    self.compute(coarse)
                self.method.cell_degrees = degrees
            if search.modes and search.latest is not None:
                spaces = self.problem.plain_spaces
                modes = [list(map(as_field, mode, spaces, repeat(degree))) for mode in search.modes]
                if pairs := continued(equations, search.latest, modes, search.tol):
                    return pairs
        search.modes = []
        return cast(Eigenpairs, eigenpairs_of(equations, wanted=wanted._replace(guesses=search.latest)))

    def _mean_masses(self, pairs: Eigenpairs, order: Array, sizes: Array, fields: Sequence[Fun]) -> Array:
        """Galerkin's matrix has the integrals, by parts where the mass has derivatives."""
        count = len(self.problem.unknowns)
        totals = np.abs(pairs.masses[order]) / sizes**2 if self.method.is_square else np.zeros(len(order))
        for mode, row in product(range(len(totals)), () if self.method.is_square else self._masses):
            for j, operator in row.mass.items():
                own = fields[mode * count + j]
                totals[mode] += (operator * own).norm() * Fun(own, row.region).norm()
        return np.maximum(totals / self.domain.measure, TINY)

    def _modes(self, fields_of: Callable[[Array], list[Fun]], vectors: Array) -> tuple[list[Fun], list[Fun], Array]:
        """In the method's space and in the default one, with unit norm and the phase that `phase_of` fixes.

        The last part has the norms that they had.
        """
        spaces, norm, native, plain, sizes = self.problem.plain_spaces, self.method.norm, [], [], []
        is_counted = [not (each.is_multiplier or isinstance(each, Number)) for each in self.problem.elements]
        conversions = [convert(fun.space, space) for fun, space in zip(fields_of(vectors[:, 0]), spaces, strict=True)]
        for vector in vectors.T:
            turned = vector * np.conj(np.sign(norm.peak(vector)))
            funs = fields_of(turned.real if norm.length(turned.imag) <= 1e-11 * norm.length(turned) else turned)
            images = [conversion * fun for conversion, fun in zip(conversions, funs, strict=True)]
            own = list(compress(images, is_counted))
            scale = phase_of(own, norm) * np.hypot.reduce(list(map(norm.whole, own)))
            plain += [image / scale for image in images]
            native += [fun / scale for fun in funs] if funs[0].space in self.problem.spaces else plain[-len(funs) :]
            sizes.append(abs(scale))
        return native, plain, np.array(sizes)


def _real_if_possible(values: Array) -> Array:
    return values.real if np.all(np.abs(values.imag) <= 1e-11 * np.abs(values).max()) else values


def _ascending(values: Array) -> Array:
    """An order by real part, in which conjugates go by their imaginary parts whatever the rounding."""
    if np.iscomplexobj(values):
        return np.lexsort((values.imag, np.round(values.real / (np.abs(values).max(initial=0) or 1), 10)))
    return np.argsort(values, kind="stable")
