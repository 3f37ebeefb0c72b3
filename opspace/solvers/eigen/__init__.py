"""Eigenvalue problems.

Start with `eigs.py`, and then `task.py`, which finds the values at one degree and estimates their errors. `pairs.py`
takes them from a discrete problem.
"""
