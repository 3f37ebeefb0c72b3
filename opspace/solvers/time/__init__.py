"""Time stepping.

Start with `evolve.py`, and then `task.py`, which compares the runs that `runner.py` makes. `marching.py` follows a
schedule of steps, and `adaptive.py` chooses them by the rules of `control.py`. `steppers/` takes one, and
`exponential.py` needs none. `unseen/` looks for what steps would miss, and `breakdown.py` finds out why a run stopped.
"""
