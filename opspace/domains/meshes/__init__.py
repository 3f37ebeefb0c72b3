"""Meshes of intervals, triangles and tetrahedra: checking, mending, refining and sharing them out.

Start with `mesh.py`. `cutting/` refines the cells, and `refined.py` makes a domain of the result. `curving/` bends them
onto surfaces. Reading meshes from files is in `io/`.
"""

from . import refined  # noqa: F401  (registers rules)
