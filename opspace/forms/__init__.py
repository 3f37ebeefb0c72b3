"""Equations lowered from operators to one graph, and what can be read off that.

Start with `form.py`, which holds what does not depend on the cells, and then `placed_form.py`, which puts that on
some. `lowering.py` has the rule of each operator, `differential.py` the one pass that finds fluxes, and `graph/` the
nonlinear terms. `symbol.py` tells the type of a system, and `posedness/` checks its conditions.
"""
