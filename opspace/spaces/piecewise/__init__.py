"""Bases on many cells, and on the facets of cells.

Start with `space.py`, which has no continuity between cells. `continuous.py` has the modes that neighbours share and
their map of degrees of freedom. `restriction.py` takes a function to facets.
"""

from . import rules  # noqa: F401  (registers rules)
