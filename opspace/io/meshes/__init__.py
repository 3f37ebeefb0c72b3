"""Mesh files.

Start with `reading.py`. It opens a `Source`, and a reader from `formats/` fills a `Contents`, from which `assembly.py`
makes the mesh. `stream.py` takes numbers from text or bytes.
"""

from . import reading  # noqa: F401  (registers rules)
