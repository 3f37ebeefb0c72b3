"""What the user wrote, and what can be read off it before anything is discretised.

Start with `expression.py` and its `arithmetic.py`, and then `problem.py`, which sorts equations by where they hold.
`forms/` finds their terms and their type, `posedness/` checks their conditions, and `data.py` expands right sides.
`split.py` separates the mass and the terms of `nonlinear/`, `evolution.py` reads equations in time, and
`signals.py` watches their data.
"""

from . import arithmetic  # noqa: F401  (registers rules)
