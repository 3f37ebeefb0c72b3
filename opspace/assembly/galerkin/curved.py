"""Integrals over curved cells, as integrals with other coefficients over the straight ones.

With the stretch s and the matrix G = F^-T of `domains/metric.py`, the integral of c (D_x v)(D_y u) becomes that of
s c G_xa G_yb (D_a v)(D_b u). On a side only derivatives along it are known, but the weak form has no others.
"""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from ...arrays import EPSILON, Array
from ...domains.cells import Boundary, interfaces
from ...domains.domain import Grid
from ...domains.metric import Batch, Metric, without_noise
from ...domains.triangulation import Polytope, Triangulation
from ...forms.by_parts import AcrossOperator
from ...forms.graph.derivatives import partial_derivative
from ...forms.graph.nodes import Given, Node, Probe, Value, change_in, given, probe, substituted
from ...functions.approximation.resolution import resolution
from ...functions.fun import Fun
from ...linalg.lattice import resized
from ...operators.boundary import RestrictionTo
from ...operators.differential import Partial
from ...operators.operator import factors_of, product_of
from ...spaces.piecewise.continuous import Modes
from ...spaces.space import Space
from .bilinear_form import BilinearForm
from .integrands import FieldDerivative, Integrand, Terms, mirrored

# More points on each axis than straight cells take. The flux of a solution is far smoother than the coefficients, and
# its own tails show what these miss.
_EXTRA_POINTS = 2


