"""Galerkin's method for equations of fourth order in the plane.

Start with `method.py`. `slopes.py` adds the unknowns on the edges, `hessian.py` has the second derivatives that those
give, and `weak_form.py` and `edges.py` integrate by parts.
"""
