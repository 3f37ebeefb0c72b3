"""Discretisations, error estimates, `solve` and `factorize`."""
