"""Equations at one degree, as functions of a coefficient vector x:

    M dx/dt + F(x, t) = 0,   F(x, t) = L x + N(x, t) - f - g(t).

Newton's method, the time steppers and the eigensolver see only this. Conditions are rows like any other, with no mass.
All that is symbolic is done once, when it is built.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import starmap
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import EPSILON, Array, length, share
from ..forms.data import Load
from ..functions.fun import Fun
from ..functions.norms import L2, Norm
from ..kernels import compiled, multifrontal
from ..linalg.eigen.davidson import Products
from ..linalg.eigen.spectrum import Counted, Pencil
from ..linalg.inner_product import EUCLIDEAN
from ..linalg.lattice import resized
from ..linalg.maps import Entries, LinearMap, combination, dense, times
from ..operators.operator import Operator
from ..threads import blas_threads
from .assembler import Assembler
from .forcing import Forcing
from .goals import LinearisedGoal
from .inverses.square import Square
from .inverses.structure import DENSE_SIZE, Assembled, Solver, Structure

NOISY = 30  # how far a change may exceed the one sample that `DiscreteProblem.rounding` gives, and still be rounding

_DENSE_NONLINEAR_SIZE = 250  # unknowns, up to which a problem on one cell is dense, since its Jacobian is anyway
_SECONDS_PER_UNKNOWN = 2e-7  # of one solve in NumPy
_THREADED_SIZE = 1500  # unknowns of one cell. With fewer, the idle threads of NumPy's and SciPy's BLAS slow each other.


class Eigenproblem(NamedTuple):
    """A pencil, and what turns one of its vectors into a Fun for each unknown.

    A square one has the `products` of the true operators, unless its matrices are just as good.
    """

    pencil: Pencil
    fields: Callable[[Array], list[Fun]]
    products: Products | None


@dataclass(frozen=True)
class Jacobian:
    """The derivative of F at one state. One that `is_rough` has the means of its costly coefficients."""

    steady: LinearMap
    mass: Callable[[], LinearMap]
    structure: Structure
    is_rough: bool

    def solver(self, rate: complex = 0.0, checked: bool = False) -> Solver:
        """For rate * M + dF/dx. See `Structure.solver`."""
        operator = combination([(rate, self.mass()), (1.0, self.steady)]) if rate else self.steady
        return self.structure.solver(operator, checked)


class DiscreteProblem:
    """Functions of `vectors` take them as columns, each with its own time.

    Complex equations that hold `abs` or `conj` have no complex derivative. Their vectors and residuals are real, with
    the real and the imaginary part of each entry in turn.
    """

    norm: Norm = L2

    def __init__(self, assembler: Assembler, start: Sequence[Fun] = ()) -> None:
        self._assembler, self.problem, self.degree = assembler, assembler.problem, assembler.degree
        self._spaces = assembler.problem.plain_spaces
        self._terms = assembler.nonlinear()
        has_dense_jacobian = bool(self._terms) and assembler.problem.domain.space.cell_count == 1
        self._is_dense = assembler.size <= (_DENSE_NONLINEAR_SIZE if has_dense_jacobian else DENSE_SIZE)
        self._linear = self._densified(assembler.linear())
        self._is_doubled = False
        self._is_doubled = not self.problem.is_analytic and self._is_complex(start)
        self._structure = assembler.structure.doubled() if self._is_doubled else assembler.structure
        self.size = assembler.size * (1 + self._is_doubled)
        self.structure, self.unknowns = self._structure, len(assembler.structure.free)

    @contextmanager
    def iterating(self) -> Iterator[None]:
        """For a solver's loops, which check for overflow themselves. BLAS keeps its threads only for large matrices."""
        is_large = self.problem.domain.space.cell_count == 1 and self.size > _THREADED_SIZE
        with np.errstate(all="ignore"), nullcontext() if is_large else blas_threads(1):
            yield

    def expect_solves(self, count: int) -> None:
        """So many may be worth the loading of compiled code, though one factorisation is not."""
        if self.problem.domain.dim > 1 and self.size > _THREADED_SIZE:
            compiled(multifrontal, _SECONDS_PER_UNKNOWN * self.size * count)

    def residual(self, vectors: Array, moments: Sequence[float] = (0.0,)) -> Array:
        """F. Where a term is not defined, it is NaN."""
        whole = self._joined(vectors)
        total = self._linear.apply(whole) - self._forcing.at(moments)
        for terms in self._terms:
            total = total + terms(whole, moments)
        return self._parted(total)

    def linear_residual(self, vectors: Array, moments: Sequence[float]) -> Array:
        """F less N."""
        return self._parted(self._linear.apply(self._joined(vectors)) - self._forcing.at(moments))

    def nonlinear_residual(self, vectors: Array, moments: Sequence[float]) -> Array:
        """N."""
        whole = self._joined(vectors)
        return self._parted(
            sum((terms(whole, moments) for terms in self._terms), np.zeros((self._assembler.height, 1)))
        )

    def mass(self, vectors: Array) -> Array:
        """M x."""
        return self._parted(self._mass.apply(self._joined(vectors)))

    def load(self, loads: Sequence[Load]) -> Array:
        """f, for other data in each row."""
        parts = [self._assembler.tested(row, load) for row, load in enumerate(loads) if not load.is_zero]
        return self._parted(sum(parts, np.zeros(self._assembler.height)))

    def jacobian(self, vector: Array | None = None, time: float = 0.0, exact: bool = True) -> Jacobian:
        """The derivative of F; without a vector, that of its linear part. It may raise `NonFiniteError`."""

        def along(phase: complex | None) -> LinearMap:
            terms = self._terms if vector is not None else []
            maps = [each.jacobian(self._joined(vector), time, exact, phase) for each in terms]  # type: ignore[arg-type]
            return combination([(phase or 1.0, self._linear), *((1.0, each) for each in maps if each)])

        steady = _real_form(along(1.0), along(1j)) if self._is_doubled else along(None)
        is_rough = not exact and not all(terms.is_cheap for terms in self._terms)
        return Jacobian(steady, lambda: self._own_mass, self._structure, is_rough)

    @property
    def width(self) -> int:
        """The degree of the coefficients, if that makes the matrices of L or M costly; and otherwise 0."""
        return max(self._linear.width, self._mass.width) * isinstance(self._structure, Square)

    def eigenproblem(self, width: int | None = None) -> Eigenproblem:
        """L x = lambda M x. The matrices may have their coefficients cut at a degree."""
        assert isinstance(self._structure, Assembled)
        stiffness, mass = (each.matrix(width if each.width else None) for each in (self._linear, self._mass))
        (pencil, whole), free = self._structure.pencil(stiffness, mass), self._structure.free
        differs = width is not None or (self._linear.entries is None and not self._linear.width)
        products = self.products(whole(np.ones(len(free)))[free])
        return Eigenproblem(
            pencil,
            lambda vector: self.own_fields(whole(vector)),
            products if differs and not pencil.orderings else None,
        )

    def products(self, scales: Array) -> Products:
        """Those with the free blocks of L and M, whose rows and columns have these scales."""

        def product(operator: LinearMap, vectors: Array) -> Array:
            whole = np.zeros((self.size, vectors.shape[1]), dtype=vectors.dtype)
            whole[free := self._structure.free] = scales[:, None] * vectors
            return np.asarray(scales[:, None] * operator.apply(whole)[free])

        return Products(partial(product, self._linear), partial(product, self._mass))

    @property
    def is_by_cells(self) -> bool:
        """Whether its matrices are sums over cells that have not been assembled."""
        return self._assembler.keeps_cells

    def counted(self, shift: float, most: int) -> tuple[Counted, Array] | None:
        """As `Assembler.counted`."""
        return self._assembler.counted(shift, most)

    @property
    def has_reactions(self) -> bool:
        """Whether its residual gives the fluxes through the boundary."""
        return not self._is_doubled and self._released is not None

    def linearised_goals(
        self, derivatives: Sequence[Sequence[tuple[int, Operator]]], vector: Array, fields: Sequence[Fun]
    ) -> list[LinearisedGoal]:
        """For the derivative of each entry of a goal, at a solution."""
        loads = self._assembler.goal_loads(derivatives, fields)
        if not self.has_reactions or all(load.test is None for load in loads):
            return [LinearisedGoal(0.0, partial(self._dual, load.row, 0.0)) for load in loads]
        assert self._released is not None
        released = DiscreteProblem(self._released)
        reactions = released.residual(vector[:, None])[:, 0]
        jacobian = cache(lambda: released.jacobian(vector).steady)

        def transposed(test: Array) -> Array:
            return jacobian().adjoint(test.conj()[:, None])[:, 0].conj()

        def linearised(row: Callable[[], Array], test: Array | None, replaces: complex) -> LinearisedGoal:
            if test is None:
                return LinearisedGoal(0.0, partial(self._dual, row, 0.0))
            return LinearisedGoal(
                test @ reactions - replaces, partial(self._dual, lambda: row() + transposed(test), test)
            )

        return list(starmap(linearised, loads))

    def _dual(self, row: Callable[[], Array], lift: Array | float, solver: Solver) -> list[Fun]:
        dual = solver.adjoint(self._parted(row().conj())).conj()
        return self.fields(dual - lift) if len(dual) == self.size else []

    @cached_property
    def _released(self) -> Assembler | None:
        return self._assembler.released()

    def vector(self, fields: Sequence[Fun], is_guess: bool = False) -> Array:
        """The vector nearest to some functions in their plain spaces; for a guess, one that is near and cheap.

        It need not meet the conditions.
        """
        vector_of = self._assembler.guess if is_guess else self._assembler.vector
        parts = [
            vector_of(place, resized(field.coefficients, space.dimension(self.degree)))
            for place, (field, space) in enumerate(zip(fields, self._spaces, strict=True))
            if field.coefficients.any()
        ]
        return self._parted(sum(parts, np.zeros(self._assembler.size)))

    def fields(self, vector: Array) -> list[Fun]:
        """The functions of a vector, in their plain spaces."""
        return self._assembler.fields(self._joined(vector))

    def own_fields(self, vector: Array, plain: list[Fun] | None = None) -> list[Fun]:
        """The functions in the method's own basis, where an unknown may be in that; or else the `plain` ones."""
        return self._assembler.own_fields(self._joined(vector)) or plain or self.fields(vector)

    def lift_rounding(self, vector: Array) -> float:
        """What the rounding of the Dirichlet data leaves in the solution, in units of the precision."""
        return self._assembler.lift_rounding(self._joined(vector))

    def series(self, vectors: Array) -> Array:
        """The coefficients of each field in turn, in bases whose functions have mean square one."""
        return times(self._orthonormal, self._joined(vectors))

    def sizes(self, vectors: Array) -> Array:
        """Entry [j, k] is the root mean square of field j of column k."""
        series = np.abs(self.series(vectors))
        scale = self.norm.largest(series.max()) or 1.0  # squares must not leave the range of floats
        if not np.isfinite(scale):
            return np.full((len(self._spaces), vectors.shape[1]), np.inf)
        series /= scale
        return np.asarray(scale * np.sqrt(self.summed(np.add.reduceat(series * series, self._starts))))

    def summed(self, values: Array) -> Array:
        """Sums over the entries of a `series`, made whole where processes share those."""
        return values

    def rounding(self, vector: Array, time: float, solver: Solver) -> Array:
        """For each field, a sample of the change that the rounding of F makes in a solve."""
        moved = vector * (1 + 2 * EPSILON * self.random())
        residuals = self.residual(np.column_stack([moved, vector]), (time, time))
        change = solver(residuals[:, 0] - residuals[:, 1], 0.1)
        return np.asarray(self.sizes(np.column_stack([change, EPSILON * vector])).sum(axis=1))

    def forced_rate(self, vector: Array) -> float:
        """The relative rate at which point and integral conditions change a state, against its equations."""
        whole = self._joined(vector)[:, None]
        multipliers = whole * (np.arange(len(whole)) >= len(whole) - self._assembler.multipliers)[:, None]
        return share(length(self._linear.apply(multipliers)), length(self._mass.apply(whole)))

    def boundary_misfit(self, time: float = 0.0, loads: Sequence[Load] = ()) -> float:
        """The root mean square by which the basis misses Dirichlet data that jumps, or that of other `loads`."""
        return self._assembler.boundary_misfit(loads.__getitem__ if loads else partial(self._forcing.load, time=time))

    def check_defined(self, vector: Array, time: float = 0.0) -> None:
        """Raise `NonFiniteError`, with the point, if a nonlinear term is not defined."""
        for terms in self._terms:
            terms.check_finite(self._joined(vector), time)

    @cached_property
    def series_lengths(self) -> list[int]:
        """That of each field in a `series`."""
        return [space.dimension(self.degree) for space in self._spaces]

    @property
    def doubt(self) -> float:
        """The relative uncertainty in data that could not be resolved."""
        return self._forcing.doubt

    @cached_property
    def is_constrained(self) -> bool:
        """Whether some row has no mass, so that not every vector is a state."""
        return not self._mass.apply(np.random.default_rng(0).standard_normal((self._assembler.size, 1))).all()

    def entries_of(self, places: Sequence[int]) -> Array:
        """Which entries of a vector belong to the fields in some places, unless those are numbers."""
        is_own = np.zeros(self._assembler.size, dtype=bool)
        for place in set(places) - self.problem.numbers.keys():
            is_own[self._assembler.to_series(place).nonzero()[1]] = True
        return np.repeat(is_own, 1 + self._is_doubled)

    @cached_property
    def _mass(self) -> LinearMap:
        return self._densified(self._assembler.mass())

    @cached_property
    def _own_mass(self) -> LinearMap:
        return _real_form(self._mass, combination([(1j, self._mass)])) if self._is_doubled else self._mass

    @cached_property
    def _forcing(self) -> Forcing:
        return Forcing(self.problem, self.degree, self._assembler.tested, self._assembler.height)

    @cached_property
    def _orthonormal(self) -> Entries:
        norms = np.sqrt(np.concatenate([space.mean_squares(self.degree) for space in self._spaces]))
        embeddings = list(map(self._assembler.to_series, range(len(self._spaces))))
        if self._is_dense:
            return norms[:, None] * np.vstack(list(map(dense, embeddings)))
        return sparse.csr_array(sparse.diags_array(norms) @ sparse.vstack(embeddings))

    @cached_property
    def _starts(self) -> Array:
        return np.cumsum([0, *self.series_lengths[:-1]])

    def random(self) -> Array:
        """A vector that is the same at every call."""
        return EUCLIDEAN.random(self.size)

    def _is_complex(self, start: Sequence[Fun]) -> bool:
        probe, time = np.ones((self._assembler.size, 1)), self.problem.duration / np.e
        images = [self.residual(probe, (time,)), self.mass(probe), *(field.coefficients for field in start)]
        return self._forcing.is_complex or any(map(np.iscomplexobj, images))

    def _densified(self, operator: LinearMap) -> LinearMap:
        return LinearMap.of(dense(operator.entries)) if self._is_dense and operator.entries is not None else operator

    def _joined(self, vectors: Array) -> Array:
        return vectors[::2] + 1j * vectors[1::2] if self._is_doubled else vectors

    def _parted(self, vectors: Array) -> Array:
        return _interlaced(vectors) if self._is_doubled else vectors


