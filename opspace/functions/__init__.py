"""`Fun`, and what can be done with one.

Start with `fun.py`. `approximation/` makes one from data, and `arithmetic.py` combines them. `modulus.py`
has `abs` and roots, `numpy_functions.py` the rest of NumPy, `tensors/` the algebra of vectors,
and `elements/` the nodal bases.
"""

from . import arithmetic, cell_rules, comparisons, modulus, numpy_functions, tangent  # noqa: F401  (registers rules)
from .approximation import expansion  # noqa: F401  (registers rules)
from .tensors import linear_algebra, normal  # noqa: F401  (registers rules)
