"""Plane domains that are given by their outline, and mesh themselves.

Start with `polygon.py`. `outline.py` checks the loops, and `delaunay.py` fills them with triangles.
"""
