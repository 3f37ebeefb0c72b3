"""Reading whole files, and writing them so that a failure leaves the old one as it was."""

import errno
import os
import secrets
import shutil
import stat
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from ..errors import FileError, InvalidTypeError, InvalidValueError, MissingFileError
from ..limits import check_file_size

FilePath: TypeAlias = str | os.PathLike[str]

_PIPE_SECONDS = 5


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
    """A temporary path for the block to write. It then replaces `path`, or is poured into a pipe or a device."""
    with _named_errors("write", path):
        is_special = path.exists() and not (path.is_file() or path.is_dir())
        with (_pouring if is_special else _renaming)(path) as temporary:
            yield temporary


@contextmanager
def _renaming(path: Path) -> Iterator[Path]:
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
def _pouring(path: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield (temporary := Path(folder, "contents"))
        with temporary.open("rb") as written, open(path, "wb", opener=_once_read) as target:
            shutil.copyfileobj(written, target)


def _once_read(path: str, flags: int) -> int:
    """Opening a pipe that nothing reads would wait for ever."""
    if not stat.S_ISFIFO(os.stat(path).st_mode):
        return os.open(path, flags)
    deadline = time.monotonic() + _PIPE_SECONDS
    while time.monotonic() < deadline:
        try:
            descriptor = os.open(path, flags | getattr(os, "O_NONBLOCK", 0))
        except OSError as error:
            if error.errno != errno.ENXIO:
                raise
            time.sleep(0.01)
        else:
            os.set_blocking(descriptor, True)
            return descriptor
    raise OSError(f"it is a pipe, and nothing began to read it in {_PIPE_SECONDS} s")


@contextmanager
def _named_errors(action: str, path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        kind = MissingFileError if isinstance(error, FileNotFoundError) else FileError
        raise kind(f"cannot {action} {path}: {error.strerror or error}") from error
