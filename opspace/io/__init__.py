"""Arrays to and from pictures and files."""

from . import mesh_file, plots  # noqa: F401  (register rules)
