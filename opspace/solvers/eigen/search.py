"""Which eigenvalues a call of `eigs` is after, and what its rounds have learned of them."""

import numpy as np

from ...arrays import Array
from ...assembly.inverses.structure import Assembled
from ...assembly.method import Method
from ...errors import InvalidValueError
from ...forms.posedness.dispersion import ShortWaves, short_waves
from ...functions.fun import Fun
from ...linalg.eigen.leftmost import unsure_of_lowest
from ...linalg.eigen.spectrum import Pencil, Wanted
from .survey import Located, located

SPARE = 2  # values beyond those wanted, which give the scale of a zero one and match those at the window's edge


class Search:
    """`count` values nearest to a `target`, or else the lowest. `latest` has those that the last round found.

    Where the next round can start from them, `modes` has their fields.
    """

    def __init__(self, count: int, target: complex | None, tol: float) -> None:
        self.count, self.tol = count, tol
        self.latest: Array | None = None
        self.modes: list[list[Fun]] = []
        self._wanted = None if target is None else Wanted(count + SPARE, target)
        self._located: Located | None = None

    def wanted(self, method: Method) -> Wanted:
        """What a round asks of its matrices. The first round decides how the lowest values are to be found."""
        if self._wanted is None or not (method.is_square or self._located or self._wanted.target is not None):
            self._wanted = self._lowest(method)
        return self._wanted._replace(guesses=self.latest)

    def misses(self, values: Array) -> Array:
        """How far each value surely is from all those that were located at a higher degree."""
        if self._located is None:
            return np.zeros(len(values))
        gaps = np.abs(values[:, None] - self._located.values) - 4 * self._located.drifts
        return np.asarray(gaps.min(axis=1).clip(0))

    def _lowest(self, method: Method) -> Wanted:
        waves, count = (
            ShortWaves(*(bool(method.norm.largest(each)) for each in short_waves(method.problem))),
            self.count + SPARE,
        )
        if waves.fall and waves.rise:
            if waves.has_indefinite_mass:  # as in buckling under shear, where the least load of either sign decides
                return Wanted(count, 0.0)
            raise InvalidValueError(
                "there is no lowest eigenvalue, and no highest: their real parts run off in both directions. Give "
                "sigma, to find those nearest to it."
            )
        direction = (-1.0 if waves.sink and not waves.rise else 1.0) if waves.is_known else None
        if method.is_square and not waves.oscillate:
            return Wanted(count, direction=direction)

        def pencil_at(degree: int) -> Pencil:
            if not isinstance((own := method.discretised(degree)).structure, Assembled):
                raise unsure_of_lowest("the modes are waves, which takes dense solves on one process")
            return own.eigenproblem().pencil

        def size_at(degree: int) -> int:
            return len(method.problem.unknowns) * method.domain.space.dimension(degree)

        degrees, method.cell_degrees = method.cell_degrees, None
        try:
            found = located(pencil_at, size_at, method.least_degree, self.count, direction)
        finally:
            method.cell_degrees = degrees
        self._located = found._replace(values=found.values[:count], drifts=found.drifts[:count])
        return Wanted(count, direction=found.direction, located=self._located.values)
