"""The wall between the methods and the solvers: equations at one degree, as functions of a coefficient vector x,

    M dx/dt + F(x, t) = 0,   F(x, t) = L x + N(x, t) - f - g(t).

Newton's method, the time steppers and the eigensolver see only this. Conditions are rows like any other, with no mass.
All that is symbolic is done once, when it is built.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import EPSILON, Array, length, share
from ..equations.data import Load
from ..equations.split import SplitProblem
from ..functions.fun import Fun
from ..functions.norms import L2, Norm
from ..kernels import compiled, multifrontal
from ..linalg.eigen.davidson import Products
from ..linalg.eigen.spectrum import Pencil
from ..linalg.lattice import resized
from ..linalg.least_squares import normal_equations, pseudo_inverse
from ..linalg.maps import Entries, LinearMap, combination, dense, times
from ..linalg.scaling import scaled
from ..threads import blas_threads
from .forcing import Forcing, seen_degree
from .pointwise import PointwiseTerms
from .structure import Assembled, Solver, Square, Structure

NOISY = 30  # how far a change may exceed the one sample that `Discretisation.rounding` gives, and still be rounding

# The unknowns up to which dense algebra beats the overhead of sparse; and the same where the Jacobian is dense anyway.
_DENSE_SIZE, _DENSE_NONLINEAR_SIZE = 100, 250
_SECONDS_PER_UNKNOWN = 2e-7  # of one solve in NumPy
_THREADED_SIZE = 1500  # unknowns of one cell. With fewer, the idle threads of NumPy's and SciPy's BLAS slow each other.


class Eigenproblem(NamedTuple):
    """A pencil, and what turns one of its vectors into a Fun for each unknown.

    A square one has the `products` of the true operators, unless its matrices are just as good.
    """

    pencil: Pencil
    fields: Callable[[Array], list[Fun]]
    products: Products | None


class Parts(ABC):
    """What a method supplies at one total degree. A vector has `size` entries, and a residual has `height`."""

    size: int
    height: int
    structure: Structure
    multipliers: int = 0
    """The last entries of a vector, which are Lagrange's for the point and integral conditions."""

    def __init__(self, split: SplitProblem, degree: int) -> None:
        self.split, self.problem, self.degree = split, split.problem, degree

    def discretisation(self, start: Sequence[Fun] = ()) -> "Discretisation":
        """The parts joined. The state at the `start` tells whether the solution is complex."""
        return Discretisation(self, start)

    @abstractmethod
    def linear(self) -> LinearMap:
        """L."""

    @abstractmethod
    def mass(self) -> LinearMap:
        """M."""

    @abstractmethod
    def nonlinear(self) -> list[PointwiseTerms]:
        """Those whose sum is N."""

    @abstractmethod
    def embedding(self, place: int) -> sparse.csr_array:
        """From a vector to the coefficients of one unknown in its plain space."""

    @abstractmethod
    def tester(self, row: int, degree: int) -> Callable[[Array], Array]:
        """From the coefficients of data of some degree, in the space of one row, to its part of f."""

    def tested_layer(self, row: int, layer: Fun) -> Array:
        """The part of f from data that is concentrated where cells meet."""
        return np.zeros(self.height)

    def tree(self, matrix: sparse.csc_array, unknowns: Array) -> Array | None:
        """A dissection of some unknowns, given their matrix."""
        return None

    def vector(self, place: int, series: Array) -> Array:
        """The vector whose field in this place is nearest to a series in L2, and whose others are zero."""
        matrix, space = self.embedding(place), self.problem.plain_spaces[place]
        weights, used = np.sqrt(space.mean_squares(self.degree)), np.unique(matrix.indices)
        vector = np.zeros(self.size, dtype=series.dtype)
        if self.size <= _DENSE_SIZE:
            inverse = pseudo_inverse(weights[:, None] * matrix.toarray()[:, used])
        else:
            weighted = scaled(matrix, weights, np.ones(self.size))[:, used]
            inverse = normal_equations(weighted, lambda square: self.tree(square, used))
        vector[used] = inverse(weights * series)
        return vector

    def own_fields(self, vector: Array) -> list[Fun] | None:
        """The fields in the method's own basis, if an unknown may be in that."""
        return None

    def boundary_misfit(self, load: Callable[[int], Load]) -> float:
        """The root mean square by which the basis misses the Dirichlet data, given that of any row."""
        return 0.0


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


