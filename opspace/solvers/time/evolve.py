"""The work of `evolve`."""

from functools import partial
from typing import Any

import numpy as np

from ...arguments import as_array, as_real, as_tolerance
from ...domains.domain import Domain, Region
from ...domains.polygons.polygon import Plane
from ...domains.triangulation import Polytope
from ...equations.signals import TRIAL_FRACTIONS
from ...errors import InvalidValueError, TooLargeError, UnsupportedProblemError
from ...forms.posed import Posed
from ...operators.operator import remembering_bindings
from ..adaptivity.driver import carry_out
from ..adaptivity.estimate import ErrorEstimate
from ..adaptivity.narrow import DataTimes
from ..adaptivity.request import Request
from ..distributed.call import on_ranks
from .records import Plan
from .steppers.schemes import scheme_named
from .task import EvolveTask
from .trajectory import Trajectory

_AIM_OF_THE_DEGREE = 1e-8  # where `dt` is given; that of the default scheme
_MAX_FIXED_STEPS = 10**8  # hours of work, however small the problem
# The `Stepper.work` for the degrees or cells that are tried, in about seconds: by default, and for a given `tol`.
_BUDGET, _TOL_BUDGET = 8.0, 200.0


def trajectory(
    posed: Posed,
    initial: Any,
    times: Any,
    dt: Any,
    method: Any,
    degree: Any,
    tol: Any,
    refine: Any,
    comm: Any,
    max_unknowns: Any,
) -> Trajectory[Any]:
    """The result of `evolve`, whose arguments these are."""
    tol, scheme = as_tolerance(tol), scheme_named(method)
    moments = np.atleast_1d(as_array(times, "times", real=True))
    if moments.ndim != 1 or not moments.size or np.diff(moments, prepend=0).min() < 0:
        raise InvalidValueError(
            f"times must be a list that starts at 0 or later and never decreases, not {times!r:.80}"
        )
    if dt is not None:
        if as_real(dt, "dt") <= 0:
            raise InvalidValueError(f"dt must be positive, but is {dt}")
        if moments[-1] > _MAX_FIXED_STEPS * dt:
            raise TooLargeError(f"dt={dt:g} is too short for these times; the limit is {_MAX_FIXED_STEPS:,} steps")
    elif scheme.is_imex:
        raise InvalidValueError(f"method={method!r} takes steps of a given length, so it needs dt")
    # With a given step, its error is the user's choice, so only the degree is left to aim for.
    aim, budget = scheme.default_tol if dt is None else _AIM_OF_THE_DEGREE, _BUDGET if tol is None else _TOL_BUDGET

    def run(share: Region | None) -> list[Any]:
        own = posed.on(share)
        system, evolution = own.system, own.evolution.starting_from(own.system.initial(initial, in_time=True))
        if evolution.is_implicit and (scheme.is_imex or scheme.carried):
            raise UnsupportedProblemError(
                f"method={method!r} cannot take Dt in a nonlinear term, or with a TimeDependent factor; the default can"
            )
        plan = Plan(evolution, scheme, moments, dt, tol or aim, np.inf if dt else budget, dt is None and method is None)

        def present(result: ErrorEstimate) -> list[Any]:
            return list(map(system.grouped, result.solutions()))

        request = Request.of(degree, tol, refine, max_unknowns, share)._replace(aim=aim, lenient=dt is not None)
        request = request._replace(prefers_cells=not _is_generated(system.unknowns[0].domain))
        make, searched = partial(EvolveTask, plan), DataTimes(moments[-1] * TRIAL_FRACTIONS)
        with system.grouping_errors():
            return carry_out("evolve", make, evolution.equations, request, present, [*evolution.initial, searched])

    with remembering_bindings():
        states = on_ranks(comm, run, [posed.arguments, initial], moments, dt, method, degree, tol, refine)
    return Trajectory(states, moments)


def _is_generated(domain: Domain) -> bool:
    """Whether opspace chose its cells. Others are kept if they can be, since each round is a whole run."""
    return isinstance(domain, Plane) or (isinstance(domain, Polytope) and domain.first is not domain)
