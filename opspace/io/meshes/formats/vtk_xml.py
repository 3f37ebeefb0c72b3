"""VTK's XML formats for unstructured grids and polygonal data, in any number of pieces and files."""

import binascii
import lzma
import re
import zlib
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ....arrays import Array
from ....errors import FormatError
from ....limits import check_file_size
from ..cell_data import name_regions
from ..contents import Contents
from ..source import Source, damaged, unsupported
from ..stream import Stream, count_of, numbers_in, whole
from ..xml_tree import child, tree_of
from .vtk_cells import POLY_LINE, POLY_VERTEX, POLYGON, STRIP, add_cells

_KINDS = {f"{name}{8 * size}": f"{name[0].lower()}{size}" for name in ("Int", "UInt") for size in (1, 2, 4, 8)}
_KINDS |= {"Float32": "f4", "Float64": "f8"}
_UNPACKERS: dict[str, Any] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}
_LISTS = {"Cells": None, "Verts": POLY_VERTEX, "Lines": POLY_LINE, "Polys": POLYGON, "Strips": STRIP}
_APPENDED = re.compile(rb"<AppendedData([^>]{0,200})>\s*_")


def read(source: Source, contents: Contents) -> None:
    """Pieces each have their own copies of the points that they share, and are joined there."""
    files = [main := _File(source)]
    if main.kind in ("PUnstructuredGrid", "PPolyData"):
        files = [_File(source.other(source.beside(piece.get("Source", "")))) for piece in main.root.iter("Piece")]
    name_regions(contents, [each for file in files for each in file.pieces(contents)])
    contents.join_pieces()


class _File:
    def __init__(self, source: Source) -> None:
        data, self._appended, self._is_raw = source.data, b"", False
        if found := _APPENDED.search(data):
            if (end := data.rfind(b"</AppendedData>")) < found.end():
                raise damaged("its AppendedData does not end")
            self._appended, self._is_raw = data[found.end() : end], b"raw" in found[1]
            data = data[: found.end()] + data[end:]
        self.root = tree_of(source, data)
        if self.root.tag != "VTKFile":
            raise FormatError("it is no VTK file: VTKFile is missing")
        self.kind, self._compressor = self.root.get("type", ""), self.root.get("compressor")
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._size = np.dtype(self._order + ("u8" if self.root.get("header_type") == "UInt64" else "u4"))
        self._offsets = sorted({self._offset(each) for each in self.root.iter() if each.get("format") == "appended"})

    def pieces(self, contents: Contents) -> Iterator[tuple[Array, dict[str, Array]]]:
        """Add each one, and give its cells with their data."""
        if self.kind not in ("UnstructuredGrid", "PolyData"):
            raise unsupported(f"VTK data of the type {self.kind!r:.40}")
        for piece in child(self.root, self.kind).findall("Piece"):
            if not (count := count_of(piece.get("NumberOfPoints"), "points")):
                continue
            points = child(piece, "Points/DataArray")
            width = count_of(points.get("NumberOfComponents", "3"), "coordinates")
            contents.add_points(self._values(points, count * width).reshape(count, width))
            cells, origins, total = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=int)], 0
            for tag, code in _LISTS.items():
                if (tag == "Cells") == (self.kind == "PolyData"):
                    continue
                if count := count_of(piece.get(f"NumberOf{tag}", "0"), tag.lower()):
                    own, parents = self._add_cells(contents, child(piece, tag), count, code)
                    cells.append(own)
                    origins.append(total + parents)
                    total += count
            data = {
                each.get("Name", ""): self._values(each, total)[np.concatenate(origins)]
                for each in piece.findall("CellData/DataArray")
                if each.get("type") in _KINDS and each.get("NumberOfComponents", "1").strip() in ("", "1")
            }
            yield np.concatenate(cells), data

    def _add_cells(self, contents: Contents, lists: Element, count: int, code: int | None) -> tuple[Array, Array]:
        def listed(name: str, size: int) -> Array:
            return whole(self._values(child(lists, f"DataArray[@Name='{name}']"), size), f"its {name}")

        ends, types = listed("offsets", count), listed("types", count) if code is None else np.full(count, code)
        return add_cells(contents, types, listed("connectivity", int(ends[-1])), np.append(0, ends[:-1]), ends)

    def _values(self, array: Element, count: int) -> Array:
        what, form = f"the array {array.get('Name', 'Points')!r:.80}", array.get("format", "ascii")
        if (kind := _KINDS.get(array.get("type", ""))) is None:
            raise unsupported(f"{what} in the type {array.get('type')!r:.40}")
        text = " ".join([array.text or "", *(each.tail or "" for each in array)]).encode()
        if form == "ascii":
            values = numbers_in(text, what)
            values = values.astype(kind).astype(float) if kind[0] == "f" else whole(values, what)
        else:
            raw = self._unpacked(self._block(array) if form == "appended" else _from_base64(text), what)
            values = Stream(raw, self._order).take(len(raw) // int(kind[1]), kind, what)
        if len(values) != count:
            raise damaged(f"{what} has {len(values):,} numbers, where {count:,} are declared")
        return values

    def _block(self, array: Element) -> bytes:
        start = self._offset(array)
        block = self._appended[start : next((each for each in self._offsets if each > start), None)]
        return block if self._is_raw else _from_base64(block)

    def _unpacked(self, block: bytes, what: str) -> bytes:
        """Its size comes first; or if it is packed, the number of parts, two plain sizes, and the packed ones."""
        stream = Stream(block, self._order)
        count = stream.one(self._size, what)
        if not self._compressor:
            return block[stream.place : stream.place + max(count, 0)]
        if self._compressor not in _UNPACKERS:
            raise unsupported(f"data that was packed by {self._compressor:.40}")
        (usual, _), parts = stream.take(2, self._size, what).tolist(), []
        sizes = stream.take(count, self._size, what).tolist()
        check_file_size(what, usual * (count - 1))
        for size in sizes:
            try:
                packed, unpacker = block[stream.place : stream.place + size], _UNPACKERS[self._compressor]()
                parts.append(unpacker.decompress(packed, int(np.clip(usual, 1, 2**31 - 1))))
            except (zlib.error, lzma.LZMAError) as error:
                raise damaged(f"{what} does not unpack ({error})") from error
            stream.place += size
        return b"".join(parts)

    @staticmethod
    def _offset(array: Element) -> int:
        return count_of(array.get("offset"), "bytes before an array")


def _from_base64(text: bytes) -> bytes:
    """The heading of an array may be encoded apart from its data."""
    try:
        return b"".join(map(binascii.a2b_base64, re.findall(rb"[^=]+=*", b"".join(text.split()))))
    except binascii.Error as error:
        raise damaged(f"an array is not in base64 ({error})") from error
