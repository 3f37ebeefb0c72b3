"""An approximate inverse of a second-order operator on a tetrahedron, in the weighted basis.

In the collapsed coordinates (x, t, s) the basis functions are sums of products of bubbles in one variable, and
the energy  a v_x^2 + b v_t^2 / (1-x)^2 + c v_s^2 / ((1-x)(1-t))^2 + d v^2  separates. So its matrix is inverted by
eigenvectors in one variable. Cutting that inverse off at the highest degree would make it far too large there.
It is tapered instead, and the last few degrees get an exact solve of their own, which bounds the steps.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from ..arguments import Array
from ..domains.simplex import Simplex
from ..equations.form import Form
from ..functions.fun import Fun
from ..linalg.direct import Inverse, factorisations
from ..linalg.dissection import lattice_tree
from ..linalg.lattice import Lattice
from ..polynomials.gauss import Rule, gauss_jacobi
from ..polynomials.tables import Level, tables_on_rule

_DEGREES_PER_LAYER = 32
_TAPER = 3.5  # its length, over the thickness of the layer
# The directions of x, t and s at the centroid, in the first three barycentric coordinates.
_DIRECTIONS = np.array([[1, -1 / 3, -1 / 3], [0, 1, -1 / 2], [0, 0, 1]])


def tetrahedron_inverses(form: Form, lattice: Lattice, matrix: sparse.csc_array, scales: Array) -> Iterator[Inverse]:
    """For the matrix of a form in the orthonormal basis, with rows and columns multiplied by `scales`."""
    sign, weights = _energy_weights(form)
    energy, thickness = SeparableEnergy(lattice, weights), max(2, -(-lattice.degree // _DEGREES_PER_LAYER))
    depths = lattice.degree + 1 - lattice.degrees
    taper = np.sin(np.pi / 2 * np.minimum(depths / (_TAPER * thickness), 1)) / scales
    top = slice(lattice.start(lattice.degree + 1 - thickness), None)
    layer = matrix[top, top]
    for layer_inverse in factorisations(layer, lattice_tree(lattice.chains[:, top], layer)):

        def inverse(vector: Array, layer_inverse: Inverse = layer_inverse) -> Array:
            real = energy.solve(taper * vector.real)
            result = taper / sign * (real + 1j * energy.solve(taper * vector.imag) if np.iscomplexobj(vector) else real)
            return np.concatenate([result[: top.start], result[top] + layer_inverse(vector[top])])

        yield inverse


class SeparableEnergy:
    """The energy with the weights a, b, c and d, in the orthonormal weighted basis."""

    def __init__(self, lattice: Lattice, weights: Array) -> None:
        degree, (a, b, c, d) = lattice.degree, weights
        rule = gauss_jacobi(degree + 6, 0.0, 0.0)
        rest, count = 1 - rule.nodes, degree + 1
        # The bubbles t (1-t) p_j^(1,1) are orthonormal for the weight 1 / (t (1-t)), and their slopes are Legendre's.
        duals = _table(Level(1.0, 1.0, degree + 2, 0), rule)[0]
        norms = np.sqrt(duals**2 * rule.nodes * rest @ rule.weights)[:, None]
        bubbles = rule.nodes * rest * duals / norms
        slopes = np.arange(1, degree + 4)[:, None] * _table(Level(0.0, 0.0, degree + 3, 0), rule)[0, 1:] / norms

        def gram(functions: Array, power: int) -> Array:
            return np.asarray(functions * rule.weights * rest**power @ functions.T)

        def in_bubbles(power: int) -> Array:
            """Entry [k, m, j] is the part of bubble j in the unit multiple of t (1-t)^(power+k) p_m."""
            table = _table(Level(2.0 * power - 1, 1.0, degree, degree), rule)
            parts = table * (rule.weights * rule.nodes * rest**power) @ (duals / norms).T
            return np.asarray(parts / np.maximum(np.linalg.norm(parts, axis=2, keepdims=True), np.finfo(float).tiny))

        x_values, x_vectors = eigh(a * gram(slopes, 2) + d * gram(bubbles, 2), gram(bubbles, 0))
        s_values, self._s_vectors = eigh(c * gram(slopes[:count], 0), gram(bubbles[:count], 0))
        stiffness, inner, mass = b * gram(slopes, 1), gram(bubbles, -1), gram(bubbles, 1)
        t_values, self._t_vectors = map(
            np.array, zip(*(eigh(stiffness + value * inner, mass) for value in s_values), strict=True)
        )
        self._x_embedding, self._t_embedding = in_bubbles(3) @ x_vectors, in_bubbles(2)
        for k, by_m in enumerate(self._t_embedding):  # from m to k + m, the middle index of a chain
            by_m[:] = np.roll(by_m, k, axis=0)
        self._reciprocals = 1 / (x_values[:, None] + t_values[:, None, :])
        outer, middle, last = lattice.chains
        self._places = np.ravel_multi_index((middle, last, outer - middle), (count,) * 3)

    def solve(self, vector: Array) -> Array:
        """The inverse among all the products of bubbles, restricted to the polynomials."""
        count = len(self._s_vectors)
        cube = np.zeros((count,) * 3)
        cube.flat[self._places] = vector
        cube = (cube @ self._x_embedding).transpose(1, 2, 0) @ self._t_embedding
        cube = np.tensordot(self._s_vectors.T, cube, 1) @ self._t_vectors
        cube *= self._reciprocals
        cube = np.tensordot(self._s_vectors, cube @ self._t_vectors.mT, 1)
        return np.asarray(((self._t_embedding @ cube.mT).transpose(1, 0, 2) @ self._x_embedding.mT).take(self._places))


def _table(level: Level, rule: Rule) -> Array:
    """Entry [k, m, node], with zeros beyond the degree."""
    whole = np.zeros((level.inner_degree + 1, level.degree + 1, len(rule.nodes)))
    for k, run, table in tables_on_rule(level, rule):
        whole[k, : len(table), run] = table
    return whole


def _energy_weights(form: Form) -> tuple[complex, Array]:
    """The sign and the weights of the energy that is nearest to a form, going by the means of its coefficients."""
    means = np.zeros((4, 4), dtype=complex)  # the last index stands for no derivative
    for outer, inner, value in form.terms:
        mean = value.integral() / value.domain.measure if isinstance(value, Fun) else value
        means[(*outer, *inner, 3, 3)[:2]] += mean
    sign = -np.sign(np.trace(means[:3, :3]))
    assert isinstance(form.domain, Simplex)
    frame = np.linalg.solve(_DIRECTIONS.T, form.domain.gradients[:3])
    tensor = frame @ (-(means + means.T)[:3, :3] / (2 * sign)).real @ frame.T
    weights = np.sqrt(np.abs(np.diag(tensor) / np.diag(np.linalg.pinv(tensor))))
    return sign if sign.imag else sign.real, np.append(weights, abs(means[3, 3]))
