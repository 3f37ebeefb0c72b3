"""Mesh files.

Start with `reading.py`. It opens a `Source`, and a reader from `formats/` fills a `Contents`, from which `assembly.py`
makes the mesh, and `isoparametric.py` finds its curves. `stream.py` takes numbers from text or bytes.
`gmsh_model.py` fills a `Contents` from a running gmsh instead.
"""

from . import gmsh_model, reading  # noqa: F401  (registers rules)
