"""Banded-block-banded matrices, orderings, factorisations and Krylov methods."""
