"""Trees of cells."""

import numpy as np
import pytest
from meshes import box_arrays

from opspace import Mesh


@pytest.mark.parametrize(("dim", "count", "least"), [(2, 7, 7), (3, 5, 50)])
def test_the_first_cut_of_a_box_is_a_plane_of_the_grid(dim, count, least):
    """With an odd count, the middle goes through cells, and parts far more neighbours."""
    cells = Mesh(*box_arrays(dim, count)).triangulation
    halves = cells.leaves >> (int(cells.leaves.max()).bit_length() - 1)
    (first, _), (second, _) = cells.interfaces
    assert np.count_nonzero(halves[first] != halves[second]) == least
    assert len(set(cells.leaves)) == len(cells.cells)
