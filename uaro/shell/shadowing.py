"""Users' own modules that are named like our packages, such as an `offline.py`."""

import contextlib
import sys
from collections.abc import Iterator
from importlib.machinery import PathFinder
from pathlib import Path

PACKAGES = ("offline", "onboard", "hil", "firmware_bridge")
_OUR_FOLDER = Path(__file__).resolve().parents[2]


def clashes(folder: Path) -> dict[str, Path]:
    """The modules in `folder` that would be imported in place of ours."""
    if folder.resolve() == _OUR_FOLDER:
        return {}
    found = {name: PathFinder.find_spec(name, [str(folder)]) for name in PACKAGES}
    # A plain folder has no origin, and gives way to a package.
    return {name: Path(spec.origin) for name, spec in found.items() if spec and spec.origin}


def prefer_our_packages() -> None:
    """`python -m` and PYTHONPATH put a user's folder first. Search those that clash last."""
    sys.path.sort(key=lambda entry: bool(clashes(Path(entry))))


@contextlib.contextmanager
def users_modules(folder: Path) -> Iterator[None]:
    """Inside, imports find the modules in `folder` first. Afterwards our packages are back."""
    names = clashes(folder)

    def loaded() -> list[str]:
        return [key for key in list(sys.modules) if key.partition(".")[0] in names]

    ours = {key: sys.modules.pop(key) for key in loaded()}
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):
            sys.path.remove(str(folder))
        for key in loaded():
            del sys.modules[key]
        sys.modules.update(ours)
