"""The assignment problem."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from ..arrays import Array


def best_pairing(scores: Array) -> Array:
    """The column of each row, in the one-to-one pairing with the highest total score."""
    if len(scores) <= 1:
        return np.asarray(scores.argmax(axis=1)) if scores.size else np.zeros(0, dtype=int)
    columns: Array = min_weight_full_bipartite_matching(sparse.csr_array(1.0 + scores.max() - scores))[1]
    return columns
