"""From a problem to arrays, with a folder for each method.

Start with `discretisation.py`, which is all that the solvers see, and then `method.py`, which says what a method must
give. The methods share the rest: `pointwise.py` for nonlinear terms, `forcing.py` for data, `structure.py` and
`preconditioning.py` for inverses, and `strong.py` for rows that are not integrated by parts.
"""
