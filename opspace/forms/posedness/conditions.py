"""Whether the conditions fit the equations, as far as the principal symbol can tell."""

from collections.abc import Sequence

import numpy as np

from ...arguments import format_point
from ...arrays import Array
from ...domains.cells import Boundary
from ...domains.triangulation import Polytope
from ...equations.expression import NORMAL_PART
from ...errors import IllPosedError, SingularProblemError
from ...functions.alignment import funs_in
from ...functions.continuity import zero_crossing
from ...functions.fun import Fun
from ...operators.operator import Operator, factors_of, scale_of, terms_of
from ..expansion import as_coefficient
from ..placed_form import PlacedForm
from ..symbol import Symbol
from .dispersion import growing_waves


def check_conditions(problem: PlacedForm) -> None:
    """Refuse a problem with too few or too many conditions, naming a facet."""
    symbol = problem.symbol
    if symbol is None:
        return
    if symbol.order < 0:
        raise SingularProblemError("the problem is singular: an unknown drops out of the equations, so it is free")
    counts = problem.coverage.sum(axis=0)
    if problem.yielding:  # those give way to conditions on values
        spare = problem.coverage[np.isin(problem.conditions, list(problem.yielding))].sum(axis=0)
        gives_way = [
            problem.equations[i].index == NORMAL_PART if i in problem.yielding else not problem.rows[i].order
            for i in problem.conditions
        ]
        counts -= (counts - symbol.order // 2).clip(0, np.minimum(spare, problem.coverage[gives_way].sum(axis=0)))
    for plate in problem.plates:  # one periodic condition joins the slopes too, and Free gives all that is missing
        rows = np.array(problem.conditions, dtype=int)
        joined, free = (
            problem.coverage[[table.get(i, [None])[0] == plate for i in rows]].sum(axis=0)
            for table in (problem.periodic, problem.free_edges)
        )
        counts += joined * (problem.domain.dim > 1) - free
        counts += np.where(free > 0, (symbol.order // 2 - counts).clip(0, 2), 0)
    if problem.domain.ambient_dim == 1:
        _check_ordinary(problem, symbol, counts)
    elif problem.is_elliptic and symbol.order % 2 == 0:
        _compare(
            problem, counts, np.full_like(counts, symbol.order // 2), f"an elliptic problem of order {symbol.order}"
        )
    elif symbol.size == symbol.order == 1 and isinstance(problem.domain, Polytope):
        _check_transport(problem, symbol, signs=(1, -1))


def check_one_sign(problem: PlacedForm) -> None:
    """Refuse an elliptic equation whose leading coefficient passes through zero, as along a curve in the plane.

    A jump from one sign to the other is a different matter, and most such problems have a solution.
    """
    if problem.domain.dim == 1 or (symbol := problem.symbol) is None or symbol.order % 2:
        return
    for (i, j), form in symbol.entries.items():
        is_factor = sum(row == i for row, _ in symbol.entries) == 1 or sum(k == j for _, k in symbol.entries) == 1
        pure = [value for _, axes, value in form.terms if len(axes) > 1 and len(set(axes)) == 1]
        varies = is_factor and len(pure) > 1 and all(isinstance(each, Fun) for each in pure)
        if varies and problem.is_elliptic and (point := zero_crossing(sum(pure[1:], pure[0]))) is not None:
            raise IllPosedError(
                "the coefficient of the highest derivatives changes sign, by passing through zero near "
                f"{format_point(point, problem.domain.measure ** (1 / problem.domain.dim), 2)}. The equation is not "
                "elliptic there, so its conditions do not fix one solution."
            )


def check_has_eigenvalues(problem: PlacedForm) -> None:
    """Refuse an initial-value problem. Its only solution is zero for every value, though its matrices have some."""
    symbol, domain = problem.symbol, problem.domain
    if symbol is None or symbol.size > 1 or problem.constraints or problem.periodic or not isinstance(domain, Polytope):
        return
    counts = problem.coverage.sum(axis=0)
    if domain.dim == 1:
        is_initial = counts.max() == symbol.order > 0 and not _has_singular_point(symbol)
    else:
        is_initial = symbol.order == 1 and counts.any() and _flows_one_way(symbol)
    if is_initial:
        raise IllPosedError(
            "there are no eigenvalues: the conditions are all at one end, or all where the flow enters, "
            "so zero is the only solution for every value"
        )


def check_forward_in_time(step: PlacedForm, mass: Operator) -> None:
    """Refuse diffusion that runs backwards, and data where a flow leaves. `step` is the problem of a time step.

    It judges one linear equation in which Dt has a constant factor, which is `mass`.
    """
    symbol, scale = step.symbol, scale_of(mass)
    if symbol is None or not symbol.order or not scale:
        return
    if symbol.order % 2 == 0:
        rates = symbol.determinants(step.domain.space.quadrature(4), np.eye(step.domain.ambient_dim))
        if (rates * 1j**symbol.order / scale).real.min() < -1e-3 * np.abs(rates / scale).max():
            raise growing_waves("Dt * u == -Laplacian * u")
    elif (
        symbol.order == 1
        and not (scale.imag or step.constraints or step.periodic)
        and isinstance(step.domain, Polytope)
    ):
        _check_transport(step, symbol, signs=[np.sign(scale.real)])


def _flows_one_way(symbol: Symbol) -> bool:
    """Whether a real flow always advances along its mean direction, so that it leaves the domain."""
    flow = symbol.determinants(symbol.domain.check_grid(), np.eye(symbol.domain.dim))
    progress = flow.real @ flow.real.mean(axis=0)
    return bool(not flow.imag.any() and progress.min() > 1e-2 * progress.max())


def _compare(problem: PlacedForm, counts: Array, needed: Array, kind: str) -> None:
    for facet in np.flatnonzero(counts != needed)[:1].tolist():
        count, need = counts[facet], needed[facet]
        found = "no condition" if count == 0 else f"too {'few' if count < need else 'many'} conditions ({count})"
        hint = _lost_derivative(problem) * bool(count > need)
        raise IllPosedError(f"{problem.domain.describe_facet(facet)} has {found}, but {kind} needs {need} there{hint}")


def _lost_derivative(problem: PlacedForm) -> str:
    """What may explain too many conditions, if a function stands before a derivative."""
    operators = [each for index in problem.interior for each in problem.rows[index].operators.values()]
    products = [factors_of(term) for each in operators for _, term in terms_of(each)]
    return (
        ". If a derivative is missing, check the brackets: Python reads Dx * a * Dx * u as (da/dx) du/dx, so write "
        "Dx * (a * Dx * u)"
    ) * any(len(factors) > 1 and list(funs_in(factors[:1])) for factors in products)


def _check_ordinary(problem: PlacedForm, symbol: Symbol, counts: Array) -> None:
    """Conditions may stand at either end, or at points inside, so only their number is fixed."""
    kind = f"a differential equation of order {symbol.order} needs {symbol.order} in all"
    counts = counts.copy()
    for index in problem.periodic:  # it stands at both ends, for as many conditions as the order
        counts[problem.rows[index].facets] += (problem.joined_orders(index) + np.arange(2)) // 2 - 1
    if counts.sum() > symbol.order:
        facet = problem.domain.describe_facet(int(counts.argmax()))
        raise IllPosedError(
            f"there are too many conditions: {facet} has {counts.max()} of the {counts.sum()}, but {kind}"
            + _lost_derivative(problem)
        )
    given = counts.sum() + len(problem.constraints)
    if given < symbol.order and not _has_singular_point(symbol):
        facet = problem.domain.describe_facet(int(counts.argmin()))
        raise IllPosedError(
            f"there are too few conditions ({given}): {facet} has {counts.min() or 'no condition'}, but {kind}"
        )


def _has_singular_point(symbol: Symbol) -> bool:
    """Where the leading coefficient vanishes, smoothness takes the place of a condition."""
    values = symbol.determinants(symbol.domain.check_grid(), np.ones((1, 1)))[:, 0]
    return bool(
        np.abs(values).min() <= 1e-6 * np.abs(values).max() or ((values[1:] * values[:-1].conj()).real < 0).any()
    )


def _check_transport(problem: PlacedForm, symbol: Symbol, signs: Sequence[float]) -> None:
    """Data belongs on the facets where the flow enters, once that is multiplied by one of the `signs`."""
    counts = problem.coverage.sum(axis=0)
    boundary = Boundary.of_facets(problem.polytope, np.arange(len(counts)))
    grid, normal_speed, speed = boundary.space.quadrature(8), np.zeros(1), 0.0
    for _, (axis,), value in symbol.entries[0, 0].terms:
        component = Fun(as_coefficient(value, boundary), boundary)
        samples = component.space.sample(component.coefficients, grid).reshape(-1, len(counts))
        normal_speed, speed = (normal_speed + samples * boundary.normals[0, :, axis], max(speed, np.abs(samples).max()))
    enters = {sign: (sign * normal_speed.real < -1e-10 * speed).any(axis=0) for sign in (1.0, -1.0)}
    if np.iscomplexobj(normal_speed) or (enters[1] & enters[-1]).any():
        return
    needed = min((enters[sign] for sign in signs), key=lambda facets: np.count_nonzero(counts != facets))
    _compare(problem, counts, needed.astype(int), "transport, which takes data only where the flow enters,")
