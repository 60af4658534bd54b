"""A mission's parameters as users type them: names in any spelling, values as in TOML."""

import json
import math
import re
import tomllib
import types
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Literal, Union, get_args, get_origin

from uaro.errors import BadInput
from uaro.spelling import nearest

_WORDS = {"true": True, "false": False, "none": None}
_DESCRIPTIONS = {
    float: "a finite number",
    int: "a whole number",
    bool: "true or false",
    str: "a word",
    types.NoneType: "none",
}


class _Mismatch(Exception):
    pass


def match(word: str, known: Collection[str]) -> str | None:
    """The known name that `word` spells, whatever its case and whether it joins with - or _."""
    if word in known:
        return word
    return next((name for name in known if _fold(name) == _fold(word)), None)


def named(
    pairs: Iterable[tuple[str, object]], known: Collection[str], what: str
) -> list[tuple[str, object]]:
    """`pairs` under the known spellings of their keys."""
    result = []
    for key, value in pairs:
        name = match(key, known)
        if name is None:
            raise BadInput(f"unknown {what} {key!r}. {nearest(key, known)}")
        result.append((name, value))
    return result


def once(
    pairs: Iterable[tuple[str, object]], known: Collection[str], what: str
) -> dict[str, object]:
    """`pairs` under the known spellings. TOML itself lets `c` and `C` stand side by side."""
    result: dict[str, object] = {}
    for key, value in named(pairs, known, what):
        if key in result:
            raise BadInput(f"the {what} {key!r} is given twice. Remove one.")
        result[key] = value
    return result


def check_version(document: Mapping[str, object], version: int, files: str) -> None:
    """A newer format may have keys that this one lacks, so the version speaks first."""
    given = {key.lower(): value for key, value in document.items()}.get("version", version)
    if isinstance(given, bool) or given != version:
        raise BadInput(
            f"version is {given!r}, and this uaro reads {files} of version {version}. "
            "Correct it, or upgrade uaro."
        )


def with_line(error: tomllib.TOMLDecodeError, text: str) -> str:
    found = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(found[1]) - 1] if found else text.rstrip().rpartition("\n")[2]
    return (
        f"{error}: {line.strip()[:60]!r}. "
        'Write key = value, text in "straight quotes", and numbers like 0.5.'
    )


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))  # as pasted from a page
    except tomllib.TOMLDecodeError:
        raise
    except (RecursionError, ValueError):
        raise BadInput("a value is too long or nested too deeply. Correct it.") from None


def parse_setting(setting: str) -> tuple[str, object]:
    """The key and the value of `KEY=VALUE`. What is no TOML value is taken as a word."""
    key, _, text = (part.strip() for part in setting.partition("="))
    if not key or not text or "\n" in text:
        raise BadInput(f"--set {setting!r} is not KEY=VALUE. Write, for example, --set horizon=4.")
    try:
        return key, parse_toml(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        pass
    try:
        return key, float(text)  # .5 and 5. are numbers to everyone but TOML
    except ValueError:
        return key, text


def convert(key: str, value: object, kind: Any) -> Any:
    """`value` as the annotation `kind` wants it, or a message that names `key`."""
    try:
        return _convert(value, kind)
    except (_Mismatch, OverflowError):
        raise BadInput(f"{key} must be {_describe(kind)}, not {spell(value)[:80]}.") from None


def kind_of(default: object, value: object) -> Any:
    """The annotation that a default implies. Where it implies none, `value` keeps its own."""
    if isinstance(default, bool | float | str):
        return next(kind for kind in (bool, float, str) if isinstance(default, kind))
    if isinstance(default, int):
        return int | float
    if isinstance(default, list | tuple) and all(isinstance(item, float) for item in default):
        return list[float] if isinstance(default, list) else tuple[float, ...]
    return types.NoneType if isinstance(value, str) and _fold(value) == "none" else Any


def spell(value: object) -> str:
    """`value` as TOML writes it."""
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {spell(item)}' for key, item in value.items())} }}"
    value = _plain(value)
    if isinstance(value, list):
        return f"[{', '.join(spell(item) for item in value)}]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def plain(parameters: Mapping[str, object]) -> dict[str, Any]:
    """`parameters` in types that a plan's file can hold."""
    return {key: _plain(value) for key, value in parameters.items()}


def _plain(value: object) -> object:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    return value if value is None or isinstance(value, int | float | str) else str(value)


def _fold(word: str) -> str:
    return word.strip().lower().replace("_", "-")


def _convert(value: object, kind: Any) -> object:
    origin, options = get_origin(kind), get_args(kind)
    if kind is Any:
        return value
    if origin in (Union, types.UnionType):
        for option in options:
            try:
                return _convert(value, option)
            except _Mismatch:
                continue
    elif origin in (tuple, list, Sequence) and isinstance(value, list):
        fixed = origin is tuple and Ellipsis not in options
        if not fixed or len(value) == len(options):
            items = [_convert(item, options[0]) for item in value]
            return items if origin is list else tuple(items)
    elif isinstance(value, str):
        if origin is Literal and (word := match(value, options)):
            return word
        if kind is str:
            return value
        if type(meaning := _WORDS.get(_fold(value), value)) is kind:
            return meaning
    elif isinstance(value, bool):
        if kind is bool:
            return value
    elif isinstance(value, int | float) and math.isfinite(value):
        if kind is float:
            return float(value)
        if kind is int and value == int(value):
            return int(value)
    raise _Mismatch


def _describe(kind: Any) -> str:
    origin, options = get_origin(kind), get_args(kind)
    if origin in (Union, types.UnionType):
        return " or ".join(_describe(option) for option in options)
    if origin is Literal:
        return f"one of {', '.join(options)}"
    if origin is None:
        return _DESCRIPTIONS[kind]
    count = f"{len(options)} " if origin is tuple and Ellipsis not in options else ""
    return f"a list of {count}finite numbers in [brackets]"
