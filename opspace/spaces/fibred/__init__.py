"""Orthogonal polynomials on disk slices, trapezia, arcs, caps and the sphere, and fields along the sphere.

Start with `base.py`, of which `families.py` has the public cases. `calculus.py` gives the steps that `rules.py`
registers, and `extensions.py` holds functions on a curved boundary.
"""

from . import extensions, rules  # noqa: F401  (registers rules)
