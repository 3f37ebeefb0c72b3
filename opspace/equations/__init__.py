"""What the user wrote, and what can be read off it before anything is discretised.

Start with `expression.py`, and then `problem.py`, which sorts equations by where they hold. `form.py` and `symbol.py`
find their terms and their type, `posedness/` checks their conditions, and `data.py` expands their right sides.
`split.py` separates the mass and the terms of `nonlinear/`, and `evolution.py` reads equations in time.
"""
