"""Polynomials on the prism and the pyramid.

Start with `base.py`, which has what the two share and registers their steps.
"""

from . import prism, pyramid  # noqa: F401  (registers rules)
