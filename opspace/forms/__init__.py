"""What can be read off a differential operator.

Start with `form.py`, which writes one as a sum of terms. `symbol.py` tells the type of a system from those, `fluxes.py`
finds what crosses the sides of cells, and `gathering.py` writes the derivatives along a simplex's own edges.
"""
