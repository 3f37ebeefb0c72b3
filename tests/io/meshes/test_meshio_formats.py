"""The formats that meshio reads, and the process in which it does."""

import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import opspace
from opspace import FormatError

pytest.importorskip("meshio")

OFF = "OFF\n4 2 0\n0 0 0\n1 0 0\n1 1 0\n0 1 0\n3 0 1 2\n3 0 2 3\n"


@pytest.mark.parametrize(("name", "value"), [("executable", ""), ("executable", None), ("frozen", True)])
def test_with_no_interpreter_to_start(read, monkeypatch, name, value):
    monkeypatch.setattr(sys, name, value, raising=False)
    monkeypatch.setattr(subprocess, "run", None)
    assert read("a.off", OFF).measure == 1
    with pytest.raises(FormatError, match=r"meshio.*could not read it"):
        read("a.off", "junk")


@pytest.mark.slow
def test_from_a_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "library.zip", "w") as archive:
        for path in (package := Path(opspace.__file__).parent).rglob("*.py"):
            archive.write(path, path.relative_to(package.parent))
    (tmp_path / "a.off").write_text(OFF)
    script = "import sys; sys.path.insert(0, 'library.zip'); import opspace as op; print(op, op.Mesh.read('a.off'))"
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert "library.zip" in printed and "2 triangles" in printed


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a shell")
def test_what_a_failed_child_said_is_reported(read, tmp_path, monkeypatch):
    (python := tmp_path / "python").write_text("#!/bin/sh\necho 'no libpython here' >&2; exit 3")
    python.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(python))
    with pytest.raises(FormatError, match=r"no libpython here.*status 3"):
        read("a.off", OFF)


def test_a_reader_that_takes_too_long_is_stopped(read, monkeypatch):
    monkeypatch.setattr("opspace.io.meshes.formats.meshio_formats._SECONDS", 0)
    with pytest.raises(FormatError, match="did not finish"):
        read("a.off", OFF)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "text"),
    [("a.off", "OFF\n"), ("a.wkt", "TIN (" + f"(({', '.join(['1.234567 1.234567 1.234567'] * 4)})), " * 3)],
)
def test_readers_that_never_return_are_stopped(read, monkeypatch, name, text):
    """The first waits for a line after the end of the file, and the second backtracks in a regular expression."""
    monkeypatch.setattr("opspace.io.meshes.formats.meshio_formats._SECONDS", 3)
    with pytest.raises(FormatError, match="did not finish"):
        read(name, text)


def test_a_missing_package_is_named(read, monkeypatch):
    monkeypatch.setattr(sys, "executable", "")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match="h5py"):
        read("a.med", b"\x89HDF\0")
    monkeypatch.setitem(sys.modules, "meshio", None)
    with pytest.raises(ImportError, match=r"\[mesh\]"):
        read("a.off", OFF)


def test_an_unknown_extension(read):
    with pytest.raises(FormatError, match=r"a\.docx: no format"):
        read("a.docx", "junk")
