"""Galerkin's method in the continuous basis: hp finite elements.

Start with `method.py`. `weak_form.py` places the integrals on cells and `patches.py` of the boundary, and
`assembler.py` makes them arrays on a `trial_space.py`. `bilinear_form.py` and `cell_terms.py` give the matrices of the
cells, `solver.py` factorises those unassembled, and `lifting.py` fits Dirichlet data.
"""
