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
        self._request, self.goal = request, request.goal
        self._estimator = Estimator(request.goal if request.tol or request.degree is None or request.refine else None)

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
