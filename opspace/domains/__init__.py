"""Geometry: domains, their quadrature grids, and the choice of parts of their boundary.

The files here are what all domains share, and the single cells. Start with `domain.py`, the interface, and then
`triangulation.py`, which holds simplices as arrays. Each folder is one kind of larger domain.
"""