class Discretisation:
    """Functions of `vectors` take them as columns, each with its own time.

    Complex equations that hold `abs` or `conj` have no complex derivative. Their vectors and residuals are real, with
    the real and the imaginary part of each entry in turn.
    """

    norm: Norm = L2

    def __init__(self, parts: Parts, start: Sequence[Fun] = ()) -> None:
        self._parts, self.split, self.degree = parts, parts.split, parts.degree
        self._spaces, self._testers = parts.problem.plain_spaces, cache(parts.tester)
        self._terms = parts.nonlinear()
        has_dense_jacobian = bool(self._terms) and parts.problem.domain.space.cell_count == 1
        self._is_dense = parts.size <= (_DENSE_NONLINEAR_SIZE if has_dense_jacobian else _DENSE_SIZE)
        self._linear = self._densified(parts.linear())
        self._is_doubled = False
        self._is_doubled = not self.split.is_analytic and self._is_complex(start)
        self._structure = parts.structure.doubled() if self._is_doubled else parts.structure
        if self.split.problem.local and isinstance(self._structure, Square):
            self._structure = replace(self._structure, is_local=self.is_local)
        self.size = parts.size * (1 + self._is_doubled)
        self.series_lengths = [space.dimension(self.degree) for space in self._spaces]
        self.unknowns = len(parts.structure.free)

    @contextmanager
    def iterating(self) -> Iterator[None]:
        """For a solver's loops, which check for overflow themselves. BLAS keeps its threads only for large matrices."""
        is_large = self.split.problem.domain.space.cell_count == 1 and self.size > _THREADED_SIZE
        with np.errstate(all="ignore"), nullcontext() if is_large else blas_threads(1):
            yield

    def expect_solves(self, count: int) -> None:
        """So many may be worth the loading of compiled code, though one factorisation is not."""
        if self.split.problem.domain.dim > 1 and self.size > _THREADED_SIZE:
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
        return self._parted(sum((terms(whole, moments) for terms in self._terms), np.zeros((self._parts.height, 1))))

    def mass(self, vectors: Array) -> Array:
        """M x."""
        return self._parted(self._mass.apply(self._joined(vectors)))

    def load(self, loads: Sequence[Load]) -> Array:
        """f, for other data in each row."""
        parts = [self._tested(row, load) for row, load in enumerate(loads) if not load.is_zero]
        return self._parted(sum(parts, np.zeros(self._parts.height)))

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
        scales = whole(np.ones(len(free)))[free, None]

        def product(operator: LinearMap, vectors: Array) -> Array:
            return np.asarray(scales * operator.apply(np.column_stack(list(map(whole, vectors.T))))[free])

        differs = width is not None or (self._linear.entries is None and not self._linear.width)
        products = Products(partial(product, self._linear), partial(product, self._mass))
        return Eigenproblem(
            pencil,
            lambda vector: self.own_fields(whole(vector)),
            products if differs and not pencil.orderings else None,
        )

    def vector(self, fields: Sequence[Fun]) -> Array:
        """The vector nearest to some functions in their plain spaces. It need not meet the conditions."""
        parts = [
            self._parts.vector(place, resized(field.coefficients, space.dimension(self.degree)))
            for place, (field, space) in enumerate(zip(fields, self._spaces, strict=True))
            if field.coefficients.any()
        ]
        return self._parted(sum(parts, np.zeros(self._parts.size)))

    def fields(self, vector: Array) -> list[Fun]:
        """The functions of a vector, in their plain spaces."""
        whole = self._joined(vector)
        return [
            Fun.from_coefficients(space, each @ whole)
            for space, each in zip(self._spaces, self._embeddings, strict=True)
        ]

    def own_fields(self, vector: Array) -> list[Fun]:
        """The same in the method's own basis, where an unknown may be in that."""
        return self._parts.own_fields(self._joined(vector)) or self.fields(vector)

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
        moved = vector * (1 + 2 * EPSILON * self._random())
        residuals = self.residual(np.column_stack([moved, vector]), (time, time))
        change = solver(residuals[:, 0] - residuals[:, 1], 0.1)
        return np.asarray(self.sizes(np.column_stack([change, EPSILON * vector])).sum(axis=1))

    def forced_rate(self, vector: Array) -> float:
        """The relative rate at which point and integral conditions change a state, against its equations."""
        whole = self._joined(vector)[:, None]
        multipliers = whole * (np.arange(len(whole)) >= len(whole) - self._parts.multipliers)[:, None]
        return share(length(self._linear.apply(multipliers)), length(self._mass.apply(whole)))

    def boundary_misfit(self, time: float = 0.0) -> float:
        """The root mean square by which the basis misses the Dirichlet data, as it does where that jumps."""
        return self._parts.boundary_misfit(lambda row: self._forcing.load(row, time))

    def check_defined(self, vector: Array, time: float = 0.0) -> None:
        """Raise `NonFiniteError`, with the point, if a nonlinear term is not defined."""
        for terms in self._terms:
            terms.check_finite(self._joined(vector), time)

    @property
    def doubt(self) -> float:
        """The relative uncertainty in data that could not be resolved."""
        return self._forcing.doubt

    @cached_property
    def is_constrained(self) -> bool:
        """Whether some row has no mass, so that not every vector is a state."""
        return not self._mass.apply(np.random.default_rng(0).standard_normal((self._parts.size, 1))).all()

    @cached_property
    def is_local(self) -> Array:
        """Which entries of a vector belong to functions that are never differentiated."""
        mask = np.zeros(self._parts.size, dtype=bool)
        for place in self.split.problem.local.keys() - self.split.problem.numbers.keys():
            mask[self._embeddings[place].indices] = True
        return np.repeat(mask, 1 + self._is_doubled)

    @cached_property
    def _mass(self) -> LinearMap:
        return self._densified(self._parts.mass())

    @cached_property
    def _own_mass(self) -> LinearMap:
        return _real_form(self._mass, combination([(1j, self._mass)])) if self._is_doubled else self._mass

    @cached_property
    def _forcing(self) -> Forcing:
        return Forcing(self.split, self.degree, self._tested, self._parts.height)

    @cached_property
    def _embeddings(self) -> list[sparse.csr_array]:
        return list(map(self._parts.embedding, range(len(self._spaces))))

    @cached_property
    def _orthonormal(self) -> Entries:
        norms = np.sqrt(np.concatenate([space.mean_squares(self.degree) for space in self._spaces]))
        if self._is_dense:
            return norms[:, None] * np.vstack(list(map(dense, self._embeddings)))
        return sparse.csr_array(sparse.diags_array(norms) @ sparse.vstack(self._embeddings))

    @cached_property
    def _starts(self) -> Array:
        return np.cumsum([0, *self.series_lengths[:-1]])

    def _random(self) -> Array:
        return np.random.default_rng(0).standard_normal(self.size)

    def _tested(self, row: int, load: Load) -> Array:
        # Few degrees are used, so that their testers serve again.
        degree = next((n for n in (0, self.degree) if load.value.degree <= n), seen_degree(self.degree))
        size = self.split.problem.rows[row].range_space.dimension(degree)
        vector = self._testers(row, degree)(resized(load.value.coefficients, size))
        return vector if load.layer is None else vector + self._parts.tested_layer(row, load.layer)

    def _is_complex(self, start: Sequence[Fun]) -> bool:
        probe, time = np.ones((self._parts.size, 1)), self.split.duration / np.e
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
