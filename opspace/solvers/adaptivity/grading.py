"""Where a solution is singular or has a thin layer whatever its data, so that cells can be graded before any solve.

*Walls* are the facets of the boundary, and the sides between two materials. *Ridges* are where walls meet: points in
the plane, and edges in a solid. Geometric layers towards both are the meshes of Melenk and Schwab's hp method.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from ...arrays import TINY, Array
from ...domains.cells import Boundary
from ...domains.meshes.cutting.splitting import RATIO, layered
from ...domains.simplex import reference_simplex
from ...domains.triangulation import Triangulation, unique_rows
from ...forms.expansion import Expansion
from ...forms.placed_form import PlacedForm
from ...functions.fun import Fun, by_cell, has_pole
from .indicators import balances

# Interior angles. At an angle w a solution goes as r^(pi / w), and as r^(pi / 2w) where its condition changes.
_RE_ENTRANT = np.radians(230)  # flatter edges, as between the facets of a round hole, are singular too weakly to matter
_MIXED = np.radians(100)
_CLAMPED = np.radians(70)  # an elastic solid is singular beside a clamped face at a right angle too
_SQUARE = 0.2  # the cosine up to which an interface meets the boundary squarely, where diffusion is not singular
_CONTRAST = 1.5  # of two materials; with less, a solution is within a tenth of a power of being smooth
_DIGITS_PER_LAYER = 2  # a layer gains about one; the degree brings the others, and later rounds add layers if need be
_MOST_LAYERS = 3  # at a ridge; a fourth costs more in the early rounds than it saves
_MOST_WALL_LAYERS = 8  # thinner cells would lose digits to rounding
_RESOLVED = 8.0  # a first round follows a layer that falls by so many factors of e across its cell


class _Walls:
    """Each wall is a side of a cell. The facets come first, and then both sides of each interface."""

    def __init__(self, problem: PlacedForm) -> None:
        self.problem, self.mesh = problem, problem.polytope.triangulation
        mesh, forms = self.mesh, list(_own_forms(problem))
        is_jump, pairs = _jumps(mesh, forms), mesh.interfaces
        self.cells = np.concatenate([mesh.facet_cells, *(cells[is_jump] for cells, _ in pairs)])
        self._sides = sides = np.concatenate([mesh.facet_sides, *(each[is_jump] for _, each in pairs)])
        self.points, inward = mesh.sides(self.cells, sides), mesh.gradients[self.cells, sides]
        depths = 1 / np.linalg.norm(inward, axis=1)
        self.normals, self.is_facet = -inward * depths[:, None], np.arange(len(sides)) < len(mesh.facets)
        steepest = np.max([0 * depths, *(self._steepness(form) for form in forms if problem.is_steady_linear)], axis=0)
        layers = np.log(np.maximum(steepest * depths / _RESOLVED, 1)) / -np.log(RATIO)
        self.layers: Array = np.ceil(layers).clip(max=_MOST_WALL_LAYERS).astype(int)

    def ridges(self) -> Array:
        """The singular ones, as rows of points."""
        mesh, width = self.mesh, self.mesh.dim
        ends, numbers = unique_rows(
            self.points[:, list(combinations(range(width), width - 1))[::-1]].reshape(-1, width - 1)
        )
        walls, firsts = np.arange(len(numbers)) // width, np.unique(numbers, return_index=True)[1]
        series, space = (
            Boundary(self.problem.polytope, self.cells, self._sides).normals,
            reference_simplex(width - 1).space,
        )
        middles = space.evaluate(series.reshape(len(series), -1), (1 - np.eye(width, width - 1)) / (width - 1))
        normals = middles.reshape(width, -1, width).swapaxes(0, 1).reshape(-1, width)  # the true ones, at each ridge
        cosines = np.abs(np.vecdot(normals, normals[firsts][numbers]))

        def has(chosen: Array) -> Array:
            return np.bincount(numbers, chosen, len(ends)) > 0

        turns, is_outer = has(cosines < -np.cos(_RE_ENTRANT)), has(self.is_facet[walls])
        is_oblique = has((cosines > _SQUARE) & (cosines < np.sqrt(1 - _SQUARE**2))) | bool(self.problem.vectors)
        is_junction = has(~self.is_facet[walls]) & np.where(is_outer, is_oblique, turns)
        is_singular = is_junction | (turns & has(self.layers[walls] > 0) & (width == 2))
        is_singular[self._of_boundary(ends, numbers[: mesh.facets.size], normals)] = True
        return np.asarray(ends[is_singular])

    def _of_boundary(self, ends: Array, numbers: Array, normals: Array) -> Array:
        """The ridges where it is re-entrant, or where given values meet a condition on the flux."""
        problem, mesh = self.problem, self.mesh
        is_shared = np.bincount(numbers)[numbers] == 2  # more facets meet where two parts touch
        first, second = np.flatnonzero(is_shared)[np.argsort(numbers[is_shared], kind="stable")].reshape(-1, 2).T
        one, other = first // mesh.dim, second // mesh.dim
        turns = np.arccos(np.vecdot(normals[first], normals[second]).clip(-1, 1))
        across = mesh.points[mesh.facets.ravel()[second]] - mesh.points[ends[numbers[first], 0]]
        angles = np.pi + turns * np.sign(np.vecdot(across, normals[first]))
        is_value = [not problem.rows[row].order and row not in problem.periodic for row in problem.conditions]
        given = problem.coverage[is_value].sum(axis=0)
        is_solid = problem.vectors and not problem.multipliers
        is_mixed = (given[one] != given[other]) & (angles > (_CLAMPED if is_solid else _MIXED))
        return np.asarray(numbers[first][is_mixed | (angles > _RE_ENTRANT)])

    def _steepness(self, form: Expansion) -> Array:
        """The rate k at which a solution can fall away from each wall, as exp(-k d) at the distance d.

        With the mean coefficients of its cell, that solves  a k^2 + b k + c = 0.  A flow along the wall adds to c.
        """
        symbol, drift = np.zeros((3, len(self.cells)), dtype=complex), np.zeros(self.normals.shape, dtype=complex)
        for outer, inner, value in form.terms:
            mean = by_cell(value)[0, self.cells] if isinstance(value, Fun) else value
            axes = list(outer + inner)
            symbol[len(axes)] += mean * self.normals[:, axes].prod(axis=1)
            drift[:, axes[:1]] += np.reshape(mean, (-1, 1)) * (len(axes) == 1)
        c, b, a = symbol
        c = c + 1j * np.linalg.norm(drift - b[:, None] * self.normals, axis=1) * np.pi / self.mesh.diameters[self.cells]
        root, inverse = np.sqrt(b * b - 4 * a * c), a.conj() / np.maximum(2 * np.abs(a) ** 2, TINY)
        return np.asarray(np.maximum(((root - b) * inverse).real, ((-root - b) * inverse).real))


def singular_ridges(problem: PlacedForm) -> Array:
    """Rows of points."""
    return _Walls(problem).ridges()


def graded_at_ridges(problem: PlacedForm, tol: float, most_cells: float) -> Triangulation:
    """Its cells, with layers towards the singular ridges. A plate's are left to its indicators."""
    mesh = problem.polytope.triangulation
    if mesh.dim == 1 or problem.order > 1 or not problem.is_elliptic:
        return mesh
    ridges, layers = singular_ridges(problem), min(round(-np.log10(tol) / _DIGITS_PER_LAYER), _MOST_LAYERS)
    return _graded(mesh, ridges, np.full(len(ridges), layers), most_cells)


