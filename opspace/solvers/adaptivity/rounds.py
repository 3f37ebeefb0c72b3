"""What the two ways of refining a task share."""

from collections.abc import Callable

from ...domains.domain import Region
from ...refinement.loop import Work
from .estimate import ErrorEstimate
from .estimator import Estimator
from .request import Request
from .task import Task

Maker = Callable[[Region], Task]
"""What gives the task on any cells."""


class Rounds(Work[ErrorEstimate]):
    """The rounds of the adaptive loop for a `task`, which is that of the latest cells."""

    task: Task

    def __init__(self, request: Request) -> None:
        self._request, self.goal, self.count = request, request.goal * request.share_of_goal, 0
        self._estimator = self._new_estimator()

    def resume(self, goal: float) -> None:
        """Go on from the latest cells and degrees, for a task that has moved on in time."""
        self.goal, self.best, self.count = goal, None, 0

    def _begin_round(self) -> Estimator:
        """Each round in time takes its own steps, so an earlier one cannot check it."""
        self.count += 1
        return self._estimator if self.task.is_steady else self._new_estimator()

    def _new_estimator(self) -> Estimator:
        request = self._request
        return Estimator(self.goal if request.tol or request.degree is None or request.refine else None)

    @property
    def unjudged(self) -> ErrorEstimate | None:
        """The latest candidate, which is what is left if something ends the work before that is judged."""
        task, latest = self.task, self.task.latest
        return ErrorEstimate.unjudged(task.problem, latest, task.fields_per_solution) if latest else None

    @property
    def allowed(self) -> int:
        """The `max_unknowns` that holds, which has a default if the user gave none."""
        return self._request.max_unknowns or round(len(self.task.problem.unknowns) * self.budget)

    def check_shortfall(self) -> None:
        """Raise an error, if the problem itself is why the rounds ended short of their goal."""
