"""Arrays to and from pictures and files.

`meshes/` reads meshes, `archive.py` and `records.py` save and load functions, and `pictures/` and `vtk.py` show
them on the cells of `subdivision.py`.
"""

from . import meshes, pictures  # noqa: F401  (registers rules)
