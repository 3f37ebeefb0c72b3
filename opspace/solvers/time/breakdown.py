"""Why a run could not go on: what other runs show of the cause, and what is then said.

Too low a degree can blow up where the true solution does not, as it does at a front that runs into an unstable state.
So a singularity is blamed only if the state was resolved up to it, or higher degrees meet it at the same time.
"""

from collections.abc import Callable

from ...errors import ConvergenceError
from ..adaptivity.tails import RESOLVED_TAIL
from ..adaptivity.task import Unresolved
from .run import Breakdown

_SAME_TIME = 1e-3  # the accuracy of the runs that look for it
_NEAR_TIME = 1e-2  # enough for times that close in on each other as the degree rises
_BLOWN_UP = 30  # growth since the steps began to shrink, which at most quadruples a state that stays bounded


def explained(
    failure: Breakdown,
    degree: int,
    tail: float,
    dt: float | None,
    probe: Callable[[int, float, bool], Breakdown | None],
) -> ConvergenceError:
    """The error to raise.

    `probe(degree, time, is_known)` is a rough run with chosen steps, and gives its breakdown, if any. Where one
    `is_known`, it goes only far enough to tell the time.
    """
    if dt is not None:
        found = probe(degree, failure.time + 4 * dt, False)
        if found is None:
            return ConvergenceError(
                f"the step from t = {failure.time:g} failed, though shorter steps go on from there; "
                "lower dt, or leave it out"
            )
        failure = found
    times, higher = [failure.time], degree
    while not (tail < RESOLVED_TAIL or _agree(times)):
        found = probe(higher := higher + max(higher // 2, 2), 1.5 * times[-1], True) if len(times) < 3 else None
        if found is None:
            later = f"at t = {times[-1]:.6g}" if len(times) == 3 else "not then"
            return Unresolved(
                f"at this degree the steps stop at t = {times[0]:.6g}, but at a higher one {later}: "
                "the degree does not resolve the solution, and the equations magnify its errors"
            )
        times.append(found.time)
    doubt = abs(times[-1] - times[-2]) / times[-1] if len(times) > 1 and times[-1] else 0.0
    when = f"about t = {times[-1]:.3g}" if doubt > _SAME_TIME / 10 else f"t = {times[0]:.{4 if doubt else 6}g}"
    if failure.growth > _BLOWN_UP:
        return ConvergenceError(
            f"the solution is seen to blow up at {when}: as the steps vanished, it grew {failure.growth:.0e} times"
        )
    if failure.speed_up > _BLOWN_UP**2:
        return ConvergenceError(
            f"the rate of change of the solution is seen to blow up at {when}, where the steps vanish"
        )
    if failure.is_undefined:
        return ConvergenceError(f"the steps stop at {when}, beyond which a nonlinear term is NaN or infinite")
    return ConvergenceError(
        f"the steps stop at {when}: none, however short, could be solved for and meet the tolerance"
    )


def _agree(times: list[float]) -> bool:
    if len(times) < 2:
        return False
    gap = abs(times[-1] - times[-2])
    closes_in = len(times) > 2 and gap <= min(_NEAR_TIME * times[-1], abs(times[-2] - times[-3]) / 2)
    return closes_in or gap <= _SAME_TIME * times[-1]
