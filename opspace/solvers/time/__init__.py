"""Time stepping.

Start with `evolve.py`, and then `task.py`, which plans the runs at one degree. `marching.py` follows a schedule of
steps, and `adaptive.py` chooses them by the rules of `control.py`. `steppers/` takes one, and `exponential.py`
needs none. `roughness.py`, `growth.py` and `fading.py` look for what steps would miss, and `breakdown.py` finds out
why a run stopped.
"""