def graded_at_walls(problem: PlacedForm, tol: float, most_cells: float) -> Triangulation:
    """Its cells, with thin ones along the walls at which the equations have a layer, whatever the tolerance."""
    if not problem.is_steady_linear or problem.order > 1:
        return problem.polytope.triangulation
    walls = _Walls(problem)
    return _graded(walls.mesh, walls.points[walls.layers > 0], walls.layers[walls.layers > 0], most_cells)


def _graded(mesh: Triangulation, faces: Array, layers: Array, most_cells: float) -> Triangulation:
    """With so many layers towards each face; or with fewer, if those would make too many cells."""
    depths, tied = np.zeros(len(mesh.points), dtype=int), faces[:, list(combinations(range(faces.shape[1]), 2))]
    np.maximum.at(depths, faces, layers[:, None])
    for most in range(layers.max(initial=0), 0, -1):
        if len((finer := layered(mesh, depths.clip(max=most), tied.reshape(-1, 2))).cells) <= most_cells:
            return finer
    return mesh


def _own_forms(problem: PlacedForm) -> Iterator[Expansion]:
    """For each equation of second order, its terms in the unknown that it determines."""
    for each in balances(problem):
        form = (problem.rows[each.row].forms or {})[each.field]
        if form.order == 2 and not any(has_pole(value) for *_, value in form.terms):
            yield form


def _jumps(mesh: Triangulation, forms: list[Expansion]) -> Array:
    """At which of the sides between cells a coefficient of diffusion jumps."""
    is_jump, space = np.zeros(len(mesh.interfaces[0][0]), dtype=bool), reference_simplex(mesh.dim).space
    middles = (1 - np.eye(mesh.dim + 1, mesh.dim)) / mesh.dim
    leading: list[Any] = [value for form in forms for a, b, value in form.terms if a + b == (0, 0)]
    for value in (each for each in leading if isinstance(each, Fun)):
        table = np.abs(space.basis(middles, value.degree, (0,) * mesh.dim) @ by_cell(value))
        near, far = (table[sides, cells] for cells, sides in mesh.interfaces)
        is_jump |= np.maximum(near, far) > _CONTRAST * np.minimum(near, far)
    return is_jump
