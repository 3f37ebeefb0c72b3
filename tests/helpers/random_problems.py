"""Random elliptic problems with a known solution: -div(a S grad u) + b . grad u + c u = f, with random conditions."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from combinations import rule
from meshes import box_arrays, shuffled
from scipy.special import roots_legendre

import opspace as op
from opspace import Dirichlet, Divergence, Dx, Dy, Dz, Gradient, Multiplication, Neumann, Unknown

SHAPES = "interval", "triangle", "tetrahedron", "polygon", "mesh in 2D", "mesh in 3D", "curved"
CHARACTERS = "smooth", "corner", "layer", "resonant"


class Problem(NamedTuple):
    """`operator * u == forcing` holds inside. `conditions` pairs operators with their data."""

    domain: Any
    operator: Any
    forcing: Any
    conditions: list
    exact: Any
    corner: np.ndarray

    def equations(self):
        u = Unknown(self.domain)
        return [self.operator * u == self.forcing, *(operator * u == data for operator, data in self.conditions)]


def random_domain(rng, shape):
    dim = {"interval": 1, "tetrahedron": 3, "mesh in 3D": 3}.get(shape, 2)
    turn = np.linalg.qr(rng.normal(size=(dim, dim)))[0] * rng.uniform(0.6, 1.4, dim)
    frame, origin = (np.eye(dim) + rng.uniform(-0.25, 0.25, (dim, dim))) @ turn, rng.uniform(-1, 1, dim)
    vertices = rng.permutation(np.eye(dim + 1, dim)) @ frame + origin
    if shape == "interval":
        return op.Interval(*np.sort(vertices[:, 0]))
    if shape == "polygon":
        turns = np.exp(2j * np.pi * (np.arange(5) + rng.uniform(-0.25, 0.25, 5)) / 5) * rng.uniform(0.3, 1, 5)
        return op.Polygon(np.column_stack([turns.real, turns.imag]))
    if shape == "curved":
        return [
            op.Disk(),
            op.DiskSlice(rng.uniform(-0.8, 0), rng.uniform(0.3, 0.9)),
            op.Trapezium(rng.uniform(-1, 0.7)),
        ][rng.integers(3)]
    if shape.startswith("mesh"):
        points, cells = shuffled(*box_arrays(dim, 4 - dim, 0.2, rng.integers(100)), rng.integers(100))
        return op.Mesh(points @ frame + origin, cells)
    return (op.Triangle if dim == 2 else op.Tetrahedron)(vertices)


def simplices_of(domain):
    return domain.points[domain.cells] if isinstance(domain, op.Mesh) else domain.vertices[None]


def facets_of(domain):
    """A point and the outward normal of each plane in which the boundary lies."""
    cells, planes = simplices_of(domain), {}
    sides = [(np.delete(cell, j, axis=0), cell[j]) for cell in cells for j in range(len(cell))]
    centres = np.array([side.mean(axis=0) for side, _ in sides])
    for (side, opposite), centre in zip(sides, centres, strict=True):
        if np.isclose(centres, centre).all(axis=1).sum() == 1:
            normal = np.linalg.svd(side - side[0])[2][-1]
            normal *= np.sign(normal @ (side[0] - opposite))
            planes[tuple(np.round([*normal, normal @ side[0]], 7) + 0)] = side[0], normal
    return list(planes.values())


def waves(rates, amplitudes):
    """A sum of exponentials, as a function that gives its value, gradient and Hessian. Points are the last axis."""

    def jets(points):
        terms = amplitudes[:, None] * np.exp(rates @ points)
        return terms.sum(axis=0).real, (rates.T @ terms).real, np.einsum("ki,kj,kp->ijp", rates, rates, terms).real

    return jets


def with_corner(smooth, corner, power):
    def jets(points):
        offsets = points - corner[:, None]
        squares = np.maximum((offsets**2).sum(axis=0), 1e-60)
        slope = power * squares ** (power / 2 - 1)
        bend = np.eye(len(corner))[..., None] + (power - 2) * offsets[:, None] * offsets / squares
        return tuple(map(np.add, smooth(points), (squares ** (power / 2), slope * offsets, slope * bend)))

    return jets


def function_of(formula):
    """From a function of an array of points, one of the coordinates."""
    return lambda *axes: formula(np.reshape(axes, (len(axes), -1))).reshape(np.shape(axes[0]))


def random_problem(rng, shape, character, degree):
    """A resonance is with the operator as it is at this degree."""
    domain = random_domain(rng, shape)
    dim, is_curved = domain.dim, shape == "curved"
    facets = [(np.array([getattr(domain, "lower", 0), 0]), -np.eye(2)[0])] if is_curved else facets_of(domain)
    corner, normal = facets[rng.integers(len(facets))]
    root = np.eye(dim) + rng.uniform(-0.3, 0.3, (dim, dim))
    tensor, wave, drift = root @ root.T, rng.normal(size=dim), rng.normal(size=dim) * (character != "resonant")
    ripple, reaction = rng.choice([0, 0.4]), 1 + drift @ drift + rng.choice([0, 3j]) * (character != "resonant")
    rates, amplitudes = rng.normal(size=(2, dim)) * (0.5 + 1.5j), rng.normal(size=2) + 1j * rng.normal(size=2)
    if character == "layer":
        width = 10 ** -rng.uniform(1, 3.5 - dim / 2)
        rates, amplitudes = np.vstack([rates, normal / width]), np.append(amplitudes, 1)
        tensor, drift = tensor * width**2, drift * width
        # Where a polygon is not convex, the layer lies along the line that supports it.
        corner = corner if is_curved else max(simplices_of(domain).reshape(-1, dim), key=lambda point: point @ normal)
    shifted = waves(rates, amplitudes)
    jets = lambda points: shifted(points - corner[:, None])  # noqa: E731
    jets = with_corner(jets, corner, rng.uniform(2.1 - dim / 2, 3.7)) if character == "corner" else jets

    stiffness = function_of(lambda points: 1 + ripple * np.sin(wave @ points)) if ripple else 1
    derivatives, is_divergence = (Dx, Dy, Dz)[:dim], rng.random() < 0.5 or character == "resonant"
    diffusion = Multiplication(tensor) * Gradient
    operator = -Divergence * (stiffness * diffusion) if is_divergence else -(stiffness * (Divergence * diffusion))
    operator += sum(map(lambda rate, derivative: rate * derivative, drift, derivatives))
    conditions = (
        [(Dirichlet, function_of(lambda points: jets(points)[0]))]
        if is_curved
        else [random_condition(rng, jets, *facet, character == "resonant") for facet in facets]
    )
    if character == "resonant":
        u = Unknown(domain)
        values = op.eigs(operator * u, *(left * u == 0 for left, _ in conditions), k=3, degree=degree)[0]
        reaction = -values[rng.integers(1, 3)].real * (1 + 10 ** -rng.uniform(2, 9))

    def forcing(points):
        value, gradient, hessian = jets(points)
        second = (1 + ripple * np.sin(wave @ points)) * np.einsum("ij,ijp->p", tensor, hessian)
        second += is_divergence * ripple * np.cos(wave @ points) * (wave @ tensor @ gradient)
        return drift @ gradient + reaction * value - second

    exact = function_of(lambda points: jets(points)[0])
    return Problem(domain, operator + reaction, function_of(forcing), conditions, exact, corner)


def random_condition(rng, jets, point, normal, is_plain):
    """A value, a flux, Robin's condition or an oblique one, on the facets in a plane."""

    def on(*axes):
        return (
            np.abs(sum(rate * (axis - origin) for rate, axis, origin in zip(normal, axes, point, strict=True))) < 1e-9
        )

    kind, slant = rng.integers(3 if is_plain else 4), rng.uniform(-0.2, 0.2, len(normal))
    weight, slant = (1, 0, rng.uniform(0.5, 3), 2)[kind], slant * (kind == 3)
    operator = Dirichlet(on=on) * (weight + sum(rate * each for rate, each in zip(slant, (Dx, Dy, Dz), strict=False)))
    direction = normal * (kind > 0) + slant
    data = function_of(lambda points: weight * jets(points)[0] + direction @ jets(points)[1])
    return (operator + Neumann(on=on) if kind else Dirichlet(on=on)), data


def true_error(solution, problem, scale=1):
    """The relative L2 error, by Gauss rules whose points crowd towards the corner."""
    domain = problem.domain
    if hasattr(domain, "vertices") or isinstance(domain, op.Mesh):
        nodes, weights = roots_legendre((0, 1000, 40, 14)[domain.dim] + solution.degree // 2)
        cube = np.reshape(np.meshgrid(*[(1 + nodes) / 2] * domain.dim), (domain.dim, -1))
        weights, chain = reduce(np.multiply.outer, [weights] * domain.dim).ravel(), np.cumprod(cube, axis=0)
        cells = simplices_of(domain)
        cells = np.take_along_axis(cells, np.argsort(((cells - problem.corner) ** 2).sum(axis=2))[..., None], axis=1)
        edges = np.diff(cells, axis=1)
        points = (cells[:, :1] + chain.T @ edges).reshape(-1, domain.dim)
        weights = np.outer(np.abs(np.linalg.det(edges)), weights * chain[:-1].prod(axis=0)).ravel()
    else:
        points, weights = rule(domain, 90)
    exact = scale * problem.exact(*points.T)
    return np.sqrt(weights @ np.abs(solution(*points.T) - exact) ** 2 / (weights @ exact**2))
