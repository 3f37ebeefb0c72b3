"""Galerkin's method on a mesh whose cells are shared among the ranks of an MPI communicator.

Start with `task.py`. `team.py` keeps the ranks in step, `layout.py` says which owns each mode, and `condensation.py`
and `interface.py` solve.
"""
