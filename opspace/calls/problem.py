"""`Problem`: equations that are read once, and solved any number of times."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, cast, overload

from numpy.typing import ArrayLike

from ..arrays import Array
from ..equations.expression import Equation, Expression, Unknown
from ..equations.vectors.tensor import Tensor
from ..errors import InvalidTypeError, InvalidValueError
from ..forms.posed import Posed
from ..functions.fun import Data, Solution
from ..operators.operator import Operator
from ..solvers.assembled import AssembledProblem, assembled_problem
from ..solvers.choice import MethodName
from ..solvers.distributed.fun import DistributedFun
from ..solvers.eigen.eigs import eigenpairs
from ..solvers.solve import steady_solution
from ..solvers.time.evolve import trajectory
from ..solvers.time.trajectory import Trajectory

if TYPE_CHECKING:
    from mpi4py import MPI

Values: TypeAlias = Mapping[Any, Any]
Initial: TypeAlias = Data | Sequence[Data] | Mapping[Unknown, Data]
Goals: TypeAlias = Expression | Tensor | Sequence[Expression | Tensor]
Mass: TypeAlias = Expression | Tensor | Operator | Data
Start: TypeAlias = Data | tuple[Data, Data]
SchemeName = Literal["radau", "crank-nicolson", "backward-euler", "sbdf2"]


class Problem:
    """Equations with their conditions, to be solved more than once or handed to SciPy.

    The symbolic work is done in the first call that needs it. No call changes the result of a later one.

    Parameters
    ----------
    *equations : Equation or Expression or list of Expression
        The positional arguments of `solve`, `eigs` or `evolve`. Only the first may be an expression, for `eigs`.

    Raises
    ------
    TypeError
        If there are none. From a method, if they are not those of the function of its name.

    Examples
    --------
    >>> from opspace import Dirichlet, Interval, Laplacian, Problem, Unknown
    >>> u = Unknown(Interval())
    >>> poisson = Problem(-Laplacian * u == 8, Dirichlet * u == 0)
    >>> print(f"{poisson.solve(degree=4)(0.5):.6f} {poisson.solve(tol=1e-8)(0.5):.6f}")
    1.000000 1.000000
    """

    def __init__(self, *equations: Equation | Expression | Tensor | Sequence[Expression | Tensor]) -> None:
        self._posed = Posed(equations)

    @overload
    def solve(  # type: ignore[overload-overlap]
        self,
        parameters: Values | None = None,
        *,
        degree: int | None = None,
        tol: float | None = None,
        method: MethodName | None = None,
        initial: tuple[Data, Data, *tuple[Data, ...]],
        comm: None = None,
        refine: bool | None = None,
        goal: Goals | None = None,
        max_unknowns: int | None = None,
    ) -> tuple[Solution, ...]: ...
    @overload
    def solve(
        self,
        parameters: Values | None = None,
        *,
        degree: int | None = None,
        tol: float | None = None,
        method: MethodName | None = None,
        initial: Initial | None = None,
        comm: None = None,
        refine: bool | None = None,
        goal: Goals | None = None,
        max_unknowns: int | None = None,
    ) -> Solution: ...
    @overload
    def solve(
        self,
        parameters: Values | None = None,
        *,
        degree: int | None = None,
        tol: float | None = None,
        method: MethodName | None = None,
        initial: Initial | None = None,
        comm: "MPI.Comm",
        refine: bool | None = None,
        goal: Goals | None = None,
        max_unknowns: int | None = None,
    ) -> DistributedFun: ...
    def solve(
        self,
        parameters: Values | None = None,
        *,
        degree: int | None = None,
        tol: float | None = None,
        method: MethodName | None = None,
        initial: Initial | None = None,
        comm: "MPI.Comm | None" = None,
        refine: bool | None = None,
        goal: Goals | None = None,
        max_unknowns: int | None = None,
    ) -> Solution | DistributedFun | tuple[Solution | DistributedFun, ...]:
        """Solve steady equations.

        Parameters
        ----------
        parameters : dict, optional
            The values of parameters. Equations have none so far, so it must be empty.
        degree, tol, method, initial, comm, refine, goal, max_unknowns
            As for the function `solve`.

        Returns
        -------
        Fun or tuple of Fun
            As for the function, whose errors it also raises.
        """
        _check_values(parameters)
        return cast(
            Solution, steady_solution(self._posed, degree, tol, method, initial, comm, refine, goal, max_unknowns)
        )

    def eigs(
        self,
        parameters: Values | None = None,
        *,
        k: int = 6,
        sigma: complex | None = None,
        mass: Mass | Sequence[Mass] | None = None,
        degree: int | None = None,
        tol: float | None = None,
        refine: bool | None = None,
        comm: "MPI.Comm | None" = None,
        max_unknowns: int | None = None,
    ) -> tuple[Array, list[Solution]]:
        """Find the values and the modes of the expression that the problem starts with.

        Parameters
        ----------
        parameters : dict, optional
            The values of parameters. Equations have none so far, so it must be empty.
        k, sigma, mass, degree, tol, refine, comm, max_unknowns
            As for the function `eigs`.

        Returns
        -------
        values, modes : ndarray, list of Fun
            As for the function, whose errors it also raises.
        """
        _check_values(parameters)
        return cast(
            tuple[Array, list[Solution]],
            eigenpairs(self._posed, k, sigma, mass, degree, tol, refine, comm, max_unknowns),
        )

    @overload
    def evolve(
        self,
        parameters: Values | None = None,
        *,
        initial: Data,
        times: ArrayLike,
        dt: float | None = None,
        method: SchemeName | None = None,
        degree: int | None = None,
        tol: float | None = None,
        refine: bool | None = None,
        comm: "MPI.Comm | None" = None,
        goal: Goals | None = None,
        max_unknowns: int | None = None,
        max_steps: int | None = None,
    ) -> Trajectory[Solution]: ...
    @overload
    def evolve(
        self,
        parameters: Values | None = None,
        *,
        initial: Sequence[Start],
        times: ArrayLike,
        dt: float | None = None,
        method: SchemeName | None = None,
        degree: int | None = None,
        tol: float | None = None,
        refine: bool | None = None,
        comm: "MPI.Comm | None" = None,
        goal: Goals | None = None,
        max_unknowns: int | None = None,
        max_steps: int | None = None,
    ) -> Trajectory[Solution | Any]: ...
    def evolve(
        self,
        parameters: Values | None = None,
        *,
        initial: Data | Sequence[Start] | Mapping[Unknown, Start],
        times: ArrayLike,
        dt: float | None = None,
        method: SchemeName | None = None,
        degree: int | None = None,
        tol: float | None = None,
        refine: bool | None = None,
        comm: "MPI.Comm | None" = None,
        goal: Goals | None = None,
        max_unknowns: int | None = None,
        max_steps: int | None = None,
    ) -> Trajectory[Any]:
        """Follow equations in `Dt` from t = 0.

        Parameters
        ----------
        parameters : dict, optional
            The values of parameters. Equations have none so far, so it must be empty.
        initial, times, dt, method, degree, tol, refine, comm, goal, max_unknowns, max_steps
            As for the function `evolve`.

        Returns
        -------
        Trajectory
            As for the function, whose errors it also raises.
        """
        _check_values(parameters)
        return trajectory(
            self._posed, initial, times, dt, method, degree, tol, refine, comm, goal, max_unknowns, max_steps
        )

    def assemble(
        self,
        parameters: Values | None = None,
        *,
        degree: int,
        method: MethodName | None = None,
        mass: Mass | Sequence[Mass] | None = None,
    ) -> AssembledProblem:
        """Discretise a linear problem, for SciPy's solvers or your own.

        Parameters
        ----------
        parameters : dict, optional
            The values of parameters. Equations have none so far, so it must be empty.
        degree : int
            The polynomial degree.
        method : str, optional
            As for the function `solve`.
        mass : Expression or Operator or coefficient or list, optional
            As for the function `eigs`; by default the unknown itself. Equations with `Dt` have their own.

        Returns
        -------
        AssembledProblem
            The sparse `matrix` and `mass`, the vector `right_side`, and `to_fun`.

        Raises
        ------
        UnsupportedProblemError
            If a term is nonlinear or `TimeDependent`, there are both `Dt` and `Dt**2`, or no method covers the problem.
        IllPosedError
            If there are too many or too few conditions.

        Examples
        --------
        >>> from scipy.sparse.linalg import spsolve
        >>> from opspace import Dirichlet, Interval, Laplacian, Problem, Unknown
        >>> u = Unknown(Interval())
        >>> arrays = Problem(-Laplacian * u == 8, Dirichlet * u == 1).assemble(degree=10)
        >>> print(f"{arrays.to_fun(spsolve(arrays.matrix, arrays.right_side))(0.5):.6f}")
        2.000000
        """
        _check_values(parameters)
        return assembled_problem(self._posed, degree, method, mass)

    def __repr__(self) -> str:
        return f"Problem({', '.join(map(repr, self._posed.arguments))})"


def _check_values(parameters: Any) -> None:
    if parameters is not None and not isinstance(parameters, Mapping):
        raise InvalidTypeError(
            f"the values of parameters go in a dictionary, not {parameters!r:.80}; give any other argument by keyword"
        )
    for key in parameters or ():
        raise InvalidValueError(f"{key!r:.80} is not a parameter of this problem, which has none")
