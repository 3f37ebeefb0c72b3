"""A function of NumPy's does what it means, or raises TypeError."""

import numpy as np
import pytest
from scipy import sparse

from opspace import Dx, Fun, Gradient, Interval, Laplacian, Normal, OpspaceError, Triangle, Unknown, coordinates

T = Triangle()
(t,), (x, y), u = coordinates(Interval()), coordinates(T), Unknown(T)
FIELD = Fun((x + 1, y + 2), T)
MATRIX = Laplacian.bind(T).matrix(4)

ANY = {"transpose", "real", "imag", "shape", "ndim", "clip", "norm", "outer"}
SCALAR, VECTOR = ANY | {"max", "min", "amax", "amin", "argmax", "argmin"}, ANY | {"sum", "stack", "dot", "cross"}
TENSOR, FUN = VECTOR - {"cross"} | {"trace", "det", "inv", "tensordot"}, {"sinc", "iscomplexobj", "isrealobj"}
OPERANDS = {
    "scalar": (t + 1, SCALAR | FUN | {"cumsum"}),
    "modulus": (abs(x + 1j), SCALAR | FUN),
    "vector": (FIELD, VECTOR | FUN),
    "tensor": (Gradient * FIELD + np.array([[1.0, 2.0], [3.0, 5.0]]), TENSOR | FUN),
    "unknown": (u, ANY),
    "expression": (Gradient * u, VECTOR),
    "vector unknown": (Unknown(T, shape=2), VECTOR),
    "normal": (Normal, {"clip"} if np.lib.NumpyVersion(np.__version__) >= "2.1.0" else set()),  # with no bounds
    "operator": (Dx, set()),
    "bound operator": (Dx.bind(T), set()),
    "comparison": (t < 0.5, set()),
}
DISPATCHED = {
    function
    for module in (np, np.linalg, np.fft, np.emath)
    for function in vars(module).values()
    if isinstance(function, type(np.sum))
}


@pytest.mark.parametrize("name", OPERANDS)
def test_every_function_is_listed_or_refused(name):
    (operand, listed), taken = OPERANDS[name], set()
    assert len(DISPATCHED) > 250
    for function in DISPATCHED:
        for count in 1, 2, 3:
            try:
                function(*[operand] * count)
            except (TypeError, OpspaceError):
                continue
            taken.add(function.__name__)
    assert taken == listed


@pytest.mark.parametrize(
    ("call", "instead"),
    [
        (lambda: np.mean(t), r"f.integral\(\) / f.domain.measure"),
        (lambda: np.sum(t), r"f.integral\(\)"),
        (lambda: np.sum(u), r"f.integral\(\)"),
        (lambda: np.convolve(t, t), r"f\(points\)"),
        (lambda: np.gradient(t), r"Gradient \* f"),
        (lambda: np.dot(t, t), r"\(f \* g\).integral\(\)"),
        (lambda: np.allclose(t, t), r"norm\(\)"),
        (lambda: np.mean(Dx), "matrix"),
        (lambda: np.add.reduce(t), "plain calls"),
        (lambda: np.multiply.outer(u, u), "plain calls"),
        (lambda: np.vecdot(FIELD, FIELD), "vecdot"),
        (lambda: np.max(t, axis=0), "no axis"),
        (lambda: np.exp(MATRIX), r"toarray\(\)"),
        (lambda: np.sum(MATRIX), r"toarray\(\)"),
    ],
)
def test_a_refusal_names_what_to_use(call, instead):
    with pytest.raises(TypeError, match=instead) as raised:
        call()
    assert isinstance(raised.value, OpspaceError)


def test_what_is_taken_means_what_it_says():
    points = np.linspace(0, 1, 11)
    for function in (lambda s: np.polyval([2, -1, 3], s)), (lambda s: np.clip(s, 0.25, 0.65)), np.sinc:
        assert function(t)(points) == pytest.approx(function(points), abs=1e-13)
    assert (np.amax(t), np.argmin(t), np.cumsum(t)(1), np.sum(FIELD)(0.1, 0.2)) == pytest.approx((1, 0, 0.5, 3.3))
    assert np.iscomplexobj(1j * t) and np.isrealobj(t)
    assert (np.shape(FIELD), np.ndim(Gradient * FIELD)) == ((2,), 2)


def test_an_array_may_hold_functions():
    assert np.mean([t, t**2])(0.5) == pytest.approx(0.375)
    assert (np.array([[1, x], [y, 1]]) @ FIELD)(0.1, 0.2) == pytest.approx([1.32, 2.42])


def test_a_matrix_becomes_a_dense_array():
    dense = MATRIX.toarray()
    assert np.array_equal(np.asarray(MATRIX), dense) and np.array(MATRIX, dtype=complex).dtype == complex
    assert np.linalg.matrix_rank(MATRIX) == len(dense) == 6
    row = np.arange(6.0)
    assert row @ MATRIX == pytest.approx(row @ dense)
    assert sparse.eye_array(6) @ MATRIX == pytest.approx(dense)
    for doubled in np.float64(2) * MATRIX, MATRIX * np.float64(2), np.multiply(MATRIX, 2):
        assert np.array_equal(doubled.toarray(), 2 * dense)
    with pytest.raises(ValueError, match="copy=False"):
        np.asarray(MATRIX, copy=False)
