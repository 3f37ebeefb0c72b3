"""Sparse direct solvers: nested dissection and multifrontal factorisation.

Start with `factorise.py`, which chooses among them. `dissection.py` orders the unknowns, `fronts.py` finds the shape of
the factors, and `compiled.py` and `frontal.py` compute them.
"""
