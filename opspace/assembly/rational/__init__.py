"""Galerkin's method in rational functions on tetrahedra. It is `galerkin/` with other modes.

Start with `shapes.py`, the basis, and then `method.py`. `modes.py` joins the two, and `element.py` is the public basis.
"""
