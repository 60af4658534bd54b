"""What a C header declares, for ctypes. So a struct or a function that Python and C share is
declared once, in C.

It reads only the plain C of our own headers. cffi would read more, but a bundle flies without it.
"""

import ctypes
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from uaro.errors import Unavailable
from uaro.native.pointers import address

_STRUCT = r"typedef struct \w* ?\{(.*?)\} (\w+);"
_SCALARS: dict[str, Any] = {
    "void": None,
    "bool": ctypes.c_bool,
    "int": ctypes.c_int,
    "size_t": ctypes.c_size_t,
    "double": ctypes.c_double,
}


class Struct(ctypes.Structure):
    """Made with a value for every field, by name, or with none for C to fill. A pointer takes an
    array, a list of structs or None, and the struct keeps those alive in `given`."""

    targets: ClassVar[dict[str, Any]]  # for each pointer, the scalar that it points to, if any

    def __init__(self, **given: Any) -> None:
        self.given, self._copies = given, list[object]()
        if given:
            if len(given) != len(self._fields_):
                raise TypeError(f"{type(self).__name__} needs a value for each of its fields")
            super().__init__(*[self._in_c(field[0], given[field[0]]) for field in self._fields_])

    def _in_c(self, name: str, value: Any) -> Any:
        if name not in self.targets or value is None:
            return value
        if isinstance(value, np.ndarray):
            self._copies.append(array := np.ascontiguousarray(value, self.targets[name]))
            return address(array, *array.shape, kind=array.dtype)
        kind = type(value[0]) if value else ctypes.c_int
        self._copies.append(structs := (kind * len(value))(*value))
        return ctypes.addressof(structs)


class Header:
    """With the headers that it includes, from its own folder or from `folders`."""

    def __init__(self, path: Path, *folders: Path) -> None:
        text = _text(path, [path.parent, *folders], set())
        self._members = {name: body for body, name in re.findall(_STRUCT, text)}
        self._functions = re.findall(r"\w+_API (\w+ \*?)(\w+)\((.*?)\)", text)
        self._enums = set[str]()
        self.constants: dict[str, int] = {}
        for members, name in re.findall(r"\benum \{(.*?)\} ?(\w*);", text):
            self._enums.add(name)
            value = -1
            for member, stated in re.findall(r"(\w+)(?: = (-?\d+))?", members):
                self.constants[member] = value = int(stated) if stated else value + 1

    def __getattr__(self, name: str) -> type[Struct]:
        """The struct of that name."""
        if name.startswith("_") or name not in self._members:
            raise AttributeError(name)
        fields, targets = [], {}
        for kind, declared in re.findall(r"(\w+) (.*?);", self._members[name]):
            for star, field in re.findall(r"(\*?)(\w+)", declared):
                fields.append((field, self._type(kind + star)))
                if star:
                    targets[field] = _SCALARS.get(kind)
        made = type(name, (Struct,), {"_fields_": fields, "targets": targets})
        setattr(self, name, made)
        return made

    def load(self, path: Path) -> ctypes.CDLL:
        """The library, with the types of each function that is marked as its API."""
        try:
            # Deep binding: CasADi may have loaded its own BLASFEO, with the same symbols.
            library = ctypes.CDLL(str(path), os.RTLD_LOCAL | getattr(os, "RTLD_DEEPBIND", 0))
        except OSError as error:
            raise Unavailable(
                f"cannot load the solver: {error}. Keep it on a disk that allows execution."
            ) from None
        for result, name, parameters in self._functions:
            function = getattr(library, name)
            function.restype = self._type(result)
            function.argtypes = [self._type(item) for item in parameters.split(",")]
        return library

    def _type(self, declaration: str) -> Any:
        if "*" in declaration:
            return ctypes.c_void_p
        name = declaration.split()[0]
        if name in self._enums:
            return ctypes.c_int
        return _SCALARS[name] if name in _SCALARS else getattr(self, name)


def _text(path: Path, folders: Sequence[Path], seen: set[str]) -> str:
    """On one line, without comments, the preprocessor's lines and the words that move no byte."""

    def included(match: re.Match[str]) -> str:
        if (name := match[1]) in seen:
            return ""
        seen.add(name)
        return _text(next(f / name for f in folders if (f / name).exists()), folders, seen)

    text = re.sub(r"/\*.*?\*/", "", path.read_text(encoding="utf-8"), flags=re.S)
    text = re.sub(r'#include "(.*)"', included, text)
    text = re.sub(r"^#.*|\bconst |(?<!typedef )\bstruct ", "", text, flags=re.M)
    return " ".join(text.split())
