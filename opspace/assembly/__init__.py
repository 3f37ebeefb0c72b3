"""From a form to arrays, with a folder for each method.

Start with `discrete_problem.py`, which is all that the solvers see, and then `assembler.py` and `method.py`, which say
what a method must give. The methods share the rest: `function_space.py` and `ties.py` number the modes, `pointwise.py`
has nonlinear terms, `forcing.py` data, `strong.py` rows that are not integrated by parts, and `inverses/` the solves.
"""
