"""What crosses the sides of cells."""

import numpy as np

from ..domains.cells import Boundary, interfaces
from ..domains.triangulation import Polytope
from ..errors import UnsupportedProblemError
from ..functions.fun import Fun
from ..operators.basic import CellScaling, Multiplication
from ..operators.boundary import RestrictionTo
from ..operators.differential import Partial
from ..operators.operator import Identity, Operator, product_of, sum_of
from .differential import Differential
from .expansion import Placement
from .lowering import differential_of


def outward_flux(differential: Differential, sides: Boundary, order: int = 2) -> Operator | None:
    """n.F of an expression D_a(F_a) + G of this order, as an operator; None if F is zero."""
    flux = differential.weak(order)
    flux = flux.with_terms(term for term in flux.terms.items() if term[0].outer)
    terms = [
        product_of(
            [
                CellScaling(sides.normals[..., outer[0]]),
                RestrictionTo(sides),
                Multiplication(value),
                *map(Partial, inner),
            ]
        )
        for outer, inner, value in Placement(sides.parent).expansion(flux).terms
    ]
    return sum_of((1.0, term) for term in terms) if terms else None


def layer_of(operator: Operator, fun: Fun) -> Fun | None:
    """The part of operator * fun that is concentrated where cells meet, and that a cell-by-cell result lacks."""
    domain = fun.domain
    if not isinstance(domain, Polytope) or (sides := interfaces(domain)) is None:
        return None
    near, far = sides
    parts = []
    for embedding, component in components_of(fun):
        form = differential_of(operator * embedding, domain)
        if form is None or form.order > 2:
            raise UnsupportedProblemError(
                f"on a mesh, {operator!r} cannot act on data: it is not of second order or less"
            )
        if (flux := outward_flux(form, near)) and (other := outward_flux(form, far)):
            parts += [flux * component, Fun.from_coefficients(near, (other * component).coefficients)]
        for outer, inner, value in Placement(domain).expansion(form, rewrite=Differential.weak).terms:
            if inner and not outer:
                jump = RestrictionTo(near) * component - Fun.from_coefficients(
                    near, (RestrictionTo(far) * component).coefficients
                )
                parts.append(CellScaling(near.normals[..., inner[0]]) * (Fun(value, near) * jump))
    return -sum(parts[1:], parts[0]) if parts else None


def components_of(fun: Fun) -> list[tuple[Operator, Fun]]:
    """Scalar functions, each with the operator that puts it in its place in `fun`."""
    if not fun.space.components:
        return [(Identity, fun)]
    return [
        (Multiplication(column[:, None]), part)
        for column, part in zip(np.eye(len(fun.space.components)), fun, strict=True)
    ]
