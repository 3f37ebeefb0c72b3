"""Galerkin's method in rational functions on tetrahedra.

Start with `element.py`, the basis, and then `method.py`.
"""
