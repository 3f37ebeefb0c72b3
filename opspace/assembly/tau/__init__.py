"""The tau method: equations and conditions as rows, solved by least squares.

Start with `method.py`. `rows.py` makes the rows, and `joins.py` those between cells.
"""
