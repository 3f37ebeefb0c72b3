"""Rigid motions and constant pressures that the conditions leave free, found before any matrix is built.

Each candidate is affine, so a form takes it to something that can be sampled. A combination that all rows take to zero
is in the null space.
"""

from itertools import combinations

import numpy as np
import scipy

from ...arguments import format_point
from ...arrays import Array, as_rows
from ...domains.meshes.cutting.matching import translation
from ...errors import SingularProblemError
from ...functions.approximation.expansion import coordinates
from ...functions.fun import Fun
from ..expansion import values_of
from ..placed_form import PlacedForm
from ..placed_row import PlacedRow

_NULL = 1e-9  # far above the rounding of the samples, and far below the hold of any condition


def check_null_space(problem: PlacedForm, is_steady: bool) -> None:
    """Refuse a pressure that is free by a constant; and if the problem `is_steady`, free rigid motions too."""
    dim, vectors = problem.domain.dim, [own for own in problem.vectors if len(own) == problem.domain.dim and is_steady]
    plates = problem.plates if is_steady and dim == 2 else []
    if not (problem.multipliers or vectors or plates) or problem.domain.ambient_dim != dim:
        return
    if any(
        problem.rows[index].forms is None
        for index in problem.interior + problem.conditions
        if index not in problem.periodic
    ):
        return
    points = as_rows(problem.domain.space.quadrature(1).coordinates)
    frame = _Frame(points.mean(axis=0), np.ptp(points, axis=0).max())
    for place in problem.multipliers:
        constant = np.zeros((1, len(problem.unknowns), 1 + dim))
        constant[0, place, 0] = 1
        if len(_null_space(problem, constant, frame)):
            raise SingularProblemError(
                "the pressure is fixed only up to a constant, since the velocity is given all around. Add a condition "
                "such as Integral * p == 0, or leave an outflow Free."
            )
    for own in vectors:
        planes = list(combinations(range(dim), 2))
        motions = np.zeros((dim + len(planes), len(problem.unknowns), 1 + dim))
        motions[range(dim), own, 0] = 1
        for motion, (a, b) in zip(motions[dim:], planes, strict=True):
            motion[own[a], 1 + b], motion[own[b], 1 + a] = -1, 1
        if len(free := _null_space(problem, motions, frame)):
            raise SingularProblemError(
                f"the problem is singular: the conditions leave free {_described(free, frame)}. Fix more of the "
                "boundary, or add conditions such as Integral * u == 0 and Integral * Curl * u == 0."
            )
    for place in plates:
        tilts = np.zeros((3, len(problem.unknowns), 3))
        tilts[:, place] = np.eye(3)
        if len(free := _null_space(problem, tilts, frame)):
            raise SingularProblemError(
                f"the problem is singular: the conditions leave the plate free to {_tilt(free, frame)}. Hold more of "
                "its edge, or support it at points, as in Evaluation(point) * u == 0."
            )


class _Frame:
    """Candidate [j] is a + b . (x - centre) / size, with the entries (a, b)."""

    def __init__(self, centre: Array, size: float) -> None:
        self.centre, self.size = centre, size

    def table(self, points: Array, axes: tuple[int, ...]) -> Array:
        """A derivative of 1 and of the scaled coordinates, with a row for each point."""
        if not axes:
            return np.column_stack([np.ones(len(points)), (points - self.centre) / self.size])
        return np.tile(np.eye(1 + len(self.centre))[1 + axes[0]] * (len(axes) == 1) / self.size, (len(points), 1))


def _null_space(problem: PlacedForm, candidates: Array, frame: _Frame) -> Array:
    """The combinations that every row takes to zero, one to a row."""
    blocks: list[Array] = [np.zeros((len(candidates), len(candidates)))]
    for index, row in enumerate(problem.rows):
        if index in problem.periodic:
            place, trace = problem.periodic[index]
            first, second = trace.parts(problem.domain)
            points = first.triangulation.points[first.triangulation.cells.ravel()]
            tables = frame.table(points + translation(first, second), ()) - trace.phase * frame.table(points, ())
            blocks.append(tables @ candidates[:, place].T)
        elif index in problem.constraints:
            blocks.append(_functional(row, candidates, frame))
        else:
            blocks += _sampled(row, candidates, frame)
    _, sizes, directions = np.linalg.svd(np.vstack(blocks), full_matrices=False)
    return np.asarray(directions[sizes < _NULL].real)


