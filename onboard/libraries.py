"""A folder of compiled libraries: what it holds, which model it is for, and whether it is whole."""

import functools
import hashlib
import json
import sys
from pathlib import Path

from uaro.model import Model

SOURCES = Path(__file__).parent / "csrc"
MANIFEST = "manifest.json"
SUFFIX = ".dylib" if sys.platform == "darwin" else ".so"
SOLVER = f"libuaro_solver{SUFFIX}"


@functools.cache
def source_digest() -> str:
    """Of everything that turns a model into a solver."""
    package = SOURCES.parent
    files = [*sorted(SOURCES.glob("*.[ch]")), package / "codegen.py", package / "compiler.py"]
    files.append(package.parent / "uaro" / "symbolic.py")
    return digest(b"".join(file.read_bytes() for file in files if file.exists()))


def model_digest(model: Model) -> str:
    """Of what the generated code depends on. Sets and the start are data, given at run time."""
    functions = [(item.function.to_json(), item.states is None) for item in model.transitions]
    sizes = [model.horizon, model.nx, model.nu, model.nw]
    parts = [sizes, functions, model.outputs.to_json(), model.ode and model.ode.to_json()]
    return digest(json.dumps(parts).encode())


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def seal(folder: Path, identity: dict[str, str]) -> None:
    files = {file.name: digest(file.read_bytes()) for file in folder.iterdir()}
    (folder / MANIFEST).write_text(json.dumps({"identity": identity, "files": files}, indent=1))


def is_whole(folder: Path, identity: dict[str, str]) -> bool:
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
