"""Bases: their evaluation and transforms, and the one-step rules that each family registers."""

from . import extensions, fibred_rules, jacobi_rules, piecewise_rules, prism, pyramid  # noqa: F401  (registers rules)
