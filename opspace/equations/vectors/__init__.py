"""Vector and tensor unknowns.

Start with `tensor.py`, which is what users write with. `system.py` is the one place where that is reduced to scalar
equations, and where results are put together again.
"""
