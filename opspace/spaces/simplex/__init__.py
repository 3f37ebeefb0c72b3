"""Jacobi polynomials on intervals, triangles and tetrahedra, with their weighted and Dirichlet variants.

Start with `jacobi.py`. `calculus.py` gives every conversion and derivative, which `rules.py` registers, and
`transforms.py` goes between coefficients and values. `generalised.py` has the parameters of -1.
"""

from . import generalised, rules  # noqa: F401  (registers rules)
