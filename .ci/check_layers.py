"""Fail if a module of opspace imports from a folder that stands after its own, or beside it.

Imports under `if TYPE_CHECKING:` are passed over. They never run, and let a signature name a higher layer's type.
"""

import ast
import sys
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SHARED = ["errors", "machine", "limits", "arrays", "arguments", "extras", "threads", "progress", "kernels"]
LAYERS = [
    *SHARED,
    *("polynomials", "linalg", "domains", "spaces", "refinement", "operators", "queries", "io", "functions"),
    *("elements", "equations", "forms", "assembly", "solvers", "calls", "conformance", "__init__"),
]
# Within a layer: what each folder may import from the others. "." is the layer's own files.
FOLDERS = {
    "linalg": {".": ["direct"], "direct": [], "eigen": [".", "direct"]},
    "domains": {".": [], "meshes": ["."], "polygons": [".", "meshes"], "fibred": ["."]}
    | {"shapes": [".", "meshes", "polygons", "fibred"]},
    "spaces": {
        ".": [],
        "simplex": ["."],
        "piecewise": [".", "simplex"],
        "fibred": [".", "simplex"],
        "solids": [".", "simplex"],
        "rational": [".", "piecewise"],
    },
    "refinement": {".": [], "narrow": ["."]},
    "io": {".": ["meshes"], "meshes": ["."], "pictures": ["."]},
    "functions": {
        ".": ["approximation", "tensors"],
        "approximation": [".", "tensors"],
        "tensors": [".", "approximation"],
    }
    | {"elements": ["."]},
    "elements": {".": [], "rational": ["."]},
    "equations": {".": [], "vectors": ["."]},
    "forms": {".": ["graph", "posedness"], "graph": ["."], "posedness": [".", "graph"]},
    "assembly": {".": ["inverses"], "inverses": []}
    | {method: [".", "inverses"] for method in ("weighted", "galerkin", "tau")}
    | {method: [".", "inverses", "galerkin"] for method in ("plates", "rational")},
    "solvers": {"adaptivity": [], "marching": [], ".": ["adaptivity", "distributed", "marching"]}
    | {"time": [".", "adaptivity", "distributed"]}
    | {"eigen": [".", "adaptivity", "distributed"], "distributed": [".", "adaptivity", "eigen"]},
}


def running_nodes(node):
    """A node and all below it, less what only a type checker reads."""
    yield node
    is_for_types = isinstance(node, ast.If) and ast.unparse(node.test) in ("TYPE_CHECKING", "typing.TYPE_CHECKING")
    for child in node.orelse if is_for_types else ast.iter_child_nodes(node):
        yield from running_nodes(child)


def imported_names(path):
    package = ".".join(path.relative_to(ROOT).parent.parts)
    for node in running_nodes(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ((node.lineno, f"{module}.{alias.name}") for alias in node.names)


def place_of(parts):
    """The layer and the folder within it, for the parts of a dotted name after `opspace`."""
    layer, folder, *_ = (*parts, "__init__", "__init__")
    return layer, folder if (ROOT / "opspace" / layer / folder).is_dir() else "."


def may_import(own, other):
    if own[0] != other[0]:
        return other[0] in LAYERS[: LAYERS.index(own[0])]
    return own == other or other[1] in FOLDERS[own[0]][own[1]]


def violations():
    for path in sorted((ROOT / "opspace").rglob("*.py")):
        parts = path.relative_to(ROOT).with_suffix("").parts[1:]
        layer, folder = own = place_of(parts)
        if layer not in LAYERS or folder not in FOLDERS.get(layer, "."):
            yield f"{path.relative_to(ROOT)}: its folder has no place in the order of the layers"
            continue
        for line, name in imported_names(path):
            package, *rest = name.split(".")
            other = place_of(rest)
            gathers_its_folders = parts == (other[0], "__init__")
            if package == "opspace" and not gathers_its_folders and not may_import(own, other):
                yield f"{path.relative_to(ROOT)}:{line}: it must not import {name}"


if __name__ == "__main__":
    sys.exit("\n".join(violations()) or None)
