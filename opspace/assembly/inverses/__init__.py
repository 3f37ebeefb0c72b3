"""Inverting the matrices of a discrete problem, from what its method knows of their structure.

Start with `structure.py`. `square.py` is for Galerkin's methods, and `tall.py` for least squares. `ladder.py` decides
when a matrix is assembled whole, and `separable.py` preconditions a tetrahedron of high degree.
"""
