"""Unknowns, expressions and equations, and what can be read off them symbolically."""
