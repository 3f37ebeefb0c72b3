"""From a problem to arrays, with a folder for each method.

Start with `method.py`, which says what a method must give.
"""
