"""Finding features of a callable that are too narrow for sampling, and cutting cells until sampling sees them.

Start with `features.py`, which tells the hidden ones, and `cuts.py`. `search.py` finds peaks by branch and bound, on
the `charts.py` of a domain. `enclosures.py` gets the bounds from the callable, by the arithmetic of `intervals.py`.
"""
