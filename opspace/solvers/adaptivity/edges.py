"""The edges of a solid at which a solution is singular whatever its data, and so can be graded before any solve."""

import numpy as np

from ...arrays import Array
from ...domains.meshes.cutting.splitting import layered
from ...domains.triangulation import Triangulation, unique_rows
from ...forms.placed_form import PlacedForm

# Interior angles. At an angle w a solution goes as r^(pi / w), and as r^(pi / 2w) where its condition changes.
_RE_ENTRANT = np.radians(225)  # flatter edges, as between the facets of a round hole, are singular too weakly to matter
_MIXED = np.radians(100)
_CLAMPED = np.radians(70)  # an elastic solid is singular beside a clamped face at a right angle too
_DIGITS_PER_LAYER = 2  # a layer gains about one; the degree brings the others, and later rounds add layers if need be
_MOST_LAYERS = 3  # a fourth costs more in the early rounds than it saves


def singular_edges(problem: PlacedForm) -> Array:
    """Pairs of points: where the boundary is re-entrant, or where given values meet a condition on the flux."""
    cells = problem.polytope.triangulation
    ends, numbers = unique_rows(cells.facets[:, [[1, 2], [0, 2], [0, 1]]].reshape(-1, 2))
    is_shared = np.bincount(numbers)[numbers] == 2  # more facets meet where two parts touch along an edge
    first, second = np.flatnonzero(is_shared)[np.argsort(numbers[is_shared], kind="stable")].reshape(-1, 2).T
    inward = cells.gradients[cells.facet_cells, cells.facet_sides]
    normals = -inward / np.linalg.norm(inward, axis=1, keepdims=True)
    edges, one, other = ends[numbers[first]], first // 3, second // 3
    turns = np.arccos(np.vecdot(normals[one], normals[other]).clip(-1, 1))
    across = cells.points[cells.facets.ravel()[second]] - cells.points[edges[:, 0]]
    angles = np.pi + turns * np.sign(np.vecdot(across, normals[one]))
    if cells.bend:  # the straight cells of one curved surface have edges that it has not
        labels = problem.polytope.facet_labels
        angles[labels[one] == labels[other]] = np.pi
    is_value = [not problem.rows[row].order and row not in problem.periodic for row in problem.conditions]
    given = problem.coverage[is_value].sum(axis=0)
    is_mixed = (given[one] != given[other]) & (angles > (_CLAMPED if problem.vectors else _MIXED))
    return np.asarray(edges[is_mixed | (angles > _RE_ENTRANT)])


def graded(problem: PlacedForm, tol: float, most_cells: float) -> Triangulation:
    """Its cells, with layers of thin ones along the singular edges."""
    cells, edges = problem.polytope.triangulation, singular_edges(problem)
    for layers in range(min(round(-np.log10(tol) / _DIGITS_PER_LAYER), _MOST_LAYERS) * bool(len(edges)), 0, -1):
        depths = np.zeros(len(cells.points), dtype=int)
        depths[edges] = layers
        if len((finer := layered(cells, depths, edges)).cells) <= most_cells:
            return finer
    return cells
