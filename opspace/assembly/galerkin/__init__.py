"""Galerkin's method in the continuous basis: hp finite elements.

Start with `method.py`. `weak_form.py` integrates by parts, `bilinear_form.py` computes the `integrands.py`,
`lifting.py` fits Dirichlet data, and `assembly.py` joins them at one degree. `parts.py` takes that behind the wall,
where `condensation.py` and `velocities.py` make its matrices smaller.
"""
