"""Choosing cells and their degrees, for functions and for solutions alike.

Start with `loop.py`. `layout.py` turns each `Indicator` into the next cells and degrees: `marking.py` chooses the cells
and `grading.py` their layers, by what `decay.py` reads off each cell's series. `samples.py` expands a callable cell by
cell, `breaks.py` finds its jumps and kinks, and `approximation.py` refines until it is resolved.
`narrow/` finds the features that lie between the samples.
"""
