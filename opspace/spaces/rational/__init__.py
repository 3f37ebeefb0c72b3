"""Rational functions on a tetrahedron: polynomials in each of its collapsed coordinates.

`space.py` has the orthogonal basis. The continuous one, for solving, is in `elements/rational/`.
"""
