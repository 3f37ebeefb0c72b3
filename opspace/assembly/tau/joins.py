"""What joins the cells of a mesh in the tau method.

An equation holds across a side if it leaves no layer there. For one of second order, that is the continuity of the
unknowns and of the fluxes. In one dimension it may have any order m. With [v] the jump of v, and a mean for a,

    D^o (a D^i u)   leaves   sum over s < o of [D^(o-1-s) (a D^i u)] delta^(s)
                             + a sum over s >= o of [D^(o+i-1-s) u] delta^(s),

and the factors of the m derivatives of Dirac's delta must vanish. The derivatives of a would only multiply lower jumps.
"""

from typing import Any

from ...domains.cells import Boundary, interfaces
from ...domains.triangulation import Polytope
from ...forms.differential import Differential
from ...forms.expansion import Placement
from ...forms.fluxes import outward_flux
from ...functions.fun import Fun
from ...linalg.banded import BandedBlockBandedMatrix
from ...operators.basic import CellScaling, Multiplication
from ...operators.bound import BoundOperator, Elementary, compose
from ...operators.boundary import RestrictionTo
from ...operators.conversion import bound_sum
from ...operators.differential import Partial
from ...operators.operator import Operator, product_of, sum_of
from ...spaces.rules import Step
from ...spaces.space import Space


def jump(space: Space) -> BoundOperator:
    """The difference of the values on the two faces of each side that cells share."""
    near, far = sides = _sides(space)
    return _joined(sides, RestrictionTo(near), -1.0, RestrictionTo(far), space)


def layer(form: Differential, space: Space, singularity: int = 0, order: int = 2) -> BoundOperator | None:
    """Minus the factor of a derivative of the delta on each side; None if there is none.

    In more dimensions it is the sum of the fluxes out of both cells, for an expression of this `order`.
    """
    sides = _sides(space)
    near, far = (
        _outward(form, side, sides, singularity) if side.dim == 0 else outward_flux(form, side, order) for side in sides
    )
    return _joined(sides, near, 1.0, far, space) if near and far else None


def _outward(form: Differential, side: Boundary, sides: tuple[Boundary, Boundary], singularity: int) -> Operator | None:
    normals, terms = side.normals[0, :, 0], list[list[Operator]]()
    for outer, inner, value in Placement(side.parent).expansion(form).terms:
        if singularity < len(outer):
            derivatives = [Partial(0)] * (len(outer) - 1 - singularity)
            terms.append([CellScaling(normals), RestrictionTo(side), *derivatives, Multiplication(value)])
            terms[-1] += map(Partial, inner)
        elif (count := len(outer + inner) - 1 - singularity) >= 0:
            terms.append([CellScaling(normals * _mean(value, sides)), RestrictionTo(side), *[Partial(0)] * count])
    return sum_of((1.0, product_of(term)) for term in terms) if terms else None


def _mean(value: Any, sides: tuple[Boundary, Boundary]) -> Any:
    return sum((RestrictionTo(side) * value).coefficients for side in sides) / 2 if isinstance(value, Fun) else value


def _sides(space: Space) -> tuple[Boundary, Boundary]:
    assert isinstance(space.domain, Polytope)
    sides = interfaces(space.domain)
    assert sides is not None
    return sides


def _joined(
    sides: tuple[Boundary, Boundary], near: Operator, sign: float, far: Operator, space: Space
) -> BoundOperator:
    first, second = (side.space for side in sides)
    # Both cells list the points of their side in the same order, so they expand it in the same basis.
    across = Elementary(Step("cross", second, first, lambda n: BandedBlockBandedMatrix.identity(first.lattice(n))))
    return bound_sum([(1.0, near.bind(space)), (sign, compose(across, far.bind(space)))])
