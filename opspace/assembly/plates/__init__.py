"""Galerkin's method for equations of fourth order: plates in the plane, and beams on an interval.

Start with `method.py` or `beams.py`. `weak_form.py` integrates by parts, with the conditions of `supports.py`,
`edges.py` and `ends.py`. `hessian.py` has the second derivatives of a plate.
"""
