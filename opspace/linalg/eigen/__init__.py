"""Eigenvalues of sparse pencils.

Start with `spectrum.py`, which places the shifts. `block_krylov.py` finds the values near one.
"""
