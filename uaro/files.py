"""Reading users' files as they really save them, and writing ours whole or not at all."""

import codecs
import contextlib
import itertools
import logging
import os
import re
import secrets
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from uaro import contents
from uaro.errors import BadInput, Unavailable

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODING = re.compile(rb"(?:[^\n]*\n)??[ \t]*#[^\n]*?coding[:=][ \t]*([-\w.]+)")  # as in PEP 263

_log = logging.getLogger(__name__)


def read_text(path: Path, what: str, limit_bytes: int) -> str:
    """The text of the `what` (a plan, a key) at `path`, with plain line ends."""
    return _decoded(_read_bytes(path, what, limit_bytes), path, what)


def read_typed_text(path: Path, what: str, limit_bytes: int) -> str:
    """As `read_text`, for a file that people type, which an editor may save in a code page.

    That is the one in its `# coding:` line, or else Windows-1252.
    """
    data = _read_bytes(path, what, limit_bytes)
    try:
        return _decoded(data, path, what)
    except BadInput:
        if b"\0" in data:
            raise
    data = data.removeprefix(codecs.BOM_UTF8)
    with contextlib.suppress(LookupError, UnicodeError):
        if declared := _CODING.match(data):
            return _with_plain_line_ends(data.decode(declared[1].decode()))
    text = _with_plain_line_ends(data.decode("cp1252", errors="replace"))
    for number, line in enumerate(text.split("\n"), 1):
        # In a comment, a wrong guess does no harm.
        if not line.partition("#")[0].isascii():
            _log.warning(
                "Warning: line %d of %s is not UTF-8, and was read as Windows-1252.", number, path
            )
            break
    return text


def _read_bytes(path: Path, what: str, limit_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit_bytes + 1)
    except OSError as error:
        raise BadInput(
            f"cannot read the {what} {path}: {error.strerror}. Check the path."
        ) from None
    if len(data) > limit_bytes:
        raise BadInput(f"{path} is over {limit_bytes:,} bytes, the limit for a {what}.")
    return data


def _decoded(data: bytes, path: Path, what: str) -> str:
    try:
        return _with_plain_line_ends(data.decode(_encoding(data)))
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise BadInput(
            f"{path} is damaged or not a {what}: line {line} is not UTF-8 text. Save it as UTF-8."
        ) from None


def _with_plain_line_ends(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: our formats start with an ASCII character.
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def check_writable(path: Path, kind: str | None = None) -> None:
    """Refuse an output path before any long work is spent on what it would hold. `kind` is one of
    those in `contents`, if the output is."""
    if (held := contents.kind_of(path)) not in (None, kind):
        raise BadInput(
            f"{path} is a {held}, and writing there would destroy it. Choose another name."
        )
    if path.is_dir():
        raise BadInput(f"{path} is a folder. Name a file to write.")
    if not path.parent.is_dir():
        raise BadInput(f"the folder {path.parent} does not exist. Create it, or write elsewhere.")


def make_writable(folder: Path) -> None:
    """Make the folder that -o names, or refuse it, before any long work is spent."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (FileExistsError, NotADirectoryError):
        raise BadInput(f"{folder} is not a folder. Name another with -o.") from None
    except OSError as error:
        raise Unavailable(
            f"cannot write in {folder}: {error.strerror}. Name another folder with -o."
        ) from None


def new_folder(parent: Path) -> Path:
    """One that is named after the time, and did not exist."""
    parent.mkdir(parents=True, exist_ok=True)
    name = time.strftime("%Y%m%d-%H%M%SZ", time.gmtime())
    numbers = itertools.count(2)
    folder = parent / name
    while True:
        try:
            folder.mkdir()
        except FileExistsError:
            folder = parent / f"{name}-{next(numbers)}"
        else:
            return folder


def write_atomically(path: Path, data: bytes, kind: str | None = None) -> None:
    """Replace `path` with `data`. A failure or a crash leaves the old file as it was."""
    check_writable(path, kind)
    with replacing(path) as file:
        file.write(data)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` if the block ends well, and is gone otherwise."""
    path = path.resolve()
    scratch = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        if path.exists() and not path.is_file():
            # Renaming over a device or a pipe would destroy it.
            with path.open("wb") as file:
                yield file
            return
        try:
            with scratch.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise Unavailable(
            f"cannot write {path}: {error.strerror}. Check the folder's rights and free space."
        ) from None
