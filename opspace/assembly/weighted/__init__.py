"""Galerkin's method on one cell, in a basis that vanishes on its boundary.

Start with `method.py`. `finite_section.py` cuts the operators to matrices, and inverts those.
"""
