"""`Fun`, and the adaptive approximation that builds one."""

from . import arithmetic  # noqa: F401  (registers rules)
