"""Choosing the degree and the cells, and estimating the error.

Start with `task.py`, which says what can be refined. `loop.py` refines it, and `estimator.py` is the error estimator.
"""
