"""Continuous rational functions on tetrahedra. `shapes.py` has the functions, and `modes.py` the element."""
