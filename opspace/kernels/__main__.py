"""`python -m opspace.kernels` compiles every loop now, so that no later program waits for that."""

import sys

from . import compiled, multifrontal, recurrence, stencil

for module, dtype in (recurrence, float), (stencil, float), (multifrontal, float), (multifrontal, complex):
    if compiled(module, float("inf"), dtype) is None:
        sys.exit("nothing was compiled: that needs the `fast` extra, and a folder that can be written")
