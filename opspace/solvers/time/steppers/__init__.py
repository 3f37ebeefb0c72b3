"""One step in time. Start with `schemes.py`; `implicit.py` solves their equations, and `imex.py` has SBDF2."""
