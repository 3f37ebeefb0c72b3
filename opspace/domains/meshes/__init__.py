"""Meshes of triangles and tetrahedra: checking, mending, refining and sharing them out.

Start with `mesh.py`. Reading them from files is in `io/`.
"""
