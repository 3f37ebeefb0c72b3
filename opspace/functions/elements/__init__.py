"""Nodal finite elements. `nodal.py` makes the basis that is dual to any functionals, and `classical.py` names some."""
