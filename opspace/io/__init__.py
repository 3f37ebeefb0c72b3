"""Arrays to and from pictures and files.

`mesh_file.py` reads meshes, `archive.py` and `records.py` save and load functions, and `plots.py` and `vtk.py` show
them on the cells of `subdivision.py`.
"""

from . import mesh_file, plots  # noqa: F401  (registers rules)
