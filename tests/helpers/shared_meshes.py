"""What the tests under MPI share."""

import numpy as np
from meshes import box_arrays, shuffled

from opspace import Mesh


def box(dim, count):
    names = {
        "west": lambda x, *_: x == 0,
        "east": lambda x, *_: x == 1,
        "sides": lambda x, *rest: np.isin(np.round(rest, 12), (0, 1)).any(axis=0),
    }
    regions = {"left": lambda x, *_: x < 0.5, "right": lambda x, *_: x >= 0.5}
    return Mesh(*shuffled(*box_arrays(dim, count, 0.15), seed=1), names, regions)


def smooth(x, y, z=0):
    return np.exp(x - z) * np.cos(y)
