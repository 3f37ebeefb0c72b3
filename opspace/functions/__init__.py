"""`Fun`, and what can be done with one.

Start with `fun.py`. `approximation/` makes one from data, and `arithmetic.py` combines them.
"""

from . import arithmetic, cell_rules, comparisons, tangent  # noqa: F401  (registers rules)
from .approximation import expansion  # noqa: F401  (registers rules)
