"""One calculus for every simplex: the stencils that move between neighbouring Jacobi bases.

The basis function of the chain k_0 >= ... >= k_(d-1) is a product over levels. Level i contributes
(1 - t)^k_(i+1) p_m^(alpha, beta)(t), with t = l_i / (l_i + ... + l_d) and m = k_i - k_(i+1). A facet j
that is *weighted* adds the factor l_j^a_j.

A step at facet j raises a_j, or lowers it if the facet is weighted; either way the function is kept. It
starts at level j, where each polynomial becomes two: one keeps the degree in l_j, ..., l_d, and in the
other that degree falls by one. This changes the alpha of the next level out, which splits in turn.

On the triangle these are the conversion, lowering and derivative operators of Olver, Townsend and Vasil, sections
3.1, 3.2 and 3.4, and appendix A. On the tetrahedron they are the recurrences of Jia, Li and Zhang, appendices A and B.
Their entries are not typed in, but are products of the two-term relations in `polynomials.ladders`.
"""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...domains.simplex import base_alpha
from ...linalg.banded import BandedBlockBandedMatrix, from_stencil
from ...linalg.lattice import Lattice
from ...linalg.stencil import Stencil
from ...polynomials import completed, ladders


class _Term(NamedTuple):
    shifts: tuple[int, ...]  # the change of m at each level reached so far, outermost first
    fell: bool
    entries: Array | float


def conversion(parameters: Sequence[float], facet: int, weighted: bool, degree: int) -> BandedBlockBandedMatrix:
    """The step at one facet."""
    lattice = Lattice(len(parameters) - 1, degree)
    return _assemble(lattice, _step_terms(parameters, lattice, facet, weighted, outermost=0))


def derivative(
    parameters: Sequence[float], edge: tuple[int, int], weighted: Sequence[bool], degree: int
) -> BandedBlockBandedMatrix:
    """d/dl_i - d/dl_j for the edge (i, j) with i < j, which takes a step at both facets."""
    (i, j), lattice = edge, Lattice(len(parameters) - 1, degree)
    factors = (ladders.weighted_derivative if weighted[i] else ladders.derivative)(*_level(parameters, lattice, i))
    terms = [
        _Term((*[0] * i, weighted[i] + fell - 1, *shifts), True, entries * factors[fell])
        for shifts, fell, entries in _step_terms(parameters, lattice, j, weighted[j], outermost=i + 1)
    ]
    return _assemble(lattice, terms)


def coordinate(parameters: Sequence[float], facet: int, degree: int) -> BandedBlockBandedMatrix:
    """Multiplication by l_j within a space: raise a_j, and then lower it by taking in the weight."""
    raised = [value + (index == facet) for index, value in enumerate(parameters)]
    return conversion(raised, facet, True, degree) @ conversion(parameters, facet, False, degree)


def normalisation(parameters: Sequence[float], degree: int, inverse: bool = False) -> BandedBlockBandedMatrix:
    """The diagonal matrix from the basis for parameters of -1 to the classical polynomials, or back."""
    lattice = Lattice(len(parameters) - 1, degree)
    scales = np.prod([completed.scale(*_level(parameters, lattice, level)) for level in range(lattice.dim)], axis=0)
    return from_stencil(Stencil.of(lattice, {(0,) * lattice.dim: 1 / scales if inverse else scales}))


def _step_terms(
    parameters: Sequence[float], lattice: Lattice, facet: int, weighted: bool, outermost: int
) -> list[_Term]:
    if facet == lattice.dim:  # l_d has no level of its own: its parameter is the innermost alpha
        terms = [_Term((), weighted, 1.0)]
    else:
        ladder = ladders.lower_beta if weighted else ladders.raise_beta
        untouched = _Term((0,) * (lattice.dim - 1 - facet), False, 1.0)
        terms = list(_split(untouched, ladder(*_level(parameters, lattice, facet)), weighted))
    for level in range(facet - 1, outermost - 1, -1):
        arguments = _level(parameters, lattice, level)
        pairs = {
            fell: (ladders.lower_alpha if fell else ladders.raise_alpha)(*arguments)
            for fell in {term.fell for term in terms}
        }
        terms = [part for term in terms for part in _split(term, pairs[term.fell], term.fell)]
    return terms


def _split(term: _Term, pair: ladders.Pair, lowering: bool) -> Iterator[_Term]:
    """A lowering ladder gives degrees m + 1 and m, and a raising one m and m - 1."""
    for fell, entries in enumerate(pair):
        yield _Term((lowering - fell, *term.shifts), bool(fell), term.entries * entries)


def _level(parameters: Sequence[float], lattice: Lattice, level: int) -> tuple[Array, Array, float]:
    """m, alpha and beta of every basis function."""
    chains = lattice.chains
    inner = chains[level + 1].astype(float) if level + 1 < lattice.dim else np.zeros(1)
    return chains[level] - inner, 2 * inner + base_alpha(parameters, level), parameters[level]


def _assemble(lattice: Lattice, terms: Sequence[_Term]) -> BandedBlockBandedMatrix:
    bands = {tuple(accumulate(term.shifts[::-1]))[::-1]: np.asarray(term.entries) for term in terms}
    return from_stencil(Stencil.of(lattice, bands))
