"""`Fun`, and the adaptive approximation that builds one.

Start with `fun.py`. `expansion.py` makes one from data, by way of `adaptive.py`, and `arithmetic.py` combines them.
"""

from . import arithmetic, expansion, tangent  # noqa: F401  (registers rules)
