"""The form of an eigenproblem: its expressions with their conditions, and a mass for each expression."""

from collections.abc import Sequence

import numpy as np

from ..domains.domain import Region
from ..equations.contents import check_polynomial
from ..equations.expression import Expression
from ..errors import IllPosedError, UnsupportedProblemError
from .evolution import local_unknowns
from .form import Form
from .placed_form import Linearisation, PlacedForm
from .placed_row import PlacedRow
from .row import Operators, Row


def with_masses(form: Form, masses: Sequence[Expression], cells: Region) -> Linearisation:
    """The expressions alone choose the method and count the conditions, unless a mass has more derivatives."""
    check_polynomial(form.unknowns, "eigs")
    if any(row.nonlinear for row in form.rows):
        raise UnsupportedProblemError("eigs and factorize need linear equations that do not vary in time")
    problem = PlacedForm(Linearisation(form), cells)
    if any(index in problem.functionals for index in range(len(masses))):
        raise IllPosedError("eigs takes expressions inside the domain or on its boundary, and then the conditions")
    if not all(side.is_zero for side in problem.sides):
        raise IllPosedError("an eigenproblem is homogeneous: its expression and conditions must have zero data")
    tables = [{form.places[u.serial]: operator for u, operator in mass.terms} for mass in masses]
    pairs = [
        (PlacedRow.of(Row(own), own, [], form, problem.placement), row)
        for own, row in zip(tables, problem.rows, strict=False)
    ]
    if any(mass.range_space != row.range_space for mass, row in pairs):
        raise IllPosedError(
            "mass must be a function on the whole domain, of the same shape as its expression; or if that is on "
            "the boundary, on the same facets, as in eigs(Neumann * u, Laplacian * u == 0, mass=Dirichlet * u)"
        )
    if local := _velocities(problem, tables):
        form = Form(form.equations, cells, local=local)
    return Linearisation(
        form.with_masses(dict(enumerate(tables))), rate=np.e * any(mass.order > row.order for mass, row in pairs)
    )


def _velocities(problem: PlacedForm, masses: Sequence[Operators]) -> dict[int, int]:
    """As in time, the velocity of a damped vibration has no derivatives and no conditions. The rest is elliptic."""
    local = local_unknowns(problem)
    held = {j for index in (*problem.conditions, *problem.constraints) for j in problem.rows[index].operators}
    orders = [problem.order_on(j, operator) for mass in masses for j, operator in mass.items() if j in local]
    return {} if held & local.keys() or any(orders) else local
