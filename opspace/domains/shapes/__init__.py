"""Regions of the plane with curved edges, which mesh themselves.

Start with `shape.py`. A shape is a list of the edges of `paths.py`. `crossings.py` finds where those meet,
`arrangement.py` combines shapes, and `meshing.py` gives the curved cells.
"""

from . import stand_ins  # noqa: F401  (registers rules)
