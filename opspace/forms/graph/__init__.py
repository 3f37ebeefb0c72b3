"""Pointwise functions of unknowns and data, as graphs that can be differentiated and run on a grid.

Start with `nodes.py`. `derivatives.py` has the chain rule in space, and `polynomial.py` the normal form in which like
terms meet. `terms.py` reads an expression into graphs, and `linearisation.py` freezes their derivatives at a state.
"""
