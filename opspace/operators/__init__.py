"""Lazy operators, their binding to spaces by a search of the parameter lattice, and their matrices.

Start with `operator.py`, the algebra, and `bound.py`, what binding gives. `search.py` finds the paths.
`basic.py`, `differential.py`, `boundary.py` and `curved.py` have the operators themselves.
"""
