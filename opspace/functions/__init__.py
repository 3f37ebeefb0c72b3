"""`Fun`, and the adaptive approximation that builds one."""

from . import arithmetic, expansion, tangent  # noqa: F401  (registers rules)
