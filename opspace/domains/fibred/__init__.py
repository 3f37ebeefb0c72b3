"""Curved domains that are one cell, swept out by a fibre along an axis.

Start with `base.py`, of which `curved.py` has the public cases.
"""
