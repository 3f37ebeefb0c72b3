"""Choosing the degree and the cells, and estimating the error.

Start with `task.py`, which says what can be refined, and `driver.py`, which decides whether the cells are kept. If they
are, `estimator.py` is the error estimator. If not, `refining.py` takes the rounds, by the errors of `indicators.py`.
`geometry.py` adds those of curved cells and of rounded coordinates.
"""
