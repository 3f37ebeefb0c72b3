"""The linearisation of nonlinear terms, by which the conditions are counted and a method is chosen.

It is the derivative at a state, with each coefficient replaced by its mean: that keeps an elliptic operator
elliptic, and cannot jump between cells. It is never solved.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arguments import as_scalar
from ...arrays import Array
from ...domains.domain import Domain, Grid
from ...equations.time import Timed
from ...functions.alignment import on_domain
from ...functions.approximation.resolution import placed
from ...functions.approximation.sampling import sampler_of
from ...functions.fun import Fun
from ...operators.arithmetic import SCALARS, ByRegion, Formula
from ...operators.basic import Multiplication
from ...operators.operator import Identity, Operator
from ..lowering import differential_of
from .nodes import Given, Nested, Node, Probe, Program, leaves_in, partial_of
from .terms import NonlinearTerm, site_on

SKETCH_DEGREE = 4  # of the grid and of the state: enough to tell the sign and the size of a coefficient
_NUDGE = 0.1  # how far each value is moved off a point where a derivative vanishes, relative to its size


class LinearTerm(NamedTuple):
    """An operator on the unknown in this place."""

    place: int
    operator: Operator


def sampled(leaf: Given, time: float | None, domain: Domain, grid: Grid, cells: Domain) -> Any:
    """Data on a grid of `domain`, which is all the `cells` or some of their sides. A number stays one."""
    value = leaf.value.at(time or 0.0) if isinstance(leaf.value, Timed) else leaf.value
    if leaf.operator != Identity:
        is_steady = isinstance(leaf.value, Formula | ByRegion)
        whole = (
            value if isinstance(value, Fun) else placed(value, cells) if is_steady else Fun(value, cells, refine=False)
        )
        value = leaf.operator * whole
    if isinstance(value, SCALARS):
        return value
    is_polynomial = isinstance(value, Fun) and value.space.extra_degree is not None
    return sampler_of(on_domain(value, domain) if is_polynomial else value, domain)(grid)


def linearised(term: NonlinearTerm, fields: Sequence[Fun], time: float | None) -> list[LinearTerm]:
    """The linear terms for one nonlinear one. A derivative that vanishes at the state is taken near it."""
    return _derivative(term, fields, time)[1]


def _derivative(term: NonlinearTerm, fields: Sequence[Fun], time: float | None) -> tuple[Array, list[LinearTerm]]:
    """The values of the function under the operator, and the linear terms."""
    domain, leaves = (
        (term := term._replace(domain=site_on(term.domain, fields[0].domain))).domain,
        leaves_in(term.value),
    )
    grid, samples, inner = domain.space.quadrature(SKETCH_DEGREE), list[Any](), dict[Node, list[LinearTerm]]()
    for leaf in leaves:
        if isinstance(leaf, Given):
            samples.append(sampled(leaf, time, domain, grid, fields[0].domain))
            continue
        assert isinstance(leaf, Probe | Nested)
        if isinstance(leaf, Probe):
            operand, inner[leaf] = fields[leaf.place], [LinearTerm(leaf.place, leaf.operator)]
        else:
            values, inner[leaf] = _derivative(NonlinearTerm(leaf.operator, leaf.value, leaf.domain), fields, time)
            operand = _series(np.nan_to_num(values, posinf=0, neginf=0), site_on(leaf.domain, fields[0].domain))
        image = Given(operand, leaf.operator)
        samples.append(sampled(image, time, domain, grid, fields[0].domain) if operand.coefficients.any() else 0.0)
    program = Program([term.value, *(partial_of(term.value, leaf) for leaf in inner)], leaves)
    values, *partials = (np.broadcast_to(each, grid.shape) for each in program(list(map(np.asarray, samples))))
    if not all(map(_is_sound, partials)):
        nudges = [_NUDGE * (np.abs(each).max() or 1) * (1 + 1 / n) for n, each in enumerate(samples, start=7)]
        moved = [
            np.asarray(each + nudge * (leaf in inner))
            for each, nudge, leaf in zip(samples, nudges, leaves, strict=True)
        ]
        partials = [np.broadcast_to(each, grid.shape) for each in program(moved)[1:]]
    return values, [
        LinearTerm(place, term.operator * _factor(partial, grid, term, operator, fields[place]) * operator)
        for partial, terms in zip(partials, inner.values(), strict=True)
        for place, operator in terms
    ]


def _is_sound(partial: Array) -> bool:
    return bool(np.isfinite(partial).all() and partial.any())


def _factor(partial: Array, grid: Grid, term: NonlinearTerm, inner: Operator, field: Fun) -> Operator:
    """On one cell, the conditions may depend on where a flow enters, or on where a leading coefficient vanishes."""
    domain = term.domain
    if not _is_sound(partial):
        return Identity
    if domain == field.domain and domain.space.cell_count == 1 and (partial != partial.flat[0]).any():
        found = differential_of(whole := term.operator * inner, domain)
        order = whole.bind(field.space).order if found is None else found.order
        if order == 1 or (order and domain.dim == 1):
            return Multiplication(_series(partial, domain))
    mean, size = np.sum(grid.weights * partial), grid.root_mean_square(partial)
    return as_scalar(mean if abs(mean) > 1e-8 * size else size) * Identity


def _series(values: Array, domain: Domain) -> Fun:
    space = domain.space
    return Fun.from_coefficients(space, space.project(values, space.quadrature(SKETCH_DEGREE), SKETCH_DEGREE))
