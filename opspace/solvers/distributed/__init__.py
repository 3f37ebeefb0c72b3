"""Galerkin's method on a mesh whose cells are shared among the ranks of an MPI communicator.

Start with `call.py`. Each rank runs the usual task on its `Share` of the cells (`share.py`), by `method.py`, `space.py`
and `discrete_problem.py`. `team.py` keeps the ranks in step, and `ownership.py` says which owns each mode.
`skeleton.py`, `condensation.py` and `interface.py` solve, and `spectrum.py` finds eigenvalues.
"""
