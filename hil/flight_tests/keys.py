"""The keys of a campaign's flights. Most are flags of `uaro sim` or `uaro fly`, and those
commands' own parsers check them."""

import argparse
import contextlib
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NoReturn

from hil import rig_flags
from hil.rig import Rig
from onboard.commands import fly
from uaro.errors import BadInput
from uaro.models import settings

RENAMED = {"sitl": "firmware", "firmware": "firmware_version", "event": "events", "seed": "seeds"}
PATHS = ("firmware", "signing_key", "counterexample")
FLY_SWITCHES = ("arm", "configure", "proved")
FLY_NUMBERS = (
    "take_off",
    "wait",
    "deadline",
    "stale",
    "fence_radius",
    "fence_above",
    "fence_below",
)
FOR_BOTH = ("system", "signing_key")
PAIRS = ("set", "param")  # each a table, or a list of NAME=VALUE
PILOT_WAIT_S = 120  # `fly` would wait for ever


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise BadInput(f"{message.removeprefix('argument ')}.")


_RIG_PARSER, _FLY_PARSER = _Parser(), _Parser()
rig_flags.add_arguments(_RIG_PARSER)
fly.add_arguments(_FLY_PARSER)
_DEFAULTS = vars(_RIG_PARSER.parse_args([]))
_RIG_FLAGS = {RENAMED.get(name, name): name for name in _DEFAULTS}

KEYS = (
    *("name", "expect", "link", "counterexample", "set"),
    *_RIG_FLAGS,
    *FLY_SWITCHES,
    *FLY_NUMBERS,
)


def choices(key: str, value: object) -> list[object] | None:
    """The values of a sweep: a list of what the key takes one of. None if it is one value."""
    if key in ("name", "expect", "seeds") or not isinstance(value, list):
        return None
    if key in ("events", *PAIRS):
        return value if any(isinstance(item, list | dict) for item in value) else None
    if key == "wind":
        return value if value and not isinstance(value[0], int | float) else None
    if not value:
        raise BadInput(f"{key} is an empty list. Give it a value, or leave it out.")
    return value


def path_of(key: str, value: object, folder: Path) -> Path:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise BadInput(f'{key} must be a path in "quotes", not {settings.spell(value)[:80]}.')
    with contextlib.suppress(RuntimeError):
        value = str(Path(value).expanduser())
    return (folder / value.replace("\\", "/")).absolute()


def words_of(key: str, value: object) -> list[str]:
    """For a key whose flag may be repeated."""
    if key in PAIRS and isinstance(value, dict):
        return [f"{name}={settings.spell(item)}" for name, item in value.items()]
    words = value if isinstance(value, list) else [value]
    if not all(isinstance(word, str) for word in words):
        example = '["takeover@1.5"]' if key == "events" else "{ NAME = VALUE }"
        raise BadInput(f"{key} must be like {example}, not {settings.spell(value)[:80]}.")
    return list(map(str, words))


def rig_of(given: Mapping[str, object], folder: Path) -> Rig:
    words = []
    for key, name in _RIG_FLAGS.items():
        if key in given and key != "seeds":
            words += _flags(key, name, given[key], _DEFAULTS[name], folder)
    with in_keys():
        return rig_flags.rig_of(_RIG_PARSER.parse_args(words))


def fly_flags(given: Mapping[str, object], rig: Rig, folder: Path) -> tuple[str, ...]:
    # A pilot flies a vehicle that starts in a hover, and a board would keep its new parameters.
    usual = {"arm": not rig.options.hovering, "configure": not rig.board, "wait": PILOT_WAIT_S}
    words = []
    for key, value in (usual | dict(given)).items():
        if key in (*FLY_SWITCHES, *FLY_NUMBERS, *FOR_BOTH):
            words += _flags(key, key, value, False if key in FLY_SWITCHES else None, folder)
    if rig.options.second_vehicle is not None:
        words.append(f"--system={rig.options.system}")
    with in_keys():
        fly.flight_options(_FLY_PARSER.parse_args(["PLAN", "--connect=URL", *words]))
    return tuple(words)


@contextlib.contextmanager
def in_keys() -> Iterator[None]:
    """A complaint about a flag names the campaign's key."""

    def key(flag: re.Match[str]) -> str:
        name = flag[1].replace("-", "_")
        return f"`{RENAMED.get(name, name)}`"

    try:
        yield
    except BadInput as error:
        raise BadInput(re.sub(r"(?<![\w-])--([a-z][a-z-]*)", key, str(error))) from None


def _flags(key: str, name: str, value: object, default: object, folder: Path) -> list[str]:
    flag = f"--{name.replace('_', '-')}"
    if default is False:
        return [flag] * settings.convert(key, value, bool)
    if isinstance(default, list):
        return [f"{flag}={word}" for word in words_of(key, value)]
    if key in PATHS:
        value = path_of(key, value, folder)
    elif key == "wind" and not isinstance(value, str):
        value = ",".join(map(str, settings.convert(key, value, tuple[float, float])))
    elif isinstance(value, float) and key != "firmware_version" and value.is_integer():
        value = int(value)
    return [f"{flag}={value}"]
