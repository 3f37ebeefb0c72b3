"""Finite elements: how the modes of a cell join those of its neighbours, for each kind of unknown.

Start with `element.py`. Each other file has one element. `LinearProblem.elements` chooses them from the equations, and
`assembly/function_space.py` numbers their modes on a mesh.
"""
