"""Writes a bundle: whole, and without harming what the folder already holds."""

import json
import re
import shutil
import string
import tempfile
from collections.abc import Callable
from pathlib import Path

import firmware_bridge
import onboard
import uaro
from onboard.bundle import answers, layout, route_answers
from onboard.solver import acados
from onboard.solver.acados import Target
from onboard.solver.build import build
from uaro.errors import BadInput, Unavailable
from uaro.native.cache import digest
from uaro.plan import Plan
from uaro.proof import build as proof_build
from uaro.version import VERSION

TEMPLATES = Path(__file__).parent / "templates"


def check_folder(folder: Path) -> None:
    """It is a folder, or can be made one."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise BadInput(f"{existing} is a file. Name a folder with -o.")


def check_destination(folder: Path) -> None:
    """A bundle may go into a new folder, an empty one, or an older bundle."""
    check_folder(folder)
    if folder.is_dir() and any(folder.iterdir()) and not _is_bundle(folder):
        raise BadInput(f"{folder} holds other files. Name a new or empty folder with -o.")


def write_bundle(plan: Plan, target: Target, folder: Path, progress: Callable[[str], None]) -> bool:
    """Returns whether the folder kept a unit of its own, with a newer sample now beside it."""
    check_destination(folder)
    progress(f"compiling for {target.machine}")
    libraries = build(plan, target, progress)
    proves = plan.route is None and (plan.proved or plan.search_refuted)
    prover = proof_build.folder_for(target.compiler) if proves else None
    progress("recording the self-test's answers")
    recorded = (route_answers if plan.route else answers).record(plan)
    progress("writing")
    try:
        folder = folder.resolve()
        folder.parent.mkdir(parents=True, exist_ok=True)
        beside = folder if _is_bundle(folder) else folder.parent
        with tempfile.TemporaryDirectory(prefix=".uaro-export-", dir=beside) as scratch:
            new = Path(scratch, "new")
            _copy_code(new)
            shutil.copytree(libraries, new / layout.LIBRARIES)
            if prover is not None:
                shutil.copytree(prover, new / layout.PROVER)
            (new / layout.PLAN).write_bytes(plan.to_bytes())
            (new / layout.ANSWERS).write_bytes(recorded)
            _write_manifest(new, target)
            _write_templates(new, plan, target)
            newer_sample = _spare_edited_unit(new, folder)
            _move_in(new, folder, Path(scratch))
            return newer_sample
    except OSError as error:
        raise Unavailable(
            f"cannot write {folder}: {error.strerror or 'a copy failed'}. "
            "Check the folder's rights and free space."
        ) from None


def _is_bundle(folder: Path) -> bool:
    return (folder / layout.PLAN).is_file() and (folder / layout.LAUNCHERS[1]).is_file()


def _copy_code(bundle: Path) -> None:
    for package in (uaro, onboard, firmware_bridge):
        root = Path(next(iter(package.__path__)))
        # Python reads the structs that it shares with C from their headers.
        for source in (*root.rglob("*.py"), *root.rglob("csrc/*.h")):
            if source.is_relative_to(acados.INSTALL):
                continue
            copy = bundle / layout.CODE / source.relative_to(root.parent)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, copy)


def _write_manifest(bundle: Path, target: Target) -> None:
    digests = {
        path.relative_to(bundle).as_posix(): digest(path.read_bytes())
        for path in sorted(bundle.rglob("*"))
        if path.is_file()
    }
    manifest = {
        "version": layout.FORMAT_VERSION,
        "uaro": VERSION,
        "target": target.machine,
        "sha256": digests,
        "sample_unit": digest((TEMPLATES / layout.SERVICE).read_bytes()),
    }
    (bundle / layout.MANIFEST).write_text(json.dumps(manifest, indent=1) + "\n")


def _write_templates(bundle: Path, plan: Plan, target: Target) -> None:
    def write(template: str, name: str, **values: str) -> None:
        text = string.Template((TEMPLATES / template).read_text(encoding="utf-8"))
        (bundle / name).write_text(text.substitute(values), encoding="utf-8")

    for name in layout.LAUNCHERS:
        write("launcher", name, command=name)
        (bundle / name).chmod(0o755)
    for name in (layout.SERVICE, "requirements.txt"):
        shutil.copyfile(TEMPLATES / name, bundle / name)
    glibc = _least_glibc(bundle / layout.LIBRARIES)
    write(
        "README.md",
        "README.md",
        target=target.machine,
        bound=f"{plan.bound:.6g}",
        release=VERSION,
        glibc=f", and Linux with glibc 2.{glibc} or later" if glibc else "",
    )


def _least_glibc(libraries: Path) -> int:
    """The minor version of the newest symbol that the libraries ask for; 0 without glibc."""
    data = b"".join(path.read_bytes() for path in libraries.iterdir() if path.is_file())
    return max(map(int, re.findall(rb"GLIBC_2\.(\d+)", data)), default=0)


def _spare_edited_unit(new: Path, folder: Path) -> bool:
    """An edited unit names the user's device and options, so only an untouched one is replaced."""
    sample, unit = new / layout.SERVICE, folder / layout.SERVICE
    if not unit.is_file():
        return False
    try:
        old_sample = json.loads((folder / layout.MANIFEST).read_bytes())["sample_unit"]
    except (OSError, ValueError, LookupError, TypeError):
        old_sample = None
    new_sample = digest(sample.read_bytes())
    if digest(unit.read_bytes()) in (old_sample, new_sample):
        return False
    if old_sample == new_sample:
        sample.unlink()
        return False
    sample.rename(new / layout.NEWER_SERVICE)
    return True


def _move_in(new: Path, folder: Path, scratch: Path) -> None:
    if not folder.exists():
        new.rename(folder)
        return
    # Flights and a .venv stay. Until the manifest, which is last, has been replaced, the
    # launchers refuse the mixture.
    for part in sorted(new.iterdir(), key=lambda part: part.name == layout.MANIFEST):
        old = folder / part.name
        if old.is_dir():
            old.rename(scratch / part.name)
        shutil.move(part, old)
