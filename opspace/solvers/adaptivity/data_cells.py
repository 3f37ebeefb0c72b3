"""Cells that resolve the data of a problem. That takes no solves, and a narrow source could hide from those."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from ...arrays import Array
from ...domains.triangulation import Polytope
from ...functions.approximation.resolution import Resolution, Sampled
from ...operators.operator import remembering_bindings
from ...refinement.approximation import Approximating, Target
from ...refinement.layout import Layout
from ...refinement.loop import adapt

AT_CURVES = 7  # the highest degree where the data breaks along a curve, whose chords limit the accuracy anyway

_SLACK = 4  # the data is resolved to this many times the goal; the solution's own indicators do the rest
_LOOSEST = 1e-3  # data that is known less well may still hide a feature
_SHARE = 0.5  # of the budget, at most


class DataCells:
    """The callables of one call, sampled at one `degree`. Cells that do not change keep their samples."""

    def __init__(self, degree: int, tol: float) -> None:
        self.degree, self._tol, self.has_curves, self._sampled = degree, tol, False, list[Sampled]()

    @property
    def coefficient_degree(self) -> int:
        """The highest among the sampled coefficients. One that varies makes a round many times as costly."""
        return max((each.fun.degree for each in self._sampled if each.is_coefficient), default=0)

    def resolution(self, domain: Polytope, highest: int = 0) -> Resolution:
        """For a round on some cells, whose modes have a degree of at most `highest`."""
        return Resolution(domain, self.degree, self._sampled, highest)

    @contextmanager
    def sampling(self, resolution: Resolution) -> Iterator[None]:
        """The block in which a round places its data."""
        with resolution.in_force(), remembering_bindings():
            yield
        self._sampled = resolution.sampled

    def resolved(self, domain: Polytope, order: int, goal: float, budget: float) -> tuple[Polytope, Array | int]:
        """Cells for equations of some order, and the degree that each needs to see its data."""
        if not (sampled := self._sampled):
            return domain, 0
        targets = [
            Target(
                each.samples.function,
                each.sides,
                0 if each.sides else order,
                2 if each.sides or each.is_coefficient else 4,
                each.samples.is_factor,
            )
            for each in sampled
        ]
        work = self._approximating(targets, sampled, domain, goal := min(_SLACK * goal, _LOOSEST), _SHARE * budget)
        adapt(work)
        self.has_curves, self.degree, best = work.has_curves, work.degree, work.best
        assert best is not None
        inside = (own for own, target in zip(best.samples, best.targets, strict=True) if target.facets is None)
        self._sampled = [replace(each, samples=next(inside)) for each in sampled if each.sides is None]
        return best.domain, best.degrees_for(goal / 10)

    def cut_at_breaks(self, layout: Layout, budget: float) -> Layout:
        """New edges may cross a curve, or a break that was too small for the old ones to meet."""
        if not (inside := [each for each in self._sampled if each.sides is None]):
            return layout
        targets = [Target(each.samples.function, is_factor=each.samples.is_factor) for each in inside]
        cut = (work := self._approximating(targets, inside, layout.domain, 0, budget)).attempt()
        self.has_curves, self.degree = work.has_curves, work.degree
        self._sampled = [replace(each, samples=own) for each, own in zip(inside, cut.samples, strict=True)]
        return layout if cut.domain is layout.domain else layout.on(cut.domain.triangulation)

    def _approximating(
        self, targets: list[Target], sampled: list[Sampled], domain: Polytope, goal: float, budget: float
    ) -> Approximating:
        work = Approximating(targets, domain, self.degree, goal, self._tol / 100, budget)
        work.has_curves, work.least_degree = self.has_curves, AT_CURVES + 2
        work.start_from([each.samples for each in sampled])
        return work
