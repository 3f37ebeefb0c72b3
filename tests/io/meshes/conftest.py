import pytest
from gmsh_models import running_gmsh

from opspace import Mesh


@pytest.fixture
def read(tmp_path, capfd):
    def write_and_read(name, contents, **options):
        path = tmp_path / name
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return Mesh.read(path, **options)

    yield write_and_read
    assert capfd.readouterr() == ("", "")


@pytest.fixture
def gmsh():
    with running_gmsh() as module:
        yield module
