"""What the pictures hold, read back from matplotlib's objects and pixels."""

import numpy as np
import pytest
from meshes import box_arrays
from oracle import assert_close

from opspace import (
    Box,
    Dirichlet,
    Disk,
    Fun,
    Gradient,
    Interval,
    JacobiTriangle,
    Laplacian,
    Mesh,
    OpspaceError,
    Polygon,
    Rectangle,
    Sphere,
    Tetrahedron,
    Trajectory,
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


@pytest.mark.slow
def test_contours_resolve_the_degree():
    def waves(x, y):
        return np.cos(12 * np.pi * x) * np.cos(12 * np.pi * y)

    assert_shows(Fun(waves, Triangle()).plot(), waves, [(i / 12, j / 12) for i in range(1, 6) for j in (1, 4)])


def test_a_hole_stays_empty_and_given_axes_are_used():
    polygon, ax = Polygon([(0, 0), (3, 0), (3, 3), (0, 3)], [[(1, 1), (2, 1), (2, 2), (1, 2)]]), plt.subplot()
    assert Fun(np.multiply, polygon).plot(ax, cmap="magma") is ax
    assert_shows(ax, np.multiply, [(0.5, 0.5), (2.5, 1.5), (2.7, 2.7)])
    assert colour_at(ax, 1.5, 1.5).tolist() == [1, 1, 1, 1]


@pytest.mark.slow
@pytest.mark.parametrize("level", [0, 0.3, 0.5, 1])
def test_a_slice(level):
    fun = Fun(lambda x, y, z: x * z + y, Mesh(*box_arrays(3, 2)))
    assert_shows(fun.plot(slice=("y", level)), lambda x, z: x * z + level, [(0.2, 0.3), (0.9, 0.8), (0.6, 0.1)])


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_field_that_changes_sign_is_centred_on_zero():
    ax = Fun(lambda x, y: x - 0.25, Rectangle((0, 0), (1, 1))).plot()
    left, middle, right = (colour_at(ax, x, 0.5) for x in (0.05, 0.255, 0.9))
    assert ax.collections[0].get_clim() == pytest.approx((-0.75, 0.75))
    assert (left[2] > left[0], middle.min() > 0.9, right[0] > right[2]) == (True, True, True)


@pytest.mark.parametrize(("domain", "length"), [(Triangle(), 2 + 2**0.5), (Disk(), 2 * np.pi)])
def test_the_outline(domain, length):
    ends = np.array(Fun(np.multiply, domain).plot().collections[1].get_segments())
    assert np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).sum() == pytest.approx(length, rel=1e-3)


def test_the_faces_of_a_solid_differ_in_shade():
    colours = Fun(1, Box((0, 0, 0), (1, 1, 1))).plot().collections[0].get_facecolor()
    assert len(np.unique(colours.round(6), axis=0)) == 4  # three directions of faces, and the edges


@pytest.mark.slow
def test_arrows_streamlines_and_a_deformed_shape():
    turning = Fun((lambda x, y: -y, lambda x, y: x), Disk())
    arrows = turning.plot(kind="quiver").collections[0]
    assert_close(arrows.U + 1j * arrows.V, 1j * (arrows.X + 1j * arrows.Y))
    ends = np.vstack([line[[0, -1]] for line in turning.plot(kind="stream").collections[0].get_segments()])
    assert np.abs(np.diff(np.hypot(*ends.T).reshape(-1, 2))).max() < 5e-3
    assert turning.plot(deform=0.75).get_xlim() == pytest.approx((-1.25, 1.25), abs=1e-2)
    assert Fun(np.add, Triangle()).plot(kind="surface").zz_dataLim.intervalx == pytest.approx((0, 1), abs=1e-9)


@pytest.mark.slow
def test_the_modulus_of_a_field_with_a_zero():
    ax = Fun(lambda x, y: x + 1j * y, Disk()).plot(part="abs")
    assert_shows(ax, np.hypot, [(0, 0.01), (0.5, 0), (-0.6, 0.6)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("domain", "options"),
    [
        (Interval(), {}),
        (Triangle(), {}),
        (Triangle(), {"kind": "surface"}),
        (Triangle(), {"kind": "quiver"}),
        (Triangle(), {"kind": "stream"}),
        (Tetrahedron(), {}),
        (Tetrahedron(), {"kind": "quiver"}),
        (Tetrahedron(), {"slice": ("z", 0.2)}),
        (Sphere(), {}),
    ],
)
def test_the_usual_keywords_work_on_every_kind(domain, options):
    field = Gradient * Fun(lambda x, *_: x**2, domain)
    ax = field.plot(vmin=0.25, vmax=1.5, cmap="magma", lw=2, ls="--", alpha=0.9, colorbar=False, **options)
    ax.figure.canvas.draw()
    assert ax.figure.axes == [ax]
    assert (ax.collections[0].get_clim() if ax.collections else ax.get_ylim()) == (0.25, 1.5)
    assert field.plot_coefficients(ls="-").lines[0].get_linestyle() == "-"


def test_an_animation_keeps_one_scale():
    x = Fun(lambda x, y: x, Triangle())
    movie = Trajectory([(x, x), (x, 3 * x)], [0, 0.5]).animate(ax := plt.subplot(), field=1)
    assert movie._repr_html_().count("data:image/png") == 2
    assert (ax.get_title(), len(ax.collections), len(ax.figure.axes)) == ("t = 0.5", 2, 2)
    assert ax.collections[0].get_clim() == pytest.approx((0, 3))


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
        (lambda: Fun(1, Triangle()).plot(kind="stream"), "vector field"),
        (lambda: Fun(1, Triangle()).plot(kind="bars"), "kind must be"),
        (lambda: Fun(1, Triangle()).plot(deform=2), "vector field"),
        (lambda: Fun(1, Triangle()).plot("axes"), "matplotlib axes"),
    ],
)
def test_bad_input_names_its_cause(draw, cause):
    with pytest.raises(OpspaceError, match=cause):
        draw()
