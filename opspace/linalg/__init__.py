"""Linear algebra that knows nothing of functions.

Start with `lattice.py`, the index sets, and `banded.py`, the matrices on them. `iteration.py` checks every solve
against its operator. `direct/` factorises, and `eigen/` finds eigenvalues.
"""
