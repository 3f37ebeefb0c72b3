"""Finite elements: how the modes of a cell join those of its neighbours, for each kind of unknown.

Start with `element.py`. Each other file or folder has one element. `PlacedForm.elements` chooses them from the
equations, and `assembly/function_space.py` numbers their modes on a mesh.
"""
