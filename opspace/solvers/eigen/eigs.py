"""The work of `eigs`."""

from typing import Any

from ...arguments import as_count
from ...arrays import Array
from ...domains.domain import Region
from ...equations.cells import cells_for
from ...equations.vectors.eigenproblem import masses_of
from ...errors import InvalidTypeError, InvalidValueError
from ...forms.eigenproblem import with_masses
from ...forms.form import PerDomain
from ...forms.placed_form import PlacedForm
from ...forms.posed import Posed
from ...limits import check_eigenvalues
from ...operators.arithmetic import SCALARS, as_operand
from ..adaptivity.driver import carry_out
from ..adaptivity.estimate import ErrorEstimate
from ..adaptivity.request import Request
from ..distributed.call import on_ranks
from .search import Search
from .task import EigenCandidate, EigenTask


def eigenpairs(
    posed: Posed, k: int, sigma: Any, mass: Any, degree: Any, tol: Any, refine: Any, comm: Any, max_unknowns: Any
) -> Any:
    """The result of `eigs`, whose arguments these are."""
    target = as_operand(sigma)
    if as_count(k, "k") < 1:
        raise InvalidValueError("k must be at least 1")
    if degree is None:
        check_eigenvalues(k)
    if not (target is None or isinstance(target, SCALARS)):
        raise InvalidTypeError(f"sigma must be a number, not {sigma!r:.80}")

    def run(share: Region | None) -> Any:
        system, expressions = (own := posed.on(share)).eigenproblem
        equations, masses = system.equations, masses_of(system, expressions, mass)

        def present(result: ErrorEstimate) -> tuple[Array, list[Any]]:
            assert isinstance(result.candidate, EigenCandidate)
            return result.candidate.values.copy(), list(map(system.grouped, result.solutions()))

        request = Request.of(degree, tol, refine, max_unknowns, share)
        search = Search(k, target, request.goal)
        linearised = PerDomain(lambda cells: with_masses(own.form(cells), masses, cells))

        def make(cells: Region) -> EigenTask:
            return EigenTask(PlacedForm(linearised(cells := cells_for(equations, cells)), cells), search)

        return carry_out("eigs", make, equations, request, present, coefficients=[each.terms for each in masses])

    return on_ranks(comm, run, [posed.arguments, mass], k, sigma, degree, tol, refine)
