"""A task on cells that are kept, at degrees that grow by half."""

from bisect import bisect_right

from ...functions.alignment import parts_in
from ...functions.approximation.resolution import check_bounded, placed
from ...operators.arithmetic import Formula
from ...refinement.loop import UNRESOLVED, Ending, is_out_of_reach
from .estimate import ErrorEstimate
from .request import Request
from .rounds import Rounds
from .task import Task, Unresolved

# By dimension, and on many cells: lower degrees cost no less, since setting them up outweighs solving.
_FIRST_DEGREE = {1: 16, 2: 16, 3: 12}
_FIRST_MESH_DEGREE = 4
# By dimension, the coefficients on one cell that take about as long as a whole run of refinement.
_ONE_CELL_WORTH = {1: 1_000, 2: 20_000, 3: 20_000}
_LAST_STEP = 0.85  # of the highest degree; from there, another step would gain too little to be worth a solve


class RaisingDegree(Rounds):
    """If the cells `may_be_cut`, data that they cannot resolve raises `NotResolved`.

    While it `may_yield`, it ends with `Ending.NEEDS_CELLS` where finer cells would be quicker. It can go on from there.
    """

    def __init__(self, task: Task, request: Request, may_be_cut: bool, may_yield: bool) -> None:
        super().__init__(request)
        self.task, self.may_yield, self._may_be_cut = task, may_yield, may_be_cut and request.degree is None
        self._sizes, self._errors, self._is_done = list[float](), list[float](), False
        space, least = task.domain.space, task.least_degree
        if request.degree is not None:
            self._degree = self._highest = request.degree + task.problem.extra_degree
            self.size = self.budget = 0
            return
        for formula in task.pointwise_coefficients if may_be_cut else ():
            placed(formula, task.domain)  # like any other coefficient, it asks for finer cells if these fail it
        allowed = request.budget(task, space.cell_count)
        affordable = bisect_right(range(task.highest_degree + 1), allowed, key=space.dimension) - 1
        self._highest = max(affordable, least + 1 + least // 2)
        usual = max(_FIRST_DEGREE[space.domain.dim] if space.cell_count == 1 else _FIRST_MESH_DEGREE, least + 2)
        self.budget = space.dimension(self._highest)
        # A thin layer looks like a singularity until it is resolved, and in one dimension finding out costs little.
        self.may_give_up = request.tol is not None and task.domain.dim > 1
        self._go_to(task.first_degree(usual, self._highest))

    def resume(self, goal: float) -> None:
        super().resume(goal)
        self._sizes, self._errors, self._is_done = [], [], False

    def attempt(self) -> ErrorEstimate | None:
        if self._is_done or self._is_crowded:
            return self.best
        self.may_yield &= not self.task.prefers_degrees
        try:
            return self._begin_round().of_degree(self.task, self._degree)
        except Unresolved:
            if self._is_spent:
                raise
            return None

    def advance(self, latest: ErrorEstimate | None) -> Ending | None:
        if self._request.degree is not None:
            return Ending.CHOSEN
        if self._is_crowded:
            return Ending.NEEDS_CELLS
        if self._is_spent:
            self._is_done = True
            return Ending.OBSTACLE if self.task.is_spent else Ending.NEEDS_CELLS if self.may_yield else Ending.BUDGET
        is_rough = latest is not None and self.may_yield and self._is_rough(latest)
        self._go_to(self._degree + self._degree // 2)
        return Ending.NEEDS_CELLS if is_rough else None

    def check_shortfall(self) -> None:
        """On an interval, a source may not be integrable."""
        problem = self.task.problem
        if self._may_be_cut and problem.domain.dim == 1 and self.best and self.best.error > UNRESOLVED:
            for formula in parts_in([problem.rows[index].static for index in problem.interior], Formula):
                check_bounded(formula, problem.domain)

    def _is_rough(self, latest: ErrorEstimate) -> bool:
        """A smooth solution converges ever faster. A singular one has a steady rate, and narrow data stays unseen."""
        self._sizes.append(self.size)
        self._errors.append(latest.error)
        worth = _ONE_CELL_WORTH[self.task.domain.dim] / (self.task.relative_cost if self.task.domain.dim > 1 else 1)
        if 10 * self.size < worth:  # smooth data may look singular at first, and going on costs little beside refining
            return False
        has_narrow_data = 4 * self.size > worth and 10 * latest.candidate.unseen.max() > latest.error > 1e-3
        return has_narrow_data or is_out_of_reach(self._sizes, self._errors, worth, self.goal)

    @property
    def _is_crowded(self) -> bool:
        return self.may_yield and self.size > self.task.most_on_one_cell

    @property
    def _is_spent(self) -> bool:
        return self._degree == self._highest or self.task.is_spent

    def _go_to(self, degree: int) -> None:
        self._degree = degree if degree < _LAST_STEP * self._highest else self._highest
        self.size = self.task.domain.space.dimension(self._degree)
