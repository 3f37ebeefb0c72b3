"""How data and coefficients become series while a solver refines its cells.

On fixed cells each is resolved to rounding, by whatever degree that takes. Cells that are still being refined cannot
always do that, so within a `Resolution` each is sampled at one degree, and what that leaves out enters the estimate.

No degree resolves a coefficient at a pole. There its series only has the right integrals against the modes, which may
cancel the pole; see `refinement/moments.py`.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from ...arguments import format_point
from ...arrays import Array
from ...domains.callables import NotScalar
from ...domains.cells import Boundary
from ...domains.domain import Domain
from ...domains.triangulation import Polytope
from ...linalg.lattice import Lattice, resized
from ...operators.arithmetic import SCALARS, ByRegion, Formula
from ...refinement.decay import CellSeries
from ...refinement.samples import Samples
from ..fun import Fun, formula_of, has_pole, standing_for
from .cellwise import cellwise, infinite_corners
from .expansion import NotResolved, from_sampler
from .sampling import sampler_of

_LEAST_SHARE = 0.5  # of its least value, which a coefficient of one sign keeps where its series overshoots
_EXPLAINED = 1000  # times its misfit, a series may miss at the sides of its cell
_LAYER_EFFECT = 0.25  # about the most that a unit layer across a unit domain raises a solution
_AT_CHORDS = 1e-3  # the relative jump that a curved kink may leave on its chords, however well both sides fit
_SHARED_COEFFICIENTS = 8  # a round choice; those that depend on time are new at every step

_recent: ContextVar[deque[tuple[Formula, Fun]] | None] = ContextVar("coefficients", default=None)
_current: ContextVar["Resolution | None"] = ContextVar("resolution", default=None)


@dataclass(frozen=True)
class Sampled:
    """One callable on all the cells, or on some facets. At poles, its series has the degree `rule`."""

    value: Any
    domain: Polytope
    samples: Samples
    is_coefficient: bool
    rule: int

    @property
    def poles(self) -> Array:
        return self.samples.poles

    @property
    def sides(self) -> Boundary | None:
        return self.domain if isinstance(self.domain, Boundary) else None

    @cached_property
    def fun(self) -> Fun:
        """The series, without the last degrees of each cell that are noise."""
        samples, dim = self.samples, self.domain.dim
        is_kept = np.logical_or.accumulate((samples.series.spectra > samples.noise / 8)[::-1])[::-1]
        is_kept[0] = True
        limited = samples.coefficients + self.overshoot if self.is_coefficient else samples.coefficients
        degrees = Lattice(dim, int(np.count_nonzero(is_kept.any(axis=1))) - 1).degrees
        table = limited[: len(degrees)] * is_kept[degrees]
        if self.poles.any():
            own = samples.at_poles(self.rule)
            table = resized(table, max(len(table), len(own)))
            table[:, self.poles] = resized(own, len(table))
        fun = Fun.from_coefficients(self.domain, table.ravel())
        if self.is_coefficient and isinstance(self.value, Formula):
            return standing_for(fun, self.value.function, bool(self.poles.any()))
        return fun

    @property
    def doubt(self) -> Fun | None:
        return Fun.from_coefficients(self.domain, self.samples.doubts.ravel()) if self.samples.misfits.any() else None

    @cached_property
    def overshoot(self) -> Array:
        """What draws the series towards its mean, on cells where it would lose the one sign that the values have."""
        samples, change = self.samples, np.zeros_like(self.samples.coefficients)
        least = np.where(samples.low > 0, samples.low, np.where(samples.high < 0, samples.high, 0))
        cells = np.flatnonzero((least != 0) & (_EXPLAINED * samples.misfits > np.abs(least)))
        if len(cells) and not np.iscomplexobj(change):
            space, grid = self.domain.space._on_one_cell(self.domain.space.quadrature(2 * samples.degree))
            own = samples.coefficients[:, cells] / least[cells]
            lowest = space.sample(own, grid).reshape(-1, len(cells)).min(axis=0)
            kept = (own[0] - _LEAST_SHARE) / np.maximum(own[0] - lowest, own[0] - _LEAST_SHARE)
            change[1:, cells] = (kept - 1) * samples.coefficients[1:, cells]
        return change

    def relative_moments(self, table: Array, weights: Array) -> Array:
        """The first terms of a change on each cell, which act on a smooth solution, beside the function's size.

        That is its size on the cell; or if more, its mean where the solution is, which has these `weights`.
        """
        samples = self.samples
        usual = samples.size if self.poles.any() else samples.series.sizes @ samples.shares
        usual = usual if self.sides else min(usual, samples.series.sizes @ weights)
        sizes = np.maximum(samples.series.sizes, usual)
        spectra = CellSeries.of(samples.cells.dim, table, 0).spectra[:3]
        return np.asarray(np.hypot.reduce(spectra, axis=0) / np.where(sizes > 0, sizes, 1))


class Resolution:
    """For one round. `jumps` has, for each cell, the relative effect of ignoring what sampling left between cells.

    The modes have a degree of at most `highest`. Rules of quadrature are longer than they need be by a `stretch`.
    """

    def __init__(
        self, domain: Polytope, degree: int, earlier: Sequence[Sampled] = (), highest: int = 0, stretch: float = 1.0
    ) -> None:
        self.highest, self.stretch = highest or degree, stretch
        self.domain, self.degree, self.sampled = domain, degree, list[Sampled]()
        self._earlier = [(each.value, each.samples) for each in earlier if each.sides is None]
        self.jumps = np.zeros(len(domain.triangulation.cells))

    @property
    def poles(self) -> Array:
        """The cells at a pole of some coefficient."""
        inside = [each.poles for each in self.sampled if each.sides is None]
        return np.asarray(np.any([np.zeros(len(self.jumps), dtype=bool), *inside], axis=0))

    @contextmanager
    def in_force(self) -> Iterator[None]:
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)

    def of(self, value: Any, domain: Domain, is_coefficient: bool, is_factor: bool = False) -> Sampled | None:
        """None for data that is better taken as it is. Data in a nonlinear term `is_factor`, as a coefficient is."""
        is_inside = domain == self.domain
        if isinstance(value, Fun):
            is_long = value.degree > self.degree or value.space.extra_degree is None
            is_exact = value.domain == domain and domain.space.cell_count > 1  # a single cell is about to be cut
            is_sampled = is_inside and is_long and not value.space.value_shape and not is_exact
        elif isinstance(value, ByRegion):
            is_sampled = is_inside and not all(isinstance(part, SCALARS) for _, part in value.parts)
        else:
            is_sampled = isinstance(value, Formula) and isinstance(domain, Polytope) and domain.lies_in(self.domain)
        if not is_sampled:
            return None
        assert isinstance(domain, Polytope)
        known = [each for each in self.sampled if _is_same(each.value, value) and each.domain == domain]
        # On an interval a source is integrated up to its poles too; elsewhere, cells are graded towards them.
        is_factor = is_inside and (is_factor or is_coefficient or domain.dim == 1) and isinstance(value, Formula)
        known = [each for each in known if each.samples.is_factor >= is_factor]
        if found := next((each for each in known if each.is_coefficient == is_coefficient), None):
            return found
        earlier = next((samples for other, samples in self._earlier if is_inside and _is_same(other, value)), None)
        if known:
            samples = known[0].samples
        else:
            samples = Samples(cellwise(value, domain), domain.triangulation, self.degree, earlier, is_factor)
        self.sampled = [  # a factor takes the place of the same data
            each
            for each in self.sampled
            if not (is_factor and not each.samples.is_factor and each.sides is None and _is_same(each.value, value))
        ]
        rule = round(self.stretch * (2 * self.highest + 1))
        self.sampled.append(Sampled(value, domain, samples, is_coefficient, rule))
        return self.sampled[-1]

    def explains(self, jumps: Array, near: Boundary, far: Boundary) -> Array:
        """Which relative jumps, a series on each side, may be due to sampling. Their means go into `jumps`."""
        doubts, least = np.zeros(len(self.jumps)), 0.0
        for each in self.sampled:
            if each.is_coefficient and each.sides is None:
                doubts = np.maximum(doubts, each.samples.misfits / (each.samples.size or 1))
                least = max(least, _AT_CHORDS * each.samples.slivers.any())
        is_explained = jumps.max(axis=0) <= least + _EXPLAINED * np.maximum(doubts[near.cells], doubts[far.cells])
        areas = near.triangulation.measures / self.domain.measure ** (1 - 1 / self.domain.dim)
        effects = _LAYER_EFFECT * is_explained * jumps[0] * areas
        rougher = np.where(doubts[near.cells] > doubts[far.cells], near.cells, far.cells)
        self.jumps = np.maximum(self.jumps, np.bincount(rougher, effects, len(self.jumps)))
        return np.asarray(is_explained)


def resolution() -> Resolution | None:
    """The one that is in force."""
    return _current.get()


def placed(value: Any, domain: Domain) -> Fun:
    """A coefficient on just these cells. If they are fixed and cannot resolve it, this raises `NotResolved`."""
    sampled = (current := resolution()) and current.of(value, domain, is_coefficient=True)
    if sampled:
        return sampled.fun
    if isinstance(value, Fun) and current:
        return standing_for(Fun(value, domain, refine=False), formula_of(value), has_pole(value))
    if (recent := _recent.get()) is None or not isinstance(value, Formula):
        return Fun(value, domain, refine=False)
    for other, fun in recent:
        if _is_same(other, value) and fun.domain == domain:
            return fun
    recent.append((value, _on_fixed_cells(value, domain)))
    return recent[-1][1]


def _on_fixed_cells(formula: Formula, domain: Domain) -> Fun:
    """A pole ends the search for a degree early, since the solver then turns to other means."""
    try:
        return from_sampler(
            sampler_of(formula, domain), domain.space, has_pole=lambda: len(infinite_corners(formula, domain)) > 0
        )
    except NotScalar:
        return Fun(cast(Any, formula), domain, refine=False)
    except NotResolved:
        check_bounded(formula, domain)
        raise


def check_bounded(formula: Formula, domain: Domain) -> None:
    """Raise `NotResolved`, with the place, for a callable with a pole."""
    for corner in infinite_corners(formula, domain)[:1]:
        raise NotResolved(
            f"a coefficient or a source is not resolved on {domain!r}: it is infinite at "
            f"{format_point(corner, domain.measure ** (1 / domain.dim), 3)}. Only solve, eigs and evolve take that, "
            "on cells that they may refine."
        ) from None


@contextmanager
def sharing_coefficients() -> Iterator[None]:
    """Within one call, binding and the weak form share their series. A callable may change between calls."""
    token = _recent.set(deque(maxlen=_SHARED_COEFFICIENTS))
    try:
        yield
    finally:
        _recent.reset(token)


def _is_same(first: Any, second: Any) -> bool:
    if isinstance(first, Formula) and isinstance(second, Formula):
        return first.function is second.function
    return first is second
