"""Nonlinear terms, as graphs of pointwise functions that can be differentiated and run on a grid.

Start with `graph.py`. `ufuncs.py` has the derivative of each function, `terms.py` turns an expression into a graph, and
`linearisation.py` gives the linear terms that stand for one while a method is chosen.
"""
