"""Vector unknowns, and the natural conditions that they need.

Start with `tensor.py`, which is what users write with. `system.py` is the one place where that is reduced to scalar
equations, and where results are put together again. It writes out `Free` by `natural.py`.
"""
