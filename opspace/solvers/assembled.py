"""The work of `Problem.assemble`: a linear problem as sparse matrices on its free unknowns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..arguments import as_array, as_count
from ..arrays import EPSILON, Array
from ..assembly.assembler import Assembler
from ..assembly.discrete_problem import DiscreteProblem
from ..assembly.inverses.structure import Leftover
from ..assembly.inverses.tall import Tall
from ..domains.domain import Region
from ..errors import InvalidValueError
from ..forms.evolution import Evolution
from ..forms.inertia import with_mass
from ..forms.posed import Posed
from ..functions.fun import Fun, Solution
from ..refinement.indicator import Indicator
from .adaptivity.driver import carry_out
from .adaptivity.estimate import ErrorEstimate
from .adaptivity.request import Request
from .adaptivity.task import Candidate, Task
from .choice import method_for


@dataclass(frozen=True, eq=False, repr=False)
class AssembledProblem:
    """A linear problem at one degree, as `Problem.assemble` gives it: `mass @ dx/dt + matrix @ x == right_side`.

    The vector x has the coefficients that no Dirichlet condition fixes, and last a Lagrange multiplier for each point
    or integral condition. The tau method has no such split: x has all the coefficients, the conditions are further
    rows, and the solution is that of least squares.

    Attributes
    ----------
    matrix : scipy.sparse.csc_array
        The terms without `Dt`. It is Hermitian for a self-adjoint problem, unless the method is "tau".
    mass : scipy.sparse.csc_array
        What `Dt`, or `Dt**2`, or the eigenvalue multiplies. Each equation has the sign that makes this positive.
    right_side : ndarray
        The data, less what the Dirichlet values contribute to the left side.
    method : str
        The method that made the matrices.

    Examples
    --------
    >>> from opspace import AssembledProblem, Dirichlet, Interval, Laplacian, Problem, Unknown
    >>> u = Unknown(Interval())
    >>> arrays = Problem(-Laplacian * u == 1, Dirichlet * u == 0).assemble(degree=10)
    >>> isinstance(arrays, AssembledProblem), arrays.matrix.shape
    (True, (9, 9))
    """

    matrix: sparse.csc_array
    mass: sparse.csc_array
    right_side: Array
    method: str
    _solution: Callable[[Array], Any] = field(kw_only=True)

    def to_fun(self, vector: ArrayLike) -> Solution:
        """The function that has these free coefficients, and the problem's Dirichlet values.

        Parameters
        ----------
        vector : array_like
            One number for each column of `matrix`.

        Returns
        -------
        Fun or tuple of Fun
            As for `solve`, but with NaN for `info.error_estimate`.

        Raises
        ------
        ValueError
            If the vector has another shape, or is not finite.
        """
        if (values := as_array(vector, "the vector")).shape != self.matrix.shape[1:]:
            raise InvalidValueError(f"the vector must have the shape {self.matrix.shape[1:]}, not {values.shape}")
        return cast(Solution, self._solution(values))

    def __repr__(self) -> str:
        return "<AssembledProblem of {} x {}, by the {} method>".format(*self.matrix.shape, self.method)


def assembled_problem(posed: Posed, degree: int, method: str | None, mass: Any) -> AssembledProblem:
    """The result of `Problem.assemble`, whose arguments these are."""
    system, evolution = with_mass(posed, mass)

    def present(result: ErrorEstimate) -> AssembledProblem:
        candidate = result.candidate
        assert isinstance(candidate, _Arrays)

        def solution(vector: Array) -> Any:
            own, plain = candidate.fields_of(vector)
            found = replace(candidate, own_fields=own, fields=plain, leftover=Leftover(np.nan))
            return system.grouped(ErrorEstimate.unjudged(result.problem, found, len(plain)).solutions()[0])

        return AssembledProblem(
            candidate.matrix, candidate.mass, candidate.right_side, candidate.method.name, _solution=solution
        )

    request = Request(as_count(degree, "degree"), None, None, is_cheap=True)
    return carry_out("assemble", partial(_AssemblyTask, evolution, method), evolution.equations, request, present)


@dataclass(frozen=True, kw_only=True)
class _Arrays(Candidate):
    """`fields_of` gives the functions of a vector: in the method's own basis, and in their plain spaces."""

    matrix: sparse.csc_array
    mass: sparse.csc_array
    right_side: Array
    fields_of: Callable[[Array], tuple[list[Fun], list[Fun]]]


class _AssemblyTask(Task):
    """A task that solves nothing, and so has no error. As a task, it gets the cells that `solve` would."""

    has_errors = False

    def __init__(self, evolution: Evolution, method: str | None, cells: Region) -> None:
        problem, _ = evolution.on(cells, 1.0)
        self.problem, self.sides = problem, problem.sides
        self.method = method_for(problem, method)

    def indicators(self, candidate: Candidate, degrees: Array) -> list[list[Indicator]]:
        return [[] for _ in candidate.fields]

    def compute(self, degree: int) -> Candidate:
        equations = DiscreteProblem(parts := self.method.assembler(degree))
        jacobian, zero = equations.jacobian(), np.zeros(equations.size)
        matrix, mass = (sparse.csr_array(each.matrix(None)) for each in (jacobian.steady, jacobian.mass()))
        load = -equations.residual(zero[:, None])[:, 0]
        equations.boundary_misfit()  # it refuses Dirichlet data that the method cannot take
        free, lift = parts.structure.free, zero.astype(np.result_type(load, matrix.dtype))
        fixed = np.setdiff1d(np.arange(equations.size), free)
        if mass[fixed].count_nonzero():  # Dt stands in a Dirichlet condition, whose values are then unknown too
            free = np.arange(equations.size)
        elif load[fixed].any():
            lift[fixed] = spsolve(matrix[fixed][:, fixed].astype(lift.dtype), load[fixed])
        if isinstance(parts.structure, Tall):
            rows = sparse.diags_array(parts.structure.weights(matrix), format="csr")
        else:
            rows = sparse.diags_array(_signs(parts, mass), format="csr")[free]

        def fields_of(vector: Array) -> tuple[list[Fun], list[Fun]]:
            whole = lift.astype(np.result_type(lift, vector))
            whole[free] = vector
            return equations.own_fields(whole), equations.fields(whole)

        fields = equations.fields(zero)
        return _Arrays(
            degree,
            len(free),
            self.method,
            fields,
            fields,
            Leftover(),
            floor=np.full(len(fields), EPSILON),
            unseen=np.zeros(len(fields)),
            matrix=sparse.csc_array(rows @ matrix[:, free]),
            mass=sparse.csc_array(rows @ mass[:, free]),
            right_side=rows @ -equations.residual(lift[:, None])[:, 0],  # the matrix may lack the fixed columns
            fields_of=fields_of,
        )


def _signs(parts: Assembler, mass: sparse.csr_array) -> Array:
    """For each row, the sign that makes the mass of its field positive.

    Rows of no field with a mass, such as a pressure's, take the sign of the whole, which keeps a symmetry.
    """
    diagonal = mass.diagonal().real
    signs = np.full(len(diagonal), np.sign(diagonal[parts.structure.free].sum()) or 1.0)
    for place in range(len(parts.problem.unknowns)):
        rows = np.unique(parts.embedding(place).indices)
        if total := diagonal[rows].sum():
            signs[rows] = np.sign(total)
    return signs
