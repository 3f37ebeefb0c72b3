"""Time stepping.

Start with `evolve.py`. `schemes.py` has the formulas, `stepper.py` takes one step, and `marching.py` chooses their
lengths.
"""
