"""From elements to the entries of a vector.

`function_space.py` numbers the modes of all the unknowns on a mesh, and finds those that are not free. `ties.py` makes
some of them combinations of others.
"""
