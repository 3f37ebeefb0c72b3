"""Geometry: domains, their quadrature grids, and the choice of parts of their boundary."""
