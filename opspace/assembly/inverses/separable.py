"""Preconditioners for -div(C grad u) + gamma u on a tetrahedron: the inverse of a nearby operator that separates.

In the collapsed coordinates (x, t, s) the functions that vanish on the boundary are products of bubbles, in which
the energy  a v_x^2 + b v_t^2 / (1-x)^2 + c v_s^2 / ((1-x)(1-t))^2 + d v^2  separates. So its matrix is inverted by
eigenvectors in one variable, which is all that the rational basis needs.

The weighted polynomials are sums of those products. Cutting the inverse off at their highest degree would make it far
too large there. It is tapered instead, and the last few degrees get an exact solve, which bounds the steps.

It follows no paper: "A spectral method on tetrahedra using rational basis functions", section 3.3, tries the diagonal
and leaves an optimal preconditioner open.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from ...arguments import as_scalar
from ...arrays import TINY, Array
from ...domains.simplex import Simplex
from ...forms.expansion import Expansion, mean_of
from ...linalg.direct.dissection import lattice_tree
from ...linalg.direct.factorise import Inverse, factorisations
from ...linalg.lattice import Lattice
from ...polynomials.gauss import Rule, gauss_jacobi
from ...polynomials.tables import Level, whole_table

_ITERATED_UNKNOWNS = 60_000  # from here, factorising on a tetrahedron costs more than iterating
ITERATED_BYTES = 3700.0  # the memory for each coefficient of such a solve
# The exact layer gains a degree for each of these; a thicker one saves steps, but costs more to factorise.
_DEGREES_PER_LAYER = 32
_TAPER = 3.5  # its length, over the thickness of the layer; a longer one is smoother, but damps more degrees
# The directions of x, t and s at the centroid, in the first three barycentric coordinates.
_DIRECTIONS = np.array([[1, -1 / 3, -1 / 3], [0, 1, -1 / 2], [0, 0, 1]])


def is_worth_iterating(lattice: Lattice) -> bool:
    """Whether so many bubbles are solved for sooner with this preconditioner than by factorising."""
    return lattice.dim == 3 and lattice.size >= _ITERATED_UNKNOWNS


def tetrahedron_inverses(
    form: Expansion, lattice: Lattice, block: Callable[[slice], sparse.csc_array], scales: Array
) -> Iterator[Inverse]:
    """For the matrix of a form in the orthonormal basis, with rows and columns multiplied by `scales`.

    `block` gives the part of it for some of the rows, and the same columns.
    """
    assert isinstance(form.domain, Simplex)
    sign, tensor, gamma = constant_parts(form)
    energy = _InPolynomials(lattice, energy_weights(form.domain.gradients, tensor, gamma))
    thickness = max(2, -(-lattice.degree // _DEGREES_PER_LAYER))
    depths = lattice.degree + 1 - lattice.degrees
    taper = np.sin(np.pi / 2 * np.minimum(depths / (_TAPER * thickness), 1)) / scales
    top = slice(lattice.start(lattice.degree + 1 - thickness), None)
    layer = block(top)
    for layer_inverse in factorisations(layer, lattice_tree(lattice.chains[:, top], layer)):

        def inverse(vector: Array, layer_inverse: Inverse = layer_inverse) -> Array:
            real = energy.solve(taper * vector.real)
            result = taper / sign * (real + 1j * energy.solve(taper * vector.imag) if np.iscomplexobj(vector) else real)
            return np.concatenate([result[: top.start], result[top] + layer_inverse(vector[top])])

        yield inverse


class SeparableEnergy:
    """The energy with the weights a, b, c and d, for products of bubbles, tabulated by axis on a Legendre rule."""

    def __init__(self, bubbles: Sequence[Array], slopes: Sequence[Array], rule: Rule, weights: Array) -> None:
        def gram(functions: Array, power: int) -> Array:
            return np.asarray(functions * rule.weights * (1 - rule.nodes) ** power @ functions.T)

        a, b, c, d = weights
        x_values, self.x_vectors = eigh(a * gram(slopes[0], 2) + d * gram(bubbles[0], 2), gram(bubbles[0], 0))
        s_values, self._s_vectors = eigh(c * gram(slopes[2], 0), gram(bubbles[2], 0))
        stiffness, inner, mass = b * gram(slopes[1], 1), gram(bubbles[1], -1), gram(bubbles[1], 1)
        t_values, self._t_vectors = map(
            np.array, zip(*(eigh(stiffness + value * inner, mass) for value in s_values), strict=True)
        )
        self._reciprocals = 1 / (x_values[:, None] + t_values[:, None, :])

    def solve(self, box: Array) -> Array:
        """The inverse of its matrix, on entries [x, t, s]."""
        solved = self.solve_in_x_vectors(np.tensordot(self.x_vectors.T, box, 1).transpose(2, 0, 1))
        return np.tensordot(self.x_vectors, solved.transpose(1, 2, 0), 1)

    def solve_in_x_vectors(self, box: Array) -> Array:
        """The same on entries [s, eigenvector in x, t], which may be only the first bubbles in s."""
        s_vectors = self._s_vectors[: len(box)]
        box = np.tensordot(s_vectors.T, box, 1) @ self._t_vectors
        box *= self._reciprocals
        return np.tensordot(s_vectors, box @ self._t_vectors.mT, 1)


class _InPolynomials:
    """The inverse of a separable energy among all products of bubbles, in the orthonormal weighted basis."""

    def __init__(self, lattice: Lattice, weights: Array) -> None:
        degree = lattice.degree
        rule = gauss_jacobi(degree + 6, 0.0, 0.0)
        rest = 1 - rule.nodes
        # The bubbles t (1-t) p_j^(1,1) are orthonormal for the weight 1 / (t (1-t)), and their slopes are Legendre's.
        duals = whole_table(Level(1.0, 1.0, degree + 2, 0), rule)[0]
        norms = np.sqrt(duals**2 * rule.nodes * rest @ rule.weights)[:, None]
        slopes = np.arange(1, degree + 4)[:, None] * whole_table(Level(0.0, 0.0, degree + 3, 0), rule)[0, 1:] / norms
        self._energy = SeparableEnergy([rule.nodes * rest * duals / norms] * 3, [slopes] * 3, rule, weights)

        def in_bubbles(power: int) -> Array:
            """Entry [k, m, j] is the part of bubble j in the unit multiple of t (1-t)^(power+k) p_m."""
            table = whole_table(Level(2.0 * power - 1, 1.0, degree, degree), rule)
            parts = table * (rule.weights * rule.nodes * rest**power) @ (duals / norms).T
            return np.asarray(parts / np.maximum(np.linalg.norm(parts, axis=2, keepdims=True), TINY))

        self._x_embedding, self._t_embedding = in_bubbles(3) @ self._energy.x_vectors, in_bubbles(2)
        for k, by_m in enumerate(self._t_embedding):  # from m to k + m, the middle index of a chain
            by_m[:] = np.roll(by_m, k, axis=0)
        outer, middle, last = lattice.chains
        self._places = np.ravel_multi_index((middle, last, outer - middle), (degree + 1,) * 3)

    def solve(self, vector: Array) -> Array:
        box = np.zeros((len(self._x_embedding),) * 3)
        box.flat[self._places] = vector
        box = self._energy.solve_in_x_vectors((box @ self._x_embedding).transpose(1, 2, 0) @ self._t_embedding)
        return np.asarray(((self._t_embedding @ box.mT).transpose(1, 0, 2) @ self._x_embedding.mT).take(self._places))


def constant_parts(form: Expansion) -> tuple[complex, Array, complex]:
    """A form as sign * (-div(C grad u) + gamma u), going by the means of its coefficients: the sign, C and gamma."""
    means = np.zeros((4, 4), dtype=complex)  # the last index stands for no derivative
    for outer, inner, value in form.terms:
        means[(*outer, *inner, 3, 3)[:2]] += mean_of(value)
    sign = as_scalar(-np.sign(np.trace(means[:3, :3]) or 1))
    tensor = -(means + means.T)[:3, :3] / (2 * sign)
    return sign, tensor if tensor.imag.any() else tensor.real, as_scalar(means[3, 3] / sign)


def energy_weights(gradients: Array, tensor: Array, gamma: complex) -> Array:
    """The weights of the energy that is nearest to that operator, on a cell with these barycentric gradients."""
    frame = np.linalg.solve(_DIRECTIONS.T, gradients[:3])
    local = frame @ tensor.real @ frame.T
    return np.append(np.sqrt(np.abs(np.diag(local) / np.diag(np.linalg.pinv(local)))), abs(gamma))
