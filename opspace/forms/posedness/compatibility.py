"""What follows from data that does not fit together."""

import numpy as np

from ...equations.time import at_time
from ...errors import IllPosedError
from ...operators.operator import terms_of
from ...spaces.piecewise.space import PiecewiseSpace
from ..data import RightSide
from ..placed_form import PlacedForm

_JUMP = 0.05  # of the greatest speed; data that is only not yet resolved jumps by less


def incompatible(problem: PlacedForm, imbalance: float) -> IllPosedError:
    """For point or integral conditions that can be met only by forcing the equations, by this relative amount."""
    if problem.multipliers:
        return IllPosedError(
            f"the data is incompatible: the inflow does not balance the outflow (by {imbalance:.1e}, relative "
            "to the forces), though the divergence is given. Correct the velocities, or leave an outflow Free."
        )
    return IllPosedError(
        "the data is incompatible: no function meets the equations and all the conditions (they are out "
        f"of balance by {imbalance:.1e}). With Neumann conditions, the integral of the forcing "
        "must equal the flux through the boundary; with no boundary, it must be zero."
    )


def unbounded_fields(problem: PlacedForm) -> list[int]:
    """The unknowns with no L2 norm: pressures whose velocity is given with a jump, as at the lid of a cavity."""
    found = []
    for pressure, constraint in problem.multipliers.items():
        low = np.full((len(problem.unknowns), len(problem.polytope.triangulation.points)), np.inf)
        high, speed = -low, 0.0
        for row in (problem.rows[index] for index in problem.conditions):
            if (trace := row.boundary_trace) and not trace[1] and trace[0] in problem.rows[constraint].operators:
                data, space = (
                    RightSide(row, at_time(row.static + row.timed, problem.duration / np.e)).load(0).value,
                    row.range_space,
                )
                assert isinstance(space, PiecewiseSpace)
                corners, scale = space.domain.triangulation.cells.T, terms_of(row.operators[trace[0]])[0][0]
                places = np.eye(len(corners), space.domain.dim)
                values = (space.reference.evaluate(space.by_cell(data.coefficients), places) / scale).real
                np.minimum.at(low[trace[0]], corners, values)
                np.maximum.at(high[trace[0]], corners, values)
                speed = max(speed, np.abs(data.coefficients / scale).max())
        found += [pressure] * bool((high - low).max() > _JUMP * speed)
    return found