def bilinear_form(cells: Triangulation, modes: Modes, terms: Terms, numbers: Array, size: int) -> BilinearForm:
    """The form with these terms in the true derivatives, on cells or sides that may be curved.

    While a solid is refined, its sampled coefficients take only the extra points too. An exact rule costs three times
    as much, and Strang's lemma bounds the difference by the error that the degree has anyway.
    """
    most = None
    if cells.dim == 3 and (current := resolution()) and not current.poles.any():
        most = max(_EXTRA_POINTS, current.degree // 2 + 1 - modes.degree)
    plain = BilinearForm(cells, modes, terms, numbers, size, most)
    if not (metric := cells.metric) or not terms:
        return plain
    # The modes hardly feel a coefficient beyond twice their degree, and the terms beyond their own need no exact rule.
    space, felt = metric.space, min(plain.coefficient_degree, 2 * modes.degree)
    excess = most or max(min(felt, modes.degree + 2) // 2, _EXTRA_POINTS)
    terms = {key: values[: space.dimension(felt)] for key, values in terms.items()}
    degree = max(felt, min(modes.degree + 2 * excess + 2, 2 * metric.degree + 4))
    grid, series = space.quadrature(degree), dict[Integrand, Array]()
    for batch in metric.batches:
        samples = _pulled_back(terms, batch, grid, plain.is_hermitian)
        projected = space.project(np.stack(list(samples.values()), axis=-2), grid, degree)
        series = series or {key: np.empty((len(projected), len(metric.curved)), projected.dtype) for key in samples}
        for i, key in enumerate(samples):
            series[key][:, np.searchsorted(metric.curved, batch.cells)] = projected[:, i]
    # Terms of one kind share their rounding, which must not pass for a coefficient that varies.
    sizes = dict[Hashable, Any]()
    for key, values in series.items():
        sizes[_kind(key)] = np.maximum(sizes.get(_kind(key), 0), np.abs(values).max(axis=0))
    pulled = {
        key: _replaced(terms.get(key), values, EPSILON * sizes[_kind(key)], metric, len(cells.cells))
        for key, values in series.items()
    }
    if plain.is_hermitian:
        pulled = {**mirrored(pulled), **pulled}
    form = BilinearForm(cells, modes, pulled, numbers, size, excess)
    form.is_hermitian = plain.is_hermitian
    return form


def stretched(series: Array, cells: Triangulation, degree: int) -> Array:
    """What has on the straight cells the integrals that a series has on the true ones, against those up to a degree."""
    if not (metric := cells.metric) or not series[:, metric.curved].any():
        return series
    space = metric.space
    rule = max(degree, (degree + space.degree_of(len(series)) + metric.degree) // 2 + _EXTRA_POINTS)
    grid = space.quadrature(rule)
    own = space.project(metric.stretch_on_rule(rule) * _sampled(space, series[:, metric.curved], grid), grid, degree)
    return _replaced(series[: len(own)], own, 0.0, metric, len(cells.cells))


def _pulled_back(terms: Terms, batch: Batch, grid: Grid, upper: bool) -> dict[Integrand, Array]:
    """The coefficients of the straight derivatives on a grid: all, or those of the `upper` triangle."""
    (stretch, rates), fluxes, samples = batch.factors(grid), dict[Integrand, Any](), dict[Integrand, Any]()
    for (test, trial), values in terms.items():
        own = stretch * _sampled(batch.space, values[:, batch.cells], grid)
        for turned, rate in _turned(trial, rates):
            key = Integrand(test, turned)
            fluxes[key] = fluxes[key] + own * rate if key in fluxes else own * rate
    for (test, trial), flux in fluxes.items():
        for turned, rate in _turned(test, rates):
            if not upper or turned <= trial:
                key = Integrand(turned, trial)
                samples[key] = samples[key] + flux * rate if key in samples else flux * rate
    return samples


def _sampled(space: Space, series: Array, grid: Grid) -> Array:
    return series[0] if len(series) == 1 else space.sample(series, grid)


def _kind(key: Integrand) -> Hashable:
    return key.test.field, key.trial.field, key.test.slot > 0, key.trial.slot > 0


def _turned(derivative: FieldDerivative, rates: Array) -> list[tuple[FieldDerivative, Any]]:
    if not derivative.slot:
        return [(derivative, 1.0)]
    return [(derivative._replace(slot=1 + a), rates[..., derivative.slot - 1, a]) for a in range(rates.shape[-1])]


def _replaced(straight: Array | None, curved: Array, noise: Array | float, metric: Metric, count: int) -> Array:
    curved, straight = (
        without_noise(metric.space, curved, noise),
        np.zeros((1, count)) if straight is None else straight,
    )
    whole = resized(straight, max(len(straight), len(curved))).astype(np.result_type(straight, curved))
    whole[:, metric.curved] = resized(curved, len(whole))
    return whole


def true_derivatives(cells: Polytope) -> list[list[Fun]]:
    """Entry [x][a] is the factor of the straight cells' derivative a in the true derivative x."""
    assert cells.triangulation.metric is not None
    rates = cells.triangulation.metric.rates
    return [[Fun.from_coefficients(cells, each.T.ravel()) for each in row] for row in rates.transpose(2, 3, 1, 0)]


class StraightValues:
    """Rewrites pointwise functions, so that they read and are tested by the derivatives of the straight cells."""

    def __init__(self, cells: Polytope) -> None:
        self._cells, self._rates = cells, true_derivatives(cells)

    def of(self, value: Value) -> Value:
        """For one that reads partial derivatives."""
        return substituted(value, self._leaf)

    def tested(self, tests: Mapping[FieldDerivative, Value], sides: Boundary | None) -> dict[FieldDerivative, Value]:
        """For the integrands of some test functions."""
        domain, turned = sides or self._cells, dict[FieldDerivative, Value]()
        metric = domain.triangulation.metric
        stretch = given(Fun.from_coefficients(domain, metric.stretch.ravel())) if metric else 1.0
        for test, value in tests.items():
            own = stretch * self.of(value)
            for slot, rate in enumerate(map(given, self._rates[test.slot - 1]), 1) if test.slot else [(0, 1.0)]:
                key = test._replace(slot=slot)
                turned[key] = turned.get(key, 0.0) + rate * own
        return turned

    def _leaf(self, leaf: Node) -> Value:
        if not isinstance(leaf, Probe) or not (axes := leaf.axes):
            return leaf
        if AcrossOperator() in factors_of(leaf.operator):
            pair = interfaces(self._cells)
            assert pair is not None
            near, far = pair
            rates = [
                Fun.from_coefficients(near, (RestrictionTo(far) * each).coefficients) for each in self._rates[axes[0]]
            ]
            across = (probe(leaf.place, product_of([AcrossOperator(), Partial(a)])) for a in range(len(rates)))
            return sum(given(rate) * each for rate, each in zip(rates, across, strict=True))
        value = partial_derivative(leaf.place)
        for axis in axes:
            value = change_in(value, lambda each, axis=axis: self._slope(each, axis))  # type: ignore[misc]
        return value

    def _slope(self, leaf: Node, axis: int) -> Value:
        if isinstance(leaf, Given):
            return given(leaf.value, product_of([Partial(axis), leaf.operator]))
        assert isinstance(leaf, Probe)
        rates = enumerate(self._rates[axis])
        return sum(given(rate) * partial_derivative(leaf.place, (*leaf.axes, a)) for a, rate in rates)
