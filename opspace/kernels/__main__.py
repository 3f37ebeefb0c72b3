"""`python -m opspace.kernels` compiles every loop now, so that no later program waits for that."""

import sys

from . import compiled, multifrontal, recurrence, stencil

for module, dtype in (recurrence, float), (stencil, float), (multifrontal, float), (multifrontal, complex):
    if compiled(module, float("inf"), dtype) is None:
        sys.exit(
            "the loops were not compiled: that needs the `fast` extra, executable memory, and a folder to write in"
        )
