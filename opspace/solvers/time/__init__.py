"""Time stepping.

Start with `evolve.py`. `run.py` crosses the time in slabs, each a `task.py` for the adaptive loop. `march.py` takes the
steps of a slab and sums up their errors, `chosen.py` and `control.py` choose their lengths, and `steppers/` takes one.
`exponential.py` needs none. `roughness.py`, `pulses.py` and `growth.py` find what a long step would pass over.
"""
