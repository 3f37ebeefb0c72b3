"""All the roots of a function of one variable, by Boyd's method.

Each cell is cut into pieces on which a short Chebyshev series matches the function. The eigenvalues of their colleague
matrices are polished by Newton's method. Roots between which the function stays within its rounding are one.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..arrays import EPSILON, Array
from .charts import Charts

_DEGREE, _WAVES_PER_PIECE = 32, 5  # so many half waves leave the last terms of that degree below rounding
_MARGIN = 1e-3  # a root is kept this far beyond its piece, and is then judged by the value at the piece's end
_FLAT = 0.2  # of the domain; even a root of order 16 is lost in rounding over less


class Roots(NamedTuple):
    """`flats` has the ends of each stretch that is zero to rounding, and so has no roots that can be told."""

    places: Array
    flats: Array


def roots_of(charts: Charts, rounding: Array, uncertainty: float) -> Roots:
    """`rounding` is that of a point, relative to each cell. The ends count as roots within a relative `uncertainty`."""
    boxes, (ends, values) = np.arange(charts.count), _ends(charts)
    if charts.balls is not None:
        centres, radii = charts.balls()
        boxes = boxes[np.abs(centres) <= 1.01 * radii + (uncertainty + 1e-12) * np.max(np.abs(centres) + radii)]
    count, nodes = int(charts.waves // _WAVES_PER_PIECE) + 1, chebyshev.chebpts1(min(int(charts.waves), _DEGREE) + 1)
    cuts = np.sin(np.linspace(0, np.pi / 2, count + 1)) ** 2
    middles, halves = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts) / 2
    samples = charts.sample(boxes, (middles + halves * nodes[:, None]).ravel()) if len(boxes) else np.zeros(0)
    series = np.linalg.solve(chebyshev.chebvander(nodes, len(nodes) - 1), samples.reshape(len(nodes), -1))
    pieces, own = np.divmod(np.arange(series.shape[1]), max(len(boxes), 1))
    scale = max(np.abs(samples).max(initial=0), np.abs(values).max())
    floor = 8 * EPSILON * scale * np.sqrt(charts.waves + 1)
    noise = floor + 4 * rounding[boxes[own]] * np.abs(chebyshev.chebder(series)).sum(axis=0) / halves[pieces]

    def at(which: Array, s: Array) -> Array:
        places = middles[pieces[which]] + halves[pieces[which]] * s
        return charts.points(boxes[own[which]], places.clip(0, 1)[:, None])[:, 0]

    which, s = _candidates(series, noise)
    is_flat = np.flatnonzero(np.abs(series).sum(axis=0) <= 4 * floor)
    spans = [
        np.column_stack([at(which, s)] * 2),
        np.sort(np.column_stack([at(is_flat, np.full(len(is_flat), end)) for end in (-1, 1)]), axis=1),
    ]
    noises = np.concatenate([noise[which], noise[is_flat]])
    result = _merged(charts, np.vstack(spans), noises, ends)
    return _with_ends(result, ends, np.abs(values) <= floor + uncertainty * scale, charts, floor + uncertainty * scale)


def _ends(charts: Charts) -> tuple[Array, Array]:
    """The least and the greatest point, and the values there."""
    boxes, places = np.repeat(np.arange(charts.count), 2), np.resize([0.0, 1.0], 2 * charts.count)[:, None]
    points = charts.points(boxes, places)[:, 0]
    chosen = np.array([points.argmin(), points.argmax()])
    return points[chosen], charts.values(boxes[chosen], places[chosen])


def _candidates(series: Array, noise: Array) -> tuple[Array, Array]:
    """The pieces and the places in [-1, 1] at which the series are zero to rounding."""
    is_term = np.abs(series) > noise / 16
    degrees = np.where(is_term.any(axis=0), len(series) - 1 - is_term[::-1].argmax(axis=0), 0)
    degrees[2 * np.abs(series[0]) > np.abs(series).sum(axis=0) + noise] = 0
    which, places = [np.zeros(0, dtype=int)], [np.zeros(0)]
    for degree in np.unique(degrees[degrees > 0]).tolist():
        own = np.flatnonzero(degrees == degree)
        colleagues = np.tile((np.eye(degree, k=1) + np.eye(degree, k=-1)) / 2, (len(own), 1, 1)).astype(series.dtype)
        colleagues[:, 0, 1:2] = 1
        colleagues[:, -1] -= (series[:degree, own] / series[degree, own]).T / min(degree, 2)
        found = np.linalg.eigvals(colleagues)
        piece, root = np.nonzero((np.abs(found.real) <= 1 + _MARGIN) & (np.abs(found.imag) < 0.5))
        which.append(own[piece])
        places.append(found.real[piece, root])
    pieces, s = np.concatenate(which), np.concatenate(places).clip(-1, 1)
    own, slopes = series[:, pieces], chebyshev.chebder(series[:, pieces])
    values = chebyshev.chebval(s, own, tensor=False)
    for _ in range(3):
        with np.errstate(all="ignore"):
            steps = np.nan_to_num((values / chebyshev.chebval(s, slopes, tensor=False)).real)
        # The mean of the eigenvalues of a multiple root is accurate, and long steps would spoil it.
        trials = (s - steps * (np.abs(steps) < np.where(np.abs(values) > noise[pieces], 0.1, 1e-10))).clip(-1, 1)
        found = chebyshev.chebval(trials, own, tensor=False)
        s, values = np.where(np.abs(found) < np.abs(values), [trials, found], [s, values])
        s = s.real
    is_root = np.abs(values) <= noise[pieces]
    return pieces[is_root], s[is_root]


def _merged(charts: Charts, spans: Array, noise: Array, ends: Array) -> Roots:
    """Spans are one if the function is negligible between them."""
    if not len(spans):
        return Roots(np.zeros(0), spans)
    order = np.argsort(spans[:, 0], kind="stable")
    lows, highs, noise = spans[order, 0], np.maximum.accumulate(spans[order, 1]), noise[order]
    gaps = lows[1:] - highs[:-1]
    between = _values_at(charts, highs[:-1] + np.array([[0.3], [0.6]]) * gaps).max(axis=0, initial=0)
    is_apart = (between > 4 * np.maximum(noise[1:], noise[:-1])) & (gaps > 16 * EPSILON * np.abs(lows[1:]))
    starts = np.flatnonzero(np.append(True, is_apart))
    low, high, counts = lows[starts], np.maximum.reduceat(highs, starts), np.diff(starts, append=len(lows))
    has_piece = np.logical_or.reduceat(spans[order, 1] > lows, starts)
    is_flat = (high - low > _FLAT * np.ptp(ends)) | (has_piece & (high - low > 1e-6 * np.ptp(ends)))
    return Roots((np.add.reduceat(lows, starts) / counts)[~is_flat], np.column_stack([low, high])[is_flat])


def _with_ends(roots: Roots, ends: Array, is_zero: Array, charts: Charts, noise: float) -> Roots:
    """An end at which the function is zero takes the place of the roots that cannot be told from it."""
    places = roots.places
    for end in ends[is_zero]:
        if not ((roots.flats[:, 0] <= end) & (end <= roots.flats[:, 1])).any():
            near = np.argsort(np.abs(places - end))[:1]
            is_same = _values_at(charts, end + np.array([[0.3], [0.6]]) * (places[near] - end)).max(axis=0) <= 4 * noise
            places = np.append(np.delete(places, near[is_same]), end)
    return Roots(np.unique(places), roots.flats)


def _values_at(charts: Charts, points: Array) -> Array:
    """The moduli, in the shape of the points."""
    boxes = np.arange(charts.count)
    first, last = (charts.points(boxes, np.full((charts.count, 1), end))[:, 0] for end in (0.0, 1.0))
    order = np.argsort(lows := np.minimum(first, last))
    own = order[(np.searchsorted(lows[order], points.ravel(), "right") - 1).clip(0)]
    places = ((points.ravel() - first[own]) / (last - first)[own]).clip(0, 1)
    return np.abs(charts.values(own, places[:, None]) if len(own) else places).reshape(points.shape)
