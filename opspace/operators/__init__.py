"""Lazy operators, their binding to spaces by a search of the parameter lattice, and their matrices."""
