"""Pictures by matplotlib. Each call returns its axes.

Start with `functions.py`, which chooses the kind of picture. `scalars.py` and `vectors.py` draw those on a `View`, and
`structure.py` has meshes, matrices and coefficients.
"""

from . import structure  # noqa: F401  (registers rules)
