"""Meshes of intervals, triangles and tetrahedra: checking, mending, refining and sharing them out.

Start with `mesh.py`. `splitting.py` refines locally, and `overlay.py` joins two refinements. Reading meshes from files
is in `io/`.
"""
