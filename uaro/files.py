"""Reading users' files as they really save them, and writing ours whole or not at all."""

import codecs
import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from uaro.errors import BadInput, Unavailable

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, what: str, limit_bytes: int) -> str:
    """The text of the `what` (a plan, a mission) at `path`, with plain line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(limit_bytes + 1)
    except OSError as error:
        raise BadInput(
            f"cannot read the {what} {path}: {error.strerror}. Check the path."
        ) from None
    if len(data) > limit_bytes:
        raise BadInput(f"{path} is over {limit_bytes:,} bytes, the limit for a {what}.")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise BadInput(
            f"{path} is damaged or not a {what}: line {line} is not UTF-8 text. Save it as UTF-8."
        ) from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: our formats start with an ASCII character.
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def check_writable(path: Path) -> None:
    """Refuse an output path before any long work is spent on what it would hold."""
    if path.is_dir():
        raise BadInput(f"{path} is a folder. Name a file to write.")
    if not path.parent.is_dir():
        raise BadInput(f"the folder {path.parent} does not exist. Create it, or write elsewhere.")


def write_atomically(path: Path, data: bytes) -> None:
    """Replace `path` with `data`. A failure or a crash leaves the old file as it was."""
    check_writable(path)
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