def _functional(row: PlacedRow, candidates: Array, frame: _Frame) -> Array:
    axes = zip(coordinates(row.domain), frame.centre, strict=True)
    basis = [Fun(1, row.domain), *((axis - centre) / frame.size for axis, centre in axes)]
    values = {j: np.array([operator * each for each in basis]) for j, operator in row.operators.items()}
    scale = max(np.abs(each).max() for each in values.values()) or 1.0
    return np.atleast_2d(sum(candidates[:, j] @ each for j, each in values.items()) / scale)


def _sampled(row: PlacedRow, candidates: Array, frame: _Frame) -> list[Array]:
    """What stands within each outer derivative, unless that is constant, relative to the largest coefficient."""
    grid = row.region.space.quadrature(2)
    points = as_rows(grid.coordinates)
    sums: dict[tuple[int, ...], Array] = {}
    scale = 0.0
    for place, form in (row.forms or {}).items():
        for outer, inner, value in form.terms:
            varies = isinstance(value, Fun)
            factors = np.reshape(values_of(value, grid), (-1, 1))
            outer, inner = (outer, inner) if varies else ((), outer + inner)
            sums[outer] = sums.get(outer, 0) + factors * frame.table(points, inner) @ candidates[:, place].T
            if candidates[:, place].any():
                scale = max(scale, np.abs(factors).max() / frame.size ** len(inner) * (len(inner) < 2))
    return [each / (scale or 1) for each in sums.values()]


def _described(free: Array, frame: _Frame) -> str:
    dim = len(frame.centre)
    if len(free) == len(free.T):
        return (
            "every rigid motion: "
            + ("the translation", "two translations and a rotation", "three translations and three rotations")[dim - 1]
        )
    turns, sizes, _ = np.linalg.svd(free[:, dim:]) if dim > 1 else (np.eye(len(free)), np.zeros(0), None)
    count, names = np.count_nonzero(sizes > 1e-6), []
    rotations, shifts = np.split(turns.T @ free, [count])
    projector = shifts[:, :dim].T @ shifts[:, :dim]
    along = scipy.linalg.qr(projector, pivoting=True)[0].T[: len(shifts)]
    names += [f"the translation along {_rounded(each * np.sign(each[np.abs(each).argmax()]))}" for each in along]
    for motion in rotations:
        spin = np.array([0, 0, motion[2]]) if dim == 2 else np.array([motion[5], -motion[4], motion[3]])
        centre = frame.centre + frame.size * np.cross(spin, np.resize(np.append(motion[:dim], 0), 3))[:dim] / (
            spin @ spin
        )
        axis = spin * np.sign(spin[np.abs(spin).argmax()]) / np.linalg.norm(spin)
        names.append(
            f"the rotation about {f'the axis {_rounded(axis)} through ' * (dim == 3)}{_rounded(centre, frame.size)}"
        )
    return " and ".join(names)


def _tilt(free: Array, frame: _Frame) -> str:
    if len(free) > 1 or np.abs(free[0, 1:]).max() < 1e-6:
        return "rise" if len(free) == 1 else "rise and to tilt" if len(free) == 3 else "tilt in two ways"
    height, slope = free[0, 0], free[0, 1:]
    point, along = frame.centre - frame.size * height * slope / (slope @ slope), slope[::-1] * [-1, 1]
    along = along * np.sign(along[np.abs(along).argmax()]) / np.linalg.norm(along)
    return f"turn about the line through {_rounded(point, frame.size)} along {_rounded(along)}"


def _rounded(vector: Array, size: float = 1.0) -> str:
    return format_point(vector, size, 5)
