"""The derivative of a goal, as a discrete problem sees it."""

from collections.abc import Callable
from typing import NamedTuple

from ..arrays import Array
from ..functions.fun import Fun
from .inverses.structure import Solver


class GoalLoad(NamedTuple):
    """What gives the `row` of a goal's derivative. Its fluxes are the residual against a `test` vector, if it has one,
    which `replaces` their integral.
    """

    row: Callable[[], Array]
    test: Array | None = None
    replaces: complex = 0.0


class LinearisedGoal(NamedTuple):
    """The `correction` to its value that the residual gives, and what gives the fields of its `dual` solution."""

    correction: complex
    dual: Callable[[Solver], list[Fun]]
