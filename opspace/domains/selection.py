"""Choosing facets of the boundary with `on=`."""

import numbers
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import DomainError, InvalidTypeError
from .callables import call_on_points
from .domain import Region

Predicate = Callable[..., ArrayLike]
"""A function of the coordinates that gives True or False."""


@dataclass(frozen=True, repr=False)
class FacetRows:
    """Facets by the numbers of their points, as in `mesh.boundaries`."""

    rows: tuple[tuple[int, ...], ...]

    def __repr__(self) -> str:
        return f"<{len(self.rows)} facets>"


@dataclass(frozen=True, repr=False)
class FacetLabels:
    """Many of the integers that `on=` takes, at once."""

    labels: tuple[int, ...]

    def __repr__(self) -> str:
        return f"{list(self.labels)!r:.60}"


Selection = int | str | Predicate | FacetRows | FacetLabels | Iterable[int | str | Predicate | Array] | None


def as_selection(on: Any) -> Selection:
    """`on` in a checked and immutable form."""
    if on is None or isinstance(on, str | FacetRows | FacetLabels) or callable(on):
        return on
    if isinstance(on, np.ndarray) and on.ndim == 2 and on.size and on.dtype.kind in "iu":
        return FacetRows(tuple(map(tuple, on.tolist())))
    if isinstance(on, numbers.Integral) and not isinstance(on, bool):
        return int(on)
    if np.iterable(on) and None not in (parts := tuple(map(as_selection, on))):
        return cast(Selection, parts)
    raise InvalidTypeError(f"on= takes an index, a name, a predicate or a list of those, not {on!r}")


def select_facets(domain: Region, on: Selection) -> Array:
    """The numbers of the chosen facets. None chooses the whole boundary."""
    match as_selection(on):
        case None:
            return np.arange(domain.facet_count)
        case int(label) | str(label):
            return domain.labelled_facets(label)
        case FacetRows(rows):
            return domain.facets_within(np.array(rows))
        case FacetLabels(labels):
            return np.flatnonzero(np.isin(domain.facet_labels, labels))
        case tuple(parts) if parts:
            return np.unique(np.concatenate([select_facets(domain, part) for part in parts]))
        case predicate if callable(predicate):
            return _where(domain, predicate)
    raise DomainError("on= is an empty list, so it matches no facet")


def _where(domain: Region, predicate: Predicate) -> Array:
    """The facets on the whole of which a predicate holds."""
    holds = call_on_points(predicate, list(np.moveaxis(domain.facet_samples(), -1, 0)))
    if not np.isin(holds, (0, 1)).all():
        raise InvalidTypeError("a predicate for on= must give True or False, as np.isclose(x, 0) does")
    chosen = domain.whole_facets(holds.min(axis=1) == 1)
    if not chosen.any():
        raise DomainError(f"on= matches no facet of {domain!r}: the predicate must hold on a whole facet")
    return np.flatnonzero(chosen)
