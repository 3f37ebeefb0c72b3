"""Vectors and tensors, as arrays of scalar operands.

Start with `algebra.py`. `linear_algebra.py` adds NumPy's functions of arrays, and `normal.py` has `Normal`.
"""
