"""One variable: the Jacobi polynomials p_m on [0, 1], orthogonal for (1 - t)^alpha t^beta.

Start with `jacobi.py`, the recurrence. `ladders.py` changes the parameters, `gauss.py` and `tables.py` give rules and
values, and `semiclassical.py` has the weights of curved domains.
"""
