"""Galerkin's method on one cell, in a basis that vanishes on its boundary.

Start with `method.py`. `assembler.py` cuts the operators to matrices, and `solver.py` inverts those.
"""
