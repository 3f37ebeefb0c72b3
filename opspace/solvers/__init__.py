"""From arrays to answers.

Start with `solve.py`, which leads to `linear.py` or `newton.py`; `eigen.py` has `eigs`, and `time/` has `evolve`.
`adaptivity/` chooses the degree for all of them, and `distributed/` solves over MPI.
"""
