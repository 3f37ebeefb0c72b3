"""Which conditions hold on each part of the boundary, and what each of them gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

from ...domains.cells import Boundary
from ...equations.expression import NORMAL_PART
from ...forms.placed_form import PlacedForm
from ...functions.fun import Fun
from ..method import Unsuitable
from ..ties import Relation

ZERO_ON_WALLS = "zero for the normal part of a vector, on walls that are not all square to one axis"


@dataclass(frozen=True)
class Patch:
    """Facets that share their conditions.

    `fixed[j]` is (row, a) where a u_j = g is given. The fields that are `free` there have the conditions in the rows
    `natural`. Each of the `relations` is a row in which a sum of values is zero.
    """

    boundary: Boundary
    fixed: dict[int, tuple[int, Any]]
    free: Sequence[int] = ()
    natural: Sequence[int] = ()
    relations: Mapping[int, Relation] = field(default_factory=dict)


def parts_of_boundary(problem: PlacedForm) -> list[tuple[Boundary, list[int]]]:
    """The facets that have the same conditions, with the rows of those."""
    coverage, rows = problem.coverage, np.array(problem.conditions, dtype=int)
    signatures = np.packbits(np.vstack([coverage, np.zeros(coverage.shape[1], bool)]), axis=0).T.copy()
    _, firsts, groups = np.unique(signatures.view(f"V{signatures.shape[1]}"), return_index=True, return_inverse=True)
    return [
        (Boundary.of_facets(problem.polytope, np.flatnonzero(groups == group)), rows[coverage[:, first]].tolist())
        for group, first in enumerate(firsts)
    ]


def patch_of(problem: PlacedForm, boundary: Boundary, rows: Sequence[int], fields: Sequence[int]) -> Patch:
    """For some conditions on the `fields` of second order."""
    fixed: dict[int, tuple[int, Any]] = {}
    natural: dict[int, None] = {}
    relations, joined = dict[int, Relation](), list[int]()
    for row in rows:
        forms = problem.rows[row].forms or {}
        if row in problem.periodic:
            joined.append(problem.periodic[row][0])
        elif any(form.order for form in forms.values()):
            natural[row] = None
        elif len(own := forms.keys() - problem.numbers.keys()) == 1 and not fixed.keys() & own:
            (j,) = own
            fixed[j] = row, forms[j].terms[0].coefficient
        elif any(forms.keys() <= set(own) for own in problem.vectors):
            relations[row] = {
                j: Fun(forms[j].terms[0].coefficient if j in forms else 0, boundary)
                for own in problem.vectors
                if forms.keys() <= set(own)
                for j in own
            }
    count = len(fixed) + len(natural) + len(relations) + len(joined)
    for row in natural.keys() & problem.yielding.keys():
        is_normal_part = problem.equations[row].index == NORMAL_PART
        if (not relations) if is_normal_part else problem.yielding[row] in fixed:
            del natural[row]
    free = [j for j in fields if j not in (*fixed, *joined)]
    if len(natural) != len(free) or count != len(rows) or fixed.keys() - set(fields):
        raise Unsuitable("on each facet, either the value or a condition on the flux of every unknown")
    if any(not problem.rows[row].is_homogeneous for row in relations if not problem.rows[row].static):
        raise Unsuitable(ZERO_ON_WALLS)
    return Patch(boundary, fixed, free, list(natural), relations)


def check_parallel(first: Relation, second: Relation) -> None:
    """The flux along a slipping wall must not hang on the unknown one across it."""
    scale = max(each.norm() for each in first.values()) * max(each.norm() for each in second.values())
    for i, j in combinations(first.keys() & second.keys(), 2):
        if (first[i] * second[j] - first[j] * second[i]).norm() * first[i].domain.measure ** 0.5 > 1e-9 * scale:
            raise Unsuitable("a condition along a slipping wall that gives the tangential part of the flux")
