"""What the user wrote: expressions in unknowns, and the equations between them.

Start with `expression.py` and its `arithmetic.py`. `vectors/` reduces tensors to scalar unknowns, and `numbers.py` does
so for unknown numbers. `time.py` has `Dt` and data that varies, which `signals.py` watches.
"""

from . import arithmetic  # noqa: F401  (registers rules)
