"""Every other format, through meshio."""

import inspect
import json
import os
import re
import subprocess
import sys
import tempfile
import warnings
from contextlib import redirect_stderr, redirect_stdout, suppress
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np

from ....errors import FormatError, MissingExtraError
from ....extras import require
from ..cell_data import name_regions
from ..contents import SHAPES, Contents
from ..source import Source, unsupported
from . import meshio_worker

# The reader's allowance, and then one more second for each of these many bytes. Both are generous, since they only
# end a reader that has hung, and must not fail a sound file on a busy machine.
_SECONDS = 20
_BYTES_A_SECOND = 200_000


def read(source: Source, contents: Contents) -> None:
    """What meshio warns of is passed on."""
    name = source.plain_path.name.lower()
    if not name.endswith(tuple(require("meshio").extension_to_filetypes)):
        raise FormatError(f"no format is known by the extension {source.plain_path.suffix!r}")
    with tempfile.TemporaryDirectory() as folder:
        path, result = source.path.absolute(), Path(folder, "result.npz")
        # A file that needs no change is read in place, where the files that it refers to are.
        if source.data.strip() != source.raw.strip() or source.is_packed or not name.endswith(path.suffix):
            (path := Path(folder, name)).write_bytes(source.data)
        said = _run(path, result, source.path.absolute().parent, _SECONDS + len(source.data) / _BYTES_A_SECOND)
        said = " ".join(said.replace(str(path), source.path.name).split())
        if not result.exists():
            raise FormatError(f"the process that runs meshio ended with no result, and said {said[-500:]!r}")
        with np.load(result, allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].item())
            if "missing" in header:
                raise MissingExtraError(f"to read {source.path}, meshio needs the package {header['missing']}")
            if "error" in header:
                cause = header["error"].replace(str(path), source.path.name)
                raise FormatError(f"meshio, which reads this format, could not read it ({cause:.300})")
            _fill(contents, header, arrays)
    if said:
        contents.notes.append(f"meshio said {said[:300]!r}")


def _run(path: Path, result: Path, folder: Path, seconds: float) -> str:
    """What the reader printed. A frozen or embedded Python has no interpreter to start, and must run it itself."""
    script = None
    if sys.executable and not getattr(sys, "frozen", False) and re.match(r"(?i)py", Path(sys.executable).name):
        with suppress(OSError):  # as text, since the file may be in a zip
            script = inspect.getsource(meshio_worker)
    if script is None:
        with redirect_stdout(said := StringIO()), redirect_stderr(said), warnings.catch_warnings(action="ignore"):
            meshio_worker.convert(path, result)
        return said.getvalue()
    search_path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path if entry)
    environment = os.environ | {"PYTHONPATH": search_path, "OPENBLAS_NUM_THREADS": "1", "PYTHONWARNINGS": "ignore"}
    # -P keeps the mesh's folder, and its module names, off the search path.
    command = [sys.executable, "-P", "-X", "utf8", str(worker := result.with_name("worker.py")), str(path), str(result)]
    worker.write_text(script, encoding="utf-8")  # not piped: once gmsh has run, a broken pipe kills this process
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, cwd=folder, env=environment, timeout=seconds
        )
    except subprocess.TimeoutExpired as error:
        raise FormatError(f"meshio, which reads this format, did not finish in {seconds:.0f} s") from error
    except OSError as error:
        raise FormatError(f"the process that runs meshio could not start: {error}") from error
    return done.stderr.decode(errors="replace") + f" (exit status {done.returncode})" * bool(done.returncode)


def _fill(contents: Contents, header: dict[str, Any], arrays: Any) -> None:
    contents.add_points(arrays["points"] if arrays["points"].size else np.zeros((0, 3)))
    shapes, blocks = {shape.name: shape for shape in SHAPES}, []
    for i, kind in enumerate(header["types"]):
        if (shape := shapes.get(re.sub(r"\d+$", "", kind))) is None:
            raise unsupported(f"cells of the type {kind}")
        nodes = arrays[f"block{i}"]
        blocks.append(contents.add(shape, nodes) if nodes.ndim == 2 else np.zeros(0, dtype=int))
    for i, (name, block) in enumerate(header["sets"]):
        members, cells = arrays[f"set{i}"].ravel(), blocks[block] if block < len(blocks) else np.zeros(0, dtype=int)
        if ((members < 0) | (members >= len(cells))).any():
            raise FormatError(f"as meshio read it, the set {name!r:.80} refers to a cell that is missing")
        contents.name(str(name), cells[members])
    data = [(blocks[block], {name: arrays[f"data{i}"]}) for i, (name, block) in enumerate(header["data"])]
    name_regions(contents, data)
