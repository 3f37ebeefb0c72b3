"""Models for a running gmsh."""

from contextlib import contextmanager

import pytest


@contextmanager
def running_gmsh():
    """The test is skipped if gmsh is absent, or lacks the graphics libraries to which it is linked."""
    try:
        gmsh = pytest.importorskip("gmsh")
    except OSError as error:
        pytest.skip(f"gmsh does not load: {error}")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield gmsh
    finally:
        if gmsh.isInitialized():
            gmsh.finalize()


def generate(gmsh, size, order=1, groups=(), **options):
    """`groups` has rows of a dimension, entities and a name."""
    gmsh.model.occ.synchronize()
    gmsh.model.geo.synchronize()
    for dim, tags, name in groups:
        gmsh.model.addPhysicalGroup(dim, tags, name=name)
    for name, value in {"MeshSizeMin": size, "MeshSizeMax": size, "ElementOrder": order, **options}.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.generate(gmsh.model.getDimension())
    return gmsh.model
