"""Abaqus input files, which CalculiX shares: nodes, elements, sets and surfaces, in parts and instances or without."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ....arrays import Array
from ....errors import FormatError
from ..contents import (
    HEXAHEDRON,
    LINE,
    PYRAMID,
    QUAD,
    SIDES,
    SOLIDS,
    SURFACES,
    TETRA,
    TRIANGLE,
    WEDGE,
    CellType,
    Contents,
    Labels,
)
from ..node_orders import MIDDLES, second_order
from ..source import Source, damaged, unsupported
from ..stream import Lines, whole
from .abaqus_cards import Card, cards_of, nodes_of, placed

# Keywords that make or move nodes or elements.
_REFUSED = [
    "NGEN",
    "NFILL",
    "NCOPY",
    "NMAP",
    "ELGEN",
    "ELCOPY",
    "IMPORT",
    "IMPERFECTION",
    "SYMMETRICMODELGENERATION",
    "PERIODICMEDIA",
]
# Element types, by the pattern of their names. Its group is the number of nodes.
_SOLID = re.compile(r"(?:(?:[AFQ]|DC?|EM|E)?C3D|[FQ]3D|COH3DT?|GK3D|SC|CSS)(\d\d?)[A-Z]*")
_SURFACE = re.compile(r"(?:C(?:PS|PEG?|G?AX)|(?:[AD]C|DCC|EMC|COH|WARP)(?:2D|AX)|(?:SFM|M|R)3D|STRI|D?S)(\d)[A-Z]*5?")
_LINE = re.compile(r"(?:T[23]D|R2D|DCC?1D|AC1D|RAX|[SM]AX|DSAX|RB[23]D|B[23]|PIPE[23]|ELBOW3|FRAME)\w+")
_NO_EXTENT = re.compile(r"MASS|ROTARYI|HEATCAP|(?:SPRING|DASHPOT|CONN|DCOUP|GAP|DGAP|JOINT|ITS)\w*")
_VARIABLE = re.compile(r"C3D27\w*|C3D15V\w*|(?:GK|COH)\w+")  # these may list more nodes than their names say, or fewer
# The corners of the faces S1, S2, ...
_FACES = {
    TRIANGLE: "01 12 20",
    QUAD: "01 12 23 30",
    TETRA: "012 031 132 230",
    PYRAMID: "0123 041 142 243 340",
    WEDGE: "012 354 0341 1452 2530",
    HEXAHEDRON: "0123 4765 0451 1562 2673 3740",
}
_LAYOUTS = second_order(**MIDDLES | {"hexahedron27": MIDDLES["hexahedron20"] + " 06 02 46 05 16 27 07"})


def read(source: Source, contents: Contents) -> None:
    """Each instance of a part is a piece of the mesh, and so is all that stands outside them."""
    parts, instances, outside = _grouped(cards := list(cards_of(source)))
    if not any(card.keyword == "NODE" for card in cards):
        raise FormatError("it has neither the keyword *NODE of an Abaqus mesh, nor the heading of a UCD file")
    contents.layouts = _LAYOUTS
    if not instances:
        instances = [(name, cards, None) for name, cards in parts.items()]
    model = _Model(contents)
    for name, cards, placing in instances:
        model.add(cards, name, placing, is_one_of_many=len(instances) > 1)
    model.add(outside, "", None, is_one_of_many=False)
    model.name_sets()
    if len(instances) > 1 and (doubled := contents.join_pieces()):
        contents.notes.append(f"its instances touch with {doubled:,} doubled nodes, and were joined there")


def _grouped(cards: list[Card]) -> tuple[dict[str, list[Card]], list[tuple[str, list[Card], Card | None]], list[Card]]:
    parts, instances, outside = dict[str, list[Card]](), list[tuple[str, list[Card], Card | None]](), list[Card]()
    current, opened = outside, list[str]()
    for card in cards:
        if card.keyword in _REFUSED or (card.keyword == "INSTANCE" and "LIBRARY" in card.options):
            raise unsupported(f"the keyword *{card.keyword}" + " with a library" * (card.keyword == "INSTANCE"))
        if card.keyword == "PART":
            current = parts[card.option("NAME").upper()] = []
        elif card.keyword == "INSTANCE":
            if (part := card.option("PART")).upper() not in parts:
                raise FormatError(f"an instance is of the part {part!r:.80}, which the file does not define")
            instances.append((card.option("NAME"), current := [*parts[part.upper()]], card))
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            current = outside
        else:
            current.append(card)
        if card.keyword in ("PART", "INSTANCE", "ASSEMBLY"):
            opened.append(card.keyword)
        elif opened and card.keyword == "END" + opened[-1]:
            opened.pop()
    if opened:
        raise damaged(f"*END {opened[-1]} is missing")
    return parts, instances, outside


@dataclass
class _Scope:
    """The elements of an instance, by their labels. Those with no extent have the cell -1."""

    prefix: str
    labels: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    cells: Array = field(default_factory=lambda: np.zeros(0, dtype=int))


class _Model:
    """Names are the same in any case, and are kept in capitals. A set of an instance is also `instance.set`."""

    def __init__(self, contents: Contents) -> None:
        self._contents, self._scopes = contents, dict[str, _Scope]()
        self._sets: dict[str, list[Array]] = {}
        self._surfaces: dict[str, list[Array]] = {}
        self._spellings: dict[tuple[bool, str], dict[str, None]] = {}
        self._blocks: list[tuple[CellType, Array, Array]] = []  # with the cells, and their corners among all points

    def add(self, cards: list[Card], name: str, placing: Card | None, is_one_of_many: bool) -> None:
        self._scopes[name.upper()] = scope = _Scope(f"{name}." if name else "")
        self._is_one_of_many = is_one_of_many
        labels, points = nodes_of(cards)
        first = self._contents.add_points(points if placing is None else placed(points, placing))
        nodes = Labels(labels, points)
        for card in (each for each in cards if each.keyword == "ELEMENT"):
            self._add_elements(card, scope, nodes, points, first)
        for card in (each for each in cards if each.keyword == "ELSET"):
            self._define(card.option("ELSET"), scope, self._members(card, scope))
        for card in (each for each in cards if each.keyword == "SURFACE"):
            self._add_surface(card, scope)
        if is_one_of_many:
            self._contents.name(name, scope.cells[scope.cells >= 0])

    def name_sets(self) -> None:
        for (is_surface, key), spellings in self._spellings.items():
            cells = np.concatenate((self._surfaces if is_surface else self._sets)[key])
            for spelling in spellings:
                self._contents.name(spelling, cells[cells >= 0])

    def _define(self, name: str, scope: _Scope, cells: Array, is_surface: bool = False) -> None:
        key = (scope.prefix + name).upper()
        (self._surfaces if is_surface else self._sets).setdefault(key, []).append(cells)
        spellings = [name, scope.prefix + name] if self._is_one_of_many else [name]
        self._spellings.setdefault((is_surface, key), {}).update(dict.fromkeys(spellings))

    def _add_elements(self, card: Card, scope: _Scope, nodes: Labels, points: Array, first: int) -> None:
        kind = card.option("TYPE").upper()
        if _NO_EXTENT.fullmatch(kind):
            labels = np.array(re.findall(r"(?m)^[ \t]*([0-9]{1,18})", card.text), dtype=int)
            cells = np.full(len(labels), -1)
        elif any(f"{name}." in card.text.upper() for name in self._scopes if name and not scope.prefix):
            raise unsupported("elements that join the nodes of instances")
        else:
            shape, rows = _elements(kind, card.lines())
            labels, own = rows[:, 0], nodes.rows(rows[:, 1:])
            if shape is LINE and own.shape[1] == 3 and own.min(initial=0) >= 0:
                # Abaqus has the middle node second, and some programs that write its format have it last.
                lengths = np.linalg.norm(points[own[:, 1:]] - points[own[:, :1]], axis=2)
                own = np.where(lengths[:, :1] > lengths[:, 1:], own, own[:, [0, 2, 1]])
            self._blocks.append((shape, cells := self._contents.add(shape, own), first + own[:, : shape.corners]))
        scope.labels, scope.cells = np.append(scope.labels, labels), np.append(scope.cells, cells)
        if "ELSET" in card.options:
            self._define(card.option("ELSET"), scope, cells)

    def _members(self, card: Card, scope: _Scope) -> Array:
        if (instance := card.options.get("INSTANCE", scope.prefix[:-1]).upper()) not in self._scopes:
            raise FormatError(f"a set is of the instance {instance!r:.80}, which the file does not define")
        scope = self._scopes[instance]
        if "GENERATE" not in card.options:
            return self._cells([word for row in card.rows() for word in row], scope)
        is_member = np.zeros(len(scope.labels), dtype=bool)
        for low, high, step in whole(card.lines().columns(0, 3, default=0), "a set").tolist():
            is_member |= (
                (low <= scope.labels) & (scope.labels <= (high or low)) & ((scope.labels - low) % (step or 1) == 0)
            )
        return np.asarray(scope.cells[is_member])

    def _cells(self, words: list[str], scope: _Scope) -> Array:
        """For the labels of elements, and the names of sets."""
        found, labels = [np.zeros(0, dtype=int)], dict[str, list[int]]()
        for word in (each.upper() for each in words if each):
            instance, _, label = (key := scope.prefix.upper() + word).rpartition(".")
            if re.fullmatch(r"[0-9]{1,18}", label) and instance in self._scopes:
                labels.setdefault(instance, []).append(int(label))
            elif keys := [key] * (key in self._sets) or [
                own for name in self._scopes if (own := f"{name}.{word}") in self._sets
            ]:
                found += [part for own in keys for part in self._sets[own]]
            else:
                raise FormatError(f"it refers to the set {word!r:.80}, which it has not defined")
        for instance, own_labels in labels.items():
            known = self._scopes[instance]
            found.append(known.cells[np.isin(known.labels, own_labels)])
            if len(missing := np.setdiff1d(own_labels, known.labels)):
                self._contents.notes.append(f"a set has element {missing[0]}, which is missing from the file")
        return np.unique(np.concatenate(found))

    def _add_surface(self, card: Card, scope: _Scope) -> None:
        name = card.option("NAME")
        if (kind := card.options.get("TYPE", "ELEMENT").upper()) != "ELEMENT" or {"COMBINE", "CROP"} & {*card.options}:
            why = f"is of the type {kind}" if kind != "ELEMENT" else "is made from other surfaces"
            return self._contents.notes.append(f"the surface {name!r} {why}, and gives no name")
        by_face: dict[str, list[str]] = {}
        for word, face, *_ in ([*row, ""] for row in card.rows()):
            by_face.setdefault(face.upper(), []).append(word)
        for face, words in by_face.items():
            for cells in self._faces(self._cells(words, scope), face):
                self._define(name, scope, cells, is_surface=True)

    def _faces(self, cells: Array, face: str) -> Iterator[Array]:
        """A face of each cell; with none given, all that no other cell has. A shell or a line is its own face."""
        top = max((shape.dim for shape, *_ in self._blocks), default=0)
        for shape, own, corners in self._blocks:
            if not (is_chosen := np.isin(own, cells)).any():
                continue
            if shape.dim < top or shape is LINE or face in ("SPOS", "SNEG"):
                yield own[is_chosen]
                continue
            faces = {f"{letter}{n}": each for letter in "SE" for n, each in enumerate(_FACES[shape].split(), 1)}
            if face and face not in faces:
                raise unsupported(f"the face {face!r:.20} of a {shape.name}")
            for places in [faces[face]] if face else _FACES[shape].split():
                sides = self._contents.add(SIDES[len(places)], corners[is_chosen][:, list(map(int, places))], first=0)
                self._contents.maybe_inner.append(sides[: len(sides) * (not face)])
                yield sides


def _elements(kind: str, lines: Lines) -> tuple[CellType, Array]:
    """Rows of a label and the nodes. A long one goes on in the next line."""
    if _LINE.fullmatch(kind):
        shape, size = LINE, int(lines.widths.max(initial=3)) - 1
        is_oriented = kind.startswith(("B", "PIPE", "FRAME"))  # a beam may end with a node that only orients it
        kept = 2 if is_oriented and not re.match(r"(B|PIPE)[23]2", kind) else 3
    else:
        found = next(
            (
                (match, shapes)
                for pattern, shapes in [(_SOLID, SOLIDS), (_SURFACE, SURFACES)]
                if (match := pattern.fullmatch(kind))
            ),
            None,
        )
        if found is None or (size := int(found[0][1])) not in found[1]:
            raise unsupported(f"elements of the type {kind!r:.40}")
        shape, kept = found[1][size], size
    if len(lines.values) % (size + 1) or not np.isin(np.arange(0, len(lines.values), size + 1), lines.starts).all():
        if _VARIABLE.fullmatch(kind) or lines.widths[0] > size + 1:
            raise unsupported(f"elements of the type {kind} with other than {size} nodes")
        raise damaged(f"an element of the type {kind} does not have its {size} nodes")
    return shape, whole(lines.values, "its elements").reshape(-1, size + 1)[:, : 1 + kept]
