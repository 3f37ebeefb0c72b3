"""Finer cells.

Start with `splitting.py`, which refines locally; `halving.py` does so everywhere. `overlay.py` joins two refinements,
and `matching.py` cuts until periodic parts agree.
"""