def _interlaced(vectors: Array) -> Array:
    return np.stack([vectors.real, vectors.imag], axis=1).reshape(-1, *vectors.shape[1:])


def _real_form(of_real: LinearMap, of_imaginary: LinearMap) -> LinearMap:
    """From the complex images of the real parts and of the imaginary parts of a vector."""

    def apply(columns: Array) -> Array:
        if np.iscomplexobj(columns):
            return apply(columns.real) + 1j * apply(columns.imag)
        return _interlaced(of_real.apply(columns[::2]) + of_imaginary.apply(columns[1::2]))

    def matrix(width: int | None) -> Entries:
        first, second = of_real.matrix(width), of_imaginary.matrix(width)
        if not (sparse.issparse(first) and sparse.issparse(second)):
            return _interlaced(np.stack([dense(first), dense(second)], axis=2).reshape(first.shape[0], -1))
        parts = zip([first.real, second.real, first.imag, second.imag], np.eye(4).reshape(4, 2, 2), strict=True)
        return sum(sparse.kron(part, sparse.coo_array(unit), format="csr") for part, unit in parts)

    is_plain = of_real.entries is not None and of_imaginary.entries is not None
    return LinearMap.of(matrix(None)) if is_plain else LinearMap(apply, matrix, max(of_real.width, of_imaginary.width))
