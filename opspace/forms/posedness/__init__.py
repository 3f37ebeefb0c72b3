"""Whether a problem has one solution, as far as that can be told before it is discretised; and what to say if not.

Start with `conditions.py`, which counts them. `null_space.py` finds free rigid motions and pressures, `dispersion.py`
finds waves that grow, and `recognition.py` names the problems that no method takes.
"""
