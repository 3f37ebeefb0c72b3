"""Fail if a module of opspace imports from a layer that stands after its own."""

import ast
import sys
from importlib.util import resolve_name
from pathlib import Path

SHARED = ["errors", "limits", "arrays", "arguments", "extras", "threads", "progress", "kernels"]
FOLDERS = ["polynomials", "linalg", "domains", "spaces", "operators", "io", "functions", "equations", "solvers"]
LAYERS = [*SHARED, *FOLDERS, "__init__"]
ROOT = Path(__file__).resolve().parents[1]


def imported_names(path):
    package = ".".join(path.relative_to(ROOT).parent.parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ((node.lineno, f"{module}.{alias.name}") for alias in node.names)


def violations():
    for path in sorted((ROOT / "opspace").rglob("*.py")):
        own = path.relative_to(ROOT).with_suffix("").parts[1]
        if own not in LAYERS:
            yield f"{path.relative_to(ROOT)}: {own} has no place in the order of the layers"
            continue
        for line, name in imported_names(path):
            package, layer, *_ = (*name.split("."), "__init__")
            if package == "opspace" and layer not in LAYERS[: LAYERS.index(own) + 1]:
                yield f"{path.relative_to(ROOT)}:{line}: {own} must not import {name}"


if __name__ == "__main__":
    sys.exit("\n".join(violations()) or None)
