"""The work of `evolve`."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ...arguments import as_array, as_count, as_real, as_tolerance
from ...domains.domain import Region
from ...equations.contents import check_polynomial
from ...equations.signals import TRIAL_FRACTIONS
from ...errors import InvalidValueError, OpspaceError, TooLargeError, UnsupportedProblemError
from ...forms.goal import Goal
from ...forms.posed import Posed
from ...operators.operator import remembering_bindings
from ..adaptivity.driver import concluded, starting_cells, working
from ..adaptivity.estimate import ErrorEstimate
from ..adaptivity.narrow import DataTimes
from ..adaptivity.request import Request
from ..distributed.call import on_ranks
from .plan import Plan
from .run import Run
from .steppers.schemes import scheme_named
from .trajectory import Trajectory

_AIM_OF_THE_DEGREE = 1e-8  # where `dt` is given; that of the default scheme
_ALARM = 1e-2  # an estimate that gives a warning even where the user chose the steps or the degree
_MAX_STEPS = 200_000  # chosen ones: minutes of work, however small the problem
_FRONT_STEPS = 1000  # without `max_steps`, where finer cells would only ever need more
_MAX_GIVEN_STEPS = 10**8  # hours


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
    goal: Any,
    max_unknowns: Any,
    max_steps: Any,
) -> Trajectory[Any]:
    """The result of `evolve`, whose arguments these are."""
    tol, scheme = as_tolerance(tol), scheme_named(method)
    moments = np.atleast_1d(as_array(times, "times", real=True)).astype(float)
    if moments.ndim != 1 or not moments.size or np.diff(moments, prepend=0).min() < 0:
        raise InvalidValueError(
            f"times must be a list that starts at 0 or later and never decreases, not {times!r:.80}"
        )
    if dt is None and scheme.is_imex:
        raise InvalidValueError(f"method={method!r} takes steps of a given length, so it needs dt")
    if comm is not None and goal is not None:
        raise UnsupportedProblemError("with comm=, there can be no goal; apply the functional to the solutions")
    steps = _most_steps(max_steps, dt, moments[-1])

    def run(share: Region | None) -> list[Any]:
        own = posed.on(share)
        system, evolution = own.system, own.evolution.starting_from(own.system.initial(initial, in_time=True))
        check_polynomial(evolution.unknowns, "evolve")
        if evolution.is_implicit and (scheme.is_imex or scheme.carried):
            raise UnsupportedProblemError(
                f"method={method!r} cannot take Dt in a nonlinear term, or with a TimeDependent factor; the default can"
            )
        read = None if goal is None else Goal(goal, own.arguments, system, 0.0)
        plan = Plan(
            evolution,
            scheme,
            moments,
            dt,
            steps,
            max_steps or _FRONT_STEPS,
            read,
            dt is None and method is None,
            tol is not None,
        )
        # With a given step, its error is the user's choice, so only the degree is left to aim for.
        aim = scheme.default_tol if dt is None else _AIM_OF_THE_DEGREE
        request = Request.of(degree, tol, refine, max_unknowns, share)
        request = request._replace(aim=aim, lenient=dt is not None, alarm=_ALARM)

        def present(results: Sequence[ErrorEstimate]) -> list[Any]:
            return [system.grouped(each.solutions()[0]) for each in results]

        also = [*evolution.initial, *(read.funs if read else ()), DataTimes(moments[-1] * TRIAL_FRACTIONS)]
        cells, request = starting_cells(evolution.equations, request, also)
        if all(each.is_number for each in evolution.unknowns):
            request = request._replace(degree=1, refine=False)
        run = Run(plan, cells, request)
        try:
            with working("evolve"):
                results = run.estimates()
        except BaseException as error:
            with suppress(OpspaceError):  # the first error tells more
                best, latest = run.so_far()
                vars(error).update(best=present(best), latest=latest and (latest[0], *present([latest[1]])))
            raise
        try:
            return concluded(results, run.ending, request, run.allowed, evolution.equations, present)
        except OpspaceError as error:
            vars(error)["latest"] = float(moments[-1]), *present(results[-1:])
            raise

    with remembering_bindings():
        states = on_ranks(comm, run, [posed.arguments, initial], moments, dt, method, degree, tol, refine)
    return Trajectory(states, moments)


def _most_steps(max_steps: Any, dt: Any, end: float) -> int:
    if dt is not None and as_real(dt, "dt") <= 0:
        raise InvalidValueError(f"dt must be positive, but is {dt}")
    if max_steps is not None:
        if not (steps := as_count(max_steps, "max_steps")):
            raise InvalidValueError("max_steps must be at least 1")
        return steps
    if dt is not None and end > _MAX_GIVEN_STEPS * dt:
        raise TooLargeError(f"dt={dt:g} is too short for these times; the limit is {_MAX_GIVEN_STEPS:,} steps")
    return _MAX_STEPS if dt is None else 2 * _MAX_GIVEN_STEPS
