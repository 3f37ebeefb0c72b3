"""As `combinations`, for solids, flow and periodic conditions. Each function gives (error, estimate)."""

import numpy as np
from combinations import END, KUHN, rule
from scipy.special import jn_zeros

import opspace as op
from opspace import (
    Dirichlet,
    Divergence,
    Dt,
    Free,
    Gradient,
    Integral,
    Laplacian,
    Normal,
    Periodic,
    TimeDependent,
    Unknown,
)

KINDS = "clamped solid", "loaded solid", "flow", "periodic"
PHASE = np.exp(0.5j)


def stress(u, lame=1.0):
    gradient = Gradient * u
    return gradient + gradient.T + lame * np.trace(gradient) * np.eye(u.shape[0])


def swirl(*point):
    """It has no divergence, and its Laplacian is 2 in each component."""
    return np.roll(np.array(np.broadcast_arrays(*point)), -1, axis=0) ** 2


def wave(x, *others):
    """With the phase over a unit length."""
    return np.exp(0.5j * x)


def periodic(place, u):
    """Between x = 0 and x = 1, with no flux on the rest."""
    sides = [lambda x, *others, at=at: np.isclose(x, at) for at in (0, 1)]
    rest = [lambda *point, axis=axis: np.isclose(point[axis] % 1, 0) for axis in range(1, place.domain.ambient_dim)]
    return [Periodic(*sides, phase=PHASE) * u == 0, Free(on=rest) * u == 0]


def problem(place, kind, decay):
    """The equations and the solution; with `decay`, that is times exp(-t)."""
    dim = place.domain.ambient_dim

    def data(function):
        return TimeDependent(lambda t, *point: np.exp(-t) * function(*point)) if decay else function

    u, reaction = Unknown(place.home, shape=() if kind == "periodic" else dim), 1 - decay
    left = Dt * u + u if decay else u
    if kind == "periodic":
        return [
            left - Laplacian * u == data(lambda *point: (reaction + 0.25) * wave(*point)),
            *periodic(place, u),
        ], wave
    force, held = data(lambda *point: reaction * swirl(*point) - 2), Dirichlet * u == data(swirl)
    if kind == "flow":
        p = Unknown(place.home)
        return [left - Laplacian * u + Gradient * p == force, Divergence * u == 0, held, Integral * p == 0], swirl
    if kind == "clamped solid":
        return [left - Divergence * stress(u) == force, held], swirl
    # An even pressure compresses any body evenly.
    squeezed = data(lambda *point: reaction * np.array(np.broadcast_arrays(*point)))
    pressure = (2 + dim) * Normal * (TimeDependent(lambda t: np.exp(-t)) if decay else 1)
    return [left - Divergence * stress(u) == squeezed, stress(u) @ Normal == pressure], lambda *point: np.array(
        np.broadcast_arrays(*point)
    )


def judged(found, place, exact, factor=1):
    solution, (points, weights) = found[0] if isinstance(found, tuple) else found, rule(place.domain)
    expected = factor * exact(*points.T)
    error = np.sqrt(
        np.sum(np.abs(solution(*points.T) - expected) ** 2 @ weights) / np.sum(np.abs(expected) ** 2 @ weights)
    )
    return error, solution.info.error_estimate


def degree_of(place, kind):
    """On straight cells, the solutions of solids and flows are quadratic."""
    return place.degree if kind == "periodic" or is_round(place) else 4


def is_round(place):
    return isinstance(place.domain, op.Circle | op.Disk)


def solve(place, kind):
    equations, exact = problem(place, kind, 0)
    return judged(op.solve(*equations, degree=degree_of(place, kind)), place, exact)


def evolve(place, kind):
    equations, exact = problem(place, kind, 1)
    start = [exact, 0] if kind == "flow" else exact
    (found,) = op.evolve(*equations, initial=start, times=[END], dt=END, degree=degree_of(place, kind))
    return judged(found, place, exact, np.exp(-END))


def eigs(place, kind):
    """A Lame constant of -1 makes a clamped solid's operator the Laplacian. A free one on springs moves rigidly."""
    dim, expected = place.domain.ambient_dim, place.values[0]
    u = Unknown(place.home, shape=() if kind == "periodic" else dim)
    if kind == "periodic":
        given, expected = [-Laplacian * u, *periodic(place, u)], 0.25
    elif kind == "clamped solid":
        given = [-Divergence * stress(u, -1), Dirichlet * u == 0]
    elif kind == "loaded solid":
        given, expected = [u - Divergence * stress(u), Free * u == 0], 1
    else:  # between walls that it slides along, its stream function is a mode with zero values
        p, walls = Unknown(place.home), [Dirichlet * u == 0] if is_round(place) else [u @ Normal == 0, Free * u == 0]
        given = [Gradient * p - Laplacian * u, Divergence * u == 0, *walls, Integral * p == 0]
        expected = jn_zeros(1, 1)[0] ** 2 if is_round(place) else expected
        if dim == 3:  # the lowest wave vectors that the reflections allow are (0, 1, 2) and (1, 1, 0)
            expected = np.pi**2 * (5 if place.domain == KUHN else 2)
    degree = place.degree + 2 * (dim - 1) + 2 * (place.domain == KUHN)
    if kind == "loaded solid":
        degree = degree_of(place, kind)
    elif kind == "flow" and dim == 3:
        degree = 8 if place.domain == KUHN else 10
    (value,), (mode,) = op.eigs(*given, k=1, sigma=1.001 * expected, degree=degree)
    return abs(value / expected - 1), (mode[0] if kind == "flow" else mode).info.error_estimate
