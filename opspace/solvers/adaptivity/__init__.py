"""Choosing the degree and the cells, and estimating the error.

Start with `task.py`, which says what can be refined, and `estimator.py`, which judges it. `driver.py` carries a task
out in one of the `ways.py`: on kept cells by `degrees.py`, or by `refining.py`. Both run `refinement/loop.py`.
"""
