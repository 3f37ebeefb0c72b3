"""Bases: their evaluation and transforms, and the one-step rules that each family registers.

The files here are what all bases share. Start with `space.py`, the interface, and `rules.py`, the sparse steps between
spaces. Each folder is one family, which registers its own steps.
"""

from . import fibred, orthonormal, piecewise, simplex, solids  # noqa: F401  (registers rules)
