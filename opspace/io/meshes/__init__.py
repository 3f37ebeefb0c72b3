"""Mesh files.

Start with `reading.py`. It opens a `Source`, and the reader of that format fills a `Contents`, from which `assembly.py`
makes the mesh. `stream.py` takes numbers from text or bytes. Formats with no reader here go to meshio.
"""

from . import reading  # noqa: F401  (registers rules)
