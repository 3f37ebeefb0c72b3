"""Choosing cells and their degrees, for functions and for solutions alike.

Start with `loop.py`. `marking.py` turns error indicators into the next cells and degrees, by what `decay.py` reads off
each cell's series. `samples.py` expands a callable cell by cell, `breaks.py` finds its jumps and kinks, and
`approximation.py` refines until it is resolved.
"""
