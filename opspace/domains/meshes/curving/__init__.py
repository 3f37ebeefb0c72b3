"""Curved cells. `surfaces.py` finds where their edges and faces lie, and `blending.py` makes a map from those."""
