"""`save` and `load`."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from meshes import box_arrays
from oracle import SKEWED, assert_close
from test_extension import Differences

from opspace import (
    AccuracyWarning,
    Arc,
    Circle,
    Dirichlet,
    DirichletTetrahedron,
    Disk,
    DiskSlice,
    FormatError,
    Fun,
    Gradient,
    Interval,
    JacobiCap,
    JacobiDiskSlice,
    JacobiPrism,
    JacobiTriangle,
    Laplacian,
    Mesh,
    Neumann,
    OpspaceError,
    Polygon,
    Pyramid,
    RationalTetrahedron,
    Rectangle,
    Sphere,
    SphericalCap,
    Trapezium,
    Triangle,
    Unknown,
    Weighted,
    load,
    solve,
)

RELEASED = Path(__file__).parents[1] / "saved"
L = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]


def quadratic(x, y=0, z=0):
    return 1 + x * x - y * y + 2 * z


def named_mesh(dim):
    return Mesh(*box_arrays(dim, 2), {"côté": lambda x, *_: x == 0}, {"west": lambda x, *_: x < 0.5})


def graded_solution():
    u = Unknown(Polygon(L))
    return solve(Laplacian * u == 0, Dirichlet * u == quadratic, tol=1e-3)


# One of each kind of record in the format: how to make it, a point, and the value there.
KINDS = {
    "slice": (
        lambda: Fun.from_coefficients(Weighted(JacobiDiskSlice(1, 0.5, 2, domain=DiskSlice(0, 0.5)), on=[0, 2]), [4]),
        (0.25, 0.25),
        0.765625,
    ),
    "prism": (lambda: Fun(quadratic, JacobiPrism(1, 0, 0.5, 0, 2)), (-0.5, 0.25, 0.5), 2.1875),
    "pyramid": (lambda: Fun(quadratic, Pyramid()), (-0.5, 0.25, -0.5), 0.1875),
    "rational": (lambda: Fun(lambda x, y, z: y / (1 - z), RationalTetrahedron()), (0.125, 0.25, 0.5), 0.5),
    "rational_mesh": (lambda: Fun(quadratic, RationalTetrahedron(named_mesh(3))), (0.5, 0.5, 0.25), 1.5),
    "disk": (lambda: Neumann * Fun(quadratic, Disk()), (1, 0), 2),
    "trapezium": (lambda: Fun(quadratic, Trapezium(0.5)), (0.5, 0.25), 1.1875),
    "arc": (lambda: Fun(quadratic, Arc(0.5)), (0.6, 0.8), 0.72),
    "cap": (lambda: Fun(quadratic, SphericalCap(0.5)), (0.6, 0, 0.8), 2.96),
    "tangent": (lambda: Gradient * Fun(lambda x, y, z: z, Sphere()), (0.6, 0, 0.8), [-0.48, 0, 0.36]),
    "interval": (lambda: 1j * Fun(quadratic, Interval(-1, 2)), (0.5,), 1.25j),
    "weighted": (
        lambda: Fun.from_coefficients(Weighted(JacobiTriangle(0.5, 1, 2), on=[0, 2]), [3]),
        (0.25, 0.25),
        0.375,
    ),
    "dirichlet": (lambda: Fun(quadratic, DirichletTetrahedron(0, 1, 1, 1)), (0.5, 0, 0.25), 1.75),
    "vector": (lambda: Gradient * Fun(quadratic, SKEWED[2]), (0.5, 0.25), [1, -0.5]),
    "ends": (lambda: Dirichlet * Fun(quadratic, Interval()), (1,), 2),
    "mesh": (lambda: Fun(quadratic, named_mesh(3)), (0.5, 0.5, 0.25), 1.5),
    "boundary": (lambda: Neumann(on="côté") * Fun(lambda x, y: x * y, named_mesh(2)), (0, 0.25), -0.25),
    "polygon": (graded_solution, (1.5, 0.5), 3),
}
# Those that version 2 added or changed.
NEWER_KINDS = {
    "graded": (lambda: Fun(lambda x, y: np.hypot(x - 1, y - 1), Polygon(L), tol=1e-6), (1.3, 0.6), 0.5),
    "refined": (lambda: Fun(lambda x, y: abs(x + y - 0.7), named_mesh(2)), (0.25, 0.25), 0.2),
    "split": (lambda: Fun(lambda x: abs(x - 0.3), Interval()), (0.5,), 0.2),
    "shape": (lambda: Fun(quadratic, Rectangle((0, 0), (2, 2)) - Circle((1, 1), 0.5)), (1, 0.5), 1.75),
    "other_cap": (lambda: Fun(quadratic, JacobiCap(1, SphericalCap(0.5), b=0)), (0.6, 0, 0.8), 2.96),
    "tensor": (lambda: Gradient * Fun([quadratic, 1], named_mesh(2)), (0.5, 0.25), [[1, -0.5], [0, 0]]),
    "cut_short": (lambda: Fun(lambda x: 1.0 * (x > 0.5), Interval(), degree=11), (0.5,), 0.5),
}


@pytest.mark.parametrize("kind", KINDS | NEWER_KINDS)
def test_a_function_comes_back_whole(kind, tmp_path):
    fun = (KINDS | NEWER_KINDS)[kind][0]()
    fun.save(tmp_path / "result")
    assert [path.name for path in tmp_path.iterdir()] == ["result"]
    for copy in load(str(tmp_path / "result")), pickle.loads(pickle.dumps(fun)):
        assert (copy.space, copy.info) == (fun.space, fun.info)
        assert np.array_equal(copy.coefficients, fun.coefficients)


@pytest.mark.parametrize("kind", KINDS)
def test_files_of_version_1_still_open(kind):
    _, point, value = KINDS[kind]
    assert_close(load(RELEASED / f"v1_{kind}.npz")(*point), value)


def test_names_and_info_of_version_1_survive():
    mesh, solution = load(RELEASED / "v1_mesh.npz").domain, load(RELEASED / "v1_polygon.npz")
    assert (len(mesh.boundaries["côté"]), len(mesh.regions["west"])) == (8, 24)
    assert (solution.info.method, solution.info.degree) == ("galerkin", solution.degree)
    assert (Dirichlet(on=1) * solution)(2, 0.5) == pytest.approx(4.75)


@pytest.mark.parametrize("kind", NEWER_KINDS)
def test_files_of_version_2_still_open(kind):
    _, point, value = NEWER_KINDS[kind]
    assert_close(load(RELEASED / f"v2_{kind}.npz")(*point), value, 1e-5)


def test_a_loaded_function_remembers_that_it_was_cut_short():
    u = Unknown(Interval())
    with pytest.warns(AccuracyWarning, match="cut it short"):
        solve(Laplacian * u == load(RELEASED / "v2_cut_short.npz") * u, Dirichlet * u == 1)


def test_the_layers_of_version_1_mix_with_refined_cells():
    old, new = load(RELEASED / "v1_polygon.npz"), load(RELEASED / "v2_graded.npz")
    assert (old + new)(1.3, 0.6) == pytest.approx(quadratic(1.3, 0.6) + 0.5, abs=1e-5)
    assert (old - graded_solution()).norm() < 1e-12


def test_a_loaded_solution_mixes_with_its_polygon(tmp_path):
    solution = graded_solution()
    solution.save(tmp_path / "u.npz")
    assert (load(tmp_path / "u.npz") - Fun(quadratic, Polygon(solution.domain.vertices))).norm() < 1e-12


def test_a_users_own_space_is_saved_as_the_same_function(tmp_path):
    Fun(np.exp, Differences(Interval())).save(tmp_path / "f.npz")
    assert load(tmp_path / "f.npz")(0.5) == pytest.approx(np.exp(0.5), rel=1e-14)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def fill_the_disk(file, **arrays):
        file.write(b"PK")
        raise OSError(28, "No space left on device")

    Fun(1, Triangle()).save(tmp_path / "f.npz")
    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(OpspaceError, match=r"cannot write .*f\.npz: No space"):
        Fun(2, Triangle()).save(tmp_path / "f.npz")
    assert [path.name for path in tmp_path.iterdir()] == ["f.npz"]
    assert load(tmp_path / "f.npz")(0, 0) == 1


def test_damage_never_goes_unnoticed(tmp_path):
    original, rng = (RELEASED / "v1_boundary.npz").read_bytes(), np.random.default_rng(0)
    expected, refused = load(RELEASED / "v1_boundary.npz"), 0
    for trial, place in enumerate(rng.integers(len(original), size=300)):
        flipped = bytes([original[place] ^ 1 << trial % 8]) + original[place + 1 :]
        (tmp_path / "f.npz").write_bytes(original[:place] + (flipped if trial % 4 else b""))
        try:
            fun = load(tmp_path / "f.npz")
        except FormatError as error:
            assert "f.npz" in str(error)
            refused += 1
        else:  # the bit was one that the archive does not use, such as a time
            assert fun.space == expected.space
            assert np.array_equal(fun.coefficients, expected.coefficients)
    assert refused > 200


@pytest.mark.parametrize(
    ("header_change", "array_change", "cause"),
    [
        ({"version": 3}, {}, "version 3.*newer opspace"),
        ({"format": "other"}, {}, "not written by Fun.save"),
        ({"space": {"kind": "unheard of"}}, {}, "damaged"),
        ({}, {"coefficients": np.ones(5)}, "do not fit"),
        ({}, {"coefficients": np.array([np.nan])}, "finite"),
        ({}, {"coefficients": np.array([print], dtype=object)}, "damaged"),
    ],
)
def test_a_foreign_or_newer_file(tmp_path, header_change, array_change, cause):
    with np.load(RELEASED / "v1_weighted.npz") as arrays:
        header = json.dumps(json.loads(arrays["header"].item()) | header_change)
        np.savez(tmp_path / "f.npz", **(dict(arrays) | {"header": header} | array_change))
    with pytest.raises(FormatError, match=cause):
        load(tmp_path / "f.npz")


def test_missing_files_and_folders(tmp_path):
    for act in load, Fun(1, Triangle()).save:
        with pytest.raises(FileNotFoundError, match="nowhere") as raised:
            act(tmp_path / "nowhere" / "f.vtu")
        assert isinstance(raised.value, OpspaceError)
