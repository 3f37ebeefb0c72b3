"""`Fun`, and what can be done with one.

Start with `fun.py`. `approximation/` makes one from data, and `arithmetic.py` combines them. `tensors.py`
has the algebra of vectors.
"""

from . import arithmetic, cell_rules, comparisons, linear_algebra, normal, tangent  # noqa: F401  (registers rules)
from .approximation import expansion  # noqa: F401  (registers rules)
