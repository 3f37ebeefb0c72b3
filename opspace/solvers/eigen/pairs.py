"""The eigenpairs of one discretisation, and how far rounding may have moved them."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy
from multipledispatch import Dispatcher

from ...arrays import EPSILON, Array, length
from ...assembly.discrete_problem import DiscreteProblem, Eigenproblem
from ...assembly.inverses.square import spread
from ...errors import ConvergenceError, SingularProblemError
from ...functions.fun import Fun
from ...linalg.direct.factorise import is_hermitian
from ...linalg.eigen.davidson import below_shift, from_narrow
from ...linalg.eigen.spectrum import Pencil, Wanted, eigenpairs, pairing
from ...linalg.scaling import column_maxima

_LOST = 1e-4  # a value that rounding moves by this much may be no eigenvalue at all
_FINEST_CHANGE = 1e-10  # exact factors gain two digits in a step, so the modes can be as good as the default `tol`
_ABOVE = 0.01  # of the spread of the values: a shift this far above one is clear of it, and of most others
_FEW = 200  # values, each of which costs one product with the operator to polish
_UNKNOWNS_PER_VALUE = 20  # with fewer, Davidson's basis would fill much of the space


class Eigenpairs(NamedTuple):
    """Values in order of preference, with their vectors, x* M x for each of those, and the number of `unknowns`.

    `residual` gives the relative one of any pair, by its place, and `fields` the functions of a vector.
    """

    values: Array
    vectors: Array
    hermitian: bool
    rounding: Array
    masses: Array
    residual: Callable[[int], float]
    fields: Callable[[Array], list[Fun]]
    unknowns: int
    is_lowest_definite: bool = False
    """Whether they are the lowest of a Hermitian pencil whose mass is positive definite."""

    @staticmethod
    def of(problem: Eigenproblem, values: Array, vectors: Array, hermitian: bool, rounding: Array) -> "Eigenpairs":
        """For the pencil of a problem. One that is not square has no masses."""
        pencil, fields, products = problem

        def residual(place: int) -> float:
            vector = vectors[:, [place]]
            left, right = (
                (each(vector) for each in products) if products else (pencil.stiffness @ vector, pencil.mass @ vector)
            )
            return length((left - values[place] * right)[:, 0]) / length(abs(pencil.stiffness) @ np.abs(vector[:, 0]))

        masses = 0 * values if pencil.orderings else np.vecdot(vectors.T, (pencil.mass @ vectors).T)
        return Eigenpairs(values, vectors, hermitian, rounding, masses, residual, fields, pencil.size)

    @property
    def is_one_sided(self) -> bool:
        """Whether the mass has one sign in all the modes. Under a shear it has not, and the values come in pairs."""
        return self.hermitian and len(np.unique(np.sign(self.masses.real))) == 1


eigenpairs_of = Dispatcher("eigenpairs_of", doc="(DiscreteProblem, wanted=) -> its Eigenpairs.")


@eigenpairs_of.register(DiscreteProblem)
def _eigenpairs(equations: DiscreteProblem, wanted: Wanted) -> Eigenpairs:
    """Wide coefficients are only applied, for as long as narrow ones serve to precondition.

    The lowest values of a problem that is not Hermitian need its own matrices, to show that none lies further left.
    """
    width, has_room = 1, wanted.count * _UNKNOWNS_PER_VALUE <= equations.unknowns
    while 2 * width < equations.width and has_room and wanted.located is None:
        problem, width = equations.eigenproblem(width), 2 * width
        if wanted.target is None and not is_hermitian(problem.pencil.stiffness):
            break
        with suppress(ConvergenceError, SingularProblemError, np.linalg.LinAlgError):
            assert problem.products is not None
            found = problem.pencil.mass_sign and from_narrow(problem.products, problem.pencil, wanted)
            if found and (found[2] or wanted.target is not None):
                return _judged(problem, wanted, *found, is_narrowed=True)
    problem = equations.eigenproblem()
    pairs = _judged(problem, wanted, *eigenpairs(problem.pencil, wanted))
    pairs = _polished(problem, pairs) if pairs.hermitian and problem.products and wanted.count <= _FEW else pairs
    is_lowest = wanted.target is None and wanted.direction == 1 and pairs.hermitian
    return pairs._replace(is_lowest_definite=is_lowest and problem.pencil.mass_sign > 0)


def continued(
    equations: DiscreteProblem, values: Array, modes: Sequence[Sequence[Fun]], tol: float
) -> Eigenpairs | None:
    """The lowest pairs of a Hermitian definite problem, from its `modes` at a lower degree or on coarser cells.

    The coarse `values` include spare ones, which stay as they are unless they lie below the shift. None if the coarse
    modes were too poor, or too many were missing.
    """
    count = len(modes)
    shift = values[count - 1] + _ABOVE * (values[-1] - values[0] + _ABOVE * abs(values[0]))
    if not (found := equations.counted(shift, 2 * len(values))) or found[0].below < count:
        return None
    (counted, scales), free = found, equations.structure.free
    products, start = (
        equations.products(scales),
        np.column_stack([equations.vector(each, is_guess=True)[free] for each in modes]),
    )
    pairs = None
    with suppress(np.linalg.LinAlgError), equations.iterating():
        pairs = below_shift(products, counted, start / scales[:, None], max(tol / 100, _FINEST_CHANGE))
    if pairs is None:
        return None
    (own, vectors), inertias = pairs, products.mass(pairs[1])
    masses = np.vecdot(vectors.T, inertias.T).real

    def residual(place: int) -> float:  # the scaled matrix has a norm of about one, as the vectors do
        return length(products.stiffness(vectors[:, [place]])[:, 0] - own[place] * inertias[:, place])

    def fields(vector: Array) -> list[Fun]:
        return equations.own_fields(spread(scales * vector, free, equations.size))

    values = np.append(own, values[len(own) :])
    rounding = _squared(8 * EPSILON * (1 / masses + np.abs(own)), own, np.abs(values).max())
    return Eigenpairs(values, vectors, True, rounding, masses, residual, fields, len(free), True)


def gaps_to_partners(values: Array, others: Array) -> Array:
    """Each of the others is used once, since a good copy of a value must not vouch for a poor one."""
    places = pairing(values, others)
    return np.where(places >= 0, np.abs(values - np.append(others, 0)[places]), np.abs(values))


def scales_of(values: Array, found: Array) -> Array:
    """What errors are relative to: each value itself, unless it is all but zero beside the others."""
    largest = np.abs(found).max(initial=0) or 1.0
    return np.where(np.abs(values) > 1e-8 * largest, np.abs(values), largest)


def _judged(
    problem: Eigenproblem, wanted: Wanted, values: Array, vectors: Array, hermitian: bool, is_narrowed: bool = False
) -> Eigenpairs:
    """Values that are not Hermitian may be ill conditioned, so the effect of rounding on those is measured."""
    pencil, scales = problem.pencil, scales_of(values, values)
    rounding = _rounding(pencil, values, vectors)
    if not hermitian and len(values):
        if wanted.target is None and wanted.located is None:  # the search for the lowest need not be made again
            wanted = wanted._replace(located=values)
        own = eigenpairs(pencil, wanted)[0] if is_narrowed else values
        moves = gaps_to_partners(own, eigenpairs(pencil.perturbed(), wanted)[0])
        moves = np.full(len(values), max(moves.max(), 1e-12 * scales.max())) if is_narrowed else moves
        rounding += np.where(moves < _LOST * scales, 4 * moves, scales)
    return Eigenpairs.of(problem, values, vectors, hermitian, rounding)


def _rounding(pencil: Pencil, values: Array, vectors: Array) -> Array:
    """How far the rounding of the entries moves each value, if it is well conditioned."""
    stiffness, mass = column_maxima(pencil.stiffness), column_maxima(pencil.mass)
    squares = np.abs(vectors) ** 2
    return np.asarray(8 * EPSILON * (stiffness @ squares / (mass @ squares) + np.abs(values)))


def _polished(problem: Eigenproblem, pairs: Eigenpairs) -> Eigenpairs:
    """Ritz's pairs for the true operator, in the same order. That squares the error of its matrix on small cells."""
    (pencil, _, products), (values, vectors, _, rounding, *_) = problem, pairs
    assert products is not None
    energies, masses = (vectors.conj().T @ each for each in (products.stiffness(vectors), pencil.mass @ vectors))
    energies = (energies + energies.conj().T) / 2
    first, second = (energies, masses) if pairs.is_one_sided else (masses, energies)
    mixing = scipy.linalg.eigh(first / second[0, 0].real, second / second[0, 0].real)[1]
    # Ritz's values carry the rounding of the largest one, and Rayleigh's quotients do not.
    better = (np.vecdot(mixing.T, (energies @ mixing).T) / np.vecdot(mixing.T, (masses @ mixing).T)).real
    ranks = np.argsort(better, kind="stable")[np.argsort(np.argsort(values, kind="stable"))]
    rounding = _squared(rounding, values, np.abs(values).max())
    return Eigenpairs.of(problem, better[ranks], vectors @ mixing[:, ranks], True, rounding)


def _squared(rounding: Array, values: Array, scale: float) -> Array:
    """The rounding of Rayleigh's quotients with the true operator, from that of the values of its matrix."""
    return np.asarray(np.minimum(rounding, 16 * (rounding**2 / scale + 8 * EPSILON * np.abs(values))))
