"""The compiled loops agree with their twins in NumPy, and are loaded only for large work."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
from oracle import assert_close

from opspace import Dx, JacobiInterval, JacobiTetrahedron, JacobiTriangle, Laplacian, Tetrahedron, Triangle, Weighted
from opspace.kernels import compiled, multifrontal, recurrence, stencil
from opspace.threads import in_parallel, thread_count

SPACES = [
    (JacobiInterval(-0.5, -0.5), 700),
    (JacobiTriangle(), 0),
    (JacobiTriangle(), 1),
    (JacobiTriangle(), 261),
    (JacobiTriangle(-0.5, -0.5, -0.5), 14),
    (JacobiTriangle(2, 0.25, 7.5), 150),
    (Weighted(JacobiTriangle(1, 1, 1)), 35),
    (JacobiTetrahedron(0, 1, 0.5, 2), 9),
]


def both_ways(use_kernels, work):
    use_kernels(False)
    expected = work()
    use_kernels(True)
    return work(), expected


@pytest.mark.parametrize("factor", [1, 1 + 2j])
@pytest.mark.parametrize(("space", "degree"), SPACES, ids=repr)
def test_transforms(space, degree, factor, use_kernels):
    norms, weights = np.sqrt(space.mean_squares(degree)), np.sqrt(space.quadrature(degree).weights)
    series = factor * np.random.default_rng(0).standard_normal(len(norms))
    values, expected = both_ways(use_kernels, lambda: space.itransform(series / norms))
    assert_close(values * weights, expected * weights, 1e-11)
    assert_close(space.transform(expected) * norms, series, 1e-10)


@pytest.mark.slow
def test_values_that_start_below_the_smallest_float(use_kernels):
    use_kernels(True)
    space, degree, k = JacobiTriangle(), 1600, 500
    x, y = space.grid(degree)
    values = space.itransform(np.eye(1, space.dimension(degree), degree * (degree + 1) // 2 + k)[0])
    for i, j in (100, 5), (1200, 700), (1270, 900):
        with mpmath.workdps(60):
            rest = 1 - mpmath.mpf(x[i, j])
            outer = mpmath.jacobi(degree - k, 2 * k + 1, 0, 1 - 2 * rest) * rest**k
            expected = float(outer * mpmath.legendre(k, 2 * y[i, j] / rest - 1))
        assert values[i, j] == pytest.approx(expected, rel=1e-9)
    assert (1 - x[1270, 0]) ** k == 0


@pytest.mark.parametrize(("space", "degree"), [(space, min(degree, 128)) for space, degree in SPACES], ids=repr)
def test_tabulate(space, degree, use_kernels):
    dim = space.domain.dim
    points = np.vstack([space.domain.vertices, np.random.default_rng(0).dirichlet([1] * (dim + 1), 1100)[:, :dim]])
    table, expected = both_ways(use_kernels, lambda: space.tabulate(points, degree))
    scales = np.abs(expected).max(axis=0)
    assert_close(table / scales, expected / scales, 1e-11)


@pytest.mark.parametrize(
    "space",
    [
        JacobiInterval(),
        Weighted(JacobiTriangle(1, 1, 1, domain=Triangle([(0, 0), (1, 0.2), (0.3, 1)]))),
        JacobiTetrahedron(0, 1, 0, 2, domain=Tetrahedron([(0, 0, 0), (1, 0.2, 0), (0.3, 1, 0), (0.1, 0.2, 1)])),
    ],
    ids=repr,
)
@pytest.mark.parametrize("degree", [0, 1, 11])
def test_stencil_products(space, degree, use_kernels):
    matrix, expected = both_ways(use_kernels, lambda: (Laplacian + Dx + 1).bind(space).matrix(degree))
    np.testing.assert_array_equal(matrix.offsets, expected.offsets)
    assert_close(matrix.toarray(), expected.toarray(), 1e-14)


def modules_after(script):
    listing = f"import sys\nfrom opspace import *\n{script}\nprint(*sys.modules)"
    return subprocess.check_output([sys.executable, "-P", "-c", listing], text=True).split()


@pytest.mark.slow
def test_importing_loads_nothing_slow():
    assert not {"numba", "tqdm", "scipy.special", "scipy.spatial", "scipy.fft", "matplotlib"} & set(modules_after(""))


@pytest.mark.slow
def test_small_solves_never_load_the_compiler():
    script = """
for domain, degree in [(Triangle(), 80), (Tetrahedron(), 16), (Polygon([(0, 0), (1, 0), (1, 1), (0, 1)]), 8)] * 15:
    u = Unknown(domain)
    solve(-Laplacian * u == 1, Dirichlet * u == 0, degree=degree)
"""
    assert "numba" not in modules_after(script)


@pytest.mark.parametrize(
    "module", [stencil, *(pytest.param(each, marks=pytest.mark.slow) for each in (recurrence, multifrontal))]
)
def test_a_later_process_compiles_nothing(module, use_kernels):
    use_kernels(True)
    assert compiled(module, 1)
    name = module.__name__.rpartition(".")[2]
    script = f"""
from opspace.kernels import compiled, {name}
loops = [loop for name, loop in vars(compiled({name}, 9)).items() if name != "routines"]
assert loops and all(loop.stats.cache_hits and not loop.stats.cache_misses for loop in loops)
assert all(loop.targetoptions["nogil"] for loop in loops)
"""
    assert "numba" in modules_after(script)


def test_a_loop_refuses_an_array_that_it_would_misread(use_kernels):
    use_kernels(True)
    table, integers = np.zeros((2, 2)), np.zeros((2, 2), dtype=int)
    for wrong in table.T, table[0], integers:
        with pytest.raises(TypeError, match="No matching definition"):
            compiled(stencil, 1).add_product(wrong, table, integers, integers[0], integers, table)


def test_every_cache_is_bounded():
    caches = {
        value
        for name, module in sys.modules.items()
        if name.startswith("opspace")
        for value in vars(module).values()
        if hasattr(value, "cache_parameters") and value.__module__.startswith("opspace")
    }
    unbounded = {cache.__name__ for cache in caches if cache.cache_parameters()["maxsize"] is None}
    assert len(caches) > 10
    # These take only a few different arguments.
    assert unbounded <= {
        "_blas",
        "memory_bytes",
        "_rationed_cores",
        "optional",
        "partials",
        "reference_simplex",
        "_schemes",
    }


def test_threads_keep_the_order_and_pass_on_errors(monkeypatch):
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(lambda n: in_parallel(lambda i: n * i, [1, 2]), range(20))) == [
            [n, 2 * n] for n in range(20)
        ]
    with pytest.raises(ZeroDivisionError):
        in_parallel(lambda i: 1 / i, [1, 0])
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert thread_count() == 1
