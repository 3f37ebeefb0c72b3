"""`Fun`, and the adaptive approximation that builds one."""

from . import arithmetic, expansion  # noqa: F401  (registers rules)
