"""Naming the kind of a problem that no method takes, with what is missing and what can be done instead."""

from ...domains.triangulation import Polytope
from ..placed_form import PlacedForm

_ONE_CELL = "It can be solved on a single Triangle or Tetrahedron"


def diagnosis(problem: PlacedForm) -> str | None:
    """None if the kind is not recognised."""
    domain = problem.domain
    if not problem.is_polynomial:
        return None
    if not isinstance(domain, Polytope):
        return _on_a_curved_domain(problem)
    if domain.space.cell_count == 1:
        return None
    if any(problem.rows[index].forms is None for index in problem.interior):
        return (
            "it has an operator that is known only by its matrix, which does not tell how cells are to be joined. "
            f"{_ONE_CELL}; or give the operator a rule in terms of derivatives."
        )
    return _on_many_cells(problem) if domain.dim > 1 else None


def _on_many_cells(problem: PlacedForm) -> str | None:
    if (symbol := problem.symbol) is None or problem.is_second_order_elliptic or problem.multipliers or problem.plates:
        return None
    orders = [problem.rows[index].order for index in problem.differential]
    if max(orders) > 2:
        return (
            f"it is an equation of order {max(orders)}. On many cells, those above the second order must be elliptic, "
            f"of order 4, and in the plane, as a plate's is. {_ONE_CELL}."
        )
    if max(orders) <= 1:
        kind = "transport, an equation of first order" if symbol.size == 1 else "a system of first order"
        return (
            f"it is {kind}. That needs fluxes that are taken upwind between cells, which opspace lacks. "
            f"{_ONE_CELL}; or add a little diffusion, with a condition on every facet."
        )
    if problem.is_elliptic:
        return (
            "it is an elliptic system of mixed orders, but not one of second order with pressures, as Stokes' is. "
            f"{_ONE_CELL}; or eliminate the unknowns that have only first derivatives."
        )
    return (
        "it is of second order, but is not elliptic: its highest derivatives vanish in some direction. "
        f"{_ONE_CELL}; and if one coordinate is the time, write it with Dt for evolve."
    )


def _on_a_curved_domain(problem: PlacedForm) -> str | None:
    traces = [problem.rows[index].boundary_trace for index in problem.conditions]
    if problem.is_second_order_elliptic and any(trace is None or trace[1] for trace in traces):
        return (
            "it has a condition on the flux, and the bases of this domain need given values. "
            "In the plane, any condition will do."
        )
    if problem.symbol is not None and not problem.is_elliptic and problem.domain.facet_count:
        return f"it is not elliptic, and a curved domain with a boundary needs that. {_ONE_CELL}."
    return None
