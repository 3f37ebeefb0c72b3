import math

import numpy as np
import pytest

from opspace import DomainError, Mesh, MeshWarning

RING = np.column_stack([np.cos(np.arange(6) * np.pi / 3), np.sin(np.arange(6) * np.pi / 3)])
RIM = np.column_stack([np.arange(6), np.arange(1, 7) % 6])
FAN = np.column_stack([RIM, np.full(6, 6)])


def circle(x, y):
    return np.array([x, y]) / np.hypot(x, y)


def wall(x, y, z):
    return *circle(x, y), z


def sphere(radius, height):
    def project(x, y, z):
        scale = radius / np.sqrt(x**2 + y**2 + (z - height) ** 2)
        return x * scale, y * scale, height + (z - height) * scale

    return project


def cap(height):
    """The projection onto the sphere through the unit circle and (0, 0, height), and the volume between them."""
    radius = (1 + height**2) / (2 * height)
    return sphere(radius, height - radius), np.pi * height * (3 + height**2) / 6


def disk(project):
    return Mesh([*RING, (0, 0)], FAN, {"rim": RIM}, surfaces={"rim": project})


def cylinder(heights, **surfaces):
    base = np.vstack([RING, (0, 0)])
    points = np.vstack([np.column_stack([base, np.broadcast_to(each, 7)]) for each in (0, heights)])
    names = {"wall": np.hstack([RIM, RIM[:, ::-1] + 7]), "top": FAN + 7}
    return Mesh(points, np.hstack([FAN, FAN + 7]), names, surfaces=surfaces)


@pytest.mark.parametrize(
    "project",
    [
        circle,
        lambda x, y: (x / math.hypot(x, y), y / math.hypot(x, y)),
        lambda x, y: np.array([x, y]) / np.linalg.norm([x, y]),
        lambda x, y: np.array([x, y]) * (1 + 1 / (x**2 + y**2)) / 2,
    ],
    ids=["arrays", "only numbers", "mixes the points", "one step of Newton"],
)
def test_disk(project):
    assert disk(project).measure == pytest.approx(np.pi, rel=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("slope", [0, 0.5])
def test_the_caps_of_a_cylinder_stay_flat(slope):
    assert cylinder(1 + slope * np.append(RING[:, 0], 0), wall=wall).measure == pytest.approx(np.pi, rel=1e-13)


@pytest.mark.slow
def test_two_surfaces_meet_in_an_edge():
    mesh = cylinder([3**0.5] * 6 + [2], wall=wall, top=sphere(2, 0))
    assert mesh.measure == pytest.approx(2 * np.pi / 3 * (8 - 3**1.5), rel=1e-13)


@pytest.mark.parametrize("height", [0.2, 0.02])
def test_the_base_of_a_thin_lens_stays_flat(height):
    (project, volume), points = cap(height), [*np.pad(RING, ((0, 0), (0, 1))), (0, 0, height), (0, 0, 0)]
    mesh = Mesh(points, np.column_stack([FAN, np.full(6, 7)]), {"top": FAN}, surfaces={"top": project})
    assert mesh.measure == pytest.approx(volume, rel=1e-12)


@pytest.mark.slow
def test_the_plane_around_a_low_bump_stays_flat():
    (project, volume), ring = cap(0.1), np.pad(RING, ((0, 0), (0, 1)))
    points = [*ring, (0, 0, 0.1), *2 * ring[RIM].sum(axis=1), (0, 0, -1)]
    faces = np.vstack([FAN, np.column_stack([RIM, RIM[:, 0] + 7]), np.column_stack([RIM + 7, RIM[:, 1]])])
    mesh = Mesh(points, np.column_stack([faces, np.full(18, 13)]), {"top": FAN}, surfaces={"top": project})
    assert mesh.measure == pytest.approx(6 * 3**0.5 + volume, rel=1e-13)


@pytest.mark.parametrize(
    ("project", "cause"),
    [
        (lambda x, y: circle(x, y) + 0 * np.sqrt(x**2 + y**2 - 0.9), r"'rim' is NaN or infinite at \("),
        (lambda x, y: 2 * circle(x, y), "is 1 away from its surface"),
        (lambda x, y: (1.05 * x, 1.05 * y), "must leave its own results in place"),
        (lambda x, y: np.array([x, y]) / (x**2 + y**2), "must leave its own results in place"),
        (lambda x, y: x**2 + y**2 - 1, "must give 2 coordinates"),
        (wall, r"failed at \(1, 0\)"),
    ],
)
def test_wrong_projections(project, cause):
    with pytest.raises(ValueError, match=cause):
        disk(project)


def test_surfaces_that_do_not_meet():
    with pytest.raises(DomainError, match=r"\['wall', 'top'\] do not meet near .* 0.03 apart"):
        cylinder([1] * 6 + [2], wall=wall, top=sphere(0.97, 1))


def test_a_corner_within_a_side_is_warned_of():
    points, rim = [(1, 0), (0, 1), (0, 0)], [(0, 1)]
    with pytest.warns(MeshWarning, match=r"miss the surface \['rim'\]") as caught:
        Mesh(points, [(0, 1, 2)], {"rim": rim}, surfaces={"rim": lambda x, y: np.array([x, y]) / np.maximum(x, y)})
    assert caught[0].filename == __file__


def test_inverted_cells():
    with pytest.raises(DomainError, match=r"inverted at .* smaller cells there\.$"):
        Mesh([(1, 0), (0, 1), (0.7, 0.7)], [(0, 1, 2)], {"rim": [(0, 1)]}, surfaces={"rim": circle})
    with pytest.raises(DomainError, match="more than one side on a surface"):
        Mesh(RING[:3], [(0, 1, 2)], {"rim": RIM[:2]}, surfaces={"rim": circle})
