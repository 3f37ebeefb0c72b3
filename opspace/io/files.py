"""Reading whole files, and writing them so that a failure leaves the old one as it was."""

import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from ..errors import FileError, InvalidTypeError, InvalidValueError, MissingFileError
from ..limits import check_file_size

FilePath: TypeAlias = str | os.PathLike[str]


def as_path(path: Any) -> Path:
    """A string or path-like object as a Path."""
    if not isinstance(path, str | os.PathLike):
        raise InvalidTypeError(f"expected the path of a file, not {path!r:.80}")
    try:
        named = Path(path).expanduser()
        if b"\0" in os.fsencode(named):
            raise ValueError("it has a null character")
    except (TypeError, ValueError, RuntimeError) as error:
        raise InvalidValueError(f"{path!r:.200} cannot be the path of a file: {error}") from error
    return named


def read_bytes(path: Path) -> bytes:
    """The contents of a file. A device or a pipe is refused, since it may never end."""
    with _named_errors("read", path):
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise OSError("it is not a regular file")
        check_file_size(f"the file {path}", status.st_size)
        return path.read_bytes()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path beside `path`, which takes its place once the block has written it."""
    with _named_errors("write", path):
        target = path.resolve()
        temporary = target.with_name(f".{secrets.token_hex(8)}.tmp")
        try:
            yield temporary
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
            with suppress(FileNotFoundError):
                shutil.copymode(target, temporary)
            temporary.replace(target)
        finally:
            with suppress(OSError):
                temporary.unlink()


@contextmanager
def _named_errors(action: str, path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        kind = MissingFileError if isinstance(error, FileNotFoundError) else FileError
        raise kind(f"cannot {action} {path}: {error.strerror or error}") from error
