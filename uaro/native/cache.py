"""Folders of compiled code, each built once, named by its content and checked before use."""

import contextlib
import hashlib
import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

from uaro.errors import Unavailable
from uaro.native.scratch import scratch_folder

MANIFEST = "manifest.json"

Identity = Mapping[str, str]


def cache_folder() -> Path:
    if chosen := os.environ.get("UARO_CACHE_DIR"):
        return Path(chosen).absolute()
    import platformdirs

    return platformdirs.user_cache_path("uaro")


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def digest_of_files(files: Iterable[Path]) -> str:
    return digest(b"".join(file.read_bytes() for file in sorted(files)))


def cached(kind: str, identity: Identity, sources: str, make: Callable[[Path], None]) -> Path:
    """The folder that `make` fills for `identity`, from sources with the digest `sources`."""
    key = json.dumps([identity, sources, sys.platform])
    folder = cache_folder() / f"{kind}-{digest(key.encode())[:24]}"
    if is_whole(folder, identity):
        return folder
    from filelock import FileLock

    with scratch() as place, FileLock(f"{folder}.lock"):
        if not is_whole(folder, identity):
            made = place / "made"
            made.mkdir()
            make(made)
            _seal(made, identity)
            if folder.exists():
                folder.rename(place / "damaged")
            made.rename(folder)
    return folder


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    """A folder in the cache, which is where this machine is known to let compiled code run."""
    cache = cache_folder()
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with scratch_folder(cache) as folder:
            yield folder
    except OSError as error:
        raise Unavailable(
            f"cannot build the solver on the disk that holds {cache}: {error.strerror or error}. "
            "Free some space, or set UARO_CACHE_DIR to a folder that you can write."
        ) from None


def _seal(folder: Path, identity: Identity) -> None:
    files = {file.name: digest(file.read_bytes()) for file in folder.iterdir()}
    (folder / MANIFEST).write_text(json.dumps({"identity": identity, "files": files}, indent=1))


def is_whole(folder: Path, identity: Identity) -> bool:
    """Whether `folder` is as it was sealed for `identity`. A cut library crashes the loader."""
    try:
        manifest = json.loads((folder / MANIFEST).read_text())
        files = manifest["files"]
        return (
            manifest["identity"] == identity
            and bool(files)
            and all(digest((folder / name).read_bytes()) == files[name] for name in files)
        )
    except (OSError, ValueError, LookupError, TypeError):
        return False
