"""What a user calls to solve equations.

Start with `problem.py`. `functions.py` has `solve`, `eigs` and `evolve`, each of which makes a `Problem` for one call.
"""
