"""From arrays to answers.

Start with `solve.py`, which leads to `linear.py`, or through `nonlinear.py` to `newton.py` and `continuation.py`.
`factorization.py` keeps a linear task for more data, `assembled.py` gives its matrices, `eigen/` does the work of
`eigs`, and `time/` that of `evolve`. `choice.py` picks the method and `adaptivity/` the degree for all of them, and
`distributed/` solves over MPI.
"""
