"""Galerkin's method in the element of `elements/rational/`, which has its own preconditioners.

Start with `method.py`. `element.py` is the public basis.
"""
