"""From data to a series.

Start with `expansion.py`, which makes a `Fun` on given cells, by way of `adaptive.py` and `sampling.py`. `refining.py`
splits the cells where those cannot hold a function, and `resolution.py` serves a solver that is doing so.
"""
