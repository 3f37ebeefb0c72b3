"""Linear terms that stand for nonlinear ones while the conditions are counted and a method is chosen.

They are the derivative at a state, with each coefficient replaced by its mean: that keeps an elliptic operator elliptic,
and cannot jump between cells. They are never solved.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arguments import as_scalar
from ...arrays import Array
from ...domains.domain import Domain, Grid
from ...functions.alignment import on_domain
from ...functions.expansion import coordinates
from ...functions.fun import Fun
from ...functions.norms import size_of
from ...functions.sampling import sampler_of
from ...operators.arithmetic import SCALARS
from ...operators.basic import Multiplication
from ...operators.operator import Identity, Operator
from ..time import Timed
from .graph import Given, Nested, Node, Probe, Program, leaves_in, partial_of
from .terms import NonlinearTerm

SKETCH_DEGREE = 4  # of the grid and of the state: enough to tell the sign and the size of a coefficient
_NUDGE = 0.1  # how far a state is moved off a point where a derivative vanishes, relative to its size


class LinearTerm(NamedTuple):
    """An operator on the unknown in this place."""

    place: int
    operator: Operator


def sampled(leaf: Given, time: float | None, domain: Domain, grid: Grid, cells: Domain) -> Any:
    """Data on a grid of `domain`, which is all the `cells` or some of their sides. A number stays one."""
    value = leaf.value.at(time or 0.0) if isinstance(leaf.value, Timed) else leaf.value
    if leaf.operator != Identity:
        value = leaf.operator * (value if isinstance(value, Fun) else Fun(value, cells))
    if isinstance(value, SCALARS):
        return value
    is_polynomial = isinstance(value, Fun) and value.space.extra_degree is not None
    return sampler_of(on_domain(value, domain) if is_polynomial else value, domain)(grid)


def stand_ins(term: NonlinearTerm, fields: Sequence[Fun], time: float | None) -> list[LinearTerm]:
    """The linear terms for one nonlinear one. A derivative that vanishes at the state is taken near it."""
    found = _derivative(term, fields, time)[1]
    if not all(is_sound for _, is_sound in found):
        slope = sum(
            axis / (np.abs(axis.coefficients).max() * n) for n, axis in enumerate(coordinates(fields[0].domain), 7)
        )
        moved = [u if u.space.value_shape else u + _NUDGE * (size_of(u) or 1) * (1 + slope) for u in fields]
        found = _derivative(term, moved, time)[1]
    return [linear for linear, _ in found]


def _derivative(
    term: NonlinearTerm, fields: Sequence[Fun], time: float | None
) -> tuple[Array, list[tuple[LinearTerm, bool]]]:
    """The values of the function under the operator; and each linear term, with whether its coefficient is sound."""
    domain, leaves = term.domain, leaves_in(term.value)
    grid, samples, inner = domain.space.quadrature(SKETCH_DEGREE), [], dict[Node, list[tuple[LinearTerm, bool]]]()
    for leaf in leaves:
        if isinstance(leaf, Probe):
            image = fields[leaf.place] if leaf.operator == Identity else leaf.operator * fields[leaf.place]
            inner[leaf] = [(LinearTerm(leaf.place, leaf.operator), True)]
        elif isinstance(leaf, Nested):
            values, inner[leaf] = _derivative(NonlinearTerm(leaf.operator, leaf.value, leaf.domain), fields, time)
            image = leaf.operator * _series(np.nan_to_num(values, posinf=0, neginf=0), leaf.domain)
        samples.append(
            sampled(leaf if isinstance(leaf, Given) else Given(image, Identity), time, domain, grid, fields[0].domain)
        )
    outputs = Program([term.value, *(partial_of(term.value, leaf) for leaf in inner)], leaves)(samples)
    values, *partials = (np.broadcast_to(output, grid.shape) for output in outputs)
    found = []
    for partial, terms in zip(partials, inner.values(), strict=True):
        is_sound = bool(np.isfinite(partial).all() and partial.any())
        for (place, operator), is_inner_sound in terms:
            factor = _factor(partial, grid, term, operator, fields[place]) if is_sound else Identity
            found.append((LinearTerm(place, term.operator * factor * operator), is_sound and is_inner_sound))
    return values, found


def _factor(partial: Array, grid: Grid, term: NonlinearTerm, inner: Operator, field: Fun) -> Operator:
    """On one cell, the conditions may depend on where a flow enters, or on where a leading coefficient vanishes."""
    domain = term.domain
    if domain == field.domain and domain.space.cell_count == 1 and (partial != partial.flat[0]).any():
        order = (term.operator * inner).bind(field.space).order
        if order == 1 or (order and domain.dim == 1):
            return Multiplication(_series(partial, domain))
    mean, size = np.sum(grid.weights * partial), grid.root_mean_square(partial)
    return as_scalar(mean if abs(mean) > 1e-8 * size else size) * Identity


def _series(values: Array, domain: Domain) -> Fun:
    space = domain.space
    return Fun.from_coefficients(space, space.project(values, space.quadrature(SKETCH_DEGREE), SKETCH_DEGREE))
