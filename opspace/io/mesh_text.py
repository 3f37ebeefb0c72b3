"""Bringing a mesh file to the plain form that meshio's readers expect, and noticing that one is cut short."""

import codecs
import re
from dataclasses import dataclass, field

from ..errors import FormatError, InvalidValueError

_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


@dataclass
class Prepared:
    """The contents for meshio; gmsh's names by (dimension, tag); and whether the encoding was a guess."""

    contents: bytes
    encoding: str | None
    names: dict[tuple[int, str], str] = field(default_factory=dict)
    guessed: bool = False

    def decode(self, raw: bytes) -> str:
        """Text in the encoding given, or else in UTF-8, or else in the Western code page."""
        try:
            return raw.decode(self.encoding or "utf-8").encode().decode()  # some codecs give what UTF-8 cannot hold
        except UnicodeError as error:
            if self.encoding:
                raise FormatError(f"it is not in the encoding {self.encoding}: {error}") from error
            self.guessed = True
            return raw.decode("cp1252", errors="replace")


def prepare(contents: bytes, suffix: str, encoding: str | None) -> Prepared:
    """Text becomes UTF-8 with plain line ends and no byte-order mark. Binary data is left as it is."""
    _check_encoding(encoding)
    marked = next((name for mark, name in _MARKS.items() if contents.startswith(mark)), None)
    prepared = Prepared(contents.removeprefix(codecs.BOM_UTF8), marked or encoding)
    if marked or b"\0" not in contents:
        text = prepared.decode(prepared.contents).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
        prepared.contents, prepared.encoding = (text.strip() + "\n").encode(), "utf-8"
    if not prepared.contents.strip():
        raise FormatError("the file is empty")
    if suffix == ".msh" and not prepared.contents.startswith(b"("):
        _prepare_gmsh(prepared)
    if suffix == ".mesh":
        if not re.search(rb"(?m)^[ \t]*End[ \t]*$", prepared.contents):
            raise FormatError("it is cut short, or is no Medit file: the keyword End is missing")
        # meshio would round the coordinates of a version 1 file to single precision.
        prepared.contents = re.sub(rb"MeshVersionFormatted\s+\d", b"MeshVersionFormatted 2", prepared.contents)
    return prepared


def _prepare_gmsh(prepared: Prepared) -> None:
    if b"$MeshFormat" not in prepared.contents:
        raise FormatError("it is no gmsh file: $MeshFormat is missing")
    if b"$EndElements" not in prepared.contents:
        raise FormatError("it is cut short, or has no elements: $EndElements is missing")
    # meshio keys the names without their dimension, and takes only UTF-8, so they are read here.
    before, *sections = prepared.contents.split(b"$PhysicalNames")
    kept = [before]
    for section in sections:
        names, end, rest = section.partition(b"$EndPhysicalNames")
        if not end:
            raise FormatError("it is cut short or damaged: $EndPhysicalNames is missing")
        for dim, tag, name in re.findall(r"(?m)^[ \t]*(\d)[ \t]+(\d+)[ \t](.*)", prepared.decode(names)):
            prepared.names[int(dim), tag] = name.strip(" \t\r").removeprefix('"').removesuffix('"')
        kept.append(rest.lstrip())
    prepared.contents = b"".join(kept)


def _check_encoding(encoding: str | None) -> None:
    try:
        "".encode("utf-8" if encoding is None else encoding)
    except (LookupError, TypeError, ValueError) as error:
        raise InvalidValueError(f"there is no encoding {encoding!r:.80}") from error
