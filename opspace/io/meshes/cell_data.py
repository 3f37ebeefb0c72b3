"""Which array of cell data holds the regions, in formats that give them no place of their own."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ...arrays import Array
from ...errors import FormatError
from .contents import Contents

# Those of well-known programs, in which zero means no region.
_KNOWN = re.compile(r"gmsh:physical|(medit|tetgen|nastran|ugrid):ref|su2:tag|netgen:index|CellEntityIds")
_LIKELY = re.compile(r"(?i)(?<![a-z])mat|region|domain|marker|attribute|physical|tag|label|zone|block|(?<![a-z])ref")
# Numbers of cells or of partitions, and what other programs note for themselves.
_NEVER = re.compile(r"(?i)vtk|gmsh:|obj:|cell_tags|.*(global|original|pedigree|proc|rank|partition|ghost)")
_NUMBERING = re.compile(r"(?i)(cell|elem(ent)?)?[ _]?(ids?)?")
_MOST_VALUES = 256  # an array of unknown meaning that has more is taken for data


def is_known(name: str) -> bool:
    """Whether an array of this name surely holds regions."""
    return bool(_KNOWN.fullmatch(name))


def name_regions(contents: Contents, pieces: Sequence[tuple[Array, Mapping[str, Array]]]) -> None:
    """Each piece has its cells, and arrays with an entry for each."""
    arrays: dict[str, list[tuple[Array, Array]]] = {}
    for cells, data in pieces:
        for name, values in data.items():
            if len(values) != len(cells):
                raise FormatError(
                    f"the array {name!r:.80} was read with {len(values):,} entries for {len(cells):,} cells"
                )
            arrays.setdefault(name, []).append((cells, values))
    joined = {name: tuple(map(np.concatenate, zip(*parts, strict=True))) for name, parts in arrays.items()}
    whole = [name for name, (_, tags) in joined.items() if np.isfinite(tags).all() and (tags == np.rint(tags)).all()]
    if known := list(filter(is_known, whole)):
        for name in known:
            contents.tag(joined[name][0], joined[name][1])
        return
    possible = [name for name in whole if not (_NEVER.match(name) or _NUMBERING.fullmatch(name))]
    chosen = list(filter(_LIKELY.search, possible)) or [
        name
        for name in possible
        if joined[name][1].dtype.kind in "iu" and len(np.unique(joined[name][1])) <= _MOST_VALUES
    ]
    # Arrays on separate cells do not compete, as where one marks the cells and another their sides.
    is_named = np.zeros(contents.count, dtype=bool)
    for name in chosen:
        cells, tags = joined[name]
        if is_named[cells].any():
            contents.notes.append(f"its regions were read from the array {chosen[0]!r}, and not from {name!r}")
        else:
            is_named[cells] = True
            contents.tag(cells, tags, untagged=None)
