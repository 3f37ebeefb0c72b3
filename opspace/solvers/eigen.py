"""`eigs`: the eigenproblem L u = lambda M u, with homogeneous conditions.

A discretisation turns it into a pencil of matrices, as in Jia, Li and Zhang (section 4.1). The error of a value is
estimated from its change since a lower degree.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, cycle, product
from typing import TYPE_CHECKING, Any, TypeAlias, cast, overload

import numpy as np

from ..arguments import as_count
from ..arrays import EPSILON, TINY, Array
from ..discretisations.method import LinearSolution
from ..domains.domain import Region
from ..equations.data import RightSide
from ..equations.expression import DATA, Equation, Expression, unknowns_of
from ..equations.posedness.conditions import check_has_eigenvalues
from ..equations.problem import Problem, Row, check_polynomial
from ..equations.split import SplitProblem
from ..equations.vectors.natural import orders_in
from ..equations.vectors.system import System, facets_of
from ..equations.vectors.tensor import Tensor, equations_of
from ..errors import IllPosedError, InvalidTypeError, InvalidValueError
from ..functions.fun import Data, Fun, Solution
from ..functions.norms import size_of
from ..functions.tensors.algebra import array_of, entries
from ..operators.arithmetic import SCALARS, as_operand
from ..operators.basic import Evaluation
from ..operators.boundary import BoundaryTrace
from ..operators.conversion import convert
from ..operators.operator import Operator, leaves_of
from ..refinement.indicator import Indicator
from .adaptivity.driver import Request, carry_out
from .adaptivity.estimator import tails_of
from .adaptivity.indicators import Reader
from .adaptivity.task import Candidate, ErrorEstimate, Task
from .choice import discretiser, unseen_coefficients
from .distributed.call import on_ranks
from .eigenpairs import Eigenpairs, eigenpairs_of, gaps_to_partners, scales_of

if TYPE_CHECKING:
    from mpi4py import MPI

_SPARE = 2  # values beyond those wanted, which give the scale of a zero one and match those at the window's edge
_FELT = 1e-3  # the share of a multiplier in a mode, above which its condition holds the mode by force
_PINNED = (
    "A point is too small to hold a mode of this equation: as the degree grows, the values creep towards those without "
    "the condition there. Leave it out, or hold the edge of a small hole."
)

Mass: TypeAlias = Expression | Tensor | Operator | Data


@overload
def eigs(
    expression: Expression | Tensor,
    *conditions: Equation,
    k: int = 6,
    sigma: complex | None = None,
    mass: Mass | None = None,
    degree: int | None = None,
    tol: float | None = None,
    refine: bool | None = None,
    comm: "MPI.Comm | None" = None,
) -> tuple[Array, list[Solution]]: ...
@overload
def eigs(
    expression: Sequence[Expression | Tensor],
    *conditions: Equation,
    k: int = 6,
    sigma: complex | None = None,
    mass: Sequence[Mass] | None = None,
    degree: int | None = None,
    tol: float | None = None,
    refine: bool | None = None,
    comm: "MPI.Comm | None" = None,
) -> tuple[Array, list[tuple[Solution, ...]]]: ...
def eigs(
    expression: Expression | Tensor | Sequence[Expression | Tensor],
    *conditions: Equation,
    k: int = 6,
    sigma: complex | None = None,
    mass: Mass | Sequence[Mass] | None = None,
    degree: int | None = None,
    tol: float | None = None,
    refine: bool | None = None,
    comm: "MPI.Comm | None" = None,
) -> tuple[Array, list[Solution] | list[tuple[Solution, ...]]]:
    """Find values and modes for which `expression == value * mass`.

    Parameters
    ----------
    expression : Expression or list of Expression
        Linear in the unknown, such as `-Laplacian * u`. A system takes one for each unknown. It may stand on the
        boundary, as in Steklov's problem `eigs(Neumann * u, Laplacian * u == 0, mass=Dirichlet * u)`.
    *conditions : Equation
        Linear conditions with zero data. An equation inside the domain, such as `Divergence * u == 0`, has no mass.
    k : int, optional
        How many values to find.
    sigma : complex, optional
        Find the values nearest to this; by default, the lowest. If the mass is not definite, as on the boundary, the
        default is those nearest to zero.
    mass : Expression or Operator or coefficient or list, optional
        What the value multiplies; by default the unknown itself. A system takes one for each expression. It may have
        derivatives, as for buckling.
    degree : int, optional
        The polynomial degree. By default it rises until the error is small enough.
    tol : float, optional
        The relative error to reach in the values.
    refine : bool, optional
        Whether cells may be split, and take their own degrees, wherever the error is. By default they may on a polygon,
        unless `degree` is given; elsewhere, only where keeping them would raise an error.
    comm : mpi4py.MPI.Comm, optional
        A communicator among whose ranks the cells of a mesh are shared. Each Fun of the result is then a
        `DistributedFun`.

    Returns
    -------
    values : ndarray
        In ascending order, and real if the problem is self-adjoint.
    modes : list of Fun
        With unit L2 norm; for a system each is a tuple. Each `info.error_estimate` is that of its value.

    Raises
    ------
    ConvergenceError
        If `tol` is not reached. Its `best` has the best values and modes found.
    IllPosedError
        If the data is not zero, or the conditions do not fit the expression.
    UnsupportedProblemError
        If the problem is nonlinear, or no method covers it.

    Examples
    --------
    >>> import numpy as np
    >>> from opspace import Dirichlet, Laplacian, Triangle, Unknown, eigs
    >>> u = Unknown(Triangle())
    >>> values, modes = eigs(-Laplacian * u, Dirichlet * u == 0, k=3)
    >>> (values / np.pi**2).round(8)
    array([ 5., 10., 13.])
    """
    target = as_operand(sigma)
    if as_count(k, "k") < 1:
        raise InvalidValueError("k must be at least 1")
    if not (target is None or isinstance(target, SCALARS)):
        raise InvalidTypeError(f"sigma must be a number, not {sigma!r:.80}")

    def run(share: Region | None) -> Any:
        system, equations, masses = _posed(_listed(expression), conditions, mass, share)

        def present(result: ErrorEstimate) -> tuple[Array, list[Any]]:
            assert isinstance(result.candidate, _EigenCandidate)
            return result.candidate.values.copy(), list(map(system.grouped, result.solutions()))

        make, request = partial(_EigenTask, equations, masses, k, target), Request.of(degree, tol, refine, share=share)
        return carry_out("eigs", make, equations, request, present, coefficients=[each.terms for each in masses])

    return cast(
        tuple[Array, list[Any]], on_ranks(comm, run, [expression, conditions, mass], k, sigma, degree, tol, refine)
    )


@dataclass(frozen=True)
class _EigenCandidate(Candidate):
    """`found` has the spare values too. Errors are those of the values, repeated for each field of a mode.

    While cells are refined, `masses` has the mean over the domain of each mode times its mass.
    """

    values: Array = field(kw_only=True)
    found: Array = field(kw_only=True)
    masses: Array = field(kw_only=True)
    hermitian: bool = field(kw_only=True)
    from_the_end: bool = field(kw_only=True)

    def distance(self, other: Candidate) -> Array:
        assert isinstance(other, _EigenCandidate)
        if self.hermitian and self.from_the_end:  # then they correspond in order, even before they are resolved
            gaps = np.abs(self.values - other.values)
        else:  # the spare values claim their partners too, lest an exact copy vouch for a poor one
            spare = self.found[len(self.values) : len(other.found)]
            gaps = gaps_to_partners(np.append(self.values, spare), other.found)[: len(self.values)]
        return np.repeat(gaps / scales_of(self.values, self.found), len(self.fields) // len(self.values))

    def errors(self, coarse: Candidate) -> Array:
        """The change since the coarser degree, continued at the rate at which the modes converge."""
        parts = np.array([tails_of(fun, self.degree, coarse.degree, self.method.norm) for fun in self.fields])
        first = max(self.fields, key=self.method.norm.size)
        parts *= self.method.norm.whole(first) / self.method.norm.size(first)  # the root of the measure
        tail, unseen = np.maximum(np.linalg.norm(parts.reshape(len(self.values), -1, 2), axis=1), 4 * EPSILON).T
        # A gradient converges more slowly by the square of the degree. A Hermitian value has its error squared.
        rates = (tail / unseen * (self.degree / coarse.degree) ** 2) ** (2 if self.hermitian else 1)
        rates, tail = (np.repeat(part, len(self.fields) // len(self.values)) for part in (rates, tail))
        change = self.distance(coarse)
        # Far from Hermitian, a mode can look resolved while its value is not, so a large change is not continued.
        rates = np.minimum(rates if self.hermitian else np.maximum(rates, np.sqrt(change)), 0.75)
        return np.asarray(self.method.safety * (2 * change * rates / (1 - rates) + tail**2 + self.unseen) + self.floor)


class _EigenTask(Task):
    cost = 3.0
    factors_held = 1.5
    gain = 2

    def __init__(
        self,
        equations: Sequence[Any],
        masses: Sequence[Expression],
        count: int,
        target: complex | None,
        cells: Region,
    ) -> None:
        self._count, self._target, self._is_pinned = count, target, False
        self.solutions_held = count
        self.problem = problem = Problem(equations, cells)
        check_polynomial(problem.unknowns, "eigs")
        if any(index in problem.constraints for index in range(len(masses))):
            raise IllPosedError("eigs takes expressions inside the domain or on its boundary, and then the conditions")
        for row in problem.rows:
            if not RightSide(row, row.data).load(0).is_zero:
                raise IllPosedError("an eigenproblem is homogeneous: its expression and conditions must have zero data")
        places = {unknown.serial: place for place, unknown in enumerate(problem.unknowns)}
        tables = [{places[u.serial]: operator for u, operator in mass.terms} for mass in masses]
        mass_rows = [Row.of(table, (), problem.domain, problem.plain_spaces) for table in tables]
        if any(mass.range_space != row.range_space for mass, row in zip(mass_rows, problem.rows, strict=False)):
            raise IllPosedError(
                "mass must be a function on the whole domain, of the same shape as its expression; or if that is on "
                "the boundary, on the same facets, as in eigs(Neumann * u, Laplacian * u == 0, mass=Dirichlet * u)"
            )
        self._masses, self._rows = mass_rows, [*problem.rows, *mass_rows]
        self.method, self._parts = discretiser(SplitProblem.of_eigenproblem(problem, tables), None)
        if all(row.forms is not None and not row.order and not len(row.facets) for row in mass_rows):
            check_has_eigenvalues(problem)

    @property
    def least_degree(self) -> int:
        count, parts = self._count + len(self.problem.constraints), [row.range_space for row in self._masses]
        if any(not len(row.facets) for row in self._masses) or self.domain.dim == 1:
            return self.method.degree_with_modes(count)
        # Only the modes on those facets have finite values. A facet of degree p has about those of p - 2 to itself.
        least = -self.method.norm.largest(-min(part.degree_of(count + _SPARE) for part in parts))
        return self.method.least_degree + 1 + int(least)

    @property
    def is_spent(self) -> bool:
        return self._is_pinned

    @property
    def obstacle(self) -> str:
        return _PINNED * self._is_pinned

    @property
    def _thin_points(self) -> list[int]:
        """The places among the constraints of those at a point, if the energy is too weak to feel a point."""
        problem = self.problem
        if max(problem.rows[index].order for index in problem.interior) > problem.domain.dim or not problem.is_elliptic:
            return []
        leaves = [[*chain(*map(leaves_of, problem.rows[index].operators.values()))] for index in problem.constraints]
        return [place for place, own in enumerate(leaves) if any(isinstance(leaf, Evaluation) for leaf in own)]

    def indicators(self, candidate: Candidate, degrees: Array) -> list[list[Indicator]]:
        """A value that is not Hermitian also has the error of its mode, not squared."""
        assert isinstance(candidate, _EigenCandidate)
        reader, count, found = Reader(self.problem, degrees, {}, ()), len(self.problem.unknowns), []
        for first, scale in enumerate(scales_of(candidate.values, candidate.found)):
            mode = candidate.fields[first * count : (first + 1) * count]
            own = [reader.of_mode(j, fun, scale * candidate.masses[first]) for j, fun in enumerate(mode)]
            if not candidate.hermitian:
                unit = 1 / max(map(size_of, mode))
                own += [each for j, fun in enumerate(mode) for each in reader.of_field(j, fun, unit)]
            found += [own] * count
        return found

    def candidate(self, degree: int) -> Candidate:
        pairs = eigenpairs_of(self._parts(degree).discretisation(), count=self._count + _SPARE, target=self._target)
        found, norm = pairs.values, self.method.norm
        if len(found) < self._count:
            is_all = self.domain.dim == 1 and all(len(row.facets) for row in self._masses)
            raise InvalidValueError(
                f"{'the problem' if is_all else f'degree {degree}'} has only {len(found)} finite eigenvalues; "
                f"ask for fewer{'' if is_all else ', or raise it'}"
            )
        found = _real_if_possible(found)
        order = _ascending(found[: self._count])
        values, vectors = found[order], pairs.vectors[:, order]
        native, fields, sizes = self._modes(pairs.fields, vectors)
        floor = np.repeat(pairs.rounding[order] / scales_of(values, found), len(self.problem.unknowns))
        unseen = np.full(len(values), norm.largest(unseen_coefficients(self._rows, degree)))
        if self.method.is_square and (points := self._thin_points):
            forces = np.abs(vectors[len(vectors) - len(self.problem.constraints) :][points])
            is_pinned = (forces > _FELT * np.abs([norm.peak(each) for each in vectors.T])).any(axis=0)
            self._is_pinned, unseen = bool(is_pinned.any()), np.maximum(unseen, 0.5 * is_pinned)
        linear = LinearSolution(native, [], cancellation=0.0, residual=pairs.residual(order[-1]))
        return _EigenCandidate(
            *(
                degree,
                pairs.unknowns,
                self.method,
                linear,
                fields,
                floor,
                np.repeat(unseen, len(self.problem.unknowns)),
            ),
            values=values,
            found=found,
            masses=np.zeros(0) if self.method.cell_degrees is None else self._mean_masses(pairs, order, sizes, fields),
            hermitian=pairs.hermitian,
            from_the_end=self._target is None and pairs.is_one_sided,
        )

    def _mean_masses(self, pairs: Eigenpairs, order: Array, sizes: Array, fields: Sequence[Fun]) -> Array:
        """Galerkin's matrix has the integrals, by parts where the mass has derivatives."""
        count = len(self.problem.unknowns)
        totals = np.abs(pairs.masses[order]) / sizes**2 if self.method.is_square else np.zeros(len(order))
        for mode, row in product(range(len(totals)), () if self.method.is_square else self._masses):
            for j, operator in row.operators.items():
                own = fields[mode * count + j]
                totals[mode] += (operator * own).norm() * Fun(own, row.region).norm()
        return np.maximum(totals / self.domain.measure, TINY)

    def _modes(self, fields_of: Callable[[Array], list[Fun]], vectors: Array) -> tuple[list[Fun], list[Fun], Array]:
        """In the method's space and in the default one, with unit norm and their largest term positive.

        The last part has the norms that they had.
        """
        spaces, norm, native, plain, sizes = self.problem.plain_spaces, self.method.norm, [], [], []
        conversions = [convert(fun.space, space) for fun, space in zip(fields_of(vectors[:, 0]), spaces, strict=True)]
        for vector in vectors.T:
            turned = vector * np.conj(np.sign(norm.peak(vector)))
            funs = fields_of(turned.real if norm.length(turned.imag) <= 1e-11 * norm.length(turned) else turned)
            images = [conversion * fun for conversion, fun in zip(conversions, funs, strict=True)]
            terms = np.concatenate(
                [image.coefficients * np.sqrt(image.space.mean_squares(image.degree)) for image in images]
            )
            scale = np.sign(norm.peak(terms)) * np.hypot.reduce(
                [norm.whole(image) for j, image in enumerate(images) if j not in self.problem.pressures]
            )
            plain += [image / scale for image in images]
            native += [fun / scale for fun in funs] if funs[0].space in self.problem.spaces else plain[-len(funs) :]
            sizes.append(abs(scale))
        return native, plain, np.array(sizes)


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _posed(
    expressions: Sequence[Any], conditions: Sequence[Any], mass: Any, cells: Region | None
) -> tuple[System, list[Equation], list[Expression]]:
    """The scalar equations, those of the expressions first; and a mass for each of those.

    By default the constraint of a vector has none, and an expression on the boundary has the values there.
    """
    arrays = [entries(each) if isinstance(each, Tensor) else array_of([each], ()) for each in expressions]
    if not arrays or not all(isinstance(e, Expression) and unknowns_of([e]) for array in arrays for e in array.flat):
        raise InvalidTypeError(f"eigs takes an expression such as -Laplacian * u first, not {expressions!r:.80}")
    count = sum(array.size for array in arrays)
    system = System([*(each for array in arrays for each in equations_of(array)), *conditions], count, cells)
    given = [None] * len(arrays) if mass is None else list(map(as_operand, _listed(mass)))
    if len(given) != len(arrays) or sum(map(system.is_inside, system.equations)) != len(system.unknowns):
        raise IllPosedError(f"{len(system.fields)} unknown(s) need as many expressions, and as many masses")
    masses, fields = [], iter(system.fields)
    for array, each in zip(arrays, given, strict=True):
        unknown, trace = _operand_of(array, system) or (next(fields), None)
        is_constraint = system.has_vectors and not array.ndim and max(orders_in(array.item()).values()) == 1
        each = (0.0 if is_constraint and not trace else 1.0) if each is None else each
        if not isinstance(each, (Expression, Tensor, Operator, *DATA)):
            raise InvalidTypeError(f"mass must be an expression, an operator or a coefficient, not {mass!r:.80}")
        operand = Tensor(unknown) if unknown.ndim else unknown[()]
        operand = trace * operand if trace and not isinstance(each, Operator) else operand
        whole = each if isinstance(each, Expression | Tensor) else each * operand
        own = entries(whole) if isinstance(whole, Tensor) else array_of([whole], ())
        if own.shape != array.shape:
            raise IllPosedError(f"an expression of shape {array.shape} cannot have a mass of shape {own.shape}")
        masses += [each if isinstance(each, Expression) else 0 * u for each, u in zip(own.flat, cycle(unknown.flat))]
    has_strangers = len(unknowns_of([*system.unknowns, *masses])) > len(system.unknowns)
    if has_strangers or any(each.known or each.nonlinear for each in masses):
        raise IllPosedError("mass must be linear in the unknowns of the expression, with no known terms")
    return system, list(system.equations), masses


def _operand_of(array: Array, system: System) -> tuple[Array, Operator | None] | None:
    """For an expression that is not inside the domain, its first unknown, and the values on its facets."""
    if system.is_inside(Equation(array.flat[0])):
        return None
    first = unknowns_of(array.flat)[0]
    field = next(each for each in system.fields if any(u is first for u in each.flat))
    return field, BoundaryTrace(0, facets_of(array.flat[0]))


def _real_if_possible(values: Array) -> Array:
    return values.real if np.all(np.abs(values.imag) <= 1e-11 * np.abs(values).max()) else values


def _ascending(values: Array) -> Array:
    """An order by real part, in which conjugates go by their imaginary parts whatever the rounding."""
    if np.iscomplexobj(values):
        return np.lexsort((values.imag, np.round(values.real / np.abs(values).max(initial=EPSILON), 10)))
    return np.argsort(values, kind="stable")
