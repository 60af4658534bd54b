"""The names of a bundle's parts. `templates/launcher` knows them too."""

from pathlib import Path

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
PLAN = "mission.plan"
ANSWERS = "answers.json"
CODE = "lib"
LIBRARIES = "lib/onboard/_prebuilt"
SERVICE = "uaro-fly.service"
NEWER_SERVICE = f"{SERVICE}.new"
LAUNCHERS = ("fly", "self-test")


def running_bundle() -> Path | None:
    """The bundle that this code is a part of, if it is."""
    package = Path(__file__).resolve().parent.parent
    return package.parent.parent if (package / Path(LIBRARIES).name).is_dir() else None
