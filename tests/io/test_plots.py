"""What the pictures hold, read back from matplotlib's objects and pixels."""

import numpy as np
import pytest
from meshes import box_arrays
from oracle import assert_close

from opspace import (
    Dirichlet,
    Fun,
    Gradient,
    Interval,
    JacobiTriangle,
    Laplacian,
    Mesh,
    OpspaceError,
    Polygon,
    Tetrahedron,
    Triangle,
    Weighted,
)

mpl, plt = pytest.importorskip("matplotlib"), pytest.importorskip("matplotlib.pyplot")

mpl.use("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def colour_at(ax, x, y):
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba()) / 255
    column, row = ax.transData.transform((x, y))
    return pixels[len(pixels) - 1 - int(row), int(column)]


def assert_shows(ax, function, points):
    contours = ax.collections[0]
    for point in points:
        np.testing.assert_allclose(colour_at(ax, *point), contours.to_rgba(function(*point)), atol=0.12)


def test_a_curve():
    real, imaginary = Fun(lambda x: np.exp(30j * x), Interval(1, 3)).plot().lines
    assert_close(real.get_ydata() + 1j * imaginary.get_ydata(), np.exp(30j * real.get_xdata()))
    assert np.diff(real.get_xdata()).max() < 0.01


def test_contours_resolve_the_degree():
    def waves(x, y):
        return np.cos(12 * np.pi * x) * np.cos(12 * np.pi * y)

    assert_shows(Fun(waves, Triangle()).plot(), waves, [(i / 12, j / 12) for i in range(1, 6) for j in (1, 4)])


def test_a_hole_stays_empty_and_given_axes_are_used():
    polygon, ax = Polygon([(0, 0), (3, 0), (3, 3), (0, 3)], [[(1, 1), (2, 1), (2, 2), (1, 2)]]), plt.subplot()
    assert Fun(np.multiply, polygon).plot(ax, cmap="magma") is ax
    assert_shows(ax, np.multiply, [(0.5, 0.5), (2.5, 1.5), (2.7, 2.7)])
    assert colour_at(ax, 1.5, 1.5).tolist() == [1, 1, 1, 1]


@pytest.mark.parametrize("level", [0, 0.3, 0.5, 1])
def test_a_slice(level):
    fun = Fun(lambda x, y, z: x * z + y, Mesh(*box_arrays(3, 2)))
    assert_shows(fun.plot(slice=("y", level)), lambda x, z: x * z + level, [(0.2, 0.3), (0.9, 0.8), (0.6, 0.1)])


def test_a_surface():
    ax = Fun(lambda x, y, z: x + 2 * z, Tetrahedron(), degree=6).plot()
    ax.figure.canvas.draw()
    assert ax.name == "3d"
    assert_close(ax.collections[0].get_clim(), (0, 2), 0.05)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Fun(0, Triangle()),
        lambda: Fun(lambda x, y: np.sin(x) ** 2 + np.cos(x) ** 2, Triangle(), degree=4),
        lambda: Fun.from_coefficients(Weighted(JacobiTriangle(-0.5, 0, 0)), [1]),
        lambda: Gradient * Fun(lambda x, y: 1j * x * y, Triangle()),
        lambda: Gradient * Fun(lambda x, y, z: x * y, Tetrahedron()),
        lambda: Dirichlet * Fun(np.multiply, Triangle()),
        lambda: Dirichlet * Fun(lambda x, y, z: x * y, Tetrahedron()),
    ],
    ids=["zero", "constant", "infinite", "vector", "vector in space", "edges", "faces"],
)
def test_other_functions_get_a_finite_colour_scale(make):
    ax = make().plot()
    ax.figure.canvas.draw()
    low, high = ax.collections[0].get_clim()
    assert -np.inf < low < high < np.inf


def test_decay_of_the_coefficients():
    ax = Fun.from_coefficients(Interval(), [3, 0, 1e-5]).plot_coefficients()
    assert ax.get_yscale() == "log"
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [3, np.nan, 1e-5 / np.sqrt(5)])


def test_spy():
    matrix = Laplacian.bind(JacobiTriangle()).matrix(8)
    columns, rows = matrix.spy().lines[0].get_data()
    assert sorted(zip(rows, columns, strict=True)) == sorted(zip(*np.nonzero(matrix.toarray()), strict=True))


@pytest.mark.parametrize(("dim", "polygons", "labels"), [(2, 8, ["west", "$x$"]), (3, 48, ["$x$"])])
def test_a_mesh_with_its_names(dim, polygons, labels):
    ax = Mesh(*box_arrays(dim, 2), {"$x$": lambda x, *_: x == 0}, {"west": lambda x, *_: x < 0.5}).plot()
    ax.figure.canvas.draw()
    assert len(ax.collections[0].get_paths()) == polygons
    assert [text.get_text().replace("\\", "") for text in ax.get_legend().get_texts()] == labels


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (lambda: Fun(1, Tetrahedron()).plot(plt.subplot()), "3d"),
        (lambda: Fun(1, Tetrahedron()).plot(slice=("z", 2)), "does not cut"),
        (lambda: Fun(1, Triangle()).plot(slice=("x", 0.5)), "solid"),
        (lambda: Fun(1, Triangle()).plot("axes"), "matplotlib axes"),
    ],
)
def test_bad_input_names_its_cause(draw, cause):
    with pytest.raises(OpspaceError, match=cause):
        draw()
