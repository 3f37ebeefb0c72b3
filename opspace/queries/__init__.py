"""What users ask of a series once they have it: extrema, roots, antiderivatives, and cuts along a segment.

Start with `charts.py`, which shows a series on any domain as a function on boxes. `extrema.py` and `roots.py` search
those.
"""
