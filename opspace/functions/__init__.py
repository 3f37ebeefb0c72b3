"""`Fun`, and the adaptive approximation that builds one.

Start with `fun.py`. `expansion.py` makes one from data, by way of `adaptive.py`, and `arithmetic.py` combines them.
`refining.py` splits cells where those cannot hold a function, and `resolution.py` serves a solver that is doing so.
"""

from . import arithmetic, comparisons, expansion, tangent  # noqa: F401  (registers rules)
