"""A mesh file's bytes, in a plain form whatever program saved them."""

import gzip
import zlib
from io import BytesIO
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes

from ...errors import FormatError, InvalidValueError
from ...limits import check_file_size
from ..files import read_bytes

# A few names among many numbers cannot tell one code page from another. Latin-1 takes the bytes that cp1252 lacks.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
_GZIP, _CHUNK = b"\x1f\x8b", 2**24
_MOST_FILES = 10_000  # that one mesh may refer to; files that include each other would never end


def damaged(evidence: str) -> FormatError:
    """For a file that contradicts its format, or itself."""
    return FormatError(f"it is cut short or damaged: {evidence}")


def unsupported(form: str) -> FormatError:
    """For a file that may well be valid."""
    return FormatError(f"it has {form}, which opspace cannot read")


class Source:
    """`raw` is unpacked. In `data`, text is also UTF-8 with plain line ends; binary data is left as it is."""

    def __init__(self, path: Path, encoding: str | None, first: "Source | None" = None) -> None:
        _check_encoding(encoding)
        self.path, self.is_packed = path, path.suffix.lower() == ".gz"
        self.plain_path = path.with_suffix("") if self.is_packed else path
        self._first, self._given, self._sizes = first or self, encoding, list[int]()
        self.guess = ""  # the code page, if text in this file or in one that it refers to is not in Unicode
        self.data = self.raw = _unpacked(read_bytes(path))
        self._encoding = None if (found := _recognised(self.raw)).bom else encoding
        if "\0" not in str(found):
            text = self.decode(self.raw, found).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
            self.data, self._encoding = (text.strip() + "\n").encode(), "utf-8"
        if first is None and not self.data.strip():
            raise FormatError("the file is empty")

    def decode(self, raw: bytes, found: Any = None) -> str:
        """Text in the encoding that was given, or else in the one that is `found`."""
        if self._encoding is None:
            found = _recognised(raw) if found is None else found
            self._first.guess = self._first.guess if found.encoding.startswith("utf") else found.encoding
            return str(found)
        try:
            return raw.decode(self._encoding).encode().decode()  # some codecs give what UTF-8 cannot hold
        except UnicodeError as error:
            raise FormatError(f"it is not in the encoding {self._encoding}: {error}") from error

    def beside(self, name: str) -> Path:
        """The path of a file that this one names, perhaps as Windows would."""
        if "\0" in name:
            raise damaged(f"{name!r:.80} is not the name of a file")
        return self.path.parent / name.strip().replace("\\", "/")

    def other(self, path: Path) -> "Source":
        """Another file of the same mesh."""
        found, sizes = Source(path, self._given, self._first), self._first._sizes
        sizes.append(len(found.raw))
        check_file_size(f"what {self._first.path} refers to", sum(sizes))
        if len(sizes) > _MOST_FILES:
            raise FormatError(f"it refers to more than {_MOST_FILES:,} files")
        return found


def _recognised(raw: bytes) -> Any:
    """The text and its encoding. No sample is scored, since a name such as "90°" can make valid UTF-8 look unlikely."""
    return from_bytes(raw, steps=1, chunk_size=0, cp_isolation=_ENCODINGS, preemptive_behaviour=False).best()


def _unpacked(raw: bytes) -> bytes:
    if not raw.startswith(_GZIP):
        return raw
    chunks = list[bytes]()
    try:
        with gzip.GzipFile(fileobj=BytesIO(raw)) as file:
            while chunk := file.read(_CHUNK):
                chunks.append(chunk)
                check_file_size("the unpacked file", sum(map(len, chunks)))
    except (OSError, EOFError, zlib.error) as error:
        raise damaged(f"it does not unpack ({error})") from error
    return b"".join(chunks)


def _check_encoding(encoding: str | None) -> None:
    try:
        "".encode("utf-8" if encoding is None else encoding)
    except (LookupError, TypeError, ValueError) as error:
        raise InvalidValueError(f"there is no encoding {encoding!r:.80}") from error
