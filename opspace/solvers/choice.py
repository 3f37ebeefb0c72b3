"""Choosing the method for a problem."""

from collections.abc import Callable
from typing import Any, Literal, TypeVar

from multipledispatch import Dispatcher

from ..assembly.galerkin.method import GalerkinMethod
from ..assembly.method import Method, Unsuitable
from ..assembly.plates.beams import BeamMethod
from ..assembly.plates.method import PlateMethod
from ..assembly.rational.method import RationalMethod
from ..assembly.tau.method import TauMethod
from ..assembly.weighted.method import WeightedMethod
from ..domains.domain import Domain
from ..errors import InvalidValueError, UnsupportedProblemError
from ..forms.placed_form import PlacedForm
from ..forms.posedness.conditions import check_conditions
from ..forms.posedness.recognition import diagnosis
from ..functions.continuity import JumpingCoefficient

METHODS: tuple[type[Method], ...] = (WeightedMethod, GalerkinMethod, BeamMethod, TauMethod, PlateMethod, RationalMethod)

methods_on = Dispatcher("methods_on", doc="(Domain) -> the methods to try there, in order.")
methods_on.add((Domain,), lambda domain: METHODS)

Chosen = TypeVar("Chosen")


def first_suitable(problem: PlacedForm, name: Any, attempt: Callable[[type[Method]], Chosen]) -> Chosen:
    """What `attempt` makes of the method with this name; or of the first for which it is not `Unsuitable`."""
    names, reasons = list(dict.fromkeys(kind.name for kind in METHODS)), []
    if name is not None and (not isinstance(name, str) or name not in names):
        raise InvalidValueError(f"method must be one of {names}, or None, not {name!r}")
    problem.once("conditions", lambda: check_conditions(problem))
    kinds = methods_on(problem.domain)
    for kind in [each for each in kinds if name is None and each.is_required(problem)] or kinds:
        if name == kind.name and not any(each.name == name and each.is_in_scope(problem) for each in kinds):
            reasons.append(f"method={name!r} needs {kind.scope}")
        if name not in (None, kind.name) or not kind.is_in_scope(problem):
            continue
        try:
            return attempt(kind)
        except Unsuitable as reason:
            reasons.append(f"method={kind.name!r} needs {reason}")
            if kind.subject and name is None:
                reasons = [f"{kind.subject} needs {reason}"]
        except JumpingCoefficient:
            if problem.domain.dim > 1 or name or kind is not GalerkinMethod:
                raise
    cause = (name is None and diagnosis(problem)) or "; ".join(dict.fromkeys(reasons))
    raise UnsupportedProblemError(f"this problem is not supported on {problem.domain!r}: {cause}")


def method_for(problem: PlacedForm, name: Any) -> Method:
    """The method with this name, or the first that covers the problem and its data."""

    def attempt(kind: type[Method]) -> Method:
        (method := kind(problem)).check_data(problem.sides)
        return method

    method = first_suitable(problem, name, attempt)
    method.check_null_space(problem.is_steady)
    return method


MethodName = Literal["weighted", "galerkin", "tau", "plate", "rational"]
